"""The spectrum of a tskit tree sequence, through its own methods, so that tskit is not a dependency."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._counts import Populations, listing, positions
from ._limits import MAX_ENTRIES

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
        groups, labels = _populations(trees, population)
    else:
        groups = [np.asarray(group) for group in (samples if any(map(np.ndim, samples)) else [samples])]
        labels = [None] * len(groups)
    nodes = np.concatenate(groups) if all(group.ndim == 1 and len(group) for group in groups) else np.array([])
    if not 2 <= len(nodes) == len(np.intersect1d(nodes, trees.samples())):
        raise ValueError(
            "A spectrum needs 2 or more different sample nodes, and some in each population. "
            "Check the population or the samples."
        )
    trees, length, notes = _where_none_is_missing(trees, nodes)

    cohorts = [_by_age(trees, group) for group in groups]
    if any(len(ages) > 1 for ages in cohorts):
        _require_axes_for_ages(trees, cohorts, are_populations=samples is None)
        groups = [cohort for ages in cohorts for cohort in ages]
        labels = _labels_by_age(trees, cohorts, labels)
        notes.append(
            f"The samples are of different ages, so each age has its own axis: {', '.join(map(str, labels))}. "
            f"To take one age alone, use marginal. {_TO_POOL}"
        )
    if len(groups) > 1 and (entries := math.prod(len(group) + 1 for group in groups)) > MAX_ENTRIES:
        raise ValueError(
            f"The joint spectrum would have {entries:,} entries, but may have {MAX_ENTRIES:,}. Give fewer samples."
        )
    for note in notes:
        warnings.warn(note, stacklevel=3)

    sets = [group.astype(np.int32) for group in groups]
    counts = trees.allele_frequency_spectrum(sets, polarised=True, span_normalise=False)
    # A continuous genome's length is in no unit.
    return counts, labels, length if trees.discrete_genome and length > max(1, counts.sum()) else None


def _where_none_is_missing(trees: Any, nodes: np.ndarray) -> tuple[Any, float, list[str]]:
    """The trees where every sample has an ancestor, their span, and a note if that leaves some out.

    tskit counts a missing sample as ancestral. A deleted interval, where all are missing, has no sites to lose.
    """
    to_samples = np.isin(trees.edges_child, nodes)
    left, right = np.sort(trees.edges_left[to_samples]), np.sort(trees.edges_right[to_samples])
    ends = np.union1d(left, right)
    # A node has one parent at a time, so the edges over an interval are as many as its samples with ancestors.
    present = (np.searchsorted(left, ends, side="right") - np.searchsorted(right, ends, side="right"))[:-1]
    spans, complete = np.diff(ends), present == len(nodes)
    length, surveyed = float(spans[complete].sum()), float(spans[present > 0].sum())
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
    return np.column_stack([intervals[np.r_[True, gaps], 0], intervals[np.r_[gaps, True], 1]])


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
        nodes, times = nodes[~young], times[~young]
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
    for axis, (name, (_, *older)) in enumerate(zip(names, cohorts, strict=True)):
        labels.append(name or f"pop{axis}")
        for cohort in older:
            age = np.format_float_positional(trees.nodes_time[cohort].min(), precision=6, trim="-")
            labels.append(f"{name or f'pop{axis}'}_at_{age.replace('.', '_')}")
    return labels


def _populations(trees: Any, choices: Populations | None) -> tuple[list[np.ndarray], list[str | None]]:
    names = [row.metadata.get("name") if isinstance(row.metadata, dict) else None for row in trees.populations()]
    if choices is None:
        sampled = np.unique(trees.nodes_population[trees.samples()])
        if len(sampled) > 1:
            raise ValueError(
                f"The samples are from {len(sampled)} populations. Choose a population, or a list of them, from "
                f"{listing(names)}, or give samples."
            )
        return [trees.samples()], [names[sampled[0]] if len(sampled) and sampled[0] >= 0 else None]
    chosen = positions(choices, names)
    return [trees.samples(population=index) for index in chosen], [names[index] for index in chosen]
