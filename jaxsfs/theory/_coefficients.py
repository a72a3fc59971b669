"""A diffusion's coefficients a(x, t) and b(x, t): what the theory assumes of them, and their scale function.

Any such diffusion is, at each x, a Wright–Fisher model with the size ρ = x(1 − x) / b and the selection
S = a / (x(1 − x)). The solver sees it in that form. The theory assumes that ρ has a finite limit above 0 at both ends,
and that S stays finite there.

The scale function s has the slope s′(x) = exp(−∫_0^x 2a/b), where 2a/b = 2ρS. It is kept in logarithms, so that strong
selection cannot overflow it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import expit

from .._values import Scalar, nan_unless, tabulate
from ..engines._neutral import exprel

Coefficient = Callable[[Array, Array], Scalar]

# Closer to an end than these, a user's formula may lose its digits, and its limit is taken as reached.
_GAP_AT_ZERO = 2.0**-36
_GAP_AT_ONE = 2.0**-30
_FARTHER = 2.0**6
"""A limit is tested by comparing its value at the gap with that at this many times the gap."""
_LIMIT_TOLERANCE = 1e-3
_MOST_GROWTH_OF_S = 1.1
"""If |S| grows by more than this factor between those two points, it is taken to have no finite limit."""
_CHECKED_FREQUENCIES = np.linspace(0, 1, 201)[1:-1]

_SCALE_PANELS = 2**16
_LARGEST_LOGIT = 28
"""The panels of the scale function are equal in logit x, from minus this to this."""


class Coefficients(NamedTuple):
    """The mean `a` and the variance `b` of the change in frequency, per 2·N0 generations."""

    a: Coefficient
    b: Coefficient

    def size_and_S(self, x: np.ndarray, t: Any) -> tuple[Array, Array]:
        """The ρ and the S of the Wright–Fisher model that matches at x. The arguments broadcast together."""
        x = np.clip(x, _GAP_AT_ZERO, 1 - _GAP_AT_ONE)
        variance = x * (1 - x)
        size = variance / tabulate("b(x, t)", self.b, x, t)
        S = tabulate("a(x, t)", self.a, x, t) / variance
        return size, S

    def check(self, times: Array) -> Array:
        """A factor of 1 if the assumptions hold at these times. Otherwise a ValueError or, if traced, NaN."""
        toward_zero = [_GAP_AT_ZERO, _GAP_AT_ZERO * _FARTHER]
        toward_one = [1 - _GAP_AT_ONE, 1 - _GAP_AT_ONE * _FARTHER]
        x = np.concatenate([toward_zero, toward_one, _CHECKED_FREQUENCIES])
        size, S = self.size_and_S(x, times[:, None])

        trust = nan_unless(jnp.isfinite(S).all(), "a(x, t) must be finite for 0 < x < 1 and all t.")
        trust *= nan_unless(
            (jnp.isfinite(size) & (size > 0)).all(),
            "b(x, t) is a variance: it must be finite and above 0 for 0 < x < 1.",
        )
        trust *= _check_limits(size[:, 0:2], S[:, 0:2], end="0", distance="x", fate="lost")
        trust *= _check_limits(size[:, 2:4], S[:, 2:4], end="1", distance="(1 − x)", fate="fixed")
        return trust


def _check_limits(size: Array, S: Array, end: str, distance: str, fate: str) -> Array:
    """`Coefficients.check` at one end. Each array has a row for each time, of a value near the end and one farther."""
    size_has_limit = jnp.abs(size[:, 0] / size[:, 1] - 1) < _LIMIT_TOLERANCE
    trust = nan_unless(
        size_has_limit.all(),
        f"b(x, t) must vanish in proportion to {distance} as x → {end}, so that {distance} / b has a finite "
        "limit above 0. Genetic drift does: b = x (1 − x) / ρ.",
    )
    S_stays_finite = jnp.abs(S[:, 0]) <= _MOST_GROWTH_OF_S * jnp.abs(S[:, 1]) + _LIMIT_TOLERANCE
    return trust * nan_unless(
        S_stays_finite.all(),
        f"a(x, t) must vanish at least as fast as {distance} as x → {end}, so that alleles are {fate} there. "
        "For recurrent mutation or immigration, use wright_fisher_chain.",
    )


# The scale function


class LogScale(NamedTuple):
    """The scale function with s(0) = 0 and s′(0) = 1, at some frequencies x."""

    slope: Array
    """log s′(x)."""
    below: Array
    """log s(x)."""
    above: Array
    """log(s(1) − s(x))."""
    total: Array
    """log s(1)."""


def log_scale(coefficients: Coefficients, x: np.ndarray, t: Scalar) -> tuple[LogScale, Array]:
    """The scale function at x for the coefficients at time t, and an estimate of its relative error."""
    fine = _log_scale_on_panels(coefficients, x, t, _SCALE_PANELS)
    coarse = _log_scale_on_panels(coefficients, x, t, _SCALE_PANELS // 2)
    # These are the two factors of the equilibrium, which is proportional to (s(1) − s(x)) / (s′(x)·s(1)).
    change_in_shape = jnp.abs(fine.above - fine.slope - (coarse.above - coarse.slope)).max()
    change_in_total = jnp.abs(fine.total - coarse.total)
    # The rule is of second order, so by Richardson's estimate the finer result's error is a third of the change.
    return fine, (change_in_shape + change_in_total) / 3


def _log_scale_on_panels(coefficients: Coefficients, x: np.ndarray, t: Scalar, panels: int) -> LogScale:
    """The scale function with 2a/b held at its value in the middle of each panel. Each x is made an edge."""
    logits = np.linspace(-_LARGEST_LOGIT, _LARGEST_LOGIT, panels)
    edges = np.union1d([0.0, 1.0, *x.ravel()], expit(logits))
    midpoints = (edges[1:] + edges[:-1]) / 2
    size, S = coefficients.size_and_S(midpoints, t)
    return _integrate_panels(2 * size * S, np.diff(edges), np.searchsorted(edges, x))


@jax.jit
def _integrate_panels(rates: Array, widths: Array, wanted_edges: Array) -> LogScale:
    """Integrate an s′ that falls exponentially in each panel, at its rate. That is exact under additive selection."""
    drops = rates * widths
    log_slopes = -jnp.pad(jnp.cumsum(drops), (1, 0))

    # Each panel is integrated from the edge at which s′ is larger, so that no exponential overflows.
    falls = drops >= 0
    log_largest_slopes = jnp.where(falls, log_slopes[:-1], log_slopes[1:])
    mean_over_largest = exprel(jnp.where(falls, -drops, drops))
    log_areas = jnp.log(widths * mean_over_largest) + log_largest_slopes

    below = lax.cumlogsumexp(log_areas)
    above = lax.cumlogsumexp(log_areas, reverse=True)
    return LogScale(
        slope=log_slopes[wanted_edges], below=below[wanted_edges - 1], above=above[wanted_edges], total=above[0]
    )
