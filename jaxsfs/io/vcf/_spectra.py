"""From the ledger to a spectrum for each class, with its length, its fixed differences and its block bootstraps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._estimation import Spectrum, estimated_from_cells
from .._printable import some_of
from ._account import Account
from ._blocks import Blocks
from ._filters import entries_with_at_most
from ._ledger import of_populations
from ._length import Length
from ._request import VcfRequest, calls_needed_by
from ._resampling import BootstrapPlan, Placement, calls_for_blocks, check_size, placement_of, plan_bootstraps
from ._scan import Scan
from ._tally import ClassSums, SpectrumSums, Thinner

# If thinning by locus keeps a smaller share of the SNPs than this, each CHROM is more likely a chromosome.
_LEAST_SHARE_OF_A_LOCUS = 0.02
# An outgroup with fewer fixed differences than this, for each segregating site, is hardly another species.
_LEAST_DIVERGENCE = 0.02
# Replicates are summed several at a time, with up to so many weights of blocks among them.
_WEIGHTS_AT_ONCE = 2**22


class ClassSpectra(NamedTuple):
    """One class of sites, with the number of sites that went into its spectrum."""

    name: str | None
    sites: int
    spectrum: Spectrum
    replicates: list[Spectrum]


class VcfSpectra(NamedTuple):
    classes: list[ClassSpectra]
    resampling: BootstrapPlan
    warnings: list[str]


def spectra_of(scan: Scan, account: Account, obstacle: str | None, make: Callable[..., Spectrum]) -> VcfSpectra:
    """The spectra of the sites that were read. `obstacle` is why no bootstraps can be written, if that is known."""
    request, ledger, sizes = scan.request, scan.ledger, account.sizes
    groups = request.groups(len(sizes))
    for group in groups:
        check_size([sizes[number] for number in group])
    placement = placement_of(ledger, calls_for_blocks(request, sizes))
    plan = BootstrapPlan(blocks=None, obstacle=obstacle)
    if request.replicates and not obstacle:
        plan = plan_bootstraps(request, ledger, sizes, placement)
    warnings = list(plan.warnings)
    if request.thin:
        warnings += _check_thinning(request, placement)

    classes = []
    for group in groups:
        made, doubts = _spectra_of_group(scan, account, group, plan.blocks, make)
        classes += made
        warnings += doubts
    return VcfSpectra(classes, plan, list(dict.fromkeys(warnings + _doubts(request, classes))))


def names_of_spectra(scan: Scan, account: Account) -> list[str | None]:
    """The names that `spectra_of` will give, or more if a class proves to have no usable site."""
    if scan.request.pairs:
        return [_name_of_pair(account, group) for group in scan.request.groups(len(account.sizes))]
    return scan.request.class_names or sorted(scan.ledger.classes, key=str)


def _name_of_pair(account: Account, pair: Sequence[int]) -> str:
    return "-".join(account.populations[number].name or "" for number in pair)


def _spectra_of_group(
    scan: Scan, account: Account, group: Sequence[int], blocks: Blocks | None, make: Callable[..., Spectrum]
) -> tuple[list[ClassSpectra], list[str]]:
    """The spectrum of each class in the populations of these numbers, and warnings."""
    request, ledger, findings = scan.request, scan.ledger, scan.findings
    needed = calls_needed_by(group, account.sizes)
    thinner = Thinner(request, ledger.in_order) if request.thin else None
    sizes = [account.sizes[number] for number in group]
    all_sums = SpectrumSums(sizes, ledger.classes, blocks)
    chunks = ledger.usable(calls_for_blocks(request, account.sizes))
    if request.pairs:
        chunks = (of_populations(sites, group, sizes) for sites in chunks)
    all_sums.add(chunks, thinner)

    # Where reads are fitted, a site is in the spectrum however few of its samples have any.
    calls_needed = [1] * len(needed) if findings.sequencing else needed
    names = request.class_names or sorted(all_sums.classes, key=str)
    lengths: dict[str | None, Length] = {}
    warnings: list[str] = []
    # An INFO field gives no class to the sites that do not vary.
    if not request.class_field:
        lengths, warnings = scan.extent.lengths(names, calls_needed)

    labels = [account.populations[number].name for number in group]
    genotyping = findings.genotyping()
    if genotyping and request.pairs:
        genotyping = genotyping.of_populations(group)
    is_first_group = max(group) < len(group)
    classes = []
    for name in names:
        sums = all_sums.of(name)
        kept_share = scan.extent.kept_share(name, calls_needed) * sums.share_after_thinning
        spectrum = make(
            sums.spectra.sum(axis=0),
            entries_with_at_most(findings.masked_copies, sums.spectra.shape[1:]),
            labels=[label and as_label(label) for label in labels],
            divergence=sums.fixed.sum() if request.has_outgroup else None,
            projected=all_sums.projected,
            kept_share=min(kept_share, 1) or None,
            genotyping=genotyping,
        )
        if name in lengths:
            spectrum = _with_length(spectrum, lengths[name], sums.share_after_thinning)
        title = _name_of_pair(account, group) if request.pairs else name
        classes.append(_finish_class(request, title, spectrum, sums, blocks))

        is_thinned_by_chrom = request.thin == "locus" and not scan.inventory.loci_in_id
        if is_thinned_by_chrom and sums.share_after_thinning < _LEAST_SHARE_OF_A_LOCUS and is_first_group:
            warnings.append(
                f"--thin locus kept {sums.sites:,} of {sums.before_thinning.sum():,.0f} SNPs, one for each CHROM. If "
                "those are chromosomes and not loci, give a window, as in --thin 10000."
            )
    return classes, warnings


def _check_thinning(request: VcfRequest, placement: Placement) -> list[str]:
    """Refuse to thin sites of which it is mostly unknown where they lie, and warn if that is so of some."""
    unknown = placement.without_position if request.window else placement.without_place
    if unknown > placement.sites / 2:
        has_loci = placement.without_place <= placement.sites / 2
        advice = "Use --thin locus, for one from each CHROM." if has_loci else "Drop --thin, or map the SNPs."
        raise ValueError(
            f"The positions of {unknown:,} of {placement.sites:,} sites are unknown (POS is 0, or there is none), so "
            f"--thin cannot tell which are near each other. {advice}"
        )
    if placement.without_place:
        return [f"{placement.without_place:,} sites have no chromosome or position, so --thin took each alone."]
    return []


def _with_length(spectrum: Spectrum, length: Length, share_after_thinning: float) -> Spectrum:
    if not length.sites:
        return spectrum
    thinned = length._replace(shares=length.shares | {"thinning": share_after_thinning})
    return replace(
        spectrum,
        length=thinned.sites,
        length_source=as_label(thinned.source),
        # Fixed differences are not thinned.
        divergence_length=None if spectrum.divergence is None else length.sites,
    )


def _finish_class(
    request: VcfRequest, name: str | None, spectrum: Spectrum, sums: ClassSums, blocks: Blocks | None
) -> ClassSpectra:
    """A class's spectrum with its replicates, all folded if that was asked for."""
    replicates = _replicates(request, spectrum, sums, blocks) if blocks else []
    if spectrum._is_from_reads:
        is_polarised = not request.fold or request.has_outgroup
        with_cells = [(replicate, replicate.counts) for replicate in replicates]
        spectrum, replicates = estimated_from_cells(spectrum, spectrum.counts, with_cells, is_polarised)
    if request.fold:
        spectrum = spectrum.fold()
        replicates = [replicate.fold() for replicate in replicates]
    return ClassSpectra(name, sums.sites, spectrum, replicates)


def _replicates(request: VcfRequest, spectrum: Spectrum, sums: ClassSums, blocks: Blocks) -> list[Spectrum]:
    """Unfolded resamplings of a class. Every class draws the same blocks, so that linkage between classes is kept."""
    draws = blocks.draws(request.replicates, request.seed)
    draws_at_once = _WEIGHTS_AT_ONCE // len(blocks) + 1
    replicates = []
    while several := list(islice(draws, draws_at_once)):
        resampled = np.tensordot(np.array(several, float), sums.spectra, axes=1)
        for counts, weights in zip(resampled, several, strict=True):
            if sums.before_thinning.any():
                # Thinning evens out the blocks, which would hide how uncertain the number of SNPs is, and so N0.
                snps = sums.share_after_thinning * (weights @ sums.before_thinning)
                counts *= snps / (counts.sum() or 1)
            divergence = weights @ sums.fixed if request.has_outgroup else None
            replicates.append(replace(spectrum, counts=counts, divergence=divergence, length_source=None))
    return replicates


def _doubts(request: VcfRequest, classes: list[ClassSpectra]) -> list[str]:
    segregating = 0.0
    fixed = 0.0
    empty = []
    for site_class in classes:
        segregating += site_class.spectrum.segregating_sites
        fixed += site_class.spectrum.divergence or 0
        if not site_class.spectrum.segregating_sites:
            empty.append(site_class.name or "")

    doubts = []
    divergence_matters = request.outgroup or (request.ref_is_ancestral and request.has_classes)
    if divergence_matters and fixed < _LEAST_DIVERGENCE * segregating:
        doubts.append(
            f"There are only {fixed:,.0f} fixed differences from the outgroup. It may be too close "
            "to tell ancestral alleles, or the VCF may lack the sites at which only the outgroup differs."
        )
    if empty:
        where = f" in {some_of(empty)}" if request.has_classes or request.pairs else ""
        doubts.append(f"No site{where} segregates among the samples, so there is nothing to fit.")
    return doubts


def as_label(text: str) -> str:
    """The text as a .fs header can hold it, on one line and between double quotes."""
    return "".join(letter if letter.isprintable() and letter != '"' else "_" for letter in text)
