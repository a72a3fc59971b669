"""The user's functions as a folder records them: by what they return.

A folder may resume only with the model that began it. Code is a poor witness of that: it changes with the version of
Python, or with an edit that changes no result, and a function may read values from outside itself. So each function is
called at fixed points within the limits of its parameters, and two that return the same there are taken as one.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._demography_record import to_record

from ..likelihood._binding import names_by_class
from ..likelihood._forward import NEUTRAL
from ..models._declared import Model
from ..models._kinds import fixed_value, free_parameter
from ..models._model import ModelSpec, users_model
from ..models._returns import POINTS, returns_of
from ..models._selection import Selected, find_dominance, find_selection
from ..runtime._devices import take
from ._fingerprint import fingerprint
from ._requests import LIMITS

# The range of a parameter that has no bounds yet.
_USUAL_RANGE = (0.01, 10.0)
# An infinite bound is taken to lie this far from 0, or ten times as far as the other bound if that is further.
_FAR = 1e4
# Two machines agree far more closely than this, and no fit could tell functions that differ by less.
_RELATIVE_TOLERANCE = 1e-7
_ABSOLUTE_TOLERANCE = 1e-12

# The fields of `Selected` that may be functions.
_ROLES_IN_SELECTION = ("dfe", "dominance")


class Behaviour(NamedTuple):
    """What a function returned.

    Attributes:
        form: a fingerprint of all but the numbers: the ranges of the parameters, and the names and the events.
        numbers: every number that it returned, at every point.
    """

    form: str
    numbers: np.ndarray

    def matches(self, other: "Behaviour") -> bool:
        """Whether the two are the same but for rounding."""
        if self.form != other.form or self.numbers.shape != other.numbers.shape:
            return False
        return np.allclose(self.numbers, other.numbers, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, equal_nan=True)

    def as_stored(self) -> list[str]:
        """The behaviour as a folder's JSON holds it. The numbers go as text, since JSON has no NaN or infinity."""
        return [self.form, " ".join(f"{number:.10g}" for number in self.numbers)]

    @classmethod
    def from_stored(cls, stored: list[str]) -> "Behaviour":
        """The inverse of `as_stored`."""
        form, numbers = stored
        return cls(form, np.array(str(numbers).split(), float))


class FunctionUse(NamedTuple):
    """A function of the user's, in one place among the arguments.

    Attributes:
        title: that place, as a message names it.
        role: "model", "dfe" or "dominance".
        function: the function itself.
        limits: the "fixed" values, "bounds" and "priors" of the parameters that it may take, by its names for them.
    """

    title: str
    role: str
    function: Callable[..., Any]
    limits: dict[str, dict[str, Any]]


def uses_in(arguments: Mapping[str, Any]) -> Iterator[FunctionUse]:
    """The user's functions among the arguments of `batch` or `compare`."""
    # The command records its selected classes by their names alone.
    selected = [choice for choice in arguments.get("selected") or [] if isinstance(choice, Selected)]

    for model in [arguments.get("model"), *(arguments.get("models") or [])]:
        title = f"model {name_of(model)}" if "models" in arguments else "model"
        if callable(model):
            yield FunctionUse(title, "model", model, _limits_of(NEUTRAL, arguments, selected))
        elif isinstance(model, Model):
            limits = _limits_of(NEUTRAL, arguments, selected)
            declared = {name: each.bounds or each._kind(False).typical for name, each in model.parameters.items()}
            yield FunctionUse(title, "model", model.function, limits | {"bounds": declared | limits["bounds"]})

    for choice in selected:
        for role in _ROLES_IN_SELECTION:
            function = getattr(choice, role)
            if callable(function):
                limits = _limits_of(choice.name, arguments, selected)
                yield FunctionUse(f"the {role} of {choice.name}", role, function, limits)


def _limits_of(class_name: str, arguments: Mapping[str, Any], selected: list[Selected]) -> dict[str, dict[str, Any]]:
    """The limits on the parameters of one class, without its prefix. The history's are the neutral class's."""
    prefix = "" if class_name == NEUTRAL else f"{class_name}."
    class_names = [choice.name for choice in selected]
    limits = {}
    for kind in LIMITS:
        given = arguments.get(kind) or {}
        names = names_by_class(given, class_names)[class_name]
        shared = set(given).intersection(arguments.get("share") or ())
        limits[kind] = {name: given[prefix + name] for name in names - shared}
        if class_name != NEUTRAL:
            limits[kind] |= {name: given[name] for name in shared}
    return limits


def without_functions(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with words in place of each function.

    Only a comparison, whose fits are stored by the names of their models, keeps the functions' names.
    """
    plain = dict(arguments)
    if callable(plain.get("model")):
        plain["model"] = "a function"
    elif "model" in plain:
        plain["model"] = _declaration_of(plain["model"])
    if plain.get("models"):
        plain["models"] = [
            f"a function, {name_of(model)}" if callable(model) else _declaration_of(model) for model in plain["models"]
        ]
    if plain.get("selected") and any(use.role in _ROLES_IN_SELECTION for use in uses_in(arguments)):
        plain["selected"] = [_class_without_functions(choice) for choice in plain["selected"]]
    return plain


def _declaration_of(model: Any) -> Any:
    """All of a `Model` but its function. Any other choice is returned as it is."""
    return [model.name, model.parameters] if isinstance(model, Model) else model


def _class_without_functions(choice: Any) -> Any:
    words = {role: "a function" for role in _ROLES_IN_SELECTION if callable(getattr(choice, role))}
    return replace(choice, **words)


def name_of(function: Any) -> str:
    """What a user's function is called in messages and in a comparison."""
    if isinstance(function, Model):
        return function.name
    return getattr(function, "__name__", "custom")


def behaviour_of(use: FunctionUse) -> Behaviour:
    """Call the function at points within the limits of its parameters, and record what it returns."""
    try:
        names = sorted(_as_model(use).kinds)
        ranges = {name: _range_of(name, use.limits) for name in names}
        returns = returns_of(use.function, ranges, takes_S=use.role == "dominance")
    except Exception as error:
        # The fit will say what is wrong, unless each input brings limits of its own that mend it.
        return Behaviour(type(error).__name__, np.zeros(0))

    if isinstance(returns, Demography):
        # Its record has the names of the populations and the events, which its leaves do not.
        returns = [to_record(take(returns, k)) for k in range(POINTS)]

    form: list[Any] = [ranges]
    numbers = [np.zeros(0)]
    for path, leaf in jax.tree.leaves_with_path(returns):
        keys = [_plain_key(key) for key in path]
        if isinstance(leaf, str):
            form.append([keys, leaf])
        else:
            form.append([keys, np.shape(leaf)])
            numbers.append(np.ravel(leaf))
    return Behaviour(fingerprint(form), np.concatenate(numbers, dtype=float))


def _plain_key(key: Any) -> Any:
    """One step of a path in a tree: the key in a dict, the place in a sequence, or None for an attribute."""
    if hasattr(key, "key"):
        return key.key
    return getattr(key, "idx", None)


def _as_model(use: FunctionUse) -> ModelSpec:
    """The function as a fit would take it, which tells its parameters."""
    mentioned: set[str] = set()
    for limits in use.limits.values():
        mentioned.update(limits)

    if use.role == "model":
        return users_model(use.function, mentioned, ("theta", "misid"))
    if use.role == "dfe":
        return find_selection(use.function, mentioned)
    dominance = find_dominance(use.function, mentioned)
    assert dominance
    return dominance


def _range_of(name: str, limits: Mapping[str, Mapping[str, Any]]) -> tuple[float, float]:
    """A finite range for one parameter."""
    if name in limits["fixed"]:
        value = fixed_value(name, limits["fixed"][name], None)
        return value, value

    bounds = limits["bounds"].get(name)
    prior = limits["priors"].get(name)
    if bounds is None and prior is None:
        return _USUAL_RANGE
    if prior is not None:
        from ..models._priors import as_prior  # Only now, so that plain fits never wait for numpyro to load.

        prior = as_prior(name, prior)

    parameter = free_parameter(name, None, bounds, prior)
    lower, upper = parameter.lower, parameter.upper
    if math.isinf(lower):
        lower = min(-_FAR, 10 * upper)
    if math.isinf(upper):
        upper = max(_FAR, 10 * lower)
    return lower, upper
