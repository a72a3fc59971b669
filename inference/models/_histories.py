"""The named models of history."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from jaxsfs._history import Epoch, History
from jaxsfs._values import Scalar

from ._demes_model import DemesModel, demes_model
from ._events import changes_of_size
from ._flexible import flexible
from ._kinds import RATE, SIZE, TIME
from ._model import Given, Model, users_model
from ._splits import BASES, fewest_populations, is_split, split_model

# The chromosomes from each population, by name.
Sample = Mapping[str, int]
Choice = str | DemesModel | Callable[..., Any]

NOTHING_GIVEN = Given()


def _constant() -> History:
    return History([])


def _step_growth(nu: Scalar, tau: Scalar, nu_final: Scalar, tau_growth: Scalar) -> History:
    return History([Epoch(tau, nu), Epoch(tau_growth, end_size=nu_final)])


def _three_epoch(nu1: Scalar, tau1: Scalar, nu2: Scalar, tau2: Scalar) -> History:
    return History([Epoch(tau1, nu1), Epoch(tau2, nu2)])


def _from(simpler: Mapping[str, Callable[..., dict[str, float]]]) -> Callable[..., list[dict[str, float]]]:
    """A model's `embed`, from a function of the values of each named model that it contains."""

    def embed(other: Model, values: Mapping[str, float]) -> list[dict[str, float]]:
        is_contained = other.name in simpler and other in NAMED
        return [simpler[other.name](**{name: values[name] for name in other.kinds})] if is_contained else []

    return embed


# Simplest first. A function stands for a model that depends on the number of chromosomes.
NAMED: list[Model | Callable[[int], Model]] = [
    Model("constant", _constant, {}, description="a constant size"),
    Model(
        "two-epoch",
        History.step,
        {"nu": SIZE, "tau": TIME},
        description="one sudden change of size",
        embed=_from({"constant": lambda: {"nu": 1.0, "tau": 0.1}}),
        constant={"nu": 1.0},
    ),
    Model(
        "growth",
        History.growth,
        {"R": RATE, "tau": TIME},
        description="an exponential change of size up to the present",
        embed=_from({"constant": lambda: {"R": 0.0, "tau": 0.1}}),
        constant={"R": 0.0},
    ),
    Model(
        "step-growth",
        _step_growth,
        {"nu": SIZE, "tau": TIME, "nu_final": SIZE, "tau_growth": TIME},
        description="a sudden change of size followed by an exponential one",
        embed=_from(
            {
                "constant": lambda: {"nu": 1.0, "tau": 0.1, "nu_final": 1.0, "tau_growth": 0.1},
                "two-epoch": lambda nu, tau: {"nu": nu, "tau": tau / 2, "nu_final": nu, "tau_growth": tau / 2},
                "growth": lambda R, tau: {"nu": 1.0, "tau": 0.1, "nu_final": math.exp(R * tau), "tau_growth": tau},
            }
        ),
        constant={"nu": 1.0, "nu_final": 1.0},
        events=changes_of_size("tau", "tau_growth"),
    ),
    Model(
        "three-epoch",
        _three_epoch,
        {"nu1": SIZE, "tau1": TIME, "nu2": SIZE, "tau2": TIME},
        description="two sudden changes of size",
        embed=_from(
            {
                "constant": lambda: {"nu1": 1.0, "tau1": 0.1, "nu2": 1.0, "tau2": 0.1},
                "two-epoch": lambda nu, tau: {"nu1": nu, "tau1": tau / 2, "nu2": nu, "tau2": tau / 2},
            }
        ),
        constant={"nu1": 1.0, "nu2": 1.0},
        events=changes_of_size("tau1", "tau2"),
    ),
    flexible,
]


def lone_models(n: int) -> dict[str, Model]:
    """Those of one population."""
    models = (entry if isinstance(entry, Model) else entry(n) for entry in NAMED)
    return {model.name: model for model in models}


def find_model(
    model: Choice, mentioned: Collection[str], sample: Sample, is_labelled: bool = True, given: Given = NOTHING_GIVEN
) -> Model:
    """A named model of the history, a demes file's, or a user's function."""
    if isinstance(model, DemesModel):
        labels = tuple(name if is_labelled else None for name in sample)
        return demes_model(model, labels, given)
    if callable(model):
        return users_model(model, mentioned, ("theta", "misid"))
    if is_split(str(model)):
        return split_model(model, tuple(sample))
    if (name := str(model)) not in (named := lone_models(sum(sample.values()))):
        if name.partition("+")[0] in named:
            raise ValueError(
                f"The model {name}: models of one population take no modifiers. Choose from: {', '.join(named)}."
            )
        raise ValueError(
            f"There is no model called {model!r}. Choose from: {', '.join(named)}; or for several populations, "
            f"{', '.join(BASES)}. `jaxsfs models` describes them."
        )
    if len(sample) > 1:
        raise ValueError(
            f"The model {name} is of one population, but this is a joint spectrum of {len(sample)}. Take one with "
            f"--population NAME (marginal), from {', '.join(sample)}, or choose a model such as migration."
        )
    return named[name]


def populations_for(model: Choice) -> int | None:
    """The fewest that a named model has."""
    if callable(model) or isinstance(model, DemesModel):
        return None
    return fewest_populations(model) if is_split(str(model)) else 1


def require_known(model: Choice) -> None:
    """Refuse now what would be wrong for any data."""
    if not isinstance(model, DemesModel):
        find_model(model, (), {str(k): 2 for k in range(populations_for(model) or 1)})


def richer_than(model: Model, sample: Sample) -> list[str]:
    """The named models of one population that have this one as their richest special case."""
    richer = [other for other in lone_models(sum(sample.values())).values() if other.contains(model)]
    return [other.name for other in richer if not any(other.contains(between) for between in richer)]
