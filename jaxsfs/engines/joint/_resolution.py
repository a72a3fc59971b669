"""The levels of resolution, and the number of modes that each level gives to each population.

A level sets the modes, the Chebyshev series and the time steps together. So every kind of error falls from one level
to the next, and the difference between two levels sees them all.

The modes are found by following the sample's lineages backward in time. Without selection no lineage branches, so a
population that can hold n lineages is exact with the modes up to k = n. Fewer usually serve, since the weight of mode k
in a sample of n falls as exp(−k² / n). A population that no sampled lineage can reach gets no axis. All of this depends
on the names and the sample sizes alone, so new values of the parameters never recompile anything.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ..._steps import End, Mix, Move, Stretch


class JointResolution(NamedTuple):
    """The numerical settings of one level."""

    mode_cutoff: float
    """A mode is dropped once its weight in a sample of n is under exp(−mode_cutoff) / n^mode_cutoff_power."""
    mode_cutoff_power: float
    extra_modes_under_migration: int
    """A population that holds only a few lineages gets this many more modes than their number."""
    migrant_share: float
    """A population has modes for at least this share of the lineages that could migrate to it."""
    extra_modes_under_selection: int
    fewest_modes_under_selection: int
    """The closure extrapolates from ten. Strong recessive selection needs many more, however small the sample."""
    series_tolerance: float
    """The Chebyshev series of a constant epoch is cut where its terms fall to this."""
    series_log_amplification: float
    """The logarithm of the most that one run of the series may multiply its rounding errors by."""
    series_relaxation_times: float
    """The number of relaxation times, at its true rate, that a slowed mode is given before a constant epoch ends."""
    series_fastest_rate: float
    """A mode that relaxes more often than this in a constant epoch is slowed throughout, and follows the others."""
    step_density: float
    """The number of time steps in an epoch with selection or a changing size is in proportion to this."""
    max_products: int
    """The cap on an epoch's work, in products of the operator with the state."""
    most_modes_in_a_long_part: int = 52
    """On a longer axis, the rounding errors of one long series outlast the migration that should wipe them out."""


# These values are empirical, and no script derives them. After a change, `verification/joint_spectra.py` gives the
# errors and `benchmarks/joint.py` the cost.
RESOLUTIONS = (
    JointResolution(
        mode_cutoff=12.2,
        mode_cutoff_power=0.8,
        extra_modes_under_migration=1,
        migrant_share=0.25,
        extra_modes_under_selection=6,
        fewest_modes_under_selection=16,
        series_tolerance=2e-7,
        series_log_amplification=4.5,
        series_relaxation_times=4.0,
        series_fastest_rate=4e3,
        step_density=1.25,
        max_products=2**13,
    ),
    JointResolution(
        mode_cutoff=13.5,
        mode_cutoff_power=2.0,
        extra_modes_under_migration=3,
        migrant_share=0.33,
        extra_modes_under_selection=10,
        fewest_modes_under_selection=16,
        series_tolerance=3e-9,
        series_log_amplification=3.5,
        series_relaxation_times=6.5,
        series_fastest_rate=3e4,
        step_density=2.5,
        max_products=2**15,
    ),
    JointResolution(
        mode_cutoff=22.0,
        mode_cutoff_power=2.5,
        extra_modes_under_migration=6,
        migrant_share=0.55,
        extra_modes_under_selection=20,
        fewest_modes_under_selection=24,
        series_tolerance=1e-11,
        series_log_amplification=2.6,
        series_relaxation_times=12.0,
        series_fastest_rate=2e5,
        step_density=6.0,
        max_products=2**17,
    ),
    JointResolution(
        mode_cutoff=38.0,
        mode_cutoff_power=3.0,
        extra_modes_under_migration=11,
        migrant_share=0.85,
        extra_modes_under_selection=36,
        fewest_modes_under_selection=60,
        series_tolerance=1e-13,
        series_log_amplification=2.0,
        series_relaxation_times=18.0,
        series_fastest_rate=1e6,
        step_density=13.0,
        max_products=2**18,
    ),
    JointResolution(
        mode_cutoff=60.0,
        mode_cutoff_power=3.0,
        extra_modes_under_migration=20,
        migrant_share=1.0,
        extra_modes_under_selection=52,
        fewest_modes_under_selection=84,
        series_tolerance=1e-14,
        series_log_amplification=1.5,
        series_relaxation_times=26.0,
        series_fastest_rate=4e6,
        step_density=28.0,
        max_products=2**18,
    ),
)

_ROUGH = RESOLUTIONS[0]._replace(
    mode_cutoff=1.5,
    series_tolerance=1e-5,
    series_log_amplification=8.0,
    series_relaxation_times=2.5,
    series_fastest_rate=1e3,
    max_products=5000,
)


_MOST_MODES_AT_LEVEL_1_FOR_LONG_PARTS = 40


def resolution_at(level: int, moves: Sequence[Move], samples: Mapping[str, int]) -> JointResolution:
    """The settings of a level. That below 0 is too rough for an answer, but serves a fit that corrects it.

    Large samples have long parts at no level. A coarse one would otherwise reach histories that no finer one can check.
    """
    resolution = _ROUGH if level < 0 else RESOLUTIONS[level]
    lengths = axis_lengths(moves, samples, RESOLUTIONS[1], is_selected=False)
    for move, before in zip(moves, lengths, strict=False):
        has_migration = isinstance(move, Stretch) and move.migration
        if has_migration and max(before.living.values(), default=0) > _MOST_MODES_AT_LEVEL_1_FOR_LONG_PARTS:
            return resolution._replace(most_modes_in_a_long_part=0)
    return resolution


_CUTOFF_PER_FURTHER_SAMPLE = 3.5
"""Each sample past the second brings rarer entries, which magnify what is left out, so it adds this to the cutoff."""
_LEAST_CUTOFF = 6.5
"""With less, the error of the rough level changes too quickly for a ratio to correct it."""
_FEW_SAMPLES = 3
"""Lineages from more samples than this are less likely to gather in one population, so `migrant_share` falls."""
_CUTOFF_UNDER_SELECTION = 12.0
"""Under strong selection the moments do not fall with k, so it adds this to the cutoff."""
_VECTOR_WIDTH = 4
_LONG_AXIS = 32
"""An axis with more modes than this is faster when its length is a multiple of the processor's `_VECTOR_WIDTH`."""


class AxisLengths(NamedTuple):
    """The length of each population's axis of the state, between two moves of a demography."""

    living: dict[str, int]
    frozen: dict[str, int]
    """The axes of ancient samples, whose populations have ended and no longer change."""

    @property
    def by_name(self) -> dict[str, int]:
        return self.living | self.frozen


class _Lineages(NamedTuple):
    """The lineages of the sample that can be in one population at one time."""

    residents: int
    """The most that can be there without migration."""
    samples: frozenset[str]
    """The samples that they can come from."""
    has_migrants: bool
    """Whether migration can have brought any."""

    @classmethod
    def of_sample(cls, name: str, n: int) -> "_Lineages":
        return cls(residents=n, samples=frozenset([name]), has_migrants=False)

    def joined_with(self, other: "_Lineages") -> "_Lineages":
        return _Lineages(
            residents=self.residents + other.residents,
            samples=self.samples | other.samples,
            has_migrants=self.has_migrants or other.has_migrants,
        )


_NO_LINEAGES = _Lineages(residents=0, samples=frozenset(), has_migrants=False)


def axis_lengths(
    moves: Sequence[Move], samples: Mapping[str, int], resolution: JointResolution, is_selected: bool
) -> list[AxisLengths]:
    """The lengths of the axes before each move, and after the last."""
    if is_selected:
        resolution = resolution._replace(mode_cutoff=resolution.mode_cutoff + _CUTOFF_UNDER_SELECTION)
    ancient = {move.name for move in moves if isinstance(move, End)}

    # Begin at the present, where an axis needs only the modes that its sample can see.
    lineages: dict[str, _Lineages] = {}
    living: dict[str, int] = {}
    frozen: dict[str, int] = {}
    for name, n in samples.items():
        sampled = _Lineages.of_sample(name, n)
        length = _axis_length(sampled, samples, resolution)
        if name in ancient:
            frozen[name] = length
        else:
            living[name] = length
            lineages[name] = sampled
    backward = [AxisLengths(living, dict(frozen))]

    for move in reversed(moves):
        if isinstance(move, Stretch):
            _follow_migration(lineages, move.migration)
        elif isinstance(move, Mix):
            _follow_mixing(lineages, move)
        elif move.name in samples:
            # An ancient sample is taken as its population ends.
            del frozen[move.name]
            lineages[move.name] = _Lineages.of_sample(move.name, samples[move.name])
        living = {name: _axis_length(held, samples, resolution) for name, held in lineages.items()}
        backward.append(AxisLengths(living, dict(frozen)))
    if is_selected:
        _lengthen_for_selection(backward, moves[::-1], resolution)
    return backward[::-1]


def _lengthen_for_selection(backward: list[AxisLengths], moves: Sequence[Move], resolution: JointResolution) -> None:
    """Give every epoch extra modes, and every source of a split or a pulse those of its children together.

    The product of the children's modes j and k has the source's mode j + k, which selection keeps from being small.
    """
    extra_modes, fewest_modes = resolution.extra_modes_under_selection, resolution.fewest_modes_under_selection
    for move, later, earlier in zip(moves, backward[:-1], backward[1:], strict=True):
        for name, neutral_length in earlier.living.items():
            length = later.living.get(name, 1)
            if isinstance(move, Stretch):
                length = max(length, neutral_length + extra_modes, fewest_modes)
            elif isinstance(move, Mix) and name in move.shares and name != move.child:
                length += later.living.get(move.child, 1) - 1
            earlier.living[name] = max(length, neutral_length)
    root = backward[-1].living
    for name in root:
        root[name] = max(root[name] + extra_modes, fewest_modes)


def _follow_mixing(lineages: dict[str, _Lineages], move: Mix) -> None:
    """Take the lineages back through a split, pulse or admixture. All of the child's may be in any of its sources."""
    if move.child not in lineages:
        return
    of_child = lineages.pop(move.child)
    for source in move.shares:
        lineages[source] = of_child.joined_with(lineages.get(source, _NO_LINEAGES))


def _follow_migration(lineages: dict[str, _Lineages], routes: Iterable[tuple[str, str]]) -> None:
    """Take the lineages back through an epoch: from each destination to its source, and on, until nothing changes."""
    previous = None
    while lineages != previous:
        previous = dict(lineages)
        for source, destination in routes:
            if destination in lineages:
                migrants = _Lineages(residents=0, samples=lineages[destination].samples, has_migrants=True)
                lineages[source] = migrants.joined_with(lineages.get(source, _NO_LINEAGES))


def _axis_length(lineages: _Lineages, samples: Mapping[str, int], resolution: JointResolution) -> int:
    """The length of the axis for a population that holds these lineages, without selection."""
    most_lineages = sum(samples[name] for name in lineages.samples)
    likely_lineages = min(lineages.residents, most_lineages)
    highest_mode = likely_lineages
    if lineages.has_migrants:
        share = resolution.migrant_share * min(_FEW_SAMPLES / len(lineages.samples), 1)
        likely_lineages = max(likely_lineages, math.ceil(share * most_lineages))
        highest_mode = likely_lineages + resolution.extra_modes_under_migration
    highest_visible = _highest_visible_mode(likely_lineages, len(samples), resolution)
    return min(highest_mode, highest_visible, most_lineages) + 1


def _highest_visible_mode(n: int, sample_count: int, resolution: JointResolution) -> int:
    """The k at which exp(−k² / n), the weight of mode k among n lineages, falls to the resolution's cutoff."""
    cutoff = resolution.mode_cutoff + resolution.mode_cutoff_power * math.log(n)
    cutoff += _CUTOFF_PER_FURTHER_SAMPLE * max(sample_count - 2, 0)
    cutoff = max(cutoff, _LEAST_CUTOFF)
    k = int(math.sqrt(n * cutoff))
    if k > _LONG_AXIS:
        length = _VECTOR_WIDTH * math.ceil((k + 1) / _VECTOR_WIDTH)
        return length - 1
    return k
