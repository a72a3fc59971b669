"""The engine for one population without selection, which needs no time steps.

Each orthogonal moment (see `_moments`) then obeys its own equation, m′ = 1/2 − λ m / ρ(t), with time in 2·N0
generations and the size ρ relative to N0. So today's moment is a sum over the epochs: what each epoch's mutations leave
at its end, times the share of that which outlasts the later epochs. A constant or linear epoch has a closed form, and
an exponential one takes a Gauss rule. The only error is rounding.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from . import _moments as moments
from ._entries import OnePopulationEngine, Outline
from ._refinement import STATIC, Solution

_ROUNDING_ALLOWED = {"default": 2e-2, "high": 1e-4}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NeutralEngine(OnePopulationEngine):
    """The neutral spectrum of one population. It has one level, whose estimated error is that of rounding."""

    timeline: Timeline
    outline: Outline = field(metadata=STATIC)
    accuracy: str = field(metadata=STATIC)

    @property
    def sample_size(self) -> int:
        return self.outline.n

    @property
    def tolerances(self) -> Mapping[int, float]:
        return {0: _ROUNDING_ALLOWED[self.accuracy]}

    @property
    def estimates_its_error(self) -> bool:
        return True

    def solve(self, level: int) -> Solution:
        rates = moments.decay_rates(moments.modes_seen(self.outline.n))
        drifts, arisen = _epochs(self.timeline, rates, self.outline.changing_epochs)

        # Row k is the share of each moment that lasts from the start of epoch k until today.
        lasting = jnp.exp(-jnp.cumsum(drifts[::-1])[::-1, None] * rates)
        from_ancestor = lasting[0]
        from_epochs = (arisen[:-1] * lasting[1:]).sum(axis=0) + arisen[-1]
        old, new = self.outline.alleles
        ancestral_moments = 0.5 / rates
        todays = (old * from_ancestor + new * from_epochs) * ancestral_moments

        sampling = moments.sampling_matrix(self.outline.n)
        # The sum cancels heavily at high frequencies when both the sample and the population are huge.
        rounding = 2 * np.finfo(float).eps * jnp.inner(todays, np.abs(sampling))
        return Solution(jnp.inner(todays, sampling), rounding)


def _epochs(timeline: Timeline, rates: np.ndarray, changing: tuple[int, ...]) -> tuple[Array, Array]:
    """Each epoch's drift ∫ dt / ρ, and what its mutations leave of each moment, over its ancestral value."""
    # First as if every epoch were constant at its last size.
    drifts = timeline.durations / timeline.end_sizes
    decay = drifts[:, None] * rates
    arisen = -timeline.end_sizes[:, None] * jnp.expm1(-decay)

    if timeline.linear:
        linear = np.array(timeline.linear)
        log_growths = timeline.log_growths[linear]
        survival = mean_linear_survival(decay[linear], log_growths[:, None])
        arisen = arisen.at[linear].set(timeline.durations[linear, None] * rates * survival)
        drifts = drifts.at[linear].set(drifts[linear] / exprel(-log_growths))

    exponential = np.setdiff1d(changing, timeline.linear).astype(int)
    if len(exponential):
        log_growths = timeline.log_growths[exponential]
        survival = mean_survival(decay[exponential], log_growths[:, None])
        arisen = arisen.at[exponential].set(timeline.durations[exponential, None] * rates * survival)
        drifts = drifts.at[exponential].set(drifts[exponential] * exprel(log_growths))
    return drifts, arisen


# Below this |x|, exprel takes its Taylor series, whose coefficients are 1 / k! from k = 8 down to 1.
_EXPREL_SERIES_BELOW = 0.03
_EXPREL_SERIES = 1 / np.cumprod(np.arange(1.0, 9))[::-1]


def exprel(x: Array) -> Array:
    """(exp(x) − 1) / x, with exact derivatives through x = 0."""
    is_small = jnp.abs(x) < _EXPREL_SERIES_BELOW
    safe = jnp.where(is_small, 1.0, x)
    series = jnp.zeros_like(x)
    for coefficient in _EXPREL_SERIES:
        series = series * x + coefficient
    return jnp.where(is_small, series, jnp.expm1(safe) / safe)


def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of the Gauss–Legendre rule on [0, 1].

    NumPy's rule loses two digits of the weights at the ends. So its nodes are polished by Newton's method, as angles,
    on the Legendre polynomial's cosine series.
    """
    angles = np.arccos(-np.polynomial.legendre.leggauss(count)[0])
    k = np.arange(count + 1)
    central_binomials = np.cumprod(np.append(1.0, 1 - 0.5 / k[1:]))
    orders = count - 2 * k
    amplitudes = central_binomials * central_binomials[::-1]
    for _ in range(2):
        slopes = -np.sin(angles[:, None] * orders) @ (orders * amplitudes)
        angles -= np.cos(angles[:, None] * orders) @ amplitudes / slopes
    weights = slopes**-2
    return np.sin(angles / 2) ** 2, weights / weights.sum()


def _crowded_rule(count: int, crowding: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in x, for expm1(crowding·x) scaled to [0, 1]. A steep integrand then needs half the nodes."""
    nodes, weights = _gauss_rule(count)
    weights = weights * np.exp(crowding * nodes)
    return np.expm1(crowding * nodes) / np.expm1(crowding), weights / weights.sum()


_NODES, _WEIGHTS = _crowded_rule(count=20, crowding=3.0)
# The length of the range over its distance from a pole, up to which these nodes give 14 digits. Growth puts the pole
# before the range, where the nodes crowd, and decline puts it after.
_NEAR_POLE_BEFORE = 32.0
_NEAR_POLE_AFTER = 1.0
# Where the integrand has fallen by this many e-folds the range ends, and where exactly changes no derivative.
_NEGLIGIBLE_DECAY = 40


def _differentiated_elementwise(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """Give an elementwise function of two arrays derivatives of any order, in either mode, from its two forward ones.

    Only those two pass through the function, however many parameters there are.
    """

    def with_slopes(x: Array, y: Array) -> Array:
        def along(direction: Array) -> tuple[Array, Array]:
            tangents = jnp.full_like(x, direction[0]), jnp.full_like(y, direction[1])
            return jax.jvp(function, (x, y), tangents)

        value, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))
        return jnp.concatenate([value[None], slopes])

    def rule(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        value, by_x, by_y = _differentiated_elementwise(with_slopes)(*primals)
        return value, by_x * tangents[0] + by_y * tangents[1]

    wrapped: jax.custom_jvp[Array] = jax.custom_jvp(function)
    wrapped.defjvp(rule)
    return wrapped


@_differentiated_elementwise
def mean_survival(decay: Array, log_growth: Array) -> Array:
    """The mean share of a moment that lasts to the end of an exponential epoch, over all the times when it arose.

    That is ∫ exp(−decay·u) ds over [0, 1], where s runs back from the epoch's end and u = s·exprel(log_growth·s) is the
    drift since. `decay` is λ times the duration over the last size.

    It is integrated over u, where ds = du / (1 + log_growth·u). If that pole is near, its residue is taken out of the
    integrand, which leaves it smooth, and is integrated over s instead.
    """
    whole_range = exprel(log_growth)
    end = whole_range * lax.stop_gradient(_NEGLIGIBLE_DECAY / jnp.maximum(decay * whole_range, _NEGLIGIBLE_DECAY))

    grows_steeply = log_growth * end > _NEAR_POLE_BEFORE
    declines_steeply = log_growth < -np.log1p(_NEAR_POLE_AFTER)
    is_near = grows_steeply | declines_steeply
    steep_growth = jnp.where(is_near, log_growth, 1.0)
    residue = is_near * jnp.exp(is_near * decay / steep_growth)
    # The range of s that u from 0 to `end` covers.
    growth_in_range = jnp.where(grows_steeply, steep_growth * end, 0.0)
    covered = jnp.where(grows_steeply, jnp.log1p(growth_in_range) / steep_growth, 1.0)

    decayed = (decay * end)[..., None] * _NODES
    grown = (log_growth * end)[..., None] * _NODES
    integrand = (jnp.exp(-decayed) - residue[..., None]) / (1 + grown)
    return end * (integrand @ _WEIGHTS) + residue * covered


def mean_linear_survival(decay: Array, log_growth: Array) -> Array:
    """`mean_survival` for a size that changes linearly.

    Such a size is exponential in the drift that has passed, so the integral has a closed form.
    """
    mean_size = exprel(-log_growth)
    return exprel(-decay / mean_size - log_growth) / mean_size
