"""The spectrum of a tskit tree sequence, through its own methods, so that tskit is not a dependency.

tskit counts whatever it is given. Two things would then bias a fit: a sample that is missing somewhere counts as
ancestral there, and samples of different ages add singletons when they are pooled. So such intervals are left out,
and each age gets an axis of its own.
"""

import math
import warnings
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from .._counts import Populations, listing, positions
from ._refusal import MAX_ENTRIES

_MOST_AXES = 5
# The most by which pooling samples of nearly one age may raise the singletons.
_NEGLIGIBLE_SHARE = 0.02
_TO_POOL = "To pool them regardless, give Spectrum the counts of tskit's allele_frequency_spectrum."


def count_mutations(
    trees: Any, population: Populations | None, samples: Sequence[Any] | None
) -> tuple[np.ndarray, list[str | None], float | None]:
    """The counts, the populations' names and the number of sites."""
    if not hasattr(trees, "allele_frequency_spectrum"):
        raise ValueError(f"A {type(trees).__name__} is not a tree sequence. For a file, pass tskit.load(path).")
    if population is not None and samples is not None:
        raise ValueError("Give a population or samples, not both.")
    if samples is None:
        groups, labels = _nodes_of_populations(trees, population)
    else:
        groups = _nodes_as_listed(samples)
        labels = [None] * len(groups)
    trees, length, notes = _where_none_is_missing(trees, _all_nodes(trees, groups))

    cohorts = [_by_age(trees, group) for group in groups]
    if any(len(ages) > 1 for ages in cohorts):
        _require_axes_for_ages(trees, cohorts, are_populations=samples is None)
        groups = list(chain.from_iterable(cohorts))
        labels = _labels_by_age(trees, cohorts, labels)
        notes.append(
            f"The samples are of different ages, so each age has its own axis: {', '.join(map(str, labels))}. "
            f"To take one age alone, use marginal. {_TO_POOL}"
        )
    entries = math.prod(len(group) + 1 for group in groups)
    if len(groups) > 1 and entries > MAX_ENTRIES:
        raise ValueError(
            f"The joint spectrum would have {entries:,} entries, but may have {MAX_ENTRIES:,}. Give fewer samples."
        )
    for note in notes:
        warnings.warn(note, stacklevel=3)

    sample_sets = [group.astype(np.int32) for group in groups]
    counts = trees.allele_frequency_spectrum(sample_sets, polarised=True, span_normalise=False)
    # A continuous genome's length is in no unit.
    if not trees.discrete_genome or length <= max(1, counts.sum()):
        return counts, labels, None
    return counts, labels, length


def _nodes_of_populations(trees: Any, choices: Populations | None) -> tuple[list[np.ndarray], list[str | None]]:
    """The sample nodes and the name of each population chosen, or of the only one that has samples."""
    names = [_name_of(population) for population in trees.populations()]
    if choices is not None:
        chosen = positions(choices, names)
        return [trees.samples(population=index) for index in chosen], [names[index] for index in chosen]

    sampled = np.unique(trees.nodes_population[trees.samples()])
    if len(sampled) > 1:
        raise ValueError(
            f"The samples are from {len(sampled)} populations. Choose a population, or a list of them, from "
            f"{listing(names)}, or give samples."
        )
    # tskit numbers no population as -1.
    if len(sampled) == 0 or sampled[0] < 0:
        return [trees.samples()], [None]
    return [trees.samples()], [names[sampled[0]]]


def _name_of(population: Any) -> str | None:
    if isinstance(population.metadata, dict):
        return population.metadata.get("name")
    return None


def _nodes_as_listed(samples: Sequence[Any]) -> list[np.ndarray]:
    """The nodes of each axis, from a list of nodes or a list of such lists."""
    if any(map(np.ndim, samples)):
        return [np.asarray(group) for group in samples]
    return [np.asarray(samples)]


def _all_nodes(trees: Any, groups: list[np.ndarray]) -> np.ndarray:
    """The nodes of all the groups, if they are different samples and each group has some."""
    if all(group.ndim == 1 and len(group) for group in groups):
        nodes = np.concatenate(groups)
        if len(nodes) >= 2 and len(np.intersect1d(nodes, trees.samples())) == len(nodes):
            return nodes
    raise ValueError(
        "A spectrum needs 2 or more different sample nodes, and some in each population. "
        "Check the population or the samples."
    )


def _where_none_is_missing(trees: Any, nodes: np.ndarray) -> tuple[Any, float, list[str]]:
    """The trees where every sample has an ancestor, their span, and a note if that leaves some out.

    tskit counts a missing sample as ancestral. A deleted interval, where all are missing, has no sites to lose.
    """
    to_samples = np.isin(trees.edges_child, nodes)
    lefts = np.sort(trees.edges_left[to_samples])
    rights = np.sort(trees.edges_right[to_samples])
    ends = np.union1d(lefts, rights)
    # A node has one parent at a time, so the edges over an interval are as many as its samples with ancestors.
    begun = np.searchsorted(lefts, ends[:-1], side="right")
    finished = np.searchsorted(rights, ends[:-1], side="right")
    present = begun - finished
    complete = present == len(nodes)
    spans = np.diff(ends)
    length = float(spans[complete].sum())
    surveyed = float(spans[present > 0].sum())
    if length == surveyed:
        return trees, length, []

    covered = np.bincount(trees.edges_child, trees.edges_right - trees.edges_left, minlength=trees.num_nodes)
    worst = nodes[np.argmin(covered[nodes])]
    advice = f"Node {worst} is missing most, over {1 - covered[worst] / surveyed:.1%}; samples= can leave it out."
    if not length:
        raise ValueError(f"Some sample is missing at every position, and would count as ancestral there. {advice}")
    intervals = np.column_stack([ends[:-1], ends[1:]])[complete]
    left_out = f"{1 - length / surveyed:.1%}"
    note = f"Some samples are missing over {left_out} of the sequence, which the counts and length leave out. {advice}"
    return trees.keep_intervals(_joined(intervals), simplify=False, record_provenance=False), length, [note]


def _joined(intervals: np.ndarray) -> np.ndarray:
    """Sorted intervals, with those that touch made one. tskit copies the edges for each."""
    gaps = intervals[1:, 0] > intervals[:-1, 1]
    starts = intervals[np.r_[True, gaps], 0]
    ends = intervals[np.r_[gaps, True], 1]
    return np.column_stack([starts, ends])


def _by_age(trees: Any, nodes: np.ndarray) -> list[np.ndarray]:
    """The nodes in cohorts, the youngest first. Ages too near to matter, as with overlapping generations, are one.

    Pooling a sample with younger ones adds up to the gap in their ages to the branches that carry singletons. So a
    cohort's mean gap is held to a small share of the mean length of those branches.
    """
    times = trees.nodes_time[nodes]
    if np.ptp(times) == 0:
        return [nodes]
    tolerance = 0.0
    if trees.time_units != "uncalibrated":
        branches = trees.allele_frequency_spectrum([nodes.astype(np.int32)], mode="branch", polarised=True)
        tolerance = _NEGLIGIBLE_SHARE * branches[1] / len(nodes)
    cohorts = []
    while len(nodes):
        ages, sizes = np.unique(times, return_counts=True)
        mean_gaps = np.cumsum((ages - ages[0]) * sizes) / np.cumsum(sizes)
        young = times <= ages[mean_gaps <= tolerance][-1]
        cohorts.append(nodes[young])
        nodes = nodes[~young]
        times = times[~young]
    return cohorts


def _require_axes_for_ages(trees: Any, cohorts: list[list[np.ndarray]], are_populations: bool) -> None:
    """Refuse to add axes to those that the user listed, or more than can be fitted."""
    if are_populations and sum(map(len, cohorts)) <= _MOST_AXES:
        return
    times = trees.nodes_time[np.concatenate(max(cohorts, key=len))]
    raise ValueError(
        f"The samples of one axis are of {len(np.unique(times))} ages, from {times.min():g} to {times.max():g}, and "
        "pooling them would add singletons. Give samples= a list of nodes for each age that you want, as in "
        f"[ts.samples(time={times.min():g}), ts.samples(time={times.max():g})]. {_TO_POOL}"
    )


def _labels_by_age(trees: Any, cohorts: list[list[np.ndarray]], names: list[str | None]) -> list[str | None]:
    """A population's youngest cohort keeps its name. The others add their age, in a form that demes allows."""
    labels: list[str | None] = []
    for axis, ages in enumerate(cohorts):
        name = names[axis] or f"pop{axis}"
        labels.append(name)
        for cohort in ages[1:]:
            age = np.format_float_positional(trees.nodes_time[cohort].min(), precision=6, trim="-")
            labels.append(f"{name}_at_{age.replace('.', '_')}")
    return labels
