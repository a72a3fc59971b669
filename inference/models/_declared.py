"""A model as a user declares it: a function, with the kind and the meaning of each of its numbers.

The named models of one population are declared in the same way, in `_histories`.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from . import _kinds as kinds
from ._kinds import Kind, free_parameter
from ._model import ModelSpec, users_model

# By the word that a user gives: the kind for one population, and that for several, whose solves cost more.
_KINDS = {
    "size": (kinds.SIZE, kinds.SPLIT_SIZE),
    "time": (kinds.TIME, kinds.SPLIT_TIME),
    "rate": (kinds.MIGRATION, kinds.MIGRATION),
    "growth": (kinds.RATE, kinds.RATE),
    "share": (kinds.SHARE, kinds.SHARE),
}


@dataclass(frozen=True)
class Parameter:
    """What one number of a `Model` is.

    Args:
        kind: "size", relative to N0; "time", in 2·N0 generations; "rate" of migration, as 2·N0·m; "growth", a rate of
            either sign times 2·N0; or "share", from 0 to 1. It gives the default bounds and prior, and the real units.
        meaning: a phrase for the report, with no unit.
        bounds: the lowest and highest value, in place of the kind's.
        prior: text such as "lognormal(0, 1)", in place of the kind's. Only `sample` uses it.

    Returns:
        Plain data.

    Example:
        >>> Parameter("size", "size of the founding population", bounds=(0.001, 1)).kind
        'size'
    """

    kind: str
    meaning: str = ""
    bounds: tuple[float, float] | None = None
    prior: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise ValueError(f"A parameter's kind is one of {', '.join(_KINDS)}, not {self.kind!r}.")
        if not isinstance(self.meaning, str) or not isinstance(self.prior, str | None):
            raise ValueError("A parameter's meaning and prior are text. Give bounds by name, as bounds=(0.1, 10).")
        if self.bounds is not None:
            checked = free_parameter(f"a {self.kind}", self._kind(is_joint=False), self.bounds, prior=None)
            object.__setattr__(self, "bounds", (checked.lower, checked.upper))

    def _kind(self, is_joint: bool) -> Kind:
        kind = _KINDS[self.kind][is_joint]
        return kind._replace(prior=self.prior) if self.prior else kind


@dataclass(frozen=True)
class Model:
    """A history of your own, as the `model` of any verb. It gets real units and meanings, as a named model does.

    Args:
        function: takes the parameters by name, and returns a `History` or a `Demography`.
        parameters: a `Parameter` for each argument that has no default, in the order of the report.
        name: by default, the function's.

    Returns:
        A model whose sizes are relative to N0, and whose times are in 2·N0 generations.

    Example:
        >>> from jaxsfs import History
        >>> from jaxsfs.inference import Parameter
        >>> numbers = {"nu": Parameter("size", "size today"), "tau": Parameter("time", "time since the change")}
        >>> Model(History.step, numbers).name
        'step'
    """

    function: Callable[..., Any]
    parameters: Mapping[str, Parameter] = field(hash=False)
    name: str = ""

    def __post_init__(self) -> None:
        are_declared = isinstance(self.parameters, Mapping) and all(
            isinstance(parameter, Parameter) for parameter in self.parameters.values()
        )
        if not callable(self.function) or not are_declared:
            raise ValueError('Model takes a function and its parameters, as in Model(f, {"nu": Parameter("size")}).')
        object.__setattr__(self, "parameters", dict(self.parameters))
        object.__setattr__(self, "name", self.name or getattr(self.function, "__name__", "custom"))
        try:
            inspect.signature(self.function).bind(**self.parameters)
        except TypeError as error:
            raise ValueError(f"The parameters of {self.name} are not its function's arguments: {error}.") from None


def spec_of(model: Model, is_joint: bool = False, **traits: Any) -> ModelSpec:
    """What a fit needs to know of a declared model. The `traits` are further fields of `ModelSpec`."""
    declared = model.parameters
    return ModelSpec(
        model.name,
        model.function,
        {name: parameter._kind(is_joint) for name, parameter in declared.items()},
        meanings={name: parameter.meaning for name, parameter in declared.items() if parameter.meaning},
        bounds={name: parameter.bounds for name, parameter in declared.items() if parameter.bounds},
        **traits,
    )


def users_spec(model: Model, is_joint: bool) -> ModelSpec:
    """`spec_of` a user's model, whose function may have changed since it was last compiled."""
    as_a_function = users_model(model.function, model.parameters, added=("theta", "misid"))
    spec = spec_of(model, is_joint, description=f"our own model, {model.name}", is_users=True)
    return replace(spec, key=(as_a_function.key, tuple(model.parameters.values()), is_joint))
