"""The named models of one population, and the `ModelSpec` of whatever history a user chooses.

A choice is a name, a `Model`, a `DemesModel` or a function. The named models of several populations are in `_splits`.
"""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from jaxsfs._history import Epoch, History
from jaxsfs._values import Scalar

from ._declared import Model, Parameter, spec_of, users_spec
from ._demes_model import DemesModel, demes_model
from ._events import EpochParameters, changes_of_size
from ._flexible import flexible
from ._model import Given, ModelSpec, users_model
from ._parameters import Values
from ._splits import BASES, fewest_populations, is_split, split_model

Sample = Mapping[str, int]
"""The number of chromosomes from each population, by name."""
Choice = str | Model | DemesModel | Callable[..., Any]
"""A history as a user chooses it."""

NOTHING_GIVEN = Given()

# The duration of an epoch that changes nothing, where a model is set equal to a simpler one. Any value would do.
_IDLE = 0.1


def _constant() -> History:
    return History([])


def _step_growth(nu: Scalar, tau: Scalar, nu_final: Scalar, tau_growth: Scalar) -> History:
    return History([Epoch(tau, nu), Epoch(tau_growth, end_size=nu_final)])


def _three_epoch(nu1: Scalar, tau1: Scalar, nu2: Scalar, tau2: Scalar) -> History:
    return History([Epoch(tau1, nu1), Epoch(tau2, nu2)])


def _embed(
    special_cases: Mapping[str, Callable[..., dict[str, float]]], simpler: ModelSpec, values: Values
) -> list[dict[str, float]]:
    """A model's `embed`. Each of the `special_cases` turns the values of a simpler named model into this one's."""
    # A user's function may have the name of a named model.
    if simpler.name not in special_cases or simpler not in NAMED:
        return []
    arguments = {name: values[name] for name in simpler.kinds}
    return [special_cases[simpler.name](**arguments)]


_CONSTANT = spec_of(Model(_constant, {}, "constant"), description="a constant size")

_TWO_EPOCH = spec_of(
    Model(
        History.step,
        {
            "nu": Parameter("size", "size since the change"),
            "tau": Parameter("time", "time since the change of size began"),
        },
        name="two-epoch",
    ),
    description="one sudden change of size",
    epochs=(EpochParameters(duration="tau", start_size="nu"),),
    constant={"nu": 1.0},
    embed=partial(_embed, {"constant": lambda: {"nu": 1.0, "tau": _IDLE}}),
)

_GROWTH = spec_of(
    Model(
        History.growth,
        {
            "R": Parameter("growth", "rate of exponential growth per generation"),
            "tau": Parameter("time", "time since the change of size began"),
        },
        name="growth",
    ),
    description="an exponential change of size up to the present",
    epochs=(EpochParameters(duration="tau", growth_rate="R"),),
    constant={"R": 0.0},
    embed=partial(_embed, {"constant": lambda: {"R": 0.0, "tau": _IDLE}}),
)

_STEP_GROWTH = spec_of(
    Model(
        _step_growth,
        {
            "nu": Parameter("size", "size in epoch 1 of 2 (the oldest)"),
            "tau": Parameter("time", "duration of epoch 1 of 2 (the oldest)"),
            "nu_final": Parameter("size", "size today, after exponential change"),
            "tau_growth": Parameter("time", "duration of epoch 2 of 2 (the latest)"),
        },
        name="step-growth",
    ),
    description="a sudden change of size followed by an exponential one",
    epochs=(
        EpochParameters(duration="tau", start_size="nu"),
        EpochParameters(duration="tau_growth", end_size="nu_final"),
    ),
    events=changes_of_size("tau", "tau_growth"),
    constant={"nu": 1.0, "nu_final": 1.0},
    embed=partial(
        _embed,
        {
            "constant": lambda: {"nu": 1.0, "tau": _IDLE, "nu_final": 1.0, "tau_growth": _IDLE},
            "two-epoch": lambda nu, tau: {"nu": nu, "tau": tau / 2, "nu_final": nu, "tau_growth": tau / 2},
            "growth": lambda R, tau: {"nu": 1.0, "tau": _IDLE, "nu_final": math.exp(R * tau), "tau_growth": tau},
        },
    ),
)

_THREE_EPOCH = spec_of(
    Model(
        _three_epoch,
        {
            "nu1": Parameter("size", "size in epoch 1 of 2 (the oldest)"),
            "tau1": Parameter("time", "duration of epoch 1 of 2 (the oldest)"),
            "nu2": Parameter("size", "size in epoch 2 of 2 (the latest)"),
            "tau2": Parameter("time", "duration of epoch 2 of 2 (the latest)"),
        },
        name="three-epoch",
    ),
    description="two sudden changes of size",
    epochs=(
        EpochParameters(duration="tau1", start_size="nu1"),
        EpochParameters(duration="tau2", start_size="nu2"),
    ),
    events=changes_of_size("tau1", "tau2"),
    constant={"nu1": 1.0, "nu2": 1.0},
    embed=partial(
        _embed,
        {
            "constant": lambda: {"nu1": 1.0, "tau1": _IDLE, "nu2": 1.0, "tau2": _IDLE},
            "two-epoch": lambda nu, tau: {"nu1": nu, "tau1": tau / 2, "nu2": nu, "tau2": tau / 2},
        },
    ),
)

NAMED: list[ModelSpec | Callable[[int], ModelSpec]] = [
    _CONSTANT,
    _TWO_EPOCH,
    _GROWTH,
    _STEP_GROWTH,
    _THREE_EPOCH,
    flexible,
]
"""The models of one population, simplest first. A function makes a model that depends on the size of the sample."""


def lone_models(n: int) -> dict[str, ModelSpec]:
    """The named models of one population, by name, for a sample of `n` chromosomes."""
    models = {}
    for entry in NAMED:
        model = entry if isinstance(entry, ModelSpec) else entry(n)
        models[model.name] = model
    return models


def find_model(
    model: Choice, mentioned: Collection[str], sample: Sample, is_labelled: bool = True, given: Given = NOTHING_GIVEN
) -> ModelSpec:
    """The `ModelSpec` of the history that a user chose.

    Args:
        model: a name, a `DemesModel` or a function.
        mentioned: the parameters that the user gave a value, bounds or a prior.
        sample: the chromosomes from each population, in the order of the axes.
        is_labelled: whether the names in `sample` came with the data. If not, they are only "pop1", "pop2" and so on.
        given: what decides the units of a demes graph.
    """
    if isinstance(model, DemesModel):
        labels = tuple(sample) if is_labelled else (None,) * len(sample)
        return demes_model(model, labels, given)
    if isinstance(model, Model):
        return users_spec(model, is_joint=len(sample) > 1)
    if callable(model):
        return users_model(model, mentioned, added=("theta", "misid"))
    name = str(model)
    if is_split(name):
        return split_model(name, tuple(sample))

    models = lone_models(sum(sample.values()))
    choices = ", ".join(models)
    if name not in models:
        base = name.partition("+")[0]
        if base in models:
            raise ValueError(f"The model {name}: models of one population take no modifiers. Choose from: {choices}.")
        raise ValueError(
            f"There is no model called {model!r}. Choose from: {choices}; or for several populations, "
            f"{', '.join(BASES)}. `jaxsfs models` describes them."
        )
    if len(sample) > 1:
        raise ValueError(
            f"The model {name} is of one population, but this is a joint spectrum of {len(sample)}. Take one with "
            f"--population NAME (marginal), from {', '.join(sample)}, or choose a model such as migration."
        )
    return models[name]


def populations_for(model: Choice) -> int | None:
    """The fewest populations that a named model can have, or None for a function or a demes graph."""
    if callable(model) or isinstance(model, Model | DemesModel):
        return None
    if is_split(str(model)):
        return fewest_populations(model)
    return 1


def require_known(model: Choice) -> None:
    """Refuse, before any data are read, a choice that would be wrong for all data."""
    if isinstance(model, DemesModel):
        return  # Its files were checked when it was made.
    populations = populations_for(model) or 1
    smallest_sample = {str(index): 2 for index in range(populations)}
    find_model(model, mentioned=(), sample=smallest_sample)


def richer_than(model: ModelSpec, sample: Sample) -> list[str]:
    """The names of the next richer models of one population: those that contain `model`, with none in between."""
    models = lone_models(sum(sample.values()))
    richer = [candidate for candidate in models.values() if candidate.contains(model)]
    names = []
    for candidate in richer:
        if not any(candidate.contains(between) for between in richer):
            names.append(candidate.name)
    return names
