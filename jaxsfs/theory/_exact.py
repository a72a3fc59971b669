"""Exact neutral moments. They use SciPy and nothing of the engines, so they can check them.

The power moments are μ_n = θ·Σ_k c_nk·h_k, a sum over modes that drift removes at the rates λ_k = (k + 1)(k + 2) / 2.
At time t, the amplitude of mode k is

    h_k = ∫_0^t exp(−λ_k ∫_s^t du / ρ) ds          for new alleles,
    h_k = ρ(0)·exp(−λ_k ∫_0^t du / ρ) / λ_k        for old ones.

`neutral_moments` integrates these numerically for any ρ(t). Under exponential growth they are exponential integrals.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Literal

import jax
import numpy as np
from jax import Array
from scipy.integrate import solve_ivp
from scipy.special import exp1, exprel, roots_laguerre

from .._expected import allele_weights
from .._values import require_scalar, require_theta, whole_number
from ._size import Size, SizeCurve

_MOST_MOMENTS = 200
_CHECKED_TIMES = 1001
_CLEAR_OF_A_JUMP = 1e-13
"""The size is read at least this share of a span inside its ends."""
_LONGEST_STEP = 0.005
"""The longest step of the integration, as a share of a span. It keeps a short event from being stepped over."""
_LAGUERRE_NODES = 40
_LAGUERRE_BELOW = 0.05
"""For a smaller w, `_scaled_exp1` integrates by Gauss–Laguerre, since exp(1 / w) soon overflows."""


def neutral_moments(
    size: Size,
    count: int,
    *,
    t: float | None = None,
    theta: float = 1.0,
    alleles: Literal["all", "old", "new"] = "all",
) -> np.ndarray:
    """μ_0 to μ_(count − 1) at time `t` without selection, from the paper's integrals, by adaptive quadrature.

    `size` is a `History`, whose end is the default `t`, or a function of time. `count` may be up to 200. It is not
    differentiable.

    Time is in 2·N0 generations, sizes are relative to N0, and θ = 4·N0·μ.

    Returns:
        A NumPy array of the `count` moments μ_k = ∫ x^k · x (1 − x) f dx. The heterozygosity is 2 μ_0.

    Example:
        >>> from jaxsfs import History
        >>> neutral_moments(History([]), 3, theta=12.0).round(6).tolist()  # θ / ((k + 1)(k + 2))
        [6.0, 2.0, 1.0]
    """
    rates = _decay_rates(count)
    with jax.enable_x64(True):
        curve = SizeCurve.of(size)
        end = float(np.asarray(curve.end(t)))
        # This refuses a bad size. Under jit, below, its values could not be seen.
        curve.at(np.linspace(0, end, _CHECKED_TIMES))
        size_at = jax.jit(curve.at)

        integrals = np.zeros(1 + len(rates))
        for later, earlier in pairwise(curve.edges_up_to(end)[::-1]):
            integrals = _integrate_backward(size_at, rates, later, earlier, integrals)
        ancestral_size = float(curve.at(0.0))

    drift, new = integrals[0], integrals[1:]
    old = ancestral_size * np.exp(-rates * drift) / rates
    return _moments_from_modes(old, new, theta, alleles)


def _integrate_backward(
    size_at: Callable[[float], Array], rates: np.ndarray, later: float, earlier: float, integrals: np.ndarray
) -> np.ndarray:
    """Extend the integrals back from the time `later` to `earlier`, between which the size is smooth.

    The first of them is the drift ∫ du / ρ up to the present, and the others are the h_k of new alleles.
    """
    duration = later - earlier

    def integrands(share_back: float, integrals: np.ndarray) -> np.ndarray:
        time = later - duration * np.clip(share_back, _CLEAR_OF_A_JUMP, 1 - _CLEAR_OF_A_JUMP)
        drift = max(integrals[0], 0)
        return duration * np.append(1 / float(size_at(time)), np.exp(-rates * drift))

    solution = solve_ivp(
        integrands, (0, 1), integrals, "DOP853", rtol=1e-12, atol=1e-20, first_step=1e-12, max_step=_LONGEST_STEP
    )
    if not solution.success:
        raise ValueError(f"size(t) cannot be integrated near t = {later - duration * solution.t[-1]:g}. Smooth it.")
    return solution.y[:, -1]


def exponential_growth_moments(
    R: float, t: float, count: int, *, theta: float = 1.0, alleles: Literal["all", "old", "new"] = "all"
) -> np.ndarray:
    """μ_0 to μ_(count − 1) for ρ = exp(R t) without selection, by the exponential-integral recurrence.

    Each Ei is scaled by its exponential, so nothing overflows, and R may be 0, but not negative. `count` may be up to
    200. It is not differentiable.

    `t` is in 2·N0 generations, R = 2·N0·r for a growth rate r per generation, and θ = 4·N0·μ.

    Returns:
        A NumPy array of the `count` moments μ_k = ∫ x^k · x (1 − x) f dx. The heterozygosity is 2 μ_0.

    Example:
        >>> exponential_growth_moments(40.0, 0.3, 1, alleles="old").round(2).tolist()  # as in the paper
        [0.49]
    """
    require_scalar("R", R, lambda rate: rate >= 0, "0 or more (neutral_moments takes a decline)")
    require_scalar("t", t, lambda time: (time >= 0) & (R * time < 700), "0 or more, with R·t under 700")
    rates = _decay_rates(count)
    final_size = math.exp(R * t)
    # The drift over the whole time is t·exprel(−R·t).
    surviving = np.exp(-rates * t * exprel(-R * t))
    # The new alleles are those of growth that began infinitely long ago, less what survives of those at time 0.
    from_all_time = final_size * _scaled_exp1(R * final_size / rates)
    from_before = surviving * _scaled_exp1(R / rates)
    new = (from_all_time - from_before) / rates
    old = surviving / rates
    return _moments_from_modes(old, new, theta, alleles)


def _scaled_exp1(w: np.ndarray) -> np.ndarray:
    """z·exp(z)·E1(z) at z = 1 / w, which equals ∫_0^∞ exp(−v) / (1 + w·v) dv."""
    nodes, weights = roots_laguerre(_LAGUERRE_NODES)
    small_w = np.minimum(w, _LAGUERRE_BELOW)
    by_quadrature = 1 / (1 + small_w[:, None] * nodes) @ weights
    z = 1 / np.maximum(w, _LAGUERRE_BELOW)
    return np.where(w < _LAGUERRE_BELOW, by_quadrature, z * np.exp(z) * exp1(z))


def _decay_rates(count: int) -> np.ndarray:
    """λ_k, for the first `count` modes."""
    k = np.arange(whole_number("count", count, 1, _MOST_MOMENTS))
    return (k + 1) * (k + 2) / 2


def _moments_from_modes(old: np.ndarray, new: np.ndarray, theta: float, alleles: str) -> np.ndarray:
    """The moments μ_n = θ·Σ_k c_nk·h_k, given the amplitudes h_k of old and of new alleles.

    Here c_00 = ½, and c_nk = c_(n−1)k · n(n + 1) / ((n − k)(n + k + 3)) for k < n. Every later row sums to 0, which
    gives c_nn.
    """
    require_theta(theta)
    amplitudes = np.dot(allele_weights(alleles), [old, new])
    # The sum for c_nn cancels heavily, so the coefficients are exact fractions.
    coefficients = [Fraction(1, 2)]
    moments = [amplitudes[0] / 2]
    for n in range(1, len(amplitudes)):
        for k in range(n):
            coefficients[k] *= Fraction(n * (n + 1), (n - k) * (n + k + 3))
        coefficients.append(-sum(coefficients, Fraction()))
        moments.append(np.array(coefficients, dtype=float) @ amplitudes[: n + 1])
    return theta * np.array(moments)
