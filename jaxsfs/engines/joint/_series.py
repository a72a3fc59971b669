"""An epoch of constant sizes, solved by a Chebyshev series for the exponential of its operator.

If the eigenvalues of A lie in [−Z, 0], those of B = 1 + 2A/Z lie in [−1, 1], and

    exp(A) = exp(−Z/2) · [ I_0(Z/2) + 2·Σ_(k≥1) I_k(Z/2)·T_k(B) ],

where I_k is a modified Bessel function and T_k a Chebyshev polynomial. The terms fall as exp(−k² / Z), so the series
needs only of order √Z products with A. Mutation makes the equations affine. It is taken in by giving the state one more
component, which is always 1, and on which B = 1.

Four things refine this.

1. The highest modes set Z, but they only follow the others, and forget their past quickly. So the epoch has two phases.
   In the early one, the equations of the fast modes are multiplied by a factor under 1. That slows them and lowers Z,
   but keeps their steady state. In the short late phase they run at their true rates, and catch up.
2. A is far from normal. Where transport outruns drift, the terms grow before they fall, and rounding errors grow with
   them. So each phase is cut into equal parts, each of which amplifies little and has a series of its own.
3. That growth does not go on for ever, since A maps each polynomial to one of no higher degree, and its eigenvalues
   are those of the lineages' moves and coalescences. And the errors lie in the differences between populations, which
   migration itself wipes out. So where that is fast, the early phase is one long part, and the late one lasts until
   its errors are gone. The terms then grow as the root of the duration times the migration, and not in proportion.
4. Once every lineage has coalesced, the spectrum is steady. So a very long epoch is cut short, and costs no more.

Rates are per epoch, and times are shares of the epoch, as in `JointSystem`.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._checkpoints import checkpointed_loop
from ._resolution import JointResolution
from ._system import JointSystem, sum_of

_LEAST_SLOWING = 4
"""The early phase is left out unless it divides Z by this much, which halves its terms."""
_E_FOLDS_OF_THE_PAST = 12
"""An epoch may begin with this many e-folds more diversity than its steady state has."""

# Empirical constants, which `verification/joint_spectra.py` checks.
_SPARED_TRANSPORT_DIVISOR = 6
_SPARED_DRIFT_FACTOR = 1.5
"""These two set the rate below which a mode is never slowed, from the rates of transport and of drift."""
_TRANSPORT_THAT_DOUBLES_THE_CAP = 100
"""The cap on any mode's rate rises with the rate of transport, and is doubled at this one."""
_MIXING_TIMES_AFTER_A_LONG_PART = 4.0
_LOG_AMPLIFICATION_OF_A_LONG_PART = 12.0
"""A long part has the terms that this would need, and is used only in place of more."""


def advance(system: JointSystem, state: Array, resolution: JointResolution, reversible: bool) -> Array:
    """The moments at the end of the epoch, or NaN if that would pass the resolution's cap on work.

    The result has reverse derivatives if `reversible`, and otherwise only forward ones.
    """
    # An ancient sample's differences from the living go on growing, and so have no steady state.
    if len(system.axes) == state.ndim:
        e_folds = _E_FOLDS_OF_THE_PAST - math.log(resolution.series_tolerance)
        share = jnp.minimum(e_folds * lax.stop_gradient(system).longest_coalescence(), 1.0)
        system = system.shortened(share)

    # How the work is divided changes only the error, so it is not differentiated.
    phases = _plan_phases(lax.stop_gradient(system), state.shape, resolution)
    is_feasible = (phases.part_count * phases.term_count).sum() <= resolution.max_products
    decay_rates = system.decay_rates(state.shape)
    mutation = system.mutation(state.shape)

    def recurrence_in(phase: _Phase) -> _AddTerm:
        # 2·(B − 1) is `scale` times the right-hand side of the moment equations.
        scale = 4 * phase.part_length / phase.spectral_width * phase.slowing(decay_rates)

        def add_term(terms_done: Array, series: _ClenshawSum) -> _ClenshawSum:
            k = phase.term_count - terms_done
            bessel, higher_bessel, unit_value, unit_difference = series.scalars
            # I_(k−1)(z) = I_(k+1)(z) + (2k / z)·I_k(z), at z = Z/2.
            lower_bessel = higher_bessel + 4 * k / phase.spectral_width * bessel
            # The term in T_0 has half the weight of the others. With this factor, the last difference is the sum.
            carried = jnp.where(k == 1, 2.0, 1.0)

            rate = system.transport(series.value) - decay_rates * series.value + unit_value * mutation
            difference = lower_bessel * series.start + scale * rate + carried * series.difference
            unit_difference = lower_bessel + carried * unit_difference
            scalars = jnp.stack([lower_bessel, bessel, unit_value + unit_difference, unit_difference])
            return _ClenshawSum(series.start, series.value + difference, difference, scalars)

        return add_term

    part_count = jnp.where(is_feasible, phases.part_count.sum(), 0).astype(int)
    # A slowed mode takes longer to give up its initial value, so less of that has the same effect on the others.
    state *= phases.of_part(0).slowing(decay_rates)
    if reversible:
        state = _sum_with_checkpoints(phases, part_count, recurrence_in, state)
    else:
        state = _sum_in_plain_loops(phases, part_count, recurrence_in, state)
    return state * jnp.where(is_feasible, 1.0, np.nan)


# Dividing the epoch


class _Phase(NamedTuple):
    """How a phase is summed. From `_plan_phases`, each field has two entries: the early phase's and the late one's."""

    part_count: Array
    """The early phase may have no parts."""
    term_count: Array
    """The number of terms in each part's series."""
    part_length: Array
    spectral_width: Array
    """Z, for one part."""
    fastest_rate: Array
    """The rate to which faster modes are slowed."""

    def of_part(self, part: Array | int) -> "_Phase":
        """From both phases, the one that holds this part. Parts are numbered through the whole epoch."""

        def choose(both: Array) -> Array:
            early, late = both
            return jnp.where(part < self.part_count[0], early, late)

        return jax.tree.map(choose, self)

    def slowing(self, decay_rates: Array) -> Array:
        """The factor, at most 1, on the equation of each moment."""
        return self.fastest_rate / jnp.maximum(lax.stop_gradient(decay_rates), self.fastest_rate)


def _plan_phases(system: JointSystem, shape: tuple[int, ...], resolution: JointResolution) -> _Phase:
    """Choose the lengths of the early and the late phase, how far each is slowed, and its parts and terms."""
    fastest_decay = system.fastest_decay(shape)
    transport = system.fastest_transport(shape)
    relaxation_times = resolution.series_relaxation_times

    # Slowing to a rate r makes the early phase cost √r, and the late one √(fastest_decay·relaxation_times / r).
    balanced_rate = jnp.sqrt(relaxation_times * fastest_decay)
    # The lowest modes, and those that transport keeps stirring, never settle to a steady state.
    spared_rate = transport / _SPARED_TRANSPORT_DIVISOR + _SPARED_DRIFT_FACTOR * system.strongest_drift(0.0)
    early_rate = jnp.maximum(balanced_rate, relaxation_times * spared_rate)
    is_worth_slowing = _LEAST_SLOWING * early_rate < fastest_decay
    log_amplification = _log_amplification(system, shape)
    mixing_length = _MIXING_TIMES_AFTER_A_LONG_PART / _slowest_mixing(system, shape, resolution)
    has_long_part = (log_amplification > _LOG_AMPLIFICATION_OF_A_LONG_PART) & (mixing_length < 0.5)
    has_long_part &= max(shape[axis] for axis in system.axes) <= resolution.most_modes_in_a_long_part

    late_length = jnp.maximum(is_worth_slowing * relaxation_times / early_rate, has_long_part * mixing_length)
    late_length = jnp.where(is_worth_slowing | has_long_part, late_length, 1.0)
    lengths = jnp.stack([1 - late_length, late_length])
    early_rate = jnp.where(is_worth_slowing, early_rate, fastest_decay)

    # With a tiny size for a long time even that is costly, so each phase's rates have a cap. A mode that is slowed to
    # the cap lags by only a tiny share of the phase.
    cap = resolution.series_fastest_rate * (1 + transport / _TRANSPORT_THAT_DOUBLES_THE_CAP)
    caps = cap / jnp.stack([1.0, late_length])
    fastest_rates = jnp.minimum(jnp.stack([early_rate, fastest_decay]), caps)
    fastest_rates = jnp.maximum(fastest_rates, 1.0)

    is_one_part = has_long_part & np.array([True, False])
    log_amplifications = jnp.where(is_one_part, _LOG_AMPLIFICATION_OF_A_LONG_PART, lengths * log_amplification)
    part_counts = jnp.maximum(jnp.ceil(log_amplifications / resolution.series_log_amplification), 1.0)
    part_counts = jnp.where(is_one_part, 1.0, part_counts)
    spectral_widths = jnp.maximum((fastest_rates + 2 * transport) * lengths / part_counts, 1.0)
    return _Phase(
        part_count=jnp.where(lengths > 0, part_counts, 0.0),
        term_count=_terms_needed(spectral_widths, log_amplifications / part_counts, resolution.series_tolerance),
        part_length=lengths / part_counts,
        spectral_width=spectral_widths,
        fastest_rate=fastest_rates,
    )


def _log_amplification(system: JointSystem, shape: tuple[int, ...]) -> Array:
    """The logarithm of the factor by which the terms would grow, if one series spanned the whole epoch.

    Transport feeds mode k at about speed·k, and drift removes it at drift·k²/2. Each axis adds the largest excess.
    """
    excesses = [_excess(system.speed(axis), drift, shape[axis]) for axis, drift in system.initial_drift.items()]
    return sum_of(excesses)


def _excess(speed: Array, drift: Array, modes: int) -> Array:
    """The most by which transport outruns drift, in any mode of one axis."""
    # An epoch of no duration has no drift.
    worst_mode = jnp.minimum(speed / jnp.maximum(drift, 1e-300), modes - 1)
    return speed * worst_mode - drift * worst_mode**2 / 2


def _slowest_mixing(system: JointSystem, shape: tuple[int, ...], resolution: JointResolution) -> Array:
    """The least rate at which two populations mix, among the pairs whose migration could amplify an error."""
    by_pair: dict[frozenset[int], Any] = defaultdict(float)
    for route, rate in system.migration.items():
        by_pair[frozenset(route)] += rate
    rates = jnp.stack(list(by_pair.values()))
    # Populations that others mix with quickly drift as slowly as all of those together.
    least_drift = jnp.stack(list(system.initial_drift.values())).min() / len(system.axes)
    is_amplifying = _excess(rates, least_drift, max(shape)) > resolution.series_log_amplification
    return jnp.maximum(jnp.where(is_amplifying, rates, rates.max()).min(), 1.0)


def _terms_needed(spectral_width: Array, log_amplification: Array, tolerance: float) -> Array:
    """The k at which the terms of a series fall to `tolerance`.

    Term k is about exp(k·√(log_amplification / Z) − k² / Z), which gives a quadratic in k. Where Z is small the terms
    fall more slowly than that, so a least number is added in quadrature.
    """
    e_folds = -math.log(tolerance)
    log_peak = log_amplification / 4
    root_squared = spectral_width * (jnp.sqrt(log_peak) + jnp.sqrt(log_peak + e_folds)) ** 2
    least_terms = e_folds / 3
    return jnp.ceil(jnp.sqrt(root_squared + least_terms**2))


# Summing the series


class _ClenshawSum(NamedTuple):
    """The state of Clenshaw's recurrence for Σ I_k(Z/2)·T_k(B)·start, which runs from the last term to the first.

    It is in Reinsch's form, which rounds less near B = 1 because it keeps the difference d_k = y_k − y_(k+1):

        d_k = I_k·start + 2(B − 1)·y_(k+1) + d_(k+1),    y_k = y_(k+1) + d_k.

    The Bessel functions come from their own recurrence in the same direction, which is stable (Miller's algorithm).
    That leaves them without a common factor. The state's constant component supplies it, since its sum must be 1.
    """

    start: Array
    """The moments at the start of the part."""
    value: Array
    """y_k."""
    difference: Array
    """d_k."""
    scalars: Array
    """I_k, I_(k+1), and the constant component's y_k and d_k."""

    @classmethod
    def begin(cls, start: Array) -> "_ClenshawSum":
        return cls(start=start, value=start, difference=start, scalars=jnp.array([1.0, 0.0, 1.0, 1.0]))

    @property
    def result(self) -> Array:
        """The moments at the end of the part, once every term has been added."""
        unit_difference = self.scalars[3]
        return self.difference / unit_difference


_AddTerm = Callable[[Array, _ClenshawSum], _ClenshawSum]
"""A function that adds the next term to a sum, given how many have been added."""


def _sum_in_plain_loops(
    phases: _Phase, part_count: Array, recurrence_in: Callable[[_Phase], _AddTerm], state: Array
) -> Array:
    """Run every part's series in turn. The loops have traced lengths, so they have only forward derivatives."""

    def run_part(part: Array, state: Array) -> Array:
        phase = phases.of_part(part)
        # Under vmap this also runs for batch members that have no such part, whose number of terms may be huge.
        term_count = jnp.where(part < part_count, phase.term_count, 0).astype(int)
        series = lax.fori_loop(0, term_count, recurrence_in(phase), _ClenshawSum.begin(state))
        return series.result

    return lax.fori_loop(0, part_count, run_part, state)


class _SeriesPosition(NamedTuple):
    part: Array
    terms_done: Array
    series: _ClenshawSum


def _sum_with_checkpoints(
    phases: _Phase, part_count: Array, recurrence_in: Callable[[_Phase], _AddTerm], state: Array
) -> Array:
    """Run every part's series in turn, for reverse mode. It is a single loop, so one set of checkpoints serves it."""

    def is_unfinished(position: _SeriesPosition) -> Array:
        return position.part < part_count

    def add_next_term(position: _SeriesPosition) -> _SeriesPosition:
        part, terms_done, series = position
        phase = phases.of_part(part)
        series = recurrence_in(phase)(terms_done, series)
        ends_part = terms_done + 1 >= phase.term_count
        in_next_part = _SeriesPosition(part + 1, jnp.zeros_like(terms_done), _ClenshawSum.begin(series.result))
        in_same_part = _SeriesPosition(part, terms_done + 1, series)
        return jax.tree.map(lambda ended, going: jnp.where(ends_part, ended, going), in_next_part, in_same_part)

    zero = jnp.zeros_like(part_count)
    first = _SeriesPosition(part=zero, terms_done=zero, series=_ClenshawSum.begin(state))
    return checkpointed_loop(is_unfinished, add_next_term, first, state.size).series.start
