"""`jaxsfs vcf`: spectra and their bootstraps from genotypes, or a preview of what each projection would keep.

The work is that of `jaxsfs.io.vcf`. This module has the flags, and the summary of what became of every record.
It loads NumPy and cyvcf2 only once it runs, and never JAX.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Argument, Option

from jaxsfs.io._printable import printable
from jaxsfs.io.vcf._request import DEFAULT_BOOTSTRAPS, VcfRequest
from jaxsfs.io.vcf._streams import STANDARD_INPUT

from ._options import parse_assignments
from ._reading import parse_sizes
from ._terminal import warn
from ._written import summary_of_spectra

if TYPE_CHECKING:
    from jaxsfs.io.vcf._account import Account
    from jaxsfs.io.vcf._scan import Scan

# The panels of the help.
_SAMPLES = "Samples"
_MENDS = "Declining what is done unasked"
_SITES = "Sites"
_LENGTH = "Sequence length"
_BOOTSTRAPS = "Bootstraps"
_OUTPUT = "Output"

_MEGABYTE = 1_000_000


class _Summary(NamedTuple):
    """What a run has to say: the account of its records, and then the rest both as JSON and as lines of text."""

    account: "Account"
    record: dict[str, Any]
    lines: list[str]


def _option(panel: str, metavar: str | None, description: str, *flags: str) -> Any:
    """An option in one of the help's panels. With no `flags`, it is named after its argument."""
    return Option(*flags, metavar=metavar, help=description, rich_help_panel=panel)


def vcf(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="A VCF, a BCF or dadi's SNP table. Or one for each chromosome, or - for standard input.",
        ),
    ],
    populations: Annotated[
        Path | None, _option(_SAMPLES, "FILE", "Lines of `sample population`. Without it, all samples are used.")
    ] = None,
    population: Annotated[
        list[str] | None, _option(_SAMPLES, "NAME", "Which population to use. Repeat it for a joint spectrum.")
    ] = None,
    pairs: Annotated[
        bool, _option(_SAMPLES, None, "Write the spectrum of each pair of populations, in the folder -o.", "--pairs")
    ] = False,
    project: Annotated[
        str | None,
        _option(
            _SAMPLES,
            "N",
            "Project to N chromosomes, not individuals: 20 for ten diploids, or 16,32 for two populations. "
            "Without it, sites with a missing call are dropped.",
        ),
    ] = None,
    subsample: Annotated[
        str | None,
        _option(_SAMPLES, "K", "In place of --project, draw K whole individuals at each site."),
    ] = None,
    preview: Annotated[
        bool, _option(_SAMPLES, None, "Show the sites kept at each N, and write nothing.", "--preview")
    ] = False,
    min_depth: Annotated[int, _option(_SAMPLES, "K", "A call whose DP is lower counts as missing.")] = 1,
    haploid: Annotated[
        bool, _option(_SAMPLES, None, "Take one allele from each sample, for haploids or inbred lines.", "--haploid")
    ] = False,
    ploidy: Annotated[
        list[str] | None,
        _option(_SAMPLES, "NAME=1", "Take one allele from a population or a sample, as for pseudo-haploid calls."),
    ] = None,
    missing_as_ref: Annotated[
        bool | None,
        _option(
            _SAMPLES,
            None,
            "Take ./. as 0/0, for a VCF that was merged from single samples.",
            "--missing-as-ref/--no-missing-as-ref",
        ),
    ] = None,
    trust_calls: Annotated[
        bool, _option(_MENDS, None, "Take the calls as they are, however low their depth.", "--trust-calls")
    ] = False,
    outbred: Annotated[bool, _option(_MENDS, None, "Do not allow for a lack of heterozygotes.", "--outbred")] = False,
    no_auto_mask: Annotated[
        bool, _option(_MENDS, None, "Do not mask what a filter on allele counts has touched.", "--no-auto-mask")
    ] = False,
    fold: Annotated[
        bool, _option(_SITES, None, "Count minor alleles, which needs no ancestral alleles.", "--fold")
    ] = False,
    ancestral: Annotated[
        list[Path] | None,
        _option(_SITES, "FASTA", "The ancestral genome, in place of the INFO field AA. May be repeated."),
    ] = None,
    outgroup: Annotated[
        list[str] | None,
        _option(_SITES, "NAME", "A sample or population whose allele is ancestral. Also counts the fixed differences."),
    ] = None,
    ref_is_ancestral: Annotated[
        bool, _option(_SITES, None, "Take REF as ancestral, as if it were the outgroup.", "--ref-is-ancestral")
    ] = False,
    thin: Annotated[
        str | None,
        _option(_SITES, "locus|chrom|BASES", "Keep one SNP, at random, for each locus, CHROM or window of BASES."),
    ] = None,
    regions: Annotated[Path | None, _option(_SITES, "BED", "Use only the sites in these regions.")] = None,
    annotation: Annotated[
        Path | None, _option(_SITES, "GFF3", "Make the spectra of 4-fold and 0-fold sites. Needs --reference.")
    ] = None,
    reference: Annotated[Path | None, _option(_SITES, "FASTA", "The genome that REF comes from.")] = None,
    class_field: Annotated[
        str | None, _option(_SITES, "KEY", "Make a spectrum for each value of this INFO field, such as CSQ or ANN.")
    ] = None,
    classes: Annotated[
        list[str] | None,
        _option(_SITES, "VALUE", "Only this value. May be repeated; a site goes to the first that it has.", "--class"),
    ] = None,
    callable_sites: Annotated[
        Path | None,
        _option(_LENGTH, "BED", "Where a SNP could be called. An all-sites VCF or a gVCF needs none.", "--callable"),
    ] = None,
    length: Annotated[
        float | None, _option(_LENGTH, "L", "The sites at which a SNP could be called, before any was dropped.")
    ] = None,
    bootstraps: Annotated[
        int | None,
        _option(_BOOTSTRAPS, "K", f"How many block bootstraps to write: {DEFAULT_BOOTSTRAPS} unless given, or 0."),
    ] = None,
    block_size: Annotated[
        int | None, _option(_BOOTSTRAPS, "BASES", "The length of a block. It is chosen from the data unless given.")
    ] = None,
    seed: Annotated[int, _option(_BOOTSTRAPS, "K", "The same seed gives the same bootstraps and other draws.")] = 0,
    output: Annotated[
        Path | None,
        _option(
            _OUTPUT, "OUT.fs", "The spectrum to write. With classes or pairs, a folder for them.", "-o", "--output"
        ),
    ] = None,
    json: Annotated[bool, _option(_OUTPUT, None, "Print one JSON object, not a summary.", "--json")] = False,
) -> None:
    """Make a spectrum from the genotypes in a VCF, or from dadi's table of SNPs."""
    request = VcfRequest(
        files=[STANDARD_INPUT if str(path) == "-" else path for path in files],
        populations=populations,
        population=population or [],
        project=[] if project is None else parse_sizes(project),
        fold=fold,
        ancestral=ancestral or [],
        regions=regions,
        class_field=class_field,
        classes=classes or [],
        min_depth=min_depth,
        haploid=haploid,
        missing_as_ref=missing_as_ref,
        bootstraps=bootstraps,
        block_size=block_size,
        seed=seed,
        subsample=[] if subsample is None else parse_sizes(subsample, "--subsample", "individuals"),
        thin=thin,
        length=length,
        callable=callable_sites,
        outgroup=outgroup or [],
        ref_is_ancestral=ref_is_ancestral,
        annotation=annotation,
        reference=reference,
        ploidy=parse_assignments("--ploidy", ploidy, int, example="ancient=1"),
        trust_calls=trust_calls,
        outbred=outbred,
        auto_mask=not no_auto_mask,
        pairs=pairs,
    )
    if preview:
        summary = _preview(request)
        if output is not None:
            summary.account.warnings.append(f"{output} was not written, since this is a preview.")
    elif output is not None:
        summary = _write_spectra(request, output)
    else:
        raise ValueError("Name the spectrum to write, as in -o spectrum.fs, or ask for a --preview.")

    if json:
        typer.echo(dumps(_account_record(summary.account) | summary.record, indent=2))
    else:
        lines = _account_lines(summary.account) + summary.lines
        typer.echo("\n".join(map(printable, lines)))
    for warning in summary.account.warnings:
        warn(warning)


@contextmanager
def _scanned(request: VcfRequest, preview: bool = False) -> Iterator["Scan"]:
    """Read the variants under a progress bar. The scan stays open after the bar has gone."""
    from jaxsfs.io.vcf._scan import scanned

    from ..runtime._progress import track

    with ExitStack() as stack:
        with track("Reading the variants (MB)", shown=True) as meter:

            def show_progress(bytes_read: int, total_bytes: int) -> None:
                meter.update(bytes_read // _MEGABYTE, max(total_bytes // _MEGABYTE, 1))

            scan = stack.enter_context(scanned(request, show_progress, preview))
        yield scan


def _write_spectra(request: VcfRequest, output: Path) -> _Summary:
    from jaxsfs import Spectrum
    from jaxsfs.io.vcf._making import make_spectra

    account, spectra, destinations = make_spectra(request, output, _scanned, Spectrum)
    if request.pairs:
        return _summary_of_pairs(request, account, spectra, destinations)
    return _summary_of_spectra(request, account, spectra, destinations)


def _summary_of_pairs(request: VcfRequest, account: "Account", spectra: Any, destinations: Any) -> _Summary:
    """The record has every pair, but the lines would be too many."""
    record, _ = summary_of_spectra(request, spectra, destinations)
    record["sample_sizes"] = account.sizes
    folder = destinations[0].file.parent
    sites = [made.spectrum.segregating_sites for made in spectra.classes]
    lines = [
        f"n = {', '.join(map(str, account.sizes))} chromosomes, {'folded' if request.fold else 'unfolded'}",
        f"Wrote {len(sites)} pairs in {folder}, with {min(sites):,.0f} to {max(sites):,.0f} segregating sites",
    ]
    lengths = [made.spectrum.length for made in spectra.classes]
    if all(lengths):
        lines.append(f"  lengths from {min(lengths):,.0f} to {max(lengths):,.0f}")
    blocks, why_no_bootstraps, _ = spectra.resampling
    if blocks:
        lines.append(f"Wrote {request.replicates:,} bootstraps of each, from the same {blocks.description}")
    elif why_no_bootstraps:
        lines.append(f"Wrote no bootstraps: {why_no_bootstraps}")
    return _Summary(account, record, lines)


def _summary_of_spectra(request: VcfRequest, account: "Account", spectra: Any, destinations: Any) -> _Summary:
    """What was written. `destinations` has the file and the folder of bootstraps of each class."""
    record, lines = summary_of_spectra(request, spectra, destinations)
    lengths = [made.spectrum.length for made in spectra.classes]
    if request.annotation and all(lengths):
        fourfold_length, zerofold_length = lengths
        ratio = zerofold_length / fourfold_length
        record["theta_ratio"] = ratio
        lines.append(f"The theta ratio of 0-fold to 4-fold sites is {ratio:.4g}. A fit takes it from the lengths.")
    return _Summary(account, record, lines)


def _preview(request: VcfRequest) -> _Summary:
    """The sites that each projection keeps in each population alone, and those that several keep together."""
    from jaxsfs.io.vcf._account import account_for
    from jaxsfs.io.vcf._tally import Preview

    preview = Preview()
    with _scanned(request, preview=True) as scan:
        account = account_for(scan, preview=True)
        for usable in scan.ledger.usable([0]):
            preview.add(usable)

    is_joint = len(scan.found.populations) > 1
    table = []
    lines = []
    best_sizes = []
    for index, population in enumerate(scan.found.populations):
        rows = preview.rows(index)
        best_n, _, _ = max(rows, key=_segregating_sites)
        best_sizes.append(best_n)
        named = {"population": population.name} if is_joint else {}
        for n, sites, segregating in rows:
            table.append({**named, "n": n, "sites": sites, "segregating_sites": segregating})
        if is_joint:
            lines += [f"{population.name} alone", *_preview_lines(rows, best_n), ""]
        else:
            lines += _preview_lines(rows, best_n)

    record: dict[str, Any] = {"preview": table}
    if is_joint and not request.pairs:
        sizes = request.sizes(len(best_sizes)) or best_sizes
        sites = scan.found.sites_with(sizes)
        record["together"] = {"sample_sizes": sizes, "sites": sites}
        lines.append(f"Together, --project {','.join(map(str, sizes))} keeps {sites:,} sites.")
    return _Summary(account, record, lines)


def _segregating_sites(preview_row: tuple[int, int, float]) -> float:
    _, _, segregating = preview_row
    return segregating


def _preview_lines(rows: Sequence[tuple[int, int, float]], best_n: int) -> list[str]:
    lines = [f"{'n':>9}{'sites':>14}{'segregating':>16}"]
    for n, sites, segregating in rows:
        mark = "  <- the most" if n == best_n else ""
        lines.append(f"{n:>9}{sites:>14,}{segregating:>16,.1f}{mark}")
    return lines


def _account_record(account: "Account") -> dict[str, Any]:
    """Who was sampled, and what became of every record, as JSON."""
    names, samples, chromosomes = zip(*account.populations, strict=True)
    return {
        "format_version": 1,
        "population": ", ".join(filter(None, names)) or None,
        # A table of SNPs does not say how many samples it has.
        "samples": None if None in samples else sum(samples),
        "chromosomes": sum(chromosomes),
        "populations": [population._asdict() for population in account.populations],
        "records": account.records,
        "added_snps": account.added_snps,
        "dropped": {reason.name: records for reason, records in account.reasons()},
        "notes": account.notes,
        "warnings": account.warnings,
    }


def _account_lines(account: "Account") -> list[str]:
    """Who was sampled, and what became of every record."""
    lines = []
    for name, samples, chromosomes in account.populations:
        members = f"{samples:,} samples," if samples else "up to"
        lines.append(f"{name or 'All samples'}: {members} {chromosomes:,} chromosomes")
    lines.append(f"{account.records:>12,} records")
    if account.added_snps:
        lines.append(f"{account.added_snps:>12,} more SNPs, from records that hold several")
    for reason, records in account.reasons():
        lines.append(f"{records:>12,} dropped: {reason.value}")
    kept = account.records + account.added_snps - account.dropped.total()
    lines.append(f"{kept:>12,} kept")
    return [*lines, *account.notes, ""]
