"""From the ledger to a spectrum for each class, and its block bootstraps."""

from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._spectrum import Spectrum
from ._account import Account
from ._blocks import Blocks
from ._length import Length
from ._request import Request
from ._resampling import Placement, Resampling, placement_of, plan_resampling
from ._rows import some_of
from ._scan import Scan
from ._size import check_size
from ._tally import ClassTally, Tally
from ._thinning import Thinner

_VERY_FEW = 0.02
_WEIGHTS_AT_ONCE = 1 << 22


class ClassSpectra(NamedTuple):
    name: str | None
    sites: int
    spectrum: Spectrum
    replicates: list[Spectrum]


class Spectra(NamedTuple):
    classes: list[ClassSpectra]
    resampling: Resampling
    warnings: list[str]


def spectra_of(request: Request, scan: Scan, account: Account, obstacle: str | None) -> Spectra:
    """The spectra of the sites that were read. `obstacle` is why no bootstraps can be written, if that is known."""
    ledger, sizes = scan.ledger, account.sizes
    check_size(sizes, 1, 0)
    placement = placement_of(ledger, sizes)
    resampling = Resampling(None, obstacle)
    if request.replicates and not obstacle:
        resampling = plan_resampling(request, ledger, sizes, placement)
    warnings = [*resampling.warnings, *_check_thinning(request, placement)]

    tally = Tally(sizes, ledger.classes, resampling.blocks)
    thinner = Thinner(request, ledger.in_order) if request.thin else None
    tally.add(ledger.usable(sizes), thinner)

    names = request.class_names or sorted(tally.classes, key=str)
    lengths, doubts = ({}, []) if request.class_field else scan.extent.lengths(names, sizes)
    warnings += doubts
    labels = [population.name and _as_label(population.name) for population in account.populations]
    classes = []
    for name in names:
        sums = tally.of(name)
        thinning = _share_after_thinning(sums)
        spectrum = Spectrum(
            sums.spectra.sum(axis=0),
            labels=labels,
            projected=tally.projected,
            kept_share=min(scan.extent.kept_share(name, sizes) * thinning, 1) or None,
            **_totals(lengths.get(name), thinning, sums.fixed.sum() if request.has_outgroup else None),
        )
        replicates = _replicates(request, spectrum, sums, resampling.blocks) if resampling.blocks else []
        if request.fold:
            spectrum, replicates = spectrum.fold(), [replicate.fold() for replicate in replicates]
        classes.append(ClassSpectra(name, sums.sites, spectrum, replicates))
        if request.thin == "locus" and not scan.found.loci_in_id and thinning < _VERY_FEW:
            warnings.append(
                f"--thin locus kept {sums.sites:,} of {sums.before_thinning.sum():,.0f} SNPs, one for each CHROM. If "
                "those are chromosomes and not loci, give a window, as in --thin 10000."
            )
    return Spectra(classes, resampling, warnings + _doubts(request, classes))


def _check_thinning(request: Request, placement: Placement) -> list[str]:
    """Refuses to thin sites of which it is mostly unknown where they lie."""
    unknown = placement.without_position if request.window else placement.without_place
    if request.thin and 2 * unknown > placement.sites:
        has_loci = 2 * placement.without_place <= placement.sites
        advice = "Use --thin locus, for one from each CHROM." if has_loci else "Drop --thin, or map the SNPs."
        raise ValueError(
            f"The positions of {unknown:,} of {placement.sites:,} sites are unknown (POS is 0, or there is none), so "
            f"--thin cannot tell which are near each other. {advice}"
        )
    if request.thin and placement.without_place:
        return [f"{placement.without_place:,} sites have no chromosome or position, so --thin took each alone."]
    return []


def _share_after_thinning(sums: ClassTally) -> float:
    snps = sums.before_thinning.sum()
    return sums.sites / snps if snps else 1.0


def _replicates(request: Request, spectrum: Spectrum, sums: ClassTally, blocks: Blocks) -> list[Spectrum]:
    """Unfolded resamplings of a class. Every class draws the same blocks, so that linkage between classes is kept."""
    draws = blocks.draws(request.replicates, request.seed)
    thinning = _share_after_thinning(sums)
    replicates = []
    while several := list(islice(draws, _WEIGHTS_AT_ONCE // len(blocks) + 1)):
        resampled = np.tensordot(np.array(several, float), sums.spectra, 1)
        for counts, weights in zip(resampled, several, strict=True):
            if sums.before_thinning.any():
                # Thinning evens out the blocks, which would hide how uncertain the number of SNPs is, and so N0.
                counts *= thinning * (weights @ sums.before_thinning) / (counts.sum() or 1)
            divergence = weights @ sums.fixed if request.has_outgroup else None
            replicates.append(replace(spectrum, counts=counts, divergence=divergence, length_source=None))
    return replicates


def _doubts(request: Request, classes: list[ClassSpectra]) -> list[str]:
    doubts = []
    segregating = sum(made.spectrum.segregating_sites for made in classes)
    fixed = sum(made.spectrum.divergence or 0 for made in classes)
    for_alpha = request.outgroup or (request.ref_is_ancestral and request.has_classes)
    if for_alpha and fixed < _VERY_FEW * segregating:
        doubts.append(
            f"There are only {fixed:,.0f} fixed differences from the outgroup. It may be too close "
            "to tell ancestral alleles, or the VCF may lack the sites at which only the outgroup differs."
        )
    if empty := [made.name or "" for made in classes if not made.spectrum.segregating_sites]:
        where = f" in {some_of(empty)}" if request.has_classes else ""
        doubts.append(f"No site{where} segregates among the samples, so there is nothing to fit.")
    return doubts


def _totals(length: Length | None, thinning: float, fixed: float | None) -> dict[str, Any]:
    if length is None or not length.sites:
        return {"divergence": fixed}
    thinned = length._replace(shares=length.shares | {"thinning": thinning})
    return {
        "length": thinned.sites,
        "length_source": _as_label(thinned.source),
        "divergence": fixed,
        # Fixed differences are not thinned.
        "divergence_length": None if fixed is None else length.sites,
    }


def _as_label(population: str) -> str:
    """In a .fs header, the label is on one line and between double quotes."""
    return "".join(letter if letter.isprintable() and letter != '"' else "_" for letter in population)
