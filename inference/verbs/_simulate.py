"""The spectrum that a model gives: its expectation, or Poisson draws from that."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self, overload

import jax
import numpy as np
from jax import Array

from jaxsfs._counts import fold_entries
from jaxsfs._expected import sample_size
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import Scalar, whole_number

from ..likelihood._forward import NEUTRAL, Forward, population_names, selected_forward
from ..likelihood._observation import Observation, steps_for, switched_on
from ..models._histories import Choice, find_model
from ..models._kinds import THETA
from ..models._limits import fixed_value
from ..models._model import Given, Model

Chromosomes = int | Sequence[int] | Mapping[str, int]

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
    expected: bool = False,
    replicates: int | None = None,
    seed: int = 0,
) -> Spectrum | list[Spectrum]:
    """Draw the spectrum of unlinked sites under a model, or give its expectation.

    Args:
        model: a history's name or function, as for `fit`.
        n: the number of sampled chromosomes. For several populations, a list, or a dict by name, which
            for a `DemesModel` chooses the demes.
        parameters: a value for `theta`, which is that of the sites simulated, and for each parameter of the
            model, the `dfe` and the `dominance`. `misid` may be given too. A `DemesModel` has its graph's
            values by default, and with `uL` its own `theta`. Its values are always in the graph's units.
        dfe: the selection on the sites, as for `Selected`. They are neutral by default.
        dominance: h; "inverse" for h = h0 / (1 + h0 · h_rate · |S|); or a function of S and of named parameters.
        inbreeding: require the inbreeding coefficient `F`, or `F1`, `F2`, … for several populations, among the
            parameters. One that is given acts without this too, unless the model has a parameter of that name.
        folded: count minor alleles.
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
    (sizes, labels), seed = sizes_and_labels(n), whole_number("seed", seed, 0)
    if expected and replicates is not None:
        raise ValueError("An expected spectrum has no replicates. Drop --expected (expected=True) or --replicates.")
    most = min(_MOST_REPLICATES, max(_MOST_ENTRIES // math.prod(sizes), 1))
    count = 1 if replicates is None else whole_number("replicates", replicates, 1, most)
    if not isinstance(parameters, Mapping):
        raise ValueError('parameters takes values by name, as in {"nu": 2.0, "tau": 0.1, "theta": 1000.0}.')
    simulation = Simulation.of(model, n, set(parameters), dfe, dominance, folded, inbreeding, parameters)
    values = simulation.checked(parameters)
    with jax.enable_x64(True):
        simulation = simulation.matched(values, labels)
        means = np.asarray(simulation.means(values | {"theta": 1.0}))
    if not means.max() * values["theta"] <= _LARGEST_MEAN:
        raise ValueError(f"An entry would hold over {_LARGEST_MEAN:g} sites. Lower theta, which is 4·N0·μ.")
    means = means * values["theta"]
    make = partial(Spectrum, folded=folded, labels=simulation.forward.populations or labels)
    if expected:
        return make(means)
    # Each site is counted once, so a folded joint spectrum has halves in the entries that it averages.
    rows = np.random.default_rng(seed).poisson(means, (count, *means.shape))
    draws = [make(fold_entries(row) if folded else row) for row in rows]
    return draws[0] if replicates is None else draws


def sizes_and_labels(n: Chromosomes) -> tuple[tuple[int, ...], tuple[str | None, ...]]:
    given = list(n.values()) if isinstance(n, Mapping) else list(n) if isinstance(n, list | tuple) else [n]
    sizes = (
        [whole_number("Each n", size, 1, 10**6) for size in given] if len(given) > 1 else [sample_size(*given or [0])]
    )
    return tuple(sizes), tuple(n) if isinstance(n, Mapping) else (None,) * len(sizes)


class Simulation(NamedTuple):
    """The forward model of a fit, with no data. `held` has the dominance, if that is a number."""

    history: Model
    forward: Forward
    held: tuple[tuple[str, float], ...]

    @classmethod
    def of(
        cls,
        model: Any,
        n: Chromosomes,
        given: set[str],
        dfe: Any,
        dominance: Any,
        folded: bool,
        inbreeding: bool,
        values: Mapping[str, float] | None = None,
    ) -> Self:
        """`given` names the parameters. If their `values` are known, a demes graph is checked at them."""
        sizes, labels = sizes_and_labels(n)
        switched = switched_on(len(sizes), inbreeding=inbreeding)
        given = given - set(switched)
        sample = dict(zip(population_names(labels), sizes, strict=True))
        history = find_model(model, given, sample, all(labels), Given(fixed=values or {}, is_fit=False))
        observation = Observation(tuple(size + 1 for size in sizes), bool(folded))
        if dfe is None:
            if dominance != 0.5:
                raise ValueError("Neutral sites have no dominance. Add --dfe NAME (dfe=), or drop the dominance.")
            return cls(history, Forward(NEUTRAL, observation), ())._observing(given, switched)
        if not (callable(dominance) or dominance == "inverse"):
            if isinstance(dominance, str):
                raise ValueError(f"The dominance {dominance!r} is not understood. Give a number or 'inverse'.")
            dominance = fixed_value("h", dominance, None)
        own = given - {"theta", *history.kinds, *([] if callable(dominance) else ["h"])}
        forward, held = selected_forward("The class", observation, dfe, dominance, own)
        return cls(history, forward, tuple(held.items()))._observing(given, switched)

    def _observing(self, given: set[str], switched: list[str]) -> Self:
        """With the steps that are `switched` on, and those whose names are given and are no model's."""
        shape, folded = self.forward.observation.shape, self.forward.observation.folded
        wanted = given - {*self.history.kinds, *self.forward.kinds} | set(switched)
        observation = Observation.of(shape, folded, wanted, place="The sample")
        return self._replace(forward=replace(self.forward, observation=observation))

    def filled(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """With the values that the model has of its own."""
        values = {**self.history.guess, **parameters}
        return ({"theta": self.history.theta(values)} if self.history.theta else {}) | values

    def checked(self, parameters: Mapping[str, float]) -> dict[str, float]:
        parameters = self.filled(parameters)
        parts = [
            part
            for part in (self.history, self.forward.selection, None if self.held else self.forward.dominance)
            if part
        ]
        needed = [*(name for part in parts for name in part.kinds), *self.forward.observation.shared_kinds, "theta"]
        if shared := [name for name in needed if needed.count(name) > 1]:
            raise ValueError(
                f"Two of the model, the dfe, the dominance and inbreeding have a parameter {shared[0]}. Rename one."
            )
        optional = {step.name: step.kind for step in steps_for(len(self.forward.observation.shape))}
        kinds = optional | {name: kind for part in parts for name, kind in part.kinds.items()} | {"theta": THETA}
        faults = {
            "There is no parameter": [str(name) for name in parameters if name not in kinds],
            "There is no value for": [name for name in needed if name not in parameters],
        }
        if found := [f"{fault} {', '.join(names)}. " for fault, names in faults.items() if names]:
            raise ValueError(
                f"{''.join(found)}The model {' with '.join(part.name for part in parts)} needs: {', '.join(needed)}. "
                f"It may also have: {', '.join(name for name in optional if name not in needed)}."
            )
        return {name: fixed_value(name, value, kinds[name]) for name, value in parameters.items()}

    def matched(self, values: Mapping[str, float], labels: Sequence[str | None]) -> Self:
        return self._replace(forward=self.forward.of(self.history(values), labels, self.history))

    def means(self, values: Mapping[str, Any]) -> Array:
        flat = self.forward.means(replace(self.history, theta=None), {**values, **dict(self.held)}, None, {}, False)
        return flat.reshape(self.forward.observation.shape)
