"""A user's function, known by what it returns at a few points.

Its code would not do. That changes with the version of Python, and does not change with a value that it reads from
another module or a file. Stored folders hold these records, so the points and the layout must stay as they are.
"""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._demography_record import to_record
from jaxsfs._history import History, Timeline
from jaxsfs._values import tabulate
from jaxsfs.dfe import Distribution

from ..likelihood._forward import NEUTRAL
from ..likelihood._request import _by_owner
from ..models._limits import fixed_value, free_parameter
from ..models._model import Model, users_model
from ..models._selection import Selected, find_dominance, find_selection
from ._fingerprint import fingerprint

Arguments = Mapping[str, Any]

# Each parameter takes both its bounds, and one value in each of so many parts of its range.
_PARTS = 30
# The range of a parameter that has no bounds yet, and how far an infinite bound is taken to lie.
_USUAL_RANGE, _FAR = (0.01, 10.0), 1e4
# Two machines agree far more closely than this, and no fit could tell functions that differ by less.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-7, 1e-12
# A density is tried at these magnitudes of S, and a strength that changes at these times. None is a round number, at
# which a function might jump.
_GRID = np.geomspace(1.1e-3, 1.3e4, 15)
_STRENGTHS = np.concatenate([-_GRID, _GRID[:10]])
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
    """It is called as a fit calls it, with traced numbers, so a value out of range gives NaN and no error."""
    try:
        model = _model_of(use)
        ranges = {name: _range_of(name, use.limits) for name in sorted(model.kinds)}
        points = {name: _values_in(name, *ends) for name, ends in ranges.items()}

        def returned(values: Mapping[str, Any]) -> Any:
            if use.role == "dominance":
                return tabulate("h(S)", lambda S: model(values, S), _STRENGTHS)
            return _as_arrays(model(values))

        # Not compiled, since a cached program would hold the values that the function read when it was first traced.
        with jax.enable_x64(True):
            stacked = jax.device_get(jax.vmap(returned, axis_size=_PARTS + 2)(points))
    except Exception as error:
        # The fit will say what is wrong, unless each input brings limits of its own that mend it.
        return Behaviour(type(error).__name__, np.zeros(0))
    if isinstance(stacked, Demography):
        stacked = [to_record(jax.tree.map(lambda leaf, k=k: leaf[k], stacked)) for k in range(_PARTS + 2)]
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


def _values_in(name: str, lower: float, upper: float) -> np.ndarray:
    """One column of a Latin hypercube, after the two bounds. It is even in the logarithm, except around 0."""
    if lower == upper:
        return np.full(_PARTS + 2, lower)
    # Python promises this stream in every version, which NumPy does not.
    stream = random.Random(name)
    order = np.argsort([stream.random() for _ in range(_PARTS)])
    shares = (order + [stream.random() for _ in range(_PARTS)]) / _PARTS
    unit = lower if lower > 0 else min(1.0, upper - lower) / 100
    first, last = np.arcsinh(lower / unit), np.arcsinh(upper / unit)
    return np.concatenate([[lower, upper], unit * np.sinh(first + shares * (last - first))])


def _as_arrays(returned: Any) -> Any:
    """A history or a model of S as arrays in lists and dicts. A demography has a stored form of its own."""
    if isinstance(returned, Demography):
        return returned
    if isinstance(returned, History):
        timeline = Timeline.of(returned)
        return {"History": [timeline.durations, timeline.start_sizes, timeline.end_sizes, timeline.is_linear]}
    if isinstance(returned, Distribution):
        parts = {part.name: _as_arrays(getattr(returned, part.name)) for part in fields(returned)}  # type: ignore[arg-type]
        # The 1 keeps the name of a distribution that has no parameters.
        return {type(returned).__name__: [1.0, parts]}
    if isinstance(returned, list | tuple):
        return [_as_arrays(part) for part in returned]
    if callable(returned):
        return tabulate("A function", returned, _GRID)
    return jnp.asarray(returned, float)
