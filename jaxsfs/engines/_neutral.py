"""The moment engine without selection, where each moment is a sum over epochs and needs no time steps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from . import _jacobi as jacobi
from ._entries import spectrum_from_anchors, worst_error

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The most pieces cover the whole range of sizes.
_LOG_GROWTH_OF_A_PIECE, _MOST_PIECES = 1.8, 38
_EXPREL_SERIES = 1 / np.cumprod(np.arange(1.0, 9))[::-1]


def exprel(x: Array) -> Array:
    """(exp(x) − 1) / x, with exact derivatives through x = 0."""
    small = jnp.abs(x) < 0.03
    safe = jnp.where(small, 1.0, x)
    series = jnp.zeros_like(x)
    for coefficient in _EXPREL_SERIES:
        series = series * x + coefficient
    return jnp.where(small, series, jnp.expm1(safe) / safe)


def _elementwise(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """Give it derivatives of any order, in either mode, from its own forward ones.

    Only two pass through it however many parameters there are, and it may loop as often as its values need.
    """

    def with_slopes(x: Array, y: Array) -> Array:
        def along(direction: Array) -> tuple[Array, Array]:
            return jax.jvp(function, (x, y), (jnp.full_like(x, direction[0]), jnp.full_like(y, direction[1])))

        value, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))
        return jnp.concatenate([value[None], slopes])

    def rule(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        value, by_x, by_y = _elementwise(with_slopes)(*primals)
        return value, by_x * tangents[0] + by_y * tangents[1]

    wrapped: jax.custom_jvp[Array] = jax.custom_jvp(function)
    wrapped.defjvp(rule)
    return wrapped


@_elementwise
def mean_survival(decay: Array, log_growth: Array) -> Array:
    """∫ exp(−decay·u) ds over [0, 1], where s runs back from an epoch's end and u = s·exprel(log_growth·s).

    It is integrated over u, where ds = du / (1 + log_growth·u), in pieces short enough to keep that pole away.
    """
    steepest = jnp.abs(jnp.nan_to_num(lax.stop_gradient(log_growth))).max()
    pieces = jnp.clip(jnp.ceil(steepest / _LOG_GROWTH_OF_A_PIECE), 1, _MOST_PIECES)
    bend = log_growth / pieces
    length = exprel(bend)

    def add_piece(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (total, lost), rate = carry, decay / pieces * jnp.exp(k * bend)
        # Beyond this the integrand is under exp(−40), so where it ends changes no derivative.
        end = length * lax.stop_gradient(40 / jnp.maximum(rate * length, 40))
        u = end[..., None] * (_NODES + 1) / 2
        integral = end / 2 * ((jnp.exp(-rate[..., None] * u) / (1 + bend[..., None] * u)) @ _WEIGHTS)
        return total + jnp.exp(-lost) * integral, lost + rate * length

    return lax.fori_loop(0, pieces.astype(int), add_piece, (jnp.zeros_like(decay),) * 2)[0] / pieces


@jax.jit(static_argnums=(1, 2, 3, 4))
def spectrum(timeline: Timeline, n: int, old: float, new: float, exponential: tuple[int, ...]) -> tuple[Array, Array]:
    """`old` times the ancestral alleles plus `new` times the rest, at θ = 1, and the error from rounding.

    Only the epochs listed in `exponential` may change in size.
    """
    rates = jacobi.decay_rates(jacobi.modes_seen(n))
    pace = timeline.durations / timeline.end_sizes
    decay = pace[:, None] * rates
    survival = exprel(-decay)
    if exponential:
        rows = np.array(exponential)
        survival = survival.at[rows].set(mean_survival(decay[rows], timeline.log_growths[rows, None]))
    drift_since = jnp.cumsum((pace * exprel(timeline.log_growths))[::-1])[::-1]
    lasting = jnp.exp(-jnp.append(drift_since, 0.0)[:, None] * rates)
    arisen = (timeline.durations[:, None] * survival * lasting[1:]).sum(axis=0)
    moments = (old * lasting[0] / rates + new * arisen) / 2
    sampling = jacobi.sampling_matrix(n)
    means = moments @ sampling.T
    # The sum cancels heavily at high frequencies when both the sample and the population are huge.
    rounding = 2 * np.finfo(float).eps * (moments @ np.abs(sampling).T)
    return spectrum_from_anchors(means, n), worst_error(rounding, means, n)
