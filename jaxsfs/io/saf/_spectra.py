"""From SAF files to a spectrum that holds its cells, with block bootstraps.

Nearly all sites do not vary, and their errors fill the cells near the corners. A model has no entry for them, so they
are taken out, as the best estimate under no model has them. A cell in which only a share w of the sites vary is worth
less than its SNPs would be alone. Its SNPs and its mean are both multiplied by w, which gives a Poisson likelihood the
gradient and the curvature of the exact one.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._counts import always_masked, frequencies, unpolarised
from ..._genotyping import Genotyping
from ..._sequencing import Sequencing, rough_spectrum
from ..._spectrum import Spectrum
from ..vcf._blocks import even_blocks, number_of_blocks
from ..vcf._regions import Regions
from ..vcf._resampling import FEWEST_BLOCKS_UNASKED, MOST_ENTRIES_UNASKED, BootstrapPlan, check_size
from ..vcf._spectra import ClassSpectra, VcfSpectra, as_label
from ._cells import of_all_sites
from ._files import opened
from ._request import SafRequest
from ._scan import Progress, SharedSites, SortedSites, sort_into_cells

# EM stops at these gains in log-likelihood, for the data and for a replicate.
_TOLERANCE, _TOLERANCE_OF_A_REPLICATE = 1e-6, 0.01
# The variance of the cells' fullness is measured in those that expect so many sites.
_TELLING_SITES = 5.0
# A cell is left out if under this share of its sites vary.
_LEAST_SHARE_OF_SNPS = 1e-3
# In finding that share, so much of a smooth spectrum is added to the estimate, which has gaps.
_SMOOTHING = 0.02
# Files in which over this share of the sites vary have had their other sites removed. That does harm if under this
# share of the SNPs are sure of their copies.
_MOSTLY_SNPS, _SURE = 0.5, 0.9


class SafSpectra(NamedTuple):
    """The spectrum with its replicates, and the chromosomes and the sites that each population's files have."""

    spectra: VcfSpectra
    populations: list[tuple[int, int]]


def read_spectra(request: SafRequest, obstacle: str | None, progress: Progress) -> SafSpectra:
    """Read the files. `obstacle` is why no bootstraps can be written, if that is known."""
    regions = Regions([request.regions]) if request.regions else None
    with opened(request.indices) as files:
        spectra = _spectra_of(request, SharedSites(files, regions), obstacle, progress)
    spectra.warnings.extend(regions.warnings if regions else ())
    return SafSpectra(spectra, [(file.n, sum(contig.sites for contig in file.contigs.values())) for file in files])


def _spectra_of(request: SafRequest, shared: SharedSites, obstacle: str | None, progress: Progress) -> VcfSpectra:
    def oriented(counts: np.ndarray) -> np.ndarray:
        return unpolarised(counts) if request.fold else counts

    read = sort_into_cells(shared, not request.fold, progress)
    sites = read.counts.sites
    counts = oriented(read.counts.in_blocks(1)[0])
    of_sites = of_all_sites([each.chances() for each in read.populations], [each.entries for each in read.populations])
    # The cells' own entries are nearly the answer, and a little of a smooth spectrum leaves none of them at 0.
    start = of_sites.pooled(counts) + oriented(rough_spectrum(of_sites.true_shape))
    if len(read.populations) == 1:
        start = sites * read.populations[0].anchor
    estimate = of_sites.best_estimate(counts, start, _TOLERANCE)
    _refuse_if_only_snps(request, of_sites, estimate)
    snps = _SnpsInCells.of(of_sites, counts, estimate, oriented(rough_spectrum(estimate.shape)))

    note = f"The likelihoods of {sites:,} sites are fitted, from ANGSD's SAF files."
    spectrum = Spectrum(
        estimate,
        labels=[as_label(label) for label in request.labels],
        length=sites,
        length_source="the sites of the SAF files",
        genotyping=Genotyping(notes=(note,), cells=snps.counts, sequencing=snps.sequencing),
    )

    plan, by_block = _plan_bootstraps(request, read, estimate, obstacle)
    replicates = []
    for weights in plan.blocks.draws(request.replicates, request.seed) if plan.blocks else ():
        drawn = oriented(np.tensordot(weights, by_block, axes=1))
        its_estimate = of_sites.best_estimate(drawn, estimate, _TOLERANCE_OF_A_REPLICATE, 1 / request.replicates)
        cells = np.maximum(snps.counts + snps.shares * (drawn - counts), 0.0)
        genotyping = Genotyping(cells=cells.astype("f4"), sequencing=snps.sequencing)
        replicates.append(replace(spectrum, counts=its_estimate, length_source=None, genotyping=genotyping))
    if request.fold:
        spectrum = spectrum.fold()
        replicates = [replicate.fold() for replicate in replicates]
    return VcfSpectra([ClassSpectra(None, sites, spectrum, replicates)], plan, warnings=[])


class _SnpsInCells(NamedTuple):
    """The share of each cell's sites that vary, its SNPs times that share, and the chances that go with those."""

    shares: np.ndarray
    counts: np.ndarray
    sequencing: Sequencing

    @staticmethod
    def of(of_sites: Sequencing, counts: np.ndarray, estimate: np.ndarray, smooth: np.ndarray) -> "_SnpsInCells":
        is_corner = always_masked(estimate.shape, folded=False)
        of_snps = of_sites.apply(estimate * ~is_corner, {})
        of_others = of_sites.apply(estimate * is_corner, {})
        smoothed = of_snps + _SMOOTHING * of_sites.apply(smooth * of_snps.sum() / smooth.sum(), {})
        shares = smoothed / np.maximum(smoothed + of_others, 1e-300)
        shares[(shares < _LEAST_SHARE_OF_SNPS) | always_masked(counts.shape, folded=False)] = 0

        fullness = _fullness(counts, of_snps + of_others, shares)
        snps = counts * of_snps / np.maximum(of_snps + of_others, 1e-300)
        return _SnpsInCells(shares, shares * snps, of_sites._replace(weights=shares * fullness))


def _fullness(counts: np.ndarray, means: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The factor by which each cell is fuller than the product of the populations' chances makes it.

    Depth that rises and falls in all the populations together causes that. It says nothing of the copies, but would
    fail a test of fit. Each factor is the mean of a gamma posterior, whose prior has the variance that the cells of
    SNPs show beyond Poisson's.
    """
    is_telling = (means > _TELLING_SITES) & (shares > 0.5)
    excess = ((counts - means) ** 2 - means)[is_telling] / means[is_telling] ** 2
    variance = max(float(excess.sum()), 0.0) / max(len(excess), 1)
    return (1 + variance * counts) / (1 + variance * means)


def _refuse_if_only_snps(request: SafRequest, of_sites: Sequencing, estimate: np.ndarray) -> None:
    snps = np.where(always_masked(estimate.shape, folded=False), 0.0, estimate)
    if snps.sum() <= _MOSTLY_SNPS * estimate.sum():
        return
    for axis, (chances, entries) in enumerate(zip(of_sites.chances, of_sites.entries, strict=True)):
        by_copies = np.moveaxis(snps, axis, 0).reshape(snps.shape[axis], -1).sum(axis=1)
        is_right = entries[:, None] == np.arange(len(by_copies))
        if np.sum(chances[0, 0, 0] * is_right, axis=0) @ by_copies < _SURE * by_copies.sum():
            raise ValueError(
                f"{request.indices[axis]}: {snps.sum() / estimate.sum():.0%} of the sites vary, so ANGSD was given "
                "only SNPs, and the rare ones that its test missed are lost. Run it again on all sites, without "
                "-SNP_pval, -minMaf or a list of SNPs."
            )


def _plan_bootstraps(
    request: SafRequest, read: SortedSites, estimate: np.ndarray, obstacle: str | None
) -> tuple[BootstrapPlan, np.ndarray]:
    """The blocks, if there are to be any, and the counts of each."""
    sites = read.counts.sites
    frequency = frequencies(estimate.shape)
    differences = float(np.sum(estimate * 2 * frequency * (1 - frequency)))
    wanted = math.ceil(sites / request.block_size) if request.block_size else number_of_blocks(differences, sites)
    by_block = read.counts.in_blocks(max(wanted, 1))
    if not request.replicates or obstacle:
        return BootstrapPlan(blocks=None, obstacle=obstacle), by_block

    if request.insists_on_bootstraps:
        check_size([entries - 1 for entries in estimate.shape], replicates=request.replicates)
        if len(by_block) < 2:
            raise ValueError("There is nothing to resample: the sites make only one block. Give a lower --block-size.")
    elif len(by_block) < FEWEST_BLOCKS_UNASKED:
        reason = (
            "the sites make too few blocks that are likely to outlast linkage. For shorter ones, give --block-size."
        )
        return BootstrapPlan(blocks=None, obstacle=reason), by_block
    elif by_block[0].size * request.replicates > MOST_ENTRIES_UNASKED:
        reason = f"they are too large to write unasked. Add --bootstraps {request.replicates}."
        return BootstrapPlan(blocks=None, obstacle=reason), by_block
    lengths = by_block.reshape(len(by_block), -1).sum(axis=1)
    return BootstrapPlan(even_blocks(lengths, differences, read.contigs)), by_block
