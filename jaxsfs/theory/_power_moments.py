"""The paper's power moments μ_k = ∫ x^k g dx, and the alternating sum that makes a sample's spectrum of them.

With g = x(1 − x)·f and constant additive selection, the moments obey

    μ_k′ = (k + 1)·(k·μ_(k−1) − (k + 2)·μ_k) / 2ρ + S·((k + 1)·μ_k − (k + 2)·μ_(k+1)),

and μ_0 also gains θ/2. The system is closed by holding the first neglected moment at its initial value. Its error is
found by solving again, with fewer equations and fewer steps. Entry i of a sample's spectrum is then

    C(n, i) · Σ_j (−1)^j · C(n − i − 1, j) · μ_(i−1+j).

The terms of that sum cancel, and lose all precision by n = 40. This is why the engines use orthogonal moments.
"""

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
from ..engines._stepper import Schedule, advance
from ..engines._time_steps import stage_times
from ._size import Size, SizeCurve, intervals

_STEPS = 192
"""The time steps in each epoch. The solve that checks them has `_CHECKING_STEPS`."""
_CHECKING_STEPS = 128
_MOST_EQUATIONS = 1000
_LARGEST_SAMPLE_TRIED = 200
_RELATIVE_TOLERANCE = 1e-4
_ABSOLUTE_TOLERANCE = 1e-14
_ENTRY_FLOOR = 1e-3
"""An entry's error is relative to its size plus this share of the neutral θ / i, so that an entry may be 0."""
_STRONGEST_SELECTION = 500.0
_SPARE_NODES = 150
"""The ancestral equilibrium is integrated by Gauss's rule. With this many nodes more than the powers of x need, it
resolves exp(−2|S|x) up to `_STRONGEST_SELECTION`."""
_REMEDY = "expected_sfs has no such limit."


class AlternatingSum(NamedTuple):
    """What `power_moment_sfs` returns.

    Returns:
        Three named arrays with n + 1 entries. `spectrum` is the expected sites at each count, `cancellation` how
        many times an entry's terms outweigh it, and `error` its relative error.

    Example:
        >>> from jaxsfs import History
        >>> from jaxsfs.theory import power_moment_sfs
        >>> round(float(power_moment_sfs(History([]), 4).cancellation[1]), 1)  # 4 · (1/2 + 2/6 + 1/12)
        3.7
    """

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
    allowed = _RELATIVE_TOLERANCE * jnp.abs(moments) + _ABSOLUTE_TOLERANCE
    trust = nan_unless(
        (jnp.abs(moments - check) <= allowed).all(),
        "The power moments do not hold still as the closure and the time steps change: selection is too strong, "
        f"the size jumps, or `equations` is too close to `count`. {_REMEDY}",
    )
    return theta * moments * trust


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

    A spectrum whose relative error passes `tolerance` is refused, which without selection is from about n = 32.
    A `tolerance` of `math.inf` shows the noise instead.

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
        raise ValueError(f"At n = {n} the alternating sum over {equations} power moments is noise. {_REMEDY}")
    moments, check = _solve_twice(size, n - 1, t, S, alleles, equations)

    weights = _alternating_weights(n)
    spectrum = jnp.dot(weights, moments)
    sum_of_magnitudes = jnp.dot(np.abs(weights), jnp.abs(moments))
    entry_sizes = jnp.abs(spectrum) + _ENTRY_FLOOR / np.maximum(np.arange(n + 1), 1)
    cancellation = sum_of_magnitudes / entry_sizes

    rounding = np.finfo(float).eps * sum_of_magnitudes
    discretisation = jnp.abs(spectrum - weights @ check)
    error = (rounding + discretisation) / entry_sizes
    worst_error = known(error.max())
    if worst_error is not None and not worst_error <= tolerance:
        raise ValueError(
            f"At n = {n} the alternating sum over power moments is noise, or the closure fails: its terms cancel to "
            f"one part in {known(cancellation.max()):.0e}, and its error is {worst_error:.0e}. {_REMEDY}"
        )
    trust = jnp.where(error.max() <= tolerance, 1.0, jnp.nan)
    return AlternatingSum(spectrum=theta * spectrum * trust, cancellation=cancellation, error=error)


def _alternating_weights(n: int) -> np.ndarray:
    """The matrix from the moments μ_0 to μ_(n−2) to the spectrum of a sample of n."""
    weights = np.zeros((n + 1, n - 1))
    for i in range(1, n):
        for j in range(n - i):
            weights[i, i - 1 + j] = (-1.0) ** j * math.comb(n, i) * math.comb(n - i - 1, j)
    return weights


def _solve_twice(
    size: Size, count: int, t: Scalar | None, S: Scalar, alleles: str, equations: int
) -> tuple[Array, Array]:
    """The first `count` moments at θ = 1, and the same with fewer equations and steps, which shows every error."""
    curve = SizeCurve.of(size)
    equations = whole_number("equations", equations, count, _MOST_EQUATIONS)
    require_scalar("S", S)
    durations, _ = intervals(jnp.array([curve.end(t)], dtype=float), curve.breaks)
    ancestral_size = curve.at(0.0)
    trust = nan_unless(
        (jnp.abs(S * ancestral_size) <= _STRONGEST_SELECTION) & (durations.min() >= 0),
        f"The power moments need |S| of at most {_STRONGEST_SELECTION:g}. {_REMEDY}",
    )
    old, new = allele_weights(alleles)

    def solve(equations: int, steps: int) -> Array:
        step_lengths = jnp.repeat(durations / steps, steps)
        sizes = curve.at(stage_times(durations, steps)).reshape(len(step_lengths), -1)
        schedule = Schedule(step_lengths, sizes, jnp.full(sizes.shape, S, float))
        return trust * _solve(schedule, ancestral_size, equations, old, new)[:count]

    # The held moment is a row too, so count − 1 equations still give `count` moments.
    checking_equations = max(equations * 7 // 8, count - 1, 1)
    return solve(equations, _STEPS), solve(checking_equations, _CHECKING_STEPS)


@jax.jit(static_argnums=2)
def _solve(schedule: Schedule, ancestral_size: Array, equations: int, old: float, new: float) -> Array:
    """The moments μ_0 to μ_equations at the schedule's end, with `old` and `new` as the weights of those alleles."""
    ancestral_S = schedule.S[0, 0] * ancestral_size
    start = old * ancestral_size * _equilibrium_moments(ancestral_S, equations + 1)
    # The stepper's second column estimates the error, and is not used here.
    state = jnp.stack([start, jnp.zeros_like(start)], axis=1)
    return advance(_moment_equations(equations), schedule, state, new, by_increments=True)[:, 0]


def _moment_equations(equations: int) -> Operator:
    """The tridiagonal system. Row k of each matrix has the coefficients of μ_(k−1), μ_k and μ_(k+1)."""
    k = np.arange(equations + 1.0)
    zero = np.zeros_like(k)
    drift = np.stack([(k + 1) * k, -(k + 2) * (k + 1), zero], axis=1) / 2
    selection = np.stack([zero, k + 1, -(k + 2)], axis=1)
    influx = np.where(k == 0, 0.5, 0.0)
    # An empty last row holds the first neglected moment at its initial value.
    drift[-1] = 0
    selection[-1] = 0
    absent = jnp.zeros(drift.shape)
    return Operator(
        drift=jnp.asarray(drift),
        selection=jnp.asarray(selection),
        damping=absent,
        influx=jnp.asarray(influx),
        defect=absent,
    )


def _equilibrium_moments(S: Array, count: int) -> Array:
    """The moments of Wright's equilibrium at θ = 1, g = (1 − exp(−2S(1 − x))) / (1 − exp(−2S))."""
    nodes, weights = np.polynomial.legendre.leggauss(count // 2 + _SPARE_NODES)
    x = (nodes + 1) / 2
    # Written in −2|S|, no exponential can overflow. A harmful S then has the further factor exp(−2|S|x).
    is_harmful = S < 0
    exponent = jnp.where(is_harmful, 2 * S, -2 * S)
    g = (1 - x) * exprel(exponent * (1 - x)) / exprel(exponent)
    g *= jnp.exp(jnp.where(is_harmful, exponent * x, 0.0))
    powers = x ** np.arange(count)[:, None]
    return jnp.dot(powers, weights / 2 * g)
