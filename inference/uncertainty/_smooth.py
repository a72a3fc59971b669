"""A test of fit in a few smooth directions of the residuals, for data with bootstrap replicates.

Under linkage, Pearson's statistic sums the noise of many cells, and that hides a broad, shallow misfit. A richer
history changes the spectrum smoothly, so this test looks only at low-order polynomials in the allele frequencies, as
Neyman's smooth test does. It weighs them by the replicates' covariance, which makes it Hotelling's T².
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

# The polynomials' degree rises until so many directions are left that the fit has not absorbed.
_FEWEST_DIRECTIONS, _HIGHEST_DEGREE = 5, 10
# A direction counts as absorbed if the fit leaves less than this share of its variance.
_ABSORBED = 0.04
# No direction's variance is taken as under this share of that of Poisson counts. Projection alone does not go so low.
_LEAST_VARIANCE = 0.25
# A singular value under this share of the largest is only rounding, such as that of counts written to a file.
_ROUNDING = 1e-6
# Replicates do not show the number of their blocks unless those are few. Then they are taken to have this many.
_USUAL_BLOCKS = 100
# Replicates that span this share of the cells may lack the rest for other reasons: folding makes some entries equal.
_FULL_ENOUGH = 0.7


def smooth_directions(
    shape: tuple[int, ...], means: np.ndarray, in_cells: Callable[[np.ndarray], np.ndarray], left: np.ndarray
) -> np.ndarray:
    """Smooth changes to a spectrum, as columns over its cells, with the one that the fit absorbs least first.

    Args:
        shape: that of the spectrum.
        means: its flat fitted entries, with 0 for those that are masked.
        in_cells: pools rows of changes to the entries, in Poisson standard deviations.
        left: takes the noise of the cells to the residuals that the fit leaves.

    Returns:
        Columns along which the residuals of Poisson counts would be independent, with a variance of about 1.
    """
    ranks = _ranks(shape, means)
    for degree in range(1, _HIGHEST_DEGREE + 1):
        vectors, sizes, _ = np.linalg.svd(in_cells(_polynomials(ranks, degree) * means).T, full_matrices=False)
        basis = vectors[:, sizes > _ROUNDING * sizes[0]]
        shares, turns = np.linalg.eigh(basis.T @ left @ basis)
        is_left = shares > _ABSORBED
        if is_left.sum() >= _FEWEST_DIRECTIONS:
            break
    return (basis @ turns[:, is_left] / np.sqrt(shares[is_left]))[:, ::-1]


def _ranks(shape: tuple[int, ...], means: np.ndarray) -> list[np.ndarray]:
    """For each population, where each entry's frequency ranks among those of all the sites, from −1 to 1.

    Polynomials in the ranks rest on many sites. Those in the frequencies would rest on the few common alleles.
    """
    ranks = []
    for copies in np.indices(shape).reshape(len(shape), -1):
        sites = np.bincount(copies, means)
        midranks = (np.cumsum(sites) - sites / 2) / sites.sum()
        ranks.append(2 * midranks[copies] - 1)
    return ranks


def _polynomials(ranks: list[np.ndarray], degree: int) -> np.ndarray:
    """A row for each product of Legendre polynomials, one in each population's rank, of at most this degree in all."""
    by_population = [legendre.legvander(rank, degree).T for rank in ranks]
    products = []
    for degrees in itertools.product(range(degree + 1), repeat=len(ranks)):
        if sum(degrees) <= degree:
            products.append(np.prod([rows[k] for rows, k in zip(by_population, degrees, strict=True)], axis=0))
    return np.array(products)


def freedom_of(deviations: np.ndarray) -> float:
    """The degrees of freedom of a covariance from replicates, given as rows of their cells' deviations from the mean.

    It is an estimate twice over: from the replicates, and from the blocks that they were drawn from. Replicates of b
    blocks span only b − 1 dimensions, which tells b where there are more replicates and more cells than that.
    """
    from_replicates, from_blocks = len(deviations) - 1, _USUAL_BLOCKS - 1
    rank = int(np.linalg.matrix_rank(deviations, rtol=_ROUNDING))
    if 0 < rank < min(from_replicates, _FULL_ENOUGH * deviations.any(axis=0).sum()):
        from_blocks = rank
    return 1 / (1 / from_replicates + 1 / from_blocks)


def hotelling_p_value(scores: np.ndarray, noise: np.ndarray, freedom: float) -> float | None:
    """The chance of scores so far from 0, if their covariance is estimated as `noise` times its transpose.

    Only as many of the first scores are used as that estimate can bear. With none, there is no test.
    """
    # SciPy is slow to load, and a fit without replicates never needs it.
    from scipy.special import fdtrc

    if not (count := min(len(scores), int(freedom / 2))):
        return None
    variances, axes = np.linalg.eigh(noise[:count] @ noise[:count].T)
    t_squared = ((scores[:count] @ axes) ** 2 / np.maximum(variances, _LEAST_VARIANCE)).sum()
    rest = freedom - count + 1
    return float(fdtrc(count, rest, t_squared * rest / (count * freedom)))
