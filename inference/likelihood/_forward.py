"""From parameters to the means of one class of sites. Fitting, sampling and simulation all go through `Forward.means`.

The model gives a history, and the class's selection gives S and h. An engine solves for the true spectrum at θ = 1,
which is scaled by the class's θ. The class's `Observation` then turns it into the mean of each count.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsfs._demography import Demography
from jaxsfs._expected import expected_sfs
from jaxsfs._history import History
from jaxsfs._steps import Step, Wait, census
from jaxsfs.engines import FixedLevel, joint_density_engine, joint_levels

from ..models._kinds import THETA_RATIO, X_SIZE_RATIO, Kind
from ..models._model import GenomePart, Kinds, ModelSpec
from ._observation import STATIC, Observation
from ._spectra import joint_spectra, joint_spectrum, selected_spectrum

# The name of the class of sites that is not under selection.
NEUTRAL = "neutral"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Portion:
    """How one of several neutral spectra stands to the first, whose θ and N0 are the model's.

    Attributes:
        length: its sites over the first's.
        theta_ratio: the name of a parameter that multiplies its θ, or "".
        size_ratio: the name of one that multiplies all its sizes, as on an X chromosome, or "".
    """

    length: Any
    theta_ratio: str = field(default="", metadata=STATIC)
    size_ratio: str = field(default="", metadata=STATIC)

    @property
    def kinds(self) -> dict[str, Kind]:
        kinds = {self.size_ratio: X_SIZE_RATIO, self.theta_ratio: THETA_RATIO}
        return {name: kind for name, kind in kinds.items() if name}

    def history(self, history: Any, values: Mapping[str, Any]) -> Any:
        """Return the history in units of this spectrum's own N0."""
        if not self.size_ratio:
            return history
        size = values[self.size_ratio]
        return _in_units_of(GenomePart(share=1.0, size=size, migration=size), history)

    def theta(self, values: Mapping[str, Any]) -> Any:
        """Return its θ over the first's. θ is 4·N0·μ, so it shrinks with the sizes too."""
        return math.prod((values[name] for name in self.kinds), start=self.length)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Forward:
    """The forward model of one class of sites. It is a pytree, whose only arrays are its observation's and portion's.

    Attributes:
        name: that of the class.
        observation: how its sites were counted.
        selection: gives its S, or its distribution of S. Neutral sites have none.
        dominance: gives its h. Additive selection has none.
        populations: if the history is a `Demography`, the population that is sampled on each axis.
        has_joint_table: whether it has a density of S in several populations, which is summed over a table.
        has_two_strengths: whether its distribution gives one population another S than the rest.
        portion: for one of several neutral spectra, how it stands to the first.
    """

    name: str = field(metadata=STATIC)
    observation: Observation
    selection: ModelSpec | None = field(default=None, metadata=STATIC)
    dominance: ModelSpec | None = field(default=None, metadata=STATIC)
    populations: tuple[str, ...] = field(default=(), metadata=STATIC)
    has_joint_table: bool = field(default=False, metadata=STATIC)
    has_two_strengths: bool = field(default=False, metadata=STATIC)
    portion: Portion | None = None

    @property
    def prefix(self) -> str:
        """What begins the names of the class's parameters, such as "missense."."""
        return self.observation.prefix

    @cached_property
    def kinds(self) -> Kinds:
        """The kinds of the parameters of this class's sites, but for its θ ratio, by their full names."""
        kinds: dict[str, Kind | None] = {}
        for model in (self.selection, self.dominance):
            if model is not None:
                kinds.update(zip(model.names, model.kinds.values(), strict=True))
        if self.portion:
            kinds |= self.portion.kinds
        return kinds | self.observation.kinds

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The full names of the parameters of this class's sites, with its θ ratio and any that it shares."""
        if self.selection is None:
            return tuple(self.kinds)
        return (*self.kinds, f"{self.prefix}theta_ratio")

    @property
    def samples(self) -> dict[str, int]:
        """The number of chromosomes that the true spectrum has of each population of a `Demography`."""
        return dict(zip(self.populations, self.observation.sample_sizes, strict=True))

    def levels(self, demography: Demography) -> int:
        """How many resolutions of its joint spectrum fit in memory."""
        return joint_levels(demography, self.samples, self.selection is not None, self.has_two_strengths)

    def h(self, values: Mapping[str, Any]) -> Any:
        """Return the dominance, as a number or as a function of S."""
        if self.dominance is None:
            return 0.5
        if self.dominance.is_constant_dominance:
            return self.dominance(values, None)
        return partial(self.dominance, values)

    @property
    def table_prefix(self) -> str:
        """All the additive classes share their tables. A class with a dominance of its own cannot."""
        return self.prefix if self.dominance else ""

    def joint_engine(self, demography: Demography, values: Mapping[str, Any]) -> Any:
        """Return the engine of the class's table of S, in several populations."""
        assert self.selection
        return joint_density_engine(demography, self.samples, self.selection(values), self.h(values))

    def means(
        self,
        model: ModelSpec,
        values: Mapping[str, Any],
        level: int | None,
        tables: dict[str, Array],
        is_reversible: bool,
        is_kept: bool = False,
    ) -> Array:
        """Return the flat means of the class's counts.

        Args:
            model: gives the history.
            values: every parameter by its full name, whether free or fixed.
            level: the resolution, for a solve that has a choice of them. With None, each solve checks its own error.
            tables: the spectra over a grid of S that are already solved. Any that are solved here are added to it.
            is_reversible: whether reverse-mode derivatives will be taken.
            is_kept: whether the tables will serve the whole fit.
        """
        S = None
        theta_ratio = 1.0
        if self.selection is not None:
            S = self.selection(values)
            if S is None:
                raise ValueError(f"The dfe of {self.name} must return a distribution or an S.")
            theta_ratio = values.get(f"{self.prefix}theta_ratio", 1.0)

        def spectrum_of(history: Any, relative_N0: Any) -> Array:
            fixed = None
            if level is not None:
                fixed = FixedLevel(
                    level,
                    forward_only=not is_reversible,
                    # Each order of events has a demography of its own, and must not add its table for the others.
                    tables=dict(tables) if model.orders else tables,
                    table_prefix=self.table_prefix,
                    keeps_tables=is_kept,
                )
            if self.populations:
                # S is 2·N0·s, so it is smaller in a part of the genome whose N0 is.
                local_S = S * relative_N0 if S is not None and model.mixture else S
                return joint_spectrum(history, self.samples, local_S, self.h(values), fixed)

            (n,) = self.observation.sample_sizes
            if self.selection is None:
                return expected_sfs(history, n)
            return selected_spectrum(history, n, S, self.h(values), fixed)

        spectrum = _theta_of(model, values) * theta_ratio * _over_the_genome(model, values, spectrum_of)
        return self.observation.means(spectrum, values)

    def matched_to(self, history: Any, labels: Sequence[str | None], model: ModelSpec) -> Self:
        """Check that the `history` which the model returned can give this spectrum, and find each axis's population.

        If the spectrum has no `labels`, its axes are the model's populations, or else those that last, in order.
        """
        axes = len(self.observation.shape)
        if isinstance(history, History):
            if axes > 1:
                raise ValueError(
                    f"The model {model.name} returns a History, but the spectrum has {axes} populations. "
                    "Return a Demography."
                )
            return self
        if not isinstance(history, Demography):
            raise ValueError(
                f"The model {model.name} must return a History or a Demography, not a {type(history).__name__}."
            )

        names = list(model.populations) or _present_populations(history)
        if all(labels):
            names = population_names(labels)
        elif len(names) != axes:
            raise ValueError(
                f"The model {model.name} ends with {len(names)} populations ({', '.join(names)}), but the spectrum has "
                f"{axes} and does not name them. Name them with --names, or as in Spectrum(counts, labels=[...])."
            )
        matched = replace(self, populations=tuple(names))
        # This refuses samples that are too large for the engine.
        matched.levels(history)
        return matched


def _theta_of(model: ModelSpec, values: Mapping[str, Any]) -> Any:
    return values["theta"] * model.theta(values) if model.theta else values["theta"]


def means_of_several(
    forwards: Sequence[Forward], model: ModelSpec, values: Mapping[str, Any], level: int, is_reversible: bool
) -> list[Array]:
    """Return what `Forward.means` would for each of several neutral spectra. Joint ones are solved together."""
    portions = {forward.name: forward.portion or Portion(1.0) for forward in forwards}
    # The autosomes have one history, and an X chromosome another.
    by_size_ratio: dict[str, list[Forward]] = {}
    for forward in forwards:
        by_size_ratio.setdefault(portions[forward.name].size_ratio, []).append(forward)

    def spectra_of(history: Any, relative_N0: Any) -> list[Array]:
        spectra: dict[str, Array] = {}
        for members in by_size_ratio.values():
            its_history = portions[members[0].name].history(history, values)
            if isinstance(history, History):
                solved = [expected_sfs(its_history, forward.observation.sample_sizes[0]) for forward in members]
            else:
                solved = joint_spectra(its_history, [forward.samples for forward in members], level, is_reversible)
            spectra.update(zip((forward.name for forward in members), solved, strict=True))
        return [spectra[forward.name] for forward in forwards]

    theta = _theta_of(model, values)
    means = []
    for forward, spectrum in zip(forwards, _over_the_genome(model, values, spectra_of), strict=True):
        its_theta = theta * portions[forward.name].theta(values)
        means.append(forward.observation.means(its_theta * spectrum, values))
    return means


def _present_populations(demography: Demography) -> list[str]:
    lasts_by_name = census(demography._root, demography._steps)
    return [name for name, lasts in lasts_by_name.items() if lasts]


def _over_the_genome(model: ModelSpec, values: Mapping[str, Any], spectrum_of: Callable[[Any, Any], Any]) -> Any:
    """Return the spectrum at θ = 1, or a list of them, of a model that may be more than one demography.

    `spectrum_of` takes one history, and that history's N0 relative to the model's.
    """
    if model.orders:
        # Events that can pass one another make a demography for each order, and the values choose among them.
        order, histories = model.orders(values)
        return lax.switch(order, [partial(spectrum_of, history, 1.0) for history in histories])

    history = model(values)
    if not model.mixture:
        return spectrum_of(history, 1.0)

    def spectrum_of_part(part: GenomePart) -> Any:
        spectra = spectrum_of(_in_units_of(part, history), part.size)
        # θ is 4·N0·μ, so it shrinks with the part's N0.
        return jax.tree.map(lambda spectrum: part.share * part.size * spectrum, spectra)

    def spectrum_if_present(part: GenomePart) -> Any:
        if part.is_present is None:
            return spectrum_of_part(part)
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(spectrum_of_part, part))
        return lax.cond(part.is_present > 0, spectrum_of_part, lambda part: nothing, part)

    parts = jax.tree.map(lambda *numbers: jnp.array(numbers, float), *model.mixture(values))
    return jax.tree.map(lambda by_part: by_part.sum(axis=0), lax.map(spectrum_if_present, parts))


def _in_units_of(part: GenomePart, history: History | Demography) -> History | Demography:
    """Return the history of a part of the genome in which every size, the ancestor's too, is scaled.

    In the units of that part's N0 the sizes are unchanged, and only the durations and the migration rates differ.
    """
    if isinstance(history, History):
        return History(replace(epoch, duration=epoch.duration / part.size) for epoch in history.epochs)
    steps: list[Step] = []
    for step in history._steps:
        if isinstance(step, Wait):
            duration = step.duration / part.size
            rates = tuple(part.migration * rate for rate in step.rates)
            steps.append(replace(step, duration=duration, rates=rates))
        else:
            steps.append(step)
    return Demography._of(history._root, steps)


def population_names(labels: Sequence[str | None]) -> list[str]:
    """Return the names that a named model gives a spectrum's populations: their labels, or else pop1, pop2, …."""
    if all(labels):
        return [str(label) for label in labels]
    return [f"pop{axis + 1}" for axis in range(len(labels))]
