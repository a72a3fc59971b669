"""From parameters to the means of one class of sites. Fitting, sampling and simulation all go through it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

from jax import Array

from jaxsfs._demography import Demography
from jaxsfs._expected import expected_sfs
from jaxsfs._history import History
from jaxsfs._spectrum import Spectrum
from jaxsfs._steps import census

from ..models._model import Kinds, Model
from ..models._selection import constant_dominance, find_dominance, find_selection
from ._mixtures import blended
from ._observation import Observation

NEUTRAL = "neutral"


@dataclass(frozen=True)
class Forward:
    """Neutral sites have no `selection`, and additive selection has no `dominance`.

    If the history is a `Demography`, `populations` names the one that is sampled on each axis.
    """

    name: str
    observation: Observation
    selection: Model | None = None
    dominance: Model | None = None
    populations: tuple[str, ...] = ()

    @property
    def prefix(self) -> str:
        return self.observation.prefix

    @cached_property
    def kinds(self) -> Kinds:
        """Of the parameters that are this class's alone, but for its θ ratio."""
        models = [model for model in (self.selection, self.dominance) if model]
        return {self.prefix + k: kind for model in models for k, kind in model.kinds.items()} | self.observation.kinds

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.kinds, *([f"{self.prefix}theta_ratio"] if self.selection else []))

    def h(self, values: Mapping[str, Any]) -> Any:
        """A number, or a function of S."""
        if self.dominance is None:
            return 0.5
        is_constant = self.dominance.make is constant_dominance
        return values[f"{self.prefix}h"] if is_constant else partial(self.dominance, values)

    @property
    def samples(self) -> dict[str, int]:
        return dict(zip(self.populations, self.observation.sample_sizes, strict=True))

    def of(self, history: Any, labels: Sequence[str | None], model: Model) -> Self:
        """Matched to the kind of history that a model gives. Without labels, those that last are taken in order."""
        count = len(self.observation.shape)
        if not isinstance(history, Demography):
            if not isinstance(history, History):
                raise ValueError(
                    f"The model {model.name} must return a History or a Demography, not a {type(history).__name__}."
                )
            if count > 1:
                raise ValueError(
                    f"The model {model.name} returns a History, but the spectrum has {count} populations. "
                    "Return a Demography."
                )
            return self
        from jaxsfs.engines.joint import require_within_limits

        names = list(model.populations) or [
            name for name, lasts in census(history._root, history._steps).items() if lasts
        ]
        if all(labels):
            names = list(map(str, labels))
        elif len(names) != count:
            raise ValueError(
                f"The model {model.name} ends with {len(names)} populations ({', '.join(names)}), but the spectrum has "
                f"{count} and does not name them. Name them with --names, or as in Spectrum(counts, labels=[...])."
            )
        matched = replace(self, populations=tuple(names))
        require_within_limits(history, matched.samples)
        return matched

    def means(
        self,
        model: Model,
        values: Mapping[str, Any],
        level: int | None,
        tables: dict[str, Array],
        is_reversible: bool,
        is_kept: bool = False,
    ) -> Array:
        """A solve that has a choice of resolution takes that of `level`, or without one checks its own error."""
        S, n = self.selection and self.selection(values), self.observation.sample_sizes[0]
        if self.selection and S is None:
            raise ValueError(f"The dfe of {self.name} must return a distribution or an S.")

        # The engines are loaded only here, so that a neutral fit of one population never waits for them.
        def spectrum_of(history: Any, scale: Any) -> Array:
            if self.populations:
                from ._joint_spectra import joint_spectrum

                own = None if S is None else S * scale if model.mixture else S
                return joint_spectrum(history, self.samples, own, self.h(values), level, is_reversible)
            if self.selection:
                from ._selected_spectra import selected_spectrum

                return selected_spectrum(
                    history, n, S, self.h(values), level, tables, self.prefix * bool(self.dominance), is_kept
                )
            return expected_sfs(history, n)

        theta = values["theta"] * (model.theta(values) if model.theta else 1.0)
        ratio = values.get(f"{self.prefix}theta_ratio", 1.0) if self.selection else 1.0
        return self.observation.means(theta * ratio * blended(model, values, spectrum_of), values)


def population_names(labels: Sequence[str | None]) -> list[str]:
    """What a named model calls them."""
    return list(map(str, labels)) if all(labels) else [f"pop{k + 1}" for k in range(len(labels))]


def sample_of(spectra: Iterable[Spectrum]) -> dict[str, int]:
    """The most chromosomes that any class has of each population."""
    first, *others = spectra
    sizes = map(max, zip(first.sample_sizes, *(own.sample_sizes for own in others), strict=True))
    return dict(zip(population_names(first.labels), sizes, strict=True))


def selected_forward(
    name: str, observation: Observation, dfe: Any, dominance: Any, mentioned: Collection[str]
) -> tuple[Forward, dict[str, Any]]:
    """Also the `h` to hold, if the dominance is a number. `mentioned` has the class's own names, without prefix."""
    selection, prefix = find_selection(dfe, mentioned), observation.prefix
    found, held = find_dominance(dominance, set(mentioned) - set(selection.kinds)), {}
    if found:
        if shared := sorted(set(selection.kinds) & set(found.kinds)):
            raise ValueError(f"{name}: its dfe and its dominance both have a parameter {shared[0]}. Rename one.")
        if found.make is not constant_dominance:
            if dfe == "changing":
                raise ValueError(f"{name}: h cannot be a function of an S that changes. Give a number for it.")
        elif dominance not in ("free", 0.5):
            if "h" in mentioned:
                raise ValueError(f"{prefix}h is already fixed, by the dominance of {dominance}. Keep one.")
            held[f"{prefix}h"] = dominance
    return Forward(name, observation, selection.prefixed(prefix), found and found.prefixed(prefix)), held
