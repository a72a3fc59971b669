"""Bootstrap replicates, checked against the data and made into the rows of counts that a fit works with.

A block bootstrap resamples long blocks of the genome, so the covariance of its replicates measures the noise of the
counts under linkage. A wrong set of replicates would give wrong intervals without any sign. So `checked_replicates`
requires that they have the data's axes, that they are about as large, and that on average they are the data. It mends
two faults: replicates of slightly the wrong size, and replicates whose number of sites hardly varies.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsfs._counts import fold_entries
from jaxsfs._spectrum import Spectrum

from ._poisson import require_spectrum

FEWEST_REPLICATES = 10

# Distances are those of `_distance`. R replicates of the data lie at about 1 / R from them, and so below this over R.
_DISTANCE_BY_CHANCE = 10
# Another sample of the same population lies at 1 or more. Beyond this the replicates are not quite of these data,
_DISTANCE_OFF_CENTRE = 0.4
# and beyond this, with an allowance that is divided by the number of entries, they are not even of similar data.
_DISTANCE_OF_OTHER_DATA = 3
_ALLOWANCE_FOR_FEW_ENTRIES = 20
# Replicates that are this many times as far from their own class as from another were given in the wrong order.
_NEARER_TO_ANOTHER = 4
# Totals whose variance is this many times a Poisson count's are ruled by which blocks were drawn.
_OVERDISPERSED = 4
# Replicates whose divergence is further from the data's than this share have counted something else.
_DIVERGENCE_TOLERANCE = 0.2

ONE_SET_OF_BLOCKS = "Make them together, from the same blocks, as `jaxsfs vcf` does."


class CheckedReplicates(NamedTuple):
    """The checked replicates of all the classes of a request.

    Attributes:
        counts: by class, a row of flat counts for each replicate. It is empty if there are none.
        divergences: by class, each replicate's count of fixed differences, where it has one.
        blocks: what was resampled, in words.
        found_in: the name of their folder or file, if nobody asked for them.
    """

    counts: dict[str, np.ndarray]
    divergences: dict[str, np.ndarray]
    blocks: str | None = None
    found_in: str | None = None


def checked_replicates(
    classes: Mapping[str, tuple[Spectrum, Sequence[Spectrum]]],
    parameters: int,
    warn: Callable[[str], None],
    are_several: bool = False,
) -> dict[str, np.ndarray]:
    """Return, by class, a row of flat counts for each replicate.

    Args:
        classes: the data and the replicates of each class, by name.
        parameters: the number that are free, which the replicates must exceed.
        warn: takes a line for each fault that is not refused.
        are_several: whether the classes are neutral spectra that share a history, and may share their sites.
    """
    spectra = {}
    rows = {}
    for name, (data, replicates) in classes.items():
        spectra[name] = data
        rows[name] = _as_rows(name, data, replicates, parameters)
    numbers = [len(class_rows) for class_rows in rows.values()]
    if min(numbers) != max(numbers):
        raise ValueError(
            f"The classes have different numbers of bootstrap replicates, {min(numbers)} and {max(numbers)}. "
            + ONE_SET_OF_BLOCKS
        )
    if not are_several:
        _refuse_if_exchanged(spectra, rows)

    for name, data in spectra.items():
        rows[name] = _at_the_size_of_the_data(name, data, rows[name], warn)
        _refuse_if_of_other_data(name, data, rows[name])

    # The seed is fixed, since the same replicates must always give the same intervals.
    if are_several:
        # Spectra of the same sites have the same error in the number of those.
        return {
            name: _with_a_poisson_total(data, rows[name], np.random.default_rng(0)) for name, data in spectra.items()
        }
    _warn_if_unpaired(spectra, rows, warn)
    rng = np.random.default_rng(0)
    return {name: _with_a_poisson_total(data, rows[name], rng) for name, data in spectra.items()}


def mismatch(replicate: Spectrum, data: Spectrum) -> str | None:
    """Say why the replicate cannot be one of these data, if so, in words that follow its name."""
    if replicate._is_from_reads != data._is_from_reads:
        return "is not made as the data are: only one of the two is from shallow reads. Make both together."
    if replicate.sample_sizes != data.sample_sizes:
        replicate_n = " and ".join(map(str, replicate.sample_sizes))
        data_n = " and ".join(map(str, data.sample_sizes))
        return f"has n = {replicate_n}, but the data have n = {data_n}. Make both with the same projection."
    if data.counts.ndim > 1 and replicate.labels != data.labels and all(replicate.labels + data.labels):
        return f"is of {replicate.label}, but the data are of {data.label}. Give both the same axes, with --population."
    if replicate.folded != data.folded:
        return "is not folded as the data are. Fold both (--fold), or neither."
    missing_entries = np.argwhere(replicate.mask & ~data.mask)
    if len(missing_entries):
        entry = ":".join(map(str, missing_entries[0]))
        return f"masks entry {entry}, which the data use. Mask it in both (--mask {entry})."
    return None


def are_centred_on(replicates: Sequence[Spectrum], data: Spectrum) -> bool:
    """Whether the replicates' mean is these very data, and not just a spectrum like them."""
    if len(replicates) < 2:
        return True  # Too few to tell, and too few to be used.
    rows = np.array([replicate.counts.ravel() for replicate in replicates])
    return _distance(rows, data, _used(data)) < _DISTANCE_OFF_CENTRE + _DISTANCE_BY_CHANCE / len(rows)


def divergences_of(replicates: Sequence[Spectrum], data: Spectrum) -> np.ndarray | None:
    """Return each replicate's fixed differences, scaled to the data's, if they count the same thing and vary."""
    if not data.divergence:
        return None
    counts = np.zeros(len(replicates))
    for number, replicate in enumerate(replicates):
        # An unfolded replicate that does not state them has them in its last entry.
        counts[number] = replicate.counts.flat[-1] if replicate.divergence is None else replicate.divergence
    if abs(counts.mean() / data.divergence - 1) > _DIVERGENCE_TOLERANCE or np.ptp(counts) == 0:
        return None
    return counts * data.divergence / counts.mean()


def simulate_counts(means: np.ndarray, replicates: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Draw counts around each row of `means`: Poisson, or normal with the covariance of the replicates."""
    if replicates is None:
        return rng.poisson(means).astype(float)
    # A sum of these with standard normal weights has the replicates' sample covariance.
    deviations = (replicates - replicates.mean(axis=0)) / np.sqrt(len(replicates) - 1)
    weights = rng.standard_normal((*means.shape[:-1], len(replicates)))
    return np.maximum(means + weights @ deviations, 0)


def _used(data: Spectrum) -> np.ndarray:
    return ~data.mask.ravel()


def _distance(rows: np.ndarray, data: Spectrum, used: np.ndarray) -> float:
    """Return the squared gap between the replicates' mean and the data, in their variances, averaged over entries.

    Each variance is raised by 1, so that entries that are nearly always empty count for little.
    """
    gaps = (rows.mean(axis=0) - data.counts.ravel())[used]
    variances = rows.var(axis=0, ddof=1)[used]
    telling_entries = np.sum(variances / (variances + 1))
    return float(np.sum(gaps**2 / (variances + 1)) / max(telling_entries, 1))


def _as_rows(name: str, data: Spectrum, replicates: Sequence[Spectrum], parameters: int) -> np.ndarray:
    """Return the flat counts of one class's replicates, if there are enough, of the right form, and not all alike."""
    # The covariance of the parameters needs more replicates than parameters, once their mean is taken off.
    fewest = max(FEWEST_REPLICATES, parameters + 2)
    if len(replicates) < fewest:
        raise ValueError(
            f"There are {len(replicates)} bootstrap replicates of the {name} sites, and this model needs at least "
            f"{fewest}. 100 is usual, and each class needs its own."
        )

    flat_counts = []
    for number, replicate in enumerate(replicates):
        require_spectrum(replicate)
        if fault := mismatch(replicate, data):
            raise ValueError(f"Bootstrap replicate {number} of the {name} sites {fault}")
        # Folding again averages the entries at exactly half, as the data's have been.
        counts = fold_entries(replicate.counts) if replicate.folded else replicate.counts
        flat_counts.append(counts.ravel())
    rows = np.array(flat_counts)
    if not np.ptp(rows[:, _used(data)], axis=0).any():
        raise ValueError(
            f"The bootstrap replicates of the {name} sites are all the same. Resample the blocks for each."
        )
    return rows


def _refuse_if_exchanged(spectra: Mapping[str, Spectrum], rows: Mapping[str, np.ndarray]) -> None:
    for name, other in itertools.permutations(spectra, 2):
        if spectra[name].counts.shape != spectra[other].counts.shape:
            continue
        used = _used(spectra[name])
        to_its_class = _distance(rows[name], spectra[name], used)
        to_the_other = _distance(rows[name], spectra[other], used)
        if to_its_class > max(_DISTANCE_BY_CHANCE / len(rows[name]), _NEARER_TO_ANOTHER * to_the_other):
            raise ValueError(
                f"The bootstrap replicates given for the {name} sites are those of the {other} sites. Give the "
                "neutral sites' first, and then each selected class's in the order of --selected."
            )


def _at_the_size_of_the_data(name: str, data: Spectrum, rows: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
    """Return the rows, rescaled if on average they clearly hold more or fewer sites than the data."""
    relative_sizes = rows @ _used(data) / data.segregating_sites
    size = relative_sizes.mean()
    if not 0.5 < size < 2:
        raise ValueError(
            f"The bootstrap replicates of the {name} sites hold {size:.2g} times as many sites as the data. Each must "
            "resample the whole of these data, and not be one block or another class."
        )

    # A gap is clear if it is 2% and beyond almost every replicate, or if it is 10% and far beyond their mean's error.
    spread = relative_sizes.std(ddof=1)
    beyond_every_replicate = max(0.02, 4 * spread)
    beyond_the_mean = max(0.1, 5 * spread / np.sqrt(len(rows)))
    if abs(size - 1) <= min(beyond_every_replicate, beyond_the_mean):
        return rows

    warn(
        f"The bootstrap replicates of the {name} sites hold {size:.2f} times as many sites as the data, so their "
        "variance was rescaled to match. Each should resample as many blocks as the data have."
    )
    # Both the mean and the variance of a sum grow as the number of blocks in it.
    mean = rows.mean(axis=0)
    return np.maximum(mean / size + (rows - mean) / np.sqrt(size), 0)


def _refuse_if_of_other_data(name: str, data: Spectrum, rows: np.ndarray) -> None:
    used = _used(data)
    if _distance(rows, data, used) > _DISTANCE_OF_OTHER_DATA + _ALLOWANCE_FOR_FEW_ENTRIES / used.sum():
        raise ValueError(
            f"The bootstrap replicates of the {name} sites have another shape than the data, so they resample other "
            "data. Make them from these data, with the same filters."
        )


def _warn_if_unpaired(
    spectra: Mapping[str, Spectrum], rows: Mapping[str, np.ndarray], warn: Callable[[str], None]
) -> None:
    """Warn of two classes whose replicates seem not to come from the same draws of blocks.

    Blocks that differ far more than by chance do so in every class, so paired totals rise and fall together.
    """
    totals = {}
    for name, data in spectra.items():
        class_totals = rows[name] @ _used(data)
        if class_totals.var(ddof=1) > _OVERDISPERSED * class_totals.mean():
            totals[name] = class_totals

    for name, other in itertools.combinations(totals, 2):
        # Unpaired totals have a correlation of 0, with a standard error of 1 / √R.
        least_correlation = min(0.5, 2.5 / np.sqrt(len(totals[name])))
        if np.corrcoef(totals[name], totals[other])[0, 1] < least_correlation:
            warn(
                f"The bootstrap replicates of the {name} sites and of the {other} sites do not rise and fall together. "
                f"If they are not paired, the intervals for selection are too wide. {ONE_SET_OF_BLOCKS}"
            )


def _with_a_poisson_total(data: Spectrum, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the rows, each scaled a little if their numbers of sites vary less than a Poisson count does.

    They do when only loci that hold a SNP are resampled, since how many of those there are is itself left to chance.
    """
    totals = rows @ _used(data)
    lacking_variance = data.segregating_sites - totals.var(ddof=1)
    if lacking_variance <= 0 or not totals.all():
        return rows

    # The third column of Q has a mean of 0 and no correlation with the totals, so the variances add exactly.
    columns = np.column_stack([np.ones(len(rows)), totals, rng.standard_normal(len(rows))])
    Q, _ = np.linalg.qr(columns)
    added_sites = Q[:, 2] * np.sqrt(lacking_variance * (len(rows) - 1))
    factors = np.maximum(1 + added_sites / totals, 0.0)
    return rows * factors[:, None]
