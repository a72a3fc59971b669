"""Joint spectra whose shape the file does not give, or gives wrongly.

Any shape of the right size could be read, with its entries scrambled. So bare counts are held against the shapes that
`_shapes.py` finds for them, and are refused if another suits them clearly better.
"""

import math

import numpy as np

from ._clues import MONOMORPHIC_EXCESS, sites
from ._hints import Hints
from ._refusal import Refusal, flag
from ._shapes import Shape, better_order, better_shape, deviance, joint_shape

# Rows that differ by less may be the blocks of a genome, which linkage makes noisier than Poisson's.
_LEAST_DEVIANCE_OF_A_SITE = 0.05


def refuse_joint(counts: np.ndarray, hints: Hints) -> None:
    """Refuse a row of bare counts that is a joint spectrum."""
    shape = joint_shape(_as_sites(counts, hints))
    if shape:
        raise Refusal(
            f"these {len(counts)} numbers look like a joint spectrum, whose shape the file does not give. They best "
            f"suit {_offer(shape)}. Give that, or n + 1 for each of your populations if they differ; or "
            f"{flag('n', len(counts) - 1)} if it is one population."
        )


def refuse_matrix(rows: np.ndarray, hints: Hints) -> None:
    """Refuse rows that are the matrix of a joint spectrum, unless the user has said what they are."""
    is_explained = any(hint is not None for hint in (hints.shape, hints.rows, hints.spectrum, hints.n))
    if is_explained or hints.first_entry == 1 or min(rows.shape) < 3:
        return
    counts = _as_sites(sites(rows), hints)
    if not _is_matrix(counts):
        return
    # With three populations or more, the rows or the columns run through several.
    shape = joint_shape(counts.ravel())
    if shape is None or not has_rows(shape, rows.shape[1]):
        shape = rows.shape
    raise Refusal(
        f"these numbers look like the matrix of a joint spectrum. If so, give {_offer(shape)}. If they are several "
        f"spectra of one population, give {flag('spectrum', 'K')} or {flag('rows', 'KIND')}."
    )


def has_rows(shape: Shape, width: int) -> bool:
    """Whether a spectrum of this shape can be written in rows of this width, each running through whole axes."""
    return width in np.cumprod(shape[::-1])


def _is_matrix(counts: np.ndarray) -> bool:
    """Whether the first row and column are both spectra, of private alleles, that share their entry 0.

    Of several spectra, each has its own entry 0, and all have about the same proportions.
    """
    corner = counts[0, 0]
    peak_across = counts[0, 1:].max()
    peak_down = counts[1:, 0].max()
    least, most = sorted([peak_across, peak_down])
    if least == 0:
        return False
    if corner == 0 or corner >= MONOMORPHIC_EXCESS * most:
        return True
    # A file of SNPs alone may have any number in entry 0.
    if most >= MONOMORPHIC_EXCESS * least or not _rows_differ(counts):
        return False
    shape = joint_shape(counts.ravel())
    return shape is not None and has_rows(shape, counts.shape[1])


def _rows_differ(counts: np.ndarray) -> bool:
    """Whether the rows' proportions differ, by a G-test, by more than noise and by enough to matter."""
    alike = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    # Poisson noise gives a deviance of about 1 for each entry.
    noise = 2 * np.count_nonzero(counts)
    return bool(deviance(counts.ravel(), alike.ravel()) > noise + _LEAST_DEVIANCE_OF_A_SITE * counts.sum())


def check_given_shape(spectra: np.ndarray, hints: Hints) -> None:
    """Refuse the user's `shape` for bare counts, if another clearly suits them better."""
    pooled = sites(spectra).sum(axis=0)
    better = better_shape(_as_sites(pooled, hints))
    if better is None:
        return
    given = pooled.shape
    fault = "is the wrong way round" if sorted(better) == sorted(given) else "does not suit these counts"
    header = "/".join(map(str, given))
    raise Refusal(
        f"{flag('shape', given)} {fault}, and would scramble the entries. They suit {_offer(better)}; --population "
        f"can then change the order. If your shape is right, put the line `#SHAPE=<{header}>` above the counts."
    )


def check_header_order(spectra: np.ndarray, hints: Hints, line: int) -> None:
    """Refuse a header, which may have been typed above realSFS's line, if its populations are in the wrong order."""
    if hints.shape is not None:
        return
    pooled = sites(spectra).sum(axis=0)
    better = better_order(pooled)
    if better is None:
        return
    raise Refusal(
        f"the header has its populations the wrong way round: it says n = {_sample_sizes(pooled.shape)}, but the "
        f"counts suit n = {_sample_sizes(better)}, with the last population varying fastest. Correct the header, or "
        f"give {flag('shape', pooled.shape)} if it is right.",
        line,
    )


def _as_sites(values: np.ndarray, hints: Hints) -> np.ndarray:
    """The values, or for proportions the counts that they will become, since only counts tell their noise."""
    if math.isclose(sites(values).sum(), 1, abs_tol=1e-3):
        return values * (hints.total_sites or 1)
    return values


def _offer(shape: Shape) -> str:
    return f"{flag('shape', shape)}, for {_sample_sizes(shape)} chromosomes"


def _sample_sizes(shape: Shape) -> str:
    sizes = [str(size - 1) for size in shape]
    return f"{', '.join(sizes[:-1])} and {sizes[-1]}"
