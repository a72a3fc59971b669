"""What a user's function returns at a few points, by which it is told from another.

Its identity would not do, nor its code: neither changes with a value that it reads from a module or a file. Stored
folders hold these numbers, so the points and the layout must stay as they are.
"""

import hashlib
import random
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._history import History, Timeline
from jaxsfs._values import tabulate
from jaxsfs.dfe import Distribution

# Each parameter takes both its bounds, and one value in each of so many parts of its range.
_PARTS = 30
POINTS = _PARTS + 2
# Where the bounds are not known, these two ranges between them reach those of most parameters.
_WIDE_RANGES = (1e-4, 1e6), (-1e3, 1e3)
# A density is tried at these magnitudes of S, and a strength that changes at these times. None is a round number, at
# which a function might jump.
_GRID = np.geomspace(1.1e-3, 1.3e4, 15)
_STRENGTHS = np.concatenate([-_GRID, _GRID[:10]])


def returns_of(function: Callable[..., Any], ranges: Mapping[str, tuple[float, float]], takes_S: bool) -> Any:
    """A tree of arrays, each with a first axis of `POINTS`. A function that `takes_S` gives a dominance.

    It is called as a fit calls it, with traced numbers, so a value out of range gives NaN and no error.
    """

    def returned(values: Mapping[str, Any]) -> Any:
        if takes_S:
            return tabulate("h(S)", lambda S: function(S, **values), _STRENGTHS)
        return _as_arrays(function(**values))

    points = {name: _values_in(name, *ends) for name, ends in ranges.items()}
    # Not compiled, since a cached program would hold the values that the function read when it was first traced.
    with jax.enable_x64(True):
        return jax.device_get(jax.vmap(returned, axis_size=POINTS)(points))


def key_of_returns(function: Callable[..., Any], names: Collection[str], takes_S: bool) -> Hashable:
    """It changes when the function comes to return something else, so that no stale compiled program is used."""
    checksum = hashlib.blake2b()
    try:
        for ends in _WIDE_RANGES:
            leaves, structure = jax.tree.flatten(returns_of(function, dict.fromkeys(names, ends), takes_S))
            checksum.update(b"".join(np.asarray(leaf).tobytes() for leaf in leaves))
    except Exception:
        return None  # The request will say what is wrong with it.
    return structure, checksum.digest()


def _values_in(name: str, lower: float, upper: float) -> np.ndarray:
    """One column of a Latin hypercube, after the two bounds. It is even in the logarithm, except around 0."""
    if lower == upper:
        return np.full(POINTS, lower)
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
