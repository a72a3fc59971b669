"""The paper's own scheme: a grid whose spacing doubles, upwind differences and backward Euler steps.

With g = x(1 − x)·f, it solves

    ∂g/∂t = x(1 − x)·(g_xx / 2ρ(t) − S·g_x),    g(0, t) = θ·ρ(t),    g(1, t) = 0,

from the steady state of the same differences at ρ(0). It is of first order in both x and t.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._expected import sample_size
from .._values import Scalar, known, require_scalar, require_theta
from ..engines import _banded as banded
from ._binomial import binomial
from ._memory import require_memory
from ._size import Size, SizeCurve

# These two give the paper's grid at its step of 1e-3: a first spacing near 1e-8, and a few nodes at each spacing.
_DOUBLINGS = 17
_DOUBLING_ZONE = 0.008
"""The spacing doubles between x = 0 and this frequency, and is constant above it."""
_OFFSETS = np.arange(-2, 3)
"""The diagonals of a banded matrix, which is stored with a row for each node and a column for each of these."""
_SLIVER = 1e-9
"""A share of a time step that is larger than rounding, and otherwise negligible."""


class GridSpectrum(NamedTuple):
    """What `difference_scheme` returns.

    Returns:
        A named pair of the nodes `x`, which run from 0 to 1, and `g` = x (1 − x) f at them.

    Example:
        >>> GridSpectrum(x=[0.0, 0.5, 1.0], g=[2.0, 1.0, 0.0]).g
        [2.0, 1.0, 0.0]
    """

    x: np.ndarray
    g: Array

    def sample(self, n: int) -> Array:
        """The spectrum of `n` chromosomes, by the trapezoid rule.

        Returns:
            The expected sites at each count, 0 to `n`, with 0 at both ends.

        Example:
            >>> import numpy as np
            >>> x = np.linspace(0, 1, 5)
            >>> round(float(GridSpectrum(x, g=3.0 * (1 - x)).sample(2)[1]), 6)  # θ, at the neutral equilibrium
            3.0
        """
        n = sample_size(n)
        require_memory(3.0 * n * len(self.x), f"A sample of {n:,}", "Choose a smaller n.")
        # The chance of i in n, over x(1 − x), is n(n − 1) / (i(n − i)) times the chance of i − 1 in n − 2.
        i = np.arange(1, n)
        integrals = jnp.trapezoid(binomial(i[:, None] - 1, n - 2, self.x) * self.g, self.x)
        return jnp.pad(integrals * n * (n - 1) / (i * (n - i)), 1)


def difference_scheme(
    size: Size, *, t: float | None = None, theta: Scalar = 1.0, S: Scalar = 0.0, step: float = 1e-3
) -> GridSpectrum:
    """The population's spectrum at time `t` by the paper's scheme, under constant additive selection.

    `size` is a `History`, whose end is the default `t`, or a function of time. `step` is both the time step
    and the widest spacing, and the error is proportional to it. This is a baseline: it has no error control.

    Time is in 2·N0 generations, sizes are relative to N0, θ = 4·N0·μ and S = 2·N0·s.

    Returns:
        A named pair of the nodes `x`, from 0 to 1, and g = x (1 − x) f at them. Its `sample(n)` gives the spectrum
        of n chromosomes.

    Example:
        >>> from jaxsfs import History
        >>> x, g = difference_scheme(History([]), theta=2.0, step=0.1)
        >>> round(g.tolist()[0], 6)  # θ times the size, at x = 0
        2.0
    """
    curve = SizeCurve.of(size)
    require_theta(theta)
    require_scalar("S", S)
    require_scalar("step", step, lambda value: (value >= 1e-6) & (value <= 0.1), "from 1e-6 to 0.1")
    end = known(curve.end(t))
    if end is None:
        raise ValueError("t sets the number of steps, so jax.jit and jax.vmap must not trace it.")
    steps = max(1, math.ceil(end / step - _SLIVER))
    require_memory(4.0 * steps, f"A time of {end:g}", "Choose a shorter time or a longer step.")

    # Each step reads the size just before its end, and so on the near side of a jump.
    step_ends = (np.arange(1, steps + 1) - _SLIVER) * end / steps
    sizes = curve.at(np.append(0.0, step_ends))
    spacings = _spacings(step)
    g = _backward_euler(_Differences.on(spacings), sizes, jnp.asarray(S, dtype=float), float(end) / steps)
    x = np.concatenate([[0.0], np.cumsum(spacings[:-1]), [1.0]])
    return GridSpectrum(x, theta * g)


def _spacings(step: float) -> np.ndarray:
    """The distance from each node to the next, from x = 0 to 1. The widest is about `step`."""
    widest_cells = round(1 / step)
    cells_per_spacing = max(2, round(_DOUBLING_ZONE * widest_cells))
    # The finest spacing comes twice, so that the doubling zone spans exactly `cells_per_spacing` of the widest cells.
    halvings = np.append(_DOUBLINGS, np.arange(_DOUBLINGS, 0, -1))
    doubling_zone = 2.0 ** -np.repeat(halvings, cells_per_spacing)
    uniform_zone = np.ones(widest_cells - cells_per_spacing)
    return np.append(doubling_zone, uniform_zone) / widest_cells


class _Differences(NamedTuple):
    """Banded matrices for x(1 − x) times the derivatives of g. The rows of the two boundary nodes are empty."""

    half_second: np.ndarray
    """For g_xx / 2."""
    backward: np.ndarray
    """For g_x, from the left."""
    forward: np.ndarray
    """For g_x, from the right."""

    @classmethod
    def on(cls, spacings: np.ndarray) -> "_Differences":
        x = np.cumsum(spacings[:-1])[:, None]
        left_spacing = spacings[:-1, None]
        spacing = spacings[1:, None]

        def neighbour(offset: Any) -> np.ndarray:
            return np.where(offset == _OFFSETS, 1.0, 0.0)

        def as_matrix(inner_rows: np.ndarray) -> np.ndarray:
            return np.pad(x * (1 - x) * inner_rows, ((1, 1), (0, 0)))

        # Where the spacing doubles, the node two to the left is as far away as the next to the right.
        behind = neighbour(np.where(spacing > left_spacing, -2, -1))
        here = neighbour(0)
        ahead = neighbour(1)
        return cls(
            half_second=as_matrix((behind - 2 * here + ahead) / (2 * spacing**2)),
            backward=as_matrix((here - behind) / spacing),
            forward=as_matrix((ahead - here) / spacing),
        )


@jax.jit
def _backward_euler(differences: _Differences, sizes: Array, S: Array, time_step: float) -> Array:
    """The values of g at θ = 1, from the steady state at `sizes[0]` and after one step at each of the other sizes."""
    drift = differences.half_second
    # Each difference looks upwind, to where selection brings alleles from.
    selection = -S * jnp.where(S > 0, differences.backward, differences.forward)

    node = np.arange(len(drift))[:, None]
    is_first = node == 0
    is_boundary = is_first | (node == len(drift) - 1)
    identity = np.where(_OFFSETS == 0, 1.0, 0.0)

    def steady_matrix() -> Array:
        return np.where(is_boundary, identity, 0.0) - drift / sizes[0] - selection

    def take_step(g: Array, size: Array) -> tuple[Array, None]:
        def matrix() -> Array:
            return identity - time_step * (drift / size + selection)

        return banded.solve(matrix, jnp.where(is_first, size, g)), None

    steady = banded.solve(steady_matrix, jnp.where(is_first, sizes[0], 0.0))
    last, _ = lax.scan(take_step, steady, sizes[1:])
    return last[:, 0]
