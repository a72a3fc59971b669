"""Bootstrap replicates of the data, which measure the noise that linkage adds: reading them, and checking them."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxsfs._counts import fold_entries
from jaxsfs._dataset import Dataset
from jaxsfs._spectrum import Spectrum

from ..models._selection import Bootstraps, Selected
from ._poisson import require_spectrum

FEWEST_REPLICATES = 10
# In the replicates' variances. Another sample of the same population lies at 1 or more from their mean.
_OFF_CENTRE = 0.4
# As a share. Replicates whose divergence is further than this from the data's have counted something else.
_SAME_DIVERGENCE = 0.2
_ONE_SET_OF_BLOCKS = "Make them together, from the same blocks, as `jaxsfs vcf` does."


def replicate_files(folder: Path) -> list[Path]:
    """With 9.fs before 10.fs."""
    try:
        paths = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    except OSError as error:
        raise ValueError(f"{folder}: --bootstraps takes a folder of spectra ({error.strerror}).") from None
    if not paths:
        raise ValueError(f"{folder}: this folder holds no replicates. `jaxsfs vcf` makes them.")
    return sorted(paths, key=lambda path: (len(path.name), path.name))


class Replicates(list[Spectrum]):
    """The replicates of one class of sites.

    Attributes:
        blocks: what they were resampled from, in words, if that is known.
        found_in: the name of their folder or file, if they were found without being asked for.
        files: those that were read for them, beside the data's own.
        fault: why there are none, though some were found.
    """

    def __init__(
        self,
        spectra: Iterable[Spectrum],
        blocks: str | None = None,
        *,
        found_in: str | None = None,
        files: Sequence[Path] = (),
        fault: str | None = None,
    ) -> None:
        super().__init__(spectra)
        self.blocks, self.found_in, self.files, self.fault = blocks, found_in, files, fault


def blocks_of(given: Any) -> str | None:
    """Such as "40 blocks of 500,000 bases". `jaxsfs vcf` notes them in each replicate."""
    if isinstance(given, str | os.PathLike):
        with suppress(OSError, ValueError), replicate_files(Path(given))[0].open("rb") as file:
            found = re.search(rb"^# Resampled from ([\d,]+ [ -~]+)\.\r?$", file.read(400), re.MULTILINE)
            return found[1].decode() if found else None
    return getattr(given, "blocks", None)


def beside(folder: Path, name: str) -> Path:
    """Where `jaxsfs vcf` writes the replicates of another class."""
    return folder.parent / f"bootstrap-{name}"


def replicates_of(choice: Selected, neutral: Any) -> Bootstraps | None:
    """Its own, or else the folder that lies beside that of the `neutral` ones."""
    if choice.bootstraps is None and isinstance(neutral, str | os.PathLike):
        return folder if (folder := beside(Path(neutral), choice.name)).is_dir() else None
    return choice.bootstraps


def as_spectra(given: Any, data: Spectrum) -> list[Spectrum]:
    """From spectra, paths, or a folder. What is read from a file is projected and folded as the data are."""
    if isinstance(given, Replicates):
        return given
    blocks = blocks_of(given)
    if isinstance(given, str | os.PathLike):
        if Path(given).is_file() and (own := Dataset.read(given).replicates):
            return [_like(replicate.neutral, data) for replicate in own]
        given = replicate_files(Path(given))
    if not isinstance(given, Iterable):
        raise ValueError(f"bootstraps takes a folder, or a list of spectra, not a {type(given).__name__}.")
    spectra = (_like(Spectrum.read(item), data) if isinstance(item, str | os.PathLike) else item for item in given)
    return Replicates(spectra, blocks)


def _like(replicate: Spectrum, data: Spectrum) -> Spectrum:
    if replicate.labels != data.labels and all(data.labels) and set(data.labels) <= set(replicate.labels):
        replicate = replicate.marginal(*map(str, data.labels))
    sizes = replicate.sample_sizes
    if (
        len(sizes) == data.counts.ndim
        and sizes != data.sample_sizes
        and all(np.greater_equal(sizes, data.sample_sizes))
    ):
        replicate = replicate.project(data.sample_sizes)
    return replicate.fold() if data.folded else replicate


def mismatch(replicate: Spectrum, data: Spectrum) -> str | None:
    """Why the replicate cannot be one of these data, if so."""
    if replicate.sample_sizes != data.sample_sizes:
        ours, theirs = (" and ".join(map(str, own.sample_sizes)) for own in (replicate, data))
        return f"has n = {ours}, but the data have n = {theirs}. Make both with the same projection."
    if data.counts.ndim > 1 and replicate.labels != data.labels and all(replicate.labels + data.labels):
        return f"is of {replicate.label}, but the data are of {data.label}. Give both the same axes, with --population."
    if replicate.folded != data.folded:
        return "is not folded as the data are. Fold both (--fold), or neither."
    if len(missing := np.argwhere(replicate.mask & ~data.mask)):
        entry = ":".join(map(str, missing[0]))
        return f"masks entry {entry}, which the data use. Mask it in both (--mask {entry})."
    return None


def checked_replicates(
    classes: Mapping[str, tuple[Spectrum, Sequence[Spectrum]]], parameters: int, warn: Callable[[str], None]
) -> dict[str, np.ndarray]:
    """A row of flat counts for each replicate of each class, given its data and replicates by name."""
    found = {name: _counts(_called(name), *own, parameters) for name, own in classes.items()}
    if len(numbers := {len(rows) for rows in found.values()}) > 1:
        raise ValueError(
            f"The classes have different numbers of bootstrap replicates, {min(numbers)} and {max(numbers)}. "
            + _ONE_SET_OF_BLOCKS
        )
    data = {name: own[0] for name, own in classes.items()}
    for name, other in itertools.permutations(found, 2):
        if data[name].counts.shape == data[other].counts.shape:
            own, theirs = (_distance(found[name], data[key], ~data[name].mask.ravel()) for key in (name, other))
            if own > max(10 / len(found[name]), 4 * theirs):
                raise ValueError(
                    f"The bootstrap replicates given for {_called(name)} are those of {_called(other)}. Give the "
                    "neutral sites' first, and then each selected class's in the order of --selected."
                )
    found = {name: _of_the_right_size(_called(name), data[name], rows, warn) for name, rows in found.items()}
    for note in _unpaired({name: rows @ ~data[name].mask.ravel() for name, rows in found.items()}):
        warn(note)
    rng = np.random.default_rng(0)
    return {name: _with_a_random_total(data[name], rows, rng) for name, rows in found.items()}


def _with_a_random_total(data: Spectrum, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The rows, each scaled a little if their numbers of sites vary less than a Poisson count does.

    They do when only loci that hold a SNP are resampled, since how many of those there are is itself left to chance.
    """
    totals = rows @ ~data.mask.ravel()
    lacking = data.segregating_sites - totals.var(ddof=1)
    if lacking <= 0 or not totals.all():
        return rows
    # Noise that is exactly uncorrelated with the totals, so that the variances add exactly.
    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(rows)), totals, rng.standard_normal(len(rows))]))
    added = basis[:, 2] * np.sqrt(lacking * (len(rows) - 1))
    return rows * np.maximum(1 + added / totals, 0.0)[:, None]


def _called(name: str) -> str:
    return f"the {name} sites"


def _counts(name: str, data: Spectrum, replicates: Sequence[Spectrum], parameters: int) -> np.ndarray:
    if len(replicates) < (fewest := max(FEWEST_REPLICATES, parameters + 2)):
        raise ValueError(
            f"There are {len(replicates)} bootstrap replicates of {name}, and this model needs at least {fewest}. "
            "100 is usual, and each class needs its own."
        )
    for number, replicate in enumerate(replicates):
        require_spectrum(replicate)
        if fault := mismatch(replicate, data):
            raise ValueError(f"Bootstrap replicate {number} of {name} {fault}")
    counts = np.array([(fold_entries(own.counts) if own.folded else own.counts).ravel() for own in replicates])
    if not np.ptp(counts[:, ~data.mask.ravel()], axis=0).any():
        raise ValueError(f"The bootstrap replicates of {name} are all the same. Resample the blocks for each.")
    return counts


def _distance(rows: np.ndarray, data: Spectrum, used: np.ndarray) -> float:
    """From the replicates' mean to the data, in their variances. It is about 1 over their number if they are its."""
    gaps, variances = (rows.mean(axis=0) - data.counts.ravel())[used], rows.var(axis=0, ddof=1)[used]
    return float(np.sum(gaps**2 / (variances + 1)) / max(np.sum(variances / (variances + 1)), 1))


def are_centred_on(replicates: Sequence[Spectrum], data: Spectrum) -> bool:
    """Whether their mean is these data, as that of their own bootstraps is, and not just a spectrum like them."""
    if len(replicates) < 2:
        return True  # Too few to tell, and too few to be used.
    rows = np.array([replicate.counts.ravel() for replicate in replicates])
    return _distance(rows, data, ~data.mask.ravel()) < _OFF_CENTRE + 10 / len(rows)


def divergences_of(replicates: Sequence[Spectrum], data: Spectrum) -> np.ndarray | None:
    """The fixed differences of each replicate, scaled to the data's, if the replicates hold those that the data do."""
    if not data.divergence:
        return None
    # An unfolded replicate that does not state them has them in its last entry.
    counts = np.array([one.counts.flat[-1] if one.divergence is None else one.divergence for one in replicates])
    if abs(counts.mean() / data.divergence - 1) > _SAME_DIVERGENCE or not np.ptp(counts):
        return None
    return counts * data.divergence / counts.mean()


def _of_the_right_size(name: str, data: Spectrum, rows: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
    used = ~data.mask.ravel()
    sizes = rows @ used / data.segregating_sites
    size, spread = sizes.mean(), sizes.std(ddof=1)
    if not 0.5 < size < 2:
        raise ValueError(
            f"The bootstrap replicates of {name} hold {size:.2g} times as many sites as the data. Each must resample "
            "the whole of these data, and not be one block or another class."
        )
    if abs(size - 1) > min(max(0.02, 4 * spread), max(0.1, 5 * spread / np.sqrt(len(rows)))):
        warn(
            f"The bootstrap replicates of {name} hold {size:.2f} times as many sites as the data, so their variance "
            "was rescaled to match. Each should resample as many blocks as the data have."
        )
        # A sum's variance grows as the number of blocks in it.
        rows = np.maximum(rows.mean(axis=0) / size + (rows - rows.mean(axis=0)) / np.sqrt(size), 0)
    # A spectrum drawn apart from the data lies at a distance of about 1.
    if _distance(rows, data, used) > 3 + 20 / used.sum():
        raise ValueError(
            f"The bootstrap replicates of {name} have another shape than the data, so they resample other data. "
            "Make them from these data, with the same filters."
        )
    return rows


def _unpaired(totals: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Blocks that differ far more than by chance do so in every class, so paired totals rise and fall together."""
    varied = {name: own for name, own in totals.items() if own.var(ddof=1) > 4 * own.mean()}
    for (name, ours), (other, theirs) in itertools.combinations(varied.items(), 2):
        if np.corrcoef(ours, theirs)[0, 1] < min(0.5, 2.5 / np.sqrt(len(ours))):
            yield (
                f"The bootstrap replicates of {_called(name)} and of {_called(other)} do not rise and fall together. "
                f"If they are not paired, the intervals for selection are too wide. {_ONE_SET_OF_BLOCKS}"
            )


def simulate_counts(means: np.ndarray, replicates: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Counts around each row of `means`: Poisson, or with the covariance of the replicates."""
    if replicates is None:
        return rng.poisson(means).astype(float)
    deviations = (replicates - replicates.mean(axis=0)) / np.sqrt(len(replicates) - 1)
    return np.maximum(means + rng.standard_normal((*means.shape[:-1], len(replicates))) @ deviations, 0)
