"""Expected spectra for many values of a model's parameters.

The points of the grid are flattened, and cut into chunks of one size, so that a single compiled program serves them
all. Each device takes an equal part of a chunk, and solves its points together under `vmap`.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, Literal

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsfs._cores import on_one_core, side_by_side
from jaxsfs._values import Scalar, needing_jax_numpy

from ..likelihood._simulate import Chromosomes, Simulator, sample_design
from ..models._histories import Choice
from ..results._results import InferenceWarning
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices

# The entries, over all its spectra, that a core takes at a time.
_ENTRIES_ON_A_CPU = 2**15
# A solve with selection or migration counts as this many more.
_ENTRIES_OF_A_SOLVE = 2**12
# A generous bound on the memory of a solve, for each of those entries.
_BYTES_PER_ENTRY = 2**11


def expected_spectra(
    model: Choice,
    n: Chromosomes,
    parameters: Mapping[str, ArrayLike],
    *,
    dfe: str | Callable[..., Any] | None = None,
    dominance: float | Literal["inverse"] | Callable[..., Scalar] = 0.5,
    inbreeding: bool = False,
    folded: bool = False,
    device: str = "auto",
) -> np.ndarray:
    """The expected spectrum at every point of a grid. Arguments not listed here are those of `simulate`.

    Args:
        parameters: arrays that broadcast together, by name, in the units of `fit`.
        device: as for `batch`.

    Returns:
        Numbers of sites, in an array with the shape of the parameters and then an axis of n + 1 for each population.

    Raises:
        ValueError: for bad input. A point outside the engines' range does not raise: it is NaN, with a warning.

    Example:
        >>> expected_spectra("constant", 4, {"theta": [6.0, 12.0]}).round().tolist()
        [[0.0, 6.0, 3.0, 2.0, 0.0], [0.0, 12.0, 6.0, 4.0, 0.0]]
    """
    design = sample_design(n, folded)
    if not isinstance(parameters, Mapping):
        raise ValueError('parameters takes arrays by name, as in {"nu": [1.0, 2.0], "tau": 0.1, "theta": 1000.0}.')
    simulator = Simulator.of(model, design, parameters, dfe, dominance, inbreeding, are_numbers=False)
    grid_shape, columns = _broadcast(parameters)
    # Each parameter's values form an interval, so if the least and the greatest are allowed then all are.
    simulator.checked({name: float(column.min()) for name, column in columns.items()})
    greatest = simulator.checked({name: float(column.max()) for name, column in columns.items()})

    count = math.prod(grid_shape)
    true_shape = design.observation.true_shape
    seconds = accelerators.seconds_of_a_fit(math.prod(true_shape), len(true_shape) > 1, dfe is not None)
    chosen = devices.find(accelerators.suited_to(count * seconds / accelerators.SOLVES_IN_A_FIT, device))
    with devices.using(chosen), needing_jax_numpy("The model"):
        simulator = simulator.matched(greatest, design.labels)
        spectra = _solve_in_chunks(simulator, columns, count)
    _warn_of_refused_points(spectra, columns)
    return spectra.reshape(grid_shape + design.observation.shape)


def _broadcast(parameters: Mapping[str, ArrayLike]) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
    """Return the shape of the grid, and each parameter's value at every point as a flat column."""
    arrays = {}
    for name, values in parameters.items():
        try:
            arrays[name] = np.asarray(values, float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a number or an array of numbers, not {values!r:.60}.") from None
        if not arrays[name].size:
            raise ValueError(f"{name} is an empty array. Give at least one value.")
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(
            f"The parameters' shapes do not broadcast together: {shapes}. For every combination of two, give one "
            "a second axis, as in nu[:, None]."
        ) from None
    return shape, {name: np.broadcast_to(array, shape).ravel() for name, array in arrays.items()}


def _solve_in_chunks(simulator: Simulator, columns: dict[str, np.ndarray], count: int) -> np.ndarray:
    """Return a row of flat means for each of the `count` points, found on the devices in use."""
    in_use = devices.in_use()
    forward = simulator.forward
    cost = math.prod(forward.observation.true_shape)
    if forward.selection or forward.populations:
        cost += _ENTRIES_OF_A_SOLVE
    capacity = _ENTRIES_ON_A_CPU if devices.is_cpu(in_use) else accelerators.ENTRIES_IN_A_GRID
    points_on_a_device = max(1, capacity // cost)
    chunk_size = points_on_a_device * len(in_use)

    simulators = devices.stack([simulator] * len(in_use))
    spectra = np.empty((count, math.prod(forward.observation.shape)))

    def solve_from(first: int) -> None:
        # The last chunk is filled up with copies of the last point.
        indices = np.minimum(first + np.arange(chunk_size), count - 1)
        points = devices.take(columns, indices.reshape(len(in_use), points_on_a_device))
        with devices.using(in_use):
            solved = jax.device_get(devices.run_on_each(_solve_points, simulators, points))
        spectra[first : first + chunk_size] = solved.reshape(chunk_size, -1)[: count - first]

    # One chunk fills an accelerator.
    with nullcontext() if devices.is_cpu(in_use) else on_one_core():
        side_by_side(solve_from, range(0, count, chunk_size), bytes_each=_BYTES_PER_ENTRY * cost * points_on_a_device)
    return spectra


def _solve_points(simulator: Simulator, points: dict[str, Array]) -> Array:
    def solve(values: dict[str, Any]) -> Array:
        return simulator.means(simulator.with_defaults(values))

    return jax.vmap(solve)(points)


def _warn_of_refused_points(spectra: np.ndarray, columns: dict[str, np.ndarray]) -> None:
    refused = np.flatnonzero(np.isnan(spectra).any(axis=1))
    if not len(refused):
        return
    first = ", ".join(f"{name} = {column[refused[0]]:g}" for name, column in columns.items())
    warnings.warn(
        f"{len(refused):,} of the {len(spectra):,} spectra are NaN, being out of range. The first has {first}. "
        "Give that point to simulate for the reason.",
        InferenceWarning,
        stacklevel=3,
    )
