"""The moment engine without selection, where each moment is a sum over epochs and needs no time steps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from . import _jacobi as jacobi
from ._entries import spectrum_from_anchors, worst_error


def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """On [0, 1]. NumPy's loses two digits of the weights at the ends, so its nodes are polished as angles."""
    angles, k = np.arccos(-np.polynomial.legendre.leggauss(count)[0]), np.arange(count + 1)
    halves = np.cumprod(np.append(1.0, 1 - 0.5 / k[1:]))
    orders, sizes = count - 2 * k, halves * halves[::-1]
    for _ in range(2):
        slopes = -np.sin(angles[:, None] * orders) @ (orders * sizes)
        angles -= np.cos(angles[:, None] * orders) @ sizes / slopes
    return np.sin(angles / 2) ** 2, slopes**-2 / (slopes**-2).sum()


def _crowded_rule(count: int, crowding: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in x, for expm1(crowding·x) scaled to [0, 1]. A steep integrand then needs half the nodes."""
    nodes, weights = _gauss_rule(count)
    weights = weights * np.exp(crowding * nodes)
    return np.expm1(crowding * nodes) / np.expm1(crowding), weights / weights.sum()


_NODES, _WEIGHTS = _crowded_rule(20, 3.0)
# The length of the range over its distance from a pole, up to which these nodes give 14 digits. Growth puts the pole
# before the range, where the nodes crowd, and decline puts it after.
_NEAR_POLE_BEFORE, _NEAR_POLE_AFTER = 32.0, 1.0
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

    Only two pass through it however many parameters there are.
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

    It is integrated over u, where ds = du / (1 + log_growth·u). If that pole is near, its residue is taken out of
    the integrand, which leaves it smooth, and integrated over s.
    """
    length = exprel(log_growth)
    # Beyond this the integrand is under exp(−40), so where it ends changes no derivative.
    end = length * lax.stop_gradient(40 / jnp.maximum(decay * length, 40))
    grows = log_growth * end > _NEAR_POLE_BEFORE
    is_near = grows | (log_growth < -np.log1p(_NEAR_POLE_AFTER))
    steep = jnp.where(is_near, log_growth, 1.0)
    covered = jnp.where(grows, jnp.log1p(jnp.where(grows, steep * end, 0.0)) / steep, 1.0)
    residue = is_near * jnp.exp(is_near * decay / steep)
    decayed, grown = ((own * end)[..., None] * _NODES for own in (decay, log_growth))
    return end * (((jnp.exp(-decayed) - residue[..., None]) / (1 + grown)) @ _WEIGHTS) + residue * covered


def mean_linear_survival(decay: Array, log_growth: Array) -> Array:
    """`mean_survival` for a size that changes linearly. `decay` is the whole epoch's, as if at its last size.

    Such a size is exponential in the drift that has passed, so the integral has a closed form.
    """
    mean_size = exprel(-log_growth)
    return exprel(-decay / mean_size - log_growth) / mean_size


@jax.jit(static_argnums=(1, 2, 3, 4))
def spectrum(timeline: Timeline, n: int, old: float, new: float, changing: tuple[int, ...]) -> tuple[Array, Array]:
    """`old` times the ancestral alleles plus `new` times the rest, at θ = 1, and the error from rounding.

    Only the epochs listed in `changing` may change in size.
    """
    rates = jacobi.decay_rates(jacobi.modes_seen(n))
    drifts = timeline.durations / timeline.end_sizes
    decay = drifts[:, None] * rates
    # What each epoch's mutations leave at its end, in units of the ancestral moments.
    arisen = -timeline.end_sizes[:, None] * jnp.expm1(-decay)
    if timeline.linear:
        rows = np.array(timeline.linear)
        log_growths = timeline.log_growths[rows]
        survival = mean_linear_survival(decay[rows], log_growths[:, None])
        arisen = arisen.at[rows].set(timeline.durations[rows, None] * rates * survival)
        drifts = drifts.at[rows].set(drifts[rows] / exprel(-log_growths))
    if exponential := [k for k in changing if k not in timeline.linear]:
        rows = np.array(exponential)
        log_growths = timeline.log_growths[rows]
        survival = mean_survival(decay[rows], log_growths[:, None])
        arisen = arisen.at[rows].set(timeline.durations[rows, None] * rates * survival)
        drifts = drifts.at[rows].set(drifts[rows] * exprel(log_growths))
    lasting = jnp.exp(-jnp.cumsum(drifts[::-1])[::-1, None] * rates)
    moments = (old * lasting[0] + new * ((arisen[:-1] * lasting[1:]).sum(axis=0) + arisen[-1])) * (0.5 / rates)
    sampling = jacobi.sampling_matrix(n)
    means = jnp.inner(moments, sampling)
    # The sum cancels heavily at high frequencies when both the sample and the population are huge.
    rounding = 2 * np.finfo(float).eps * jnp.inner(moments, np.abs(sampling))
    return spectrum_from_anchors(means, n), worst_error(rounding, means, n)
