"""A fingerprint of a user's function: what it returns at a few fixed points.

A cache of compiled programs and a stored folder must each know when a function has changed. Neither its identity nor
its code would tell them, since neither changes with a value that it reads from a module or a file. So the function is
called at 32 points: the lower bounds, the upper bounds, and a Latin hypercube of 30 points between them.

Stored folders hold these numbers, so the points and the layout of the result must stay as they are.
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

# The hypercube cuts the range of each parameter into this many strata, and takes one value in each.
_STRATA = 30
POINTS = _STRATA + 2
# Where the bounds are not known, these two ranges between them reach those of most parameters.
_WIDE_RANGES = [(1e-4, 1e6), (-1e3, 1e3)]
# A density is tried at these magnitudes of S, and a strength that changes at these times. None is a round number, at
# which a function might jump.
_GRID = np.geomspace(1.1e-3, 1.3e4, 15)
# A dominance is tried at these values of S: all the harmful ones, and the beneficial ones up to about 40.
_STRENGTHS = np.concatenate([-_GRID, _GRID[:10]])


def returns_of(function: Callable[..., Any], ranges: Mapping[str, tuple[float, float]], takes_S: bool) -> Any:
    """What the function returns within the `ranges` of its parameters, as a tree of arrays with `POINTS` rows.

    A function that `takes_S` gives a dominance. The function is called as a fit calls it, with traced numbers, so a
    value that is out of range gives NaN and no error.
    """

    def returned_at(values: Mapping[str, Any]) -> Any:
        if takes_S:
            return tabulate("h(S)", lambda S: function(S, **values), _STRENGTHS)
        return _as_arrays(function(**values))

    points = {name: _values_in(name, lower, upper) for name, (lower, upper) in ranges.items()}
    # Not compiled, since a cached program would hold the values that the function read when it was first traced.
    with jax.enable_x64(True):
        return jax.device_get(jax.vmap(returned_at, axis_size=POINTS)(points))


def key_of_returns(function: Callable[..., Any], names: Collection[str], takes_S: bool) -> Hashable:
    """A key that changes when the function comes to return something else, so that no stale program is used."""
    checksum = hashlib.blake2b()
    try:
        for wide_range in _WIDE_RANGES:
            returns = returns_of(function, dict.fromkeys(names, wide_range), takes_S)
            leaves, structure = jax.tree.flatten(returns)
            for leaf in leaves:
                checksum.update(np.asarray(leaf).tobytes())
    except Exception:
        return None  # The request will say what is wrong with the function.
    return structure, checksum.digest()


def _values_in(name: str, lower: float, upper: float) -> np.ndarray:
    """One parameter's two bounds, and then its column of the Latin hypercube. The parameter's name is the seed."""
    if lower == upper:
        return np.full(POINTS, lower)
    # Python promises this stream in every version, which NumPy does not.
    stream = random.Random(name)
    strata = np.argsort([stream.random() for _ in range(_STRATA)])
    offsets = [stream.random() for _ in range(_STRATA)]
    shares = (strata + offsets) / _STRATA

    # The strata are even in arcsinh(value / unit), which is the logarithm except around 0.
    unit = lower if lower > 0 else min(1.0, upper - lower) / 100
    first = np.arcsinh(lower / unit)
    last = np.arcsinh(upper / unit)
    between = unit * np.sinh(first + shares * (last - first))
    return np.concatenate([[lower, upper], between])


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
