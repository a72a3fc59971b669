"""The scale function of a diffusion, in logarithms so that strong selection cannot overflow it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import expit

from .._values import Scalar
from ..engines._neutral import exprel
from ._coefficients import Coefficients

_PANELS = 2**16


class LogScale(NamedTuple):
    """The logarithms of s′(x), s(x) and s(1) − s(x), and of s(1), for the scale function with s′(0) = 1."""

    slope: Array
    below: Array
    above: Array
    total: Array


def log_scale(coefficients: Coefficients, x: np.ndarray, t: Scalar) -> tuple[LogScale, Array]:
    """The scale function at x, and its relative error as judged from panels twice as wide."""
    fine, coarse = (_on_panels(coefficients, x, t, panels) for panels in (_PANELS, _PANELS // 2))
    change = jnp.abs(fine.above - fine.slope - (coarse.above - coarse.slope)).max() + jnp.abs(fine.total - coarse.total)
    return fine, change / 3


def _on_panels(coefficients: Coefficients, x: np.ndarray, t: Scalar, panels: int) -> LogScale:
    edges = np.union1d([0.0, 1.0, *x.ravel()], expit(np.linspace(-28, 28, panels)))
    size, S = coefficients.size_and_S((edges[1:] + edges[:-1]) / 2, t)
    return _integrate(2 * size * S, np.diff(edges), np.searchsorted(edges, x))


@jax.jit
def _integrate(rates: Array, widths: Array, wanted: Array) -> LogScale:
    """Exact where s′ is exponential in each panel, as it is under additive selection."""
    drops = rates * widths
    slopes = -jnp.pad(jnp.cumsum(drops), (1, 0))
    falls = drops >= 0
    areas = jnp.log(widths * exprel(jnp.where(falls, -drops, drops))) + jnp.where(falls, slopes[:-1], slopes[1:])
    below, above = lax.cumlogsumexp(areas), lax.cumlogsumexp(areas, reverse=True)
    return LogScale(slopes[wanted], below[wanted - 1], above[wanted], above[0])
