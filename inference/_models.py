"""Models: functions from named parameters to a history, with what is known of each parameter."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxsfs._history import Epoch, History
from jaxsfs._values import Scalar

from ._parameters import Parameter


class Kind(NamedTuple):
    """A sort of parameter: the values that make sense for it, and its defaults."""

    allows: Callable[[float], bool]
    meaning: str
    bounds: tuple[float, float]
    typical: tuple[float, float]
    logarithmic: bool
    prior: str

    def parameter(self, name: str) -> Parameter:
        return Parameter(name, *self.bounds, self.typical, self.logarithmic)


SIZE = Kind(lambda v: v > 0, "a size above 0", (1e-4, 1e6), (0.05, 30.0), True, "lognormal(0, 2)")
TIME = Kind(lambda v: v >= 0, "a duration of 0 or more", (1e-6, 20.0), (0.005, 1.5), True, "lognormal(-2, 2)")
RATE = Kind(lambda v: True, "a finite rate", (-1e5, 1e5), (-10.0, 100.0), False, "cauchy(0, 20)")
MISID = Kind(lambda v: 0 <= v <= 1, "a share from 0 to 1", (0.0, 0.5), (0.005, 0.1), False, "beta(1, 9)")
THETA = Kind(lambda v: v > 0, "above 0", (0.0, math.inf), (1.0, 1e6), True, "lognormal(7, 5)")


class Model(NamedTuple):
    """`kinds` holds None for a user's parameter, whose bounds or prior the user gives."""

    name: str
    history: Callable[..., History]
    kinds: Mapping[str, Kind | None]


def _constant() -> History:
    return History([])


def _step_growth(nu: Scalar, tau: Scalar, nu_final: Scalar, tau_growth: Scalar) -> History:
    return History([Epoch(tau, nu), Epoch(tau_growth, end_size=nu_final)])


def _three_epoch(nu1: Scalar, tau1: Scalar, nu2: Scalar, tau2: Scalar) -> History:
    return History([Epoch(tau1, nu1), Epoch(tau2, nu2)])


_NAMED = {
    model.name: model
    for model in [
        Model("constant", _constant, {}),
        Model("two-epoch", History.step, {"nu": SIZE, "tau": TIME}),
        Model("growth", History.growth, {"R": RATE, "tau": TIME}),
        Model("step-growth", _step_growth, {"nu": SIZE, "tau": TIME, "nu_final": SIZE, "tau_growth": TIME}),
        Model("three-epoch", _three_epoch, {"nu1": SIZE, "tau1": TIME, "nu2": SIZE, "tau2": TIME}),
    ]
}


def find_model(model: str | Callable[..., History], mentioned: set[str]) -> Model:
    """A named model, or a user's function. An argument with a default keeps it unless it is `mentioned`."""
    if not callable(model):
        if model not in _NAMED:
            raise ValueError(f"There is no model called {model!r}. Choose from: {', '.join(_NAMED)}.")
        return _NAMED[model]
    name = getattr(model, "__name__", "custom")
    kinds: dict[str, Kind | None] = {}
    for argument in inspect.signature(model).parameters.values():
        if argument.name in ("theta", "misid"):
            raise ValueError(f"{name}: jaxsfs adds {argument.name} itself. Remove or rename that argument.")
        if argument.kind in (argument.VAR_POSITIONAL, argument.POSITIONAL_ONLY):
            raise ValueError(f"{name}: a model takes its parameters by name, as in `def model(nu, tau)`.")
        if argument.kind == argument.VAR_KEYWORD:
            kinds |= dict.fromkeys(sorted(mentioned - {"theta", "misid"}))
        elif argument.default is argument.empty or argument.name in mentioned:
            kinds[argument.name] = None
    return Model(name, model, kinds)
