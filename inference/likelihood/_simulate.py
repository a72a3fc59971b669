"""The spectrum that a model gives: its expectation, or Poisson draws from that.

A simulation binds its parameters with `bind_class` and finds its means with `Forward.means`, just as a fit does. It
differs in that every parameter has a value, and that each solve checks its own error.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, overload

import jax
import numpy as np
from jax import Array

from jaxsfs._counts import fold_entries, unpolarised
from jaxsfs._estimation import estimated_from_cells
from jaxsfs._expected import sample_size
from jaxsfs._genotyping import LARGE_SAMPLE, Genotyping
from jaxsfs._planned_reads import planned_genotyping
from jaxsfs._sequencing import inbreeding_names
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import Scalar, whole_number

from ..models._histories import Choice, find_model
from ..models._kinds import INBREEDING, THETA, Kind, fixed_value
from ..models._model import Given, ModelSpec
from ..models._selection import NAMED_DOMINANCE
from ._binding import Mentions, SelectionChoice, bind_class
from ._forward import NEUTRAL, Forward, population_names
from ._observation import STATIC, Observation, steps_for, switched_on

Chromosomes = int | Sequence[int] | Mapping[str, int] | Spectrum

_MOST_CHROMOSOMES_ON_AN_AXIS = 10**6
# These two keep all the draws of one call within about a gigabyte.
_MOST_REPLICATES = 100_000
_MOST_ENTRIES = 100_000_000
# Above this a float no longer holds every whole number.
_LARGEST_MEAN = 1e15


@overload
def simulate(
    model: Choice, n: Chromosomes, parameters: Mapping[str, float], *, replicates: int, **options: Any
) -> list[Spectrum]: ...
@overload
def simulate(model: Choice, n: Chromosomes, parameters: Mapping[str, float], **options: Any) -> Spectrum: ...
def simulate(  # type: ignore[misc]
    model: Choice,
    n: Chromosomes,
    parameters: Mapping[str, float],
    *,
    dfe: str | Callable[..., Any] | None = None,
    dominance: float | Literal["inverse"] | Callable[..., Scalar] = 0.5,
    inbreeding: bool = False,
    folded: bool = False,
    depth: float | Sequence[float] | None = None,
    expected: bool = False,
    replicates: int | None = None,
    seed: int = 0,
) -> Spectrum | list[Spectrum]:
    """Draw the spectrum of unlinked sites under a model, or give its expectation.

    Args:
        model: a history's name or function, as for `fit`.
        n: the number of sampled chromosomes. For several populations, a list, or a dict by name, which
            for a `DemesModel` chooses the demes. Or a `Spectrum`, to simulate data that are sampled, counted and
            folded as it is.
        parameters: a value for `theta`, which is that of the sites simulated, and for each parameter of the
            model, the `dfe` and the `dominance`. `misid` may be given too. A `DemesModel` has its graph's
            values by default, and with `uL` its own `theta`. Its values are always in the graph's units.
        dfe: the selection on the sites, as for `Selected`. They are neutral by default.
        dominance: h; "inverse" for h = h0 / (1 + h0 · h_rate · |S|); or a function of S and of named parameters.
        inbreeding: require the inbreeding coefficient `F`, or `F1`, `F2`, … for several populations, among the
            parameters. One that is given acts without this too, unless the model has a parameter of that name.
        folded: count minor alleles.
        depth: sequence diploids at this mean depth, or at one for each population. The result is then what
            `jaxsfs vcf` would make of their reads, and a fit of it shows what such data can determine.
        expected: give the mean of each entry, in place of a draw.
        replicates: give a list of this many independent draws. The first is the one that the seed gives alone.
        seed: the same seed gives the same draws.

    Returns:
        A `Spectrum` of numbers of sites, or with `replicates` a list of them. The parameters have `fit`'s units.

    Raises:
        ValueError: for bad input. If a parameter is missing or unknown, the message lists those needed.

    Example:
        >>> simulate("constant", 4, {"theta": 600}, expected=True).counts.round().tolist()
        [0.0, 600.0, 300.0, 200.0, 0.0]
    """
    if not isinstance(parameters, Mapping):
        raise ValueError('parameters takes values by name, as in {"nu": 2.0, "tau": 0.1, "theta": 1000.0}.')
    design = sample_design(n, folded)
    if depth is not None:
        design = _sequenced(design, depth, parameters)
    seed = whole_number("seed", seed, 0)
    if expected and replicates is not None:
        raise ValueError("An expected spectrum has no replicates. Drop --expected (expected=True) or --replicates.")
    count = 1
    if replicates is not None:
        most = min(_MOST_REPLICATES, _MOST_ENTRIES // math.prod(design.sizes))
        count = whole_number("replicates", replicates, 1, max(most, 1))

    simulator = Simulator.of(model, design, parameters, dfe, dominance, inbreeding, are_numbers=True)
    values = simulator.checked(parameters)
    with jax.enable_x64(True):
        simulator = simulator.matched(values, design.labels)
        # θ multiplies the means only afterwards, so that a huge one gets the error below and cannot overflow.
        means_per_theta = np.asarray(simulator.means(values | {"theta": 1.0}))
    if not means_per_theta.max() * values["theta"] <= _LARGEST_MEAN:
        raise ValueError(f"An entry would hold over {_LARGEST_MEAN:g} sites. Lower theta, which is 4·N0·μ.")
    means = means_per_theta * values["theta"]

    observation = design.observation
    labels = simulator.forward.populations or design.labels

    def as_spectrum(counts: np.ndarray) -> Spectrum:
        if design.genotyping and design.genotyping.sequencing:
            return _spectrum_of_cells(counts, observation.folded, labels, design.genotyping)
        return Spectrum(
            counts,
            folded=observation.folded,
            labels=labels,
            ascertainment=observation.ascertainment,
            genotyping=design.genotyping,
            length=design.length,
        )

    if expected:
        return as_spectrum(means)
    draws = []
    for counts in np.random.default_rng(seed).poisson(means, (count, *means.shape)):
        # Each site is counted once, so a folded joint spectrum has halves in the entries that folding averages.
        draws.append(as_spectrum(fold_entries(counts) if observation.folded else counts))
    return draws[0] if replicates is None else draws


class SampleDesign(NamedTuple):
    """How the simulated data are counted, the name of each population or None, and what a fit of them must know."""

    observation: Observation
    labels: tuple[str | None, ...]
    genotyping: Genotyping | None = None
    length: float | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        """The n that is sampled from each population."""
        return self.observation.sample_sizes


def sample_design(n: Chromosomes, folded: bool) -> SampleDesign:
    """Check the `n` and the `folded` of a simulation."""
    if isinstance(n, Spectrum):
        observation = replace(Observation.of(n), folded=bool(n.folded or folded))
        genotyping = n.genotyping and n.genotyping._replace(notes=())
        return SampleDesign(
            observation, n.labels, genotyping, n.length if sum(n.sample_sizes) >= LARGE_SAMPLE else None
        )

    given: list[Any] = [n]
    if isinstance(n, Mapping):
        given = list(n.values())
    elif isinstance(n, list | tuple):
        given = list(n)
    if len(given) > 1:
        sizes = [whole_number("Each n", size, 1, _MOST_CHROMOSOMES_ON_AN_AXIS) for size in given]
    else:
        # An empty list is refused as a sample of none.
        sizes = [sample_size(given[0] if given else 0)]
    labels = tuple(n) if isinstance(n, Mapping) else (None,) * len(sizes)
    shape = tuple(size + 1 for size in sizes)
    # No site mutates twice here, which the fit of a very large sample must be told.
    genotyping = Genotyping(targets=math.inf) if sum(sizes) >= LARGE_SAMPLE else None
    return SampleDesign(Observation(shape, bool(folded)), labels, genotyping)


def _sequenced(design: SampleDesign, depth: Any, parameters: Any) -> SampleDesign:
    """Return the design with its diploids sequenced at this depth."""
    if design.observation.ascertainment is not None:
        raise ValueError("These data have reads of their own. Drop the depth, or give n as numbers of chromosomes.")
    names = inbreeding_names(len(design.sizes))
    F = [fixed_value(name, parameters[name], INBREEDING) if name in parameters else 0.0 for name in names]
    genotyping = planned_genotyping(design.sizes, depth, F)
    observation = replace(design.observation, ascertainment=genotyping.sequencing)
    return design._replace(observation=observation, genotyping=genotyping)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulator:
    """The models of one class of sites, with no counts. It is a pytree, whose only arrays are its observation's.

    Attributes:
        history: the model of the history.
        forward: the selection on the sites, and how they are counted.
        held: the name and the value of h, if the dominance is a number.
    """

    history: ModelSpec = field(metadata=STATIC)
    forward: Forward
    held: tuple[tuple[str, float], ...] = field(metadata=STATIC)

    @classmethod
    def of(
        cls,
        model: Choice,
        design: SampleDesign,
        parameters: Mapping[str, Any],
        dfe: Any,
        dominance: Any,
        inbreeding: bool,
        *,
        are_numbers: bool,
    ) -> Self:
        """Find the models that have these parameters. If those `are_numbers`, a demes graph is checked at them."""
        switched = switched_on(len(design.sizes), inbreeding=inbreeding)
        names = set(parameters) - set(switched)
        sample = dict(zip(population_names(design.labels), design.sizes, strict=True))
        given = Given(fixed=parameters if are_numbers else {}, is_fit=False)
        history = find_model(model, names, sample, all(design.labels), given)

        selection = _selection_choice(dfe, dominance, names - {"theta", *history.kinds})
        name = NEUTRAL if selection is None else "The class"
        mentions = Mentions(fixed=parameters, bounds={}, priors={}, switched=switched)
        forward, held = bind_class(name, design.observation, selection, history, mentions, place="The sample")
        return cls(history, forward, tuple(held.items()))

    def with_defaults(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Add the values that the model has of its own, as a demes graph does."""
        values = {**self.history.guess, **parameters}
        if self.history.theta:
            return {"theta": self.history.theta(values)} | values
        return values

    def checked(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Return a float for every parameter, or say which are missing, unknown or out of range."""
        values = self.with_defaults(parameters)
        models = [self.history]
        if self.forward.selection:
            models.append(self.forward.selection)
        if self.forward.dominance and not self.held:
            models.append(self.forward.dominance)

        observation = self.forward.observation
        optional = {step.name: step.kind for step in steps_for(len(observation.shape))}
        kinds: dict[str, Kind | None] = dict(optional)
        needed: list[str] = []
        for model in models:
            kinds |= model.kinds
            needed += model.kinds
        kinds["theta"] = THETA
        needed += [*observation.shared_kinds, "theta"]
        for name in needed:
            if needed.count(name) > 1:
                raise ValueError(
                    f"Two of the model, the dfe, the dominance and inbreeding have a parameter {name}. Rename one."
                )

        faults = ""
        if unknown := [str(name) for name in values if name not in kinds]:
            faults += f"There is no parameter {', '.join(unknown)}. "
        if missing := [name for name in needed if name not in values]:
            faults += f"There is no value for {', '.join(missing)}. "
        if faults:
            subject = " with ".join(model.name for model in models)
            others = [name for name in optional if name not in needed]
            raise ValueError(
                f"{faults}The model {subject} needs: {', '.join(needed)}. It may also have: {', '.join(others)}."
            )
        return {name: fixed_value(name, value, kinds[name]) for name, value in values.items()}

    def matched(self, values: Mapping[str, float], labels: Sequence[str | None]) -> Self:
        """Check the history at these values, and find the population on each axis."""
        return replace(self, forward=self.forward.matched_to(self.history(values), labels, self.history))

    def means(self, values: Mapping[str, Any]) -> Array:
        """Return the mean of each count, with an axis for each population."""
        # If the model has a θ of its own, `with_defaults` has put it among the values already.
        history = replace(self.history, theta=None)
        values = {**values, **dict(self.held)}
        means = self.forward.means(history, values, level=None, tables={}, is_reversible=False)
        return means.reshape(self.forward.observation.shape)


def _selection_choice(dfe: Any, dominance: Any, names: set[str]) -> SelectionChoice | None:
    """Check the `dfe` and the `dominance`. `names` are those of the parameters that are not the history's or θ."""
    if dfe is None:
        if dominance != 0.5:
            raise ValueError("Neutral sites have no dominance. Add --dfe NAME (dfe=), or drop the dominance.")
        return None
    if callable(dominance):
        return SelectionChoice(dfe, dominance, names)

    if not isinstance(dominance, str):
        dominance = fixed_value("h", dominance, None)
    elif dominance not in NAMED_DOMINANCE:
        raise ValueError(f"The dominance {dominance!r} is not understood. Give a number or 'inverse'.")
    # h is given as the dominance, so one among the parameters is refused as unknown.
    return SelectionChoice(dfe, dominance, names - {"h"})


def _spectrum_of_cells(
    cells: np.ndarray, folded: bool, labels: Sequence[str | None], genotyping: Genotyping
) -> Spectrum:
    """The estimate for some simulated cells, which may be folded."""
    assert genotyping.sequencing
    if folded:
        cells = unpolarised(cells)
    shape = genotyping.sequencing.true_shape
    estimate, _ = estimated_from_cells(
        Spectrum(np.zeros(shape), labels=labels, genotyping=genotyping), cells, [], not folded
    )
    return estimate.fold() if folded else estimate
