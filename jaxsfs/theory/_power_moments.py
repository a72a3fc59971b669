"""The paper's power moments μ_k = ∫ x^k g dx, and the alternating sum that makes a sample's spectrum of them."""

import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._expected import allele_weights, sample_size
from .._values import Scalar, known, nan_unless, require_scalar, require_theta, whole_number
from ..engines._neutral import exprel
from ..engines._operator import Operator
from ._size import Size, SizeCurve, intervals
from ._stepping import Schedule, advance, stage_times

_STEPS = 192
_MOST_EQUATIONS = 1000
_LARGEST_SAMPLE_TRIED = 200
_MOMENT_TOLERANCE = 1e-4
# The ancestral equilibrium is integrated by Gauss's rule, which resolves exp(−2|S|x) up to this |S|.
_STRONGEST_SELECTION = 500.0
_WAY_OUT = "expected_sfs has no such limit."


class AlternatingSum(NamedTuple):
    """`cancellation` is how many times an entry's terms outweigh it, and `error` its relative error."""

    spectrum: Array
    cancellation: Array
    error: Array


def power_moments(
    size: Size,
    count: int,
    *,
    t: Scalar | None = None,
    theta: Scalar = 1.0,
    S: Scalar = 0.0,
    alleles: Literal["all", "old", "new"] = "all",
    equations: int = 160,
) -> Array:
    """μ_0 to μ_(count − 1) at time `t`, from the paper's ODEs, under constant additive selection.

    `size` is a `History`, whose end is the default `t`, or a function of time. The system stops at
    `equations` moments and holds the next at its initial value. Where that closure or the time steps would
    change a moment by more than 1e-4 of itself, the result is refused.

    Time is in 2·N0 generations, sizes are relative to N0, θ = 4·N0·μ and S = 2·N0·s.

    Returns:
        The `count` moments μ_k = ∫ x^k · x (1 − x) f dx. The heterozygosity is 2 μ_0.

    Example:
        >>> from jaxsfs import History
        >>> moments = power_moments(History([]), 3, theta=12.0)  # θ / ((k + 1)(k + 2))
        >>> [round(moment, 6) for moment in moments.tolist()]
        [6.0, 2.0, 1.0]
    """
    require_theta(theta)
    count = whole_number("count", count, 1, _MOST_EQUATIONS)
    moments, check = _solve_twice(size, count, t, S, alleles, equations)
    is_sound = (jnp.abs(moments - check) <= _MOMENT_TOLERANCE * jnp.abs(moments) + 1e-14).all()
    return (
        theta
        * moments
        * nan_unless(
            is_sound,
            f"The power moments do not hold still as the closure and the time steps change: selection is too strong, "
            f"the size jumps, or `equations` is too close to `count`. {_WAY_OUT}",
        )
    )


def power_moment_sfs(
    size: Size,
    n: int,
    *,
    t: Scalar | None = None,
    theta: Scalar = 1.0,
    S: Scalar = 0.0,
    alleles: Literal["all", "old", "new"] = "all",
    equations: int = 160,
    tolerance: float = 1e-3,
) -> AlternatingSum:
    """A sample's spectrum by the paper's alternating sum over `power_moments`, which loses half a digit per n.

    A spectrum whose relative error passes `tolerance` is refused; `math.inf` shows the noise instead.

    Time is in 2·N0 generations, sizes are relative to N0, θ = 4·N0·μ and S = 2·N0·s.

    Returns:
        Three named arrays with n + 1 entries. `spectrum` is the expected sites at each count, `cancellation` how
        many times an entry's terms outweigh it, and `error` its relative error.

    Example:
        >>> from jaxsfs import History
        >>> spectrum = power_moment_sfs(History([]), 4, theta=6.0).spectrum  # θ / i
        >>> [round(sites, 6) for sites in spectrum.tolist()]
        [0.0, 6.0, 3.0, 2.0, 0.0]
    """
    require_theta(theta)
    n = sample_size(n)
    if n > min(_LARGEST_SAMPLE_TRIED, equations + 1):
        raise ValueError(f"At n = {n} the alternating sum over {equations} power moments is noise. {_WAY_OUT}")
    moments, check = _solve_twice(size, n - 1, t, S, alleles, equations)
    weights = np.zeros((n + 1, n - 1))
    for i in range(1, n):
        weights[i, i - 1 :] = [(-1.0) ** j * math.comb(n, i) * math.comb(n - i - 1, j) for j in range(n - i)]
    spectrum, terms = jnp.dot(weights, moments), jnp.dot(np.abs(weights), jnp.abs(moments))
    floored = jnp.abs(spectrum) + 1e-3 / np.maximum(np.arange(n + 1), 1)
    error = (np.finfo(float).eps * terms + jnp.abs(spectrum - weights @ check)) / floored
    if (worst := known(error.max())) is not None and not worst <= tolerance:
        raise ValueError(
            f"At n = {n} the alternating sum over power moments is noise, or the closure fails: its terms cancel to "
            f"one part in {known((terms / floored).max()):.0e}, and its error is {worst:.0e}. {_WAY_OUT}"
        )
    return AlternatingSum(theta * spectrum * jnp.where(error.max() <= tolerance, 1.0, jnp.nan), terms / floored, error)


def _solve_twice(
    size: Size, count: int, t: Scalar | None, S: Scalar, alleles: str, equations: int
) -> tuple[Array, Array]:
    """The first moments, and the same with fewer equations and steps, whose difference shows every error."""
    curve = SizeCurve.of(size)
    equations = whole_number("equations", equations, count, _MOST_EQUATIONS)
    require_scalar("S", S)
    durations, _ = intervals(jnp.array([curve.end(t)], dtype=float), curve.breaks)
    ancestral = curve.at(0.0)
    trust = nan_unless(
        (jnp.abs(S * ancestral) <= _STRONGEST_SELECTION) & (durations.min() >= 0),
        f"The power moments need |S| of at most {_STRONGEST_SELECTION:g}. {_WAY_OUT}",
    )

    def solve(equations: int, steps: int) -> Array:
        sizes = curve.at(stage_times(durations, steps)).reshape(len(durations) * steps, -1)
        schedule = Schedule(jnp.repeat(durations / steps, steps), sizes, jnp.full(sizes.shape, S, float))
        return trust * _solve(schedule, ancestral, equations, *allele_weights(alleles))[:count]

    return solve(equations, _STEPS), solve(max(equations * 7 // 8, count - 1, 1), _STEPS * 2 // 3)


@jax.jit(static_argnums=2)
def _solve(schedule: Schedule, ancestral_size: Array, equations: int, old: float, new: float) -> Array:
    k = np.arange(equations + 1.0)
    # The last row is empty, which holds the first neglected moment at its initial value.
    moves = (k < equations)[:, None]
    drift = np.stack([(k + 1) * k, -(k + 2) * (k + 1), 0 * k], axis=1) / 2 * moves
    selection = np.stack([0 * k, k + 1, -(k + 2)], axis=1) * moves
    nothing = jnp.zeros(drift.shape)
    operator = Operator(jnp.asarray(drift), jnp.asarray(selection), nothing, jnp.asarray((k == 0) / 2), nothing)
    start = old * ancestral_size * _equilibrium_moments(schedule.S[0, 0] * ancestral_size, equations + 1)
    return advance(operator, schedule, jnp.stack([start, 0 * start], axis=1), new, by_increments=True)[:, 0]


def _equilibrium_moments(S: Array, count: int) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(count // 2 + 150)
    x, harmful = (nodes + 1) / 2, S < 0
    decay = jnp.where(harmful, 2 * S, -2 * S)
    g = (1 - x) * exprel(decay * (1 - x)) / exprel(decay) * jnp.exp(jnp.where(harmful, decay * x, 0.0))
    return jnp.dot(x ** np.arange(count)[:, None], weights / 2 * g)
