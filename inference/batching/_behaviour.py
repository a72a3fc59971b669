"""The user's functions as a folder records them: by what they return, which no version of Python changes."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._demography_record import to_record

from ..likelihood._forward import NEUTRAL
from ..likelihood._request import _by_owner
from ..models._limits import fixed_value, free_parameter
from ..models._model import Model, users_model
from ..models._returns import POINTS, returns_of
from ..models._selection import Selected, find_dominance, find_selection
from ._fingerprint import fingerprint

Arguments = Mapping[str, Any]

# The range of a parameter that has no bounds yet, and how far an infinite bound is taken to lie.
_USUAL_RANGE, _FAR = (0.01, 10.0), 1e4
# Two machines agree far more closely than this, and no fit could tell functions that differ by less.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-7, 1e-12
_LIMITS = ("fixed", "bounds", "priors")


class Behaviour(NamedTuple):
    """What a function returned. `form` is a checksum of all but the `numbers`: the points, the names and the events."""

    form: str
    numbers: np.ndarray

    def matches(self, other: "Behaviour") -> bool:
        if self.form != other.form or self.numbers.shape != other.numbers.shape:
            return False
        return np.allclose(self.numbers, other.numbers, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, equal_nan=True)

    def as_stored(self) -> list[str]:
        """The numbers go as text, since JSON has no NaN or infinity."""
        return [self.form, " ".join(f"{number:.10g}" for number in self.numbers)]

    @classmethod
    def from_stored(cls, stored: list[str]) -> "Behaviour":
        form, numbers = stored
        return cls(form, np.array(str(numbers).split(), float))


class Use(NamedTuple):
    """A function in its `role` of "model", "dfe" or "dominance", with the limits of the parameters that it may take."""

    title: str
    role: str
    function: Callable[..., Any]
    limits: dict[str, dict[str, Any]]


def uses_in(arguments: Arguments) -> Iterator[Use]:
    """The user's functions among the arguments of `batch` or `compare`."""
    # The command records its selected classes by their names alone.
    selected = [choice for choice in arguments.get("selected") or [] if isinstance(choice, Selected)]

    def limits_of(owner: str) -> dict[str, dict[str, Any]]:
        prefix = "" if owner == NEUTRAL else f"{owner}."
        limits = {}
        for kind in _LIMITS:
            given = arguments.get(kind) or {}
            names = _by_owner(given, [choice.name for choice in selected])[owner]
            limits[kind] = {name: given[prefix + name] for name in names}
        return limits

    for model in [arguments.get("model"), *(arguments.get("models") or [])]:
        if callable(model):
            title = f"model {_name_of(model)}" if "models" in arguments else "model"
            yield Use(title, "model", model, limits_of(NEUTRAL))
    for choice in selected:
        for role in ("dfe", "dominance"):
            if callable(function := getattr(choice, role)):
                yield Use(f"the {role} of {choice.name}", role, function, limits_of(choice.name))


def without_functions(arguments: Arguments) -> dict[str, Any]:
    """With words in place of each function. Only a comparison, whose fits are stored by name, keeps the names."""
    plain = dict(arguments)
    if callable(plain.get("model")):
        plain["model"] = "a function"
    if plain.get("models"):
        plain["models"] = [f"a function, {_name_of(model)}" if callable(model) else model for model in plain["models"]]
    if plain.get("selected") and any(use.role != "model" for use in uses_in(arguments)):
        plain["selected"] = [_without_its_functions(choice) for choice in plain["selected"]]
    return plain


def _without_its_functions(choice: Any) -> Any:
    return replace(choice, **{role: "a function" for role in ("dfe", "dominance") if callable(getattr(choice, role))})


def _name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "custom")


def behaviour_of(use: Use) -> Behaviour:
    """At points within the limits of its parameters."""
    try:
        ranges = {name: _range_of(name, use.limits) for name in sorted(_model_of(use).kinds)}
        stacked = returns_of(use.function, ranges, takes_S=use.role == "dominance")
    except Exception as error:
        # The fit will say what is wrong, unless each input brings limits of its own that mend it.
        return Behaviour(type(error).__name__, np.zeros(0))
    if isinstance(stacked, Demography):
        stacked = [to_record(jax.tree.map(lambda leaf, k=k: leaf[k], stacked)) for k in range(POINTS)]
    form: list[Any] = [ranges]
    numbers = [np.zeros(0)]
    for path, leaf in jax.tree.leaves_with_path(stacked):
        keys = [getattr(key, "key", getattr(key, "idx", None)) for key in path]
        form.append([keys, leaf if isinstance(leaf, str) else np.shape(leaf)])
        if not isinstance(leaf, str):
            numbers.append(np.ravel(leaf))
    return Behaviour(fingerprint(form), np.concatenate(numbers, dtype=float))


def _model_of(use: Use) -> Model:
    mentioned = {name for given in use.limits.values() for name in given}
    if use.role == "model":
        return users_model(use.function, mentioned, ("theta", "misid"))
    if use.role == "dfe":
        return find_selection(use.function, mentioned)
    dominance = find_dominance(use.function, mentioned)
    assert dominance
    return dominance


def _range_of(name: str, limits: Mapping[str, Mapping[str, Any]]) -> tuple[float, float]:
    if name in limits["fixed"]:
        value = fixed_value(name, limits["fixed"][name], None)
        return value, value
    bounds, prior = limits["bounds"].get(name), limits["priors"].get(name)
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
