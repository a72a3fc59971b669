"""`jaxsfs vcf`. It loads NumPy and cyvcf2 only once it runs, and never JAX."""

import json as json_module
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from jaxsfs.io._printable import printable
from jaxsfs.io.vcf._request import DEFAULT_BOOTSTRAPS, Request
from jaxsfs.io.vcf._streams import STANDARD_INPUT

from ._reading import parse_sizes

if TYPE_CHECKING:
    from jaxsfs.io.vcf._account import Account
    from jaxsfs.io.vcf._scan import Scan

_SAMPLES, _SITES, _BOOTSTRAPS, _OUTPUT = "Samples", "Sites", "Bootstraps", "Output"
_TOTALS = ("length", "length_source", "divergence", "divergence_length", "kept_share")
_LENGTH = "Sequence length"
_MEGABYTE = 1_000_000


def _option(panel: str, metavar: str | None, description: str, *flags: str) -> Any:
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
        _option(_SAMPLES, "K", "In place of --project, draw K whole individuals at each site, as --inbreeding needs."),
    ] = None,
    preview: Annotated[
        bool, _option(_SAMPLES, None, "Show the sites kept at each N, and write nothing.", "--preview")
    ] = False,
    min_depth: Annotated[int, _option(_SAMPLES, "K", "A call whose DP is lower counts as missing.")] = 1,
    haploid: Annotated[
        bool, _option(_SAMPLES, None, "Take one allele from each sample, for haploids or inbred lines.", "--haploid")
    ] = False,
    missing_as_ref: Annotated[
        bool | None,
        _option(
            _SAMPLES,
            None,
            "Take ./. as 0/0, for a VCF that was merged from single samples.",
            "--missing-as-ref/--no-missing-as-ref",
        ),
    ] = None,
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
        _option(_OUTPUT, "OUT.fs", "The spectrum to write. With classes, a folder for them.", "-o", "--output"),
    ] = None,
    json: Annotated[bool, _option(_OUTPUT, None, "Print one JSON object, not a summary.", "--json")] = False,
) -> None:
    """Make a spectrum from the genotypes in a VCF, or from dadi's table of SNPs."""
    request = Request(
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
    )
    if preview:
        account, facts, lines = _preview(request)
        if output is not None:
            account.warnings.append(f"{output} was not written, since this is a preview.")
    elif output is not None:
        account, facts, lines = _make(request, output)
    else:
        raise ValueError("Name the spectrum to write, as in -o spectrum.fs, or ask for a --preview.")
    if json:
        typer.echo(json_module.dumps(_facts_of(account) | facts, indent=2))
    else:
        typer.echo("\n".join(map(printable, [*_summary_of(account), *lines])))
    for warning in account.warnings:
        typer.echo(f"Warning: {printable(warning)}", err=True)


def _make(request: Request, output: Path) -> tuple["Account", dict[str, Any], list[str]]:
    from jaxsfs.io.vcf import _account, _outputs, _spectra
    from jaxsfs.io.vcf._sites import Dropped

    _outputs.check_output(request, output, request.class_names)
    with _scanned(request) as scan:
        account = _account.account_for(request, scan.found)
        obstacle = _outputs.check_output(request, output, request.class_names or sorted(scan.ledger.classes, key=str))
        spectra = _spectra.spectra_of(request, scan, account, obstacle)
    destinations, leftovers = _outputs.write_spectra(request, output, spectra)
    account.dropped[Dropped.thinned] = scan.found.sites_with(account.sizes) - sum(
        made.sites for made in spectra.classes
    )
    account.warnings.extend(spectra.warnings + leftovers)

    blocks, obstacle, _ = spectra.resampling
    sizes = " and ".join(f"{n:,}" for n in account.sizes)
    written, lines = [], [f"n = {sizes} chromosomes, {'folded' if request.fold else 'unfolded'}"]
    for made, (file, folder) in zip(spectra.classes, destinations, strict=True):
        segregating = made.spectrum.segregating_sites
        where = {"file": str(file), "bootstraps": str(folder) if blocks else None}
        totals = {name: getattr(made.spectrum, name) for name in _TOTALS}
        written.append({"class": made.name, "sites": made.sites, "segregating_sites": segregating, **totals, **where})
        lines.append(f"Wrote {file}: {made.sites:,} sites, {segregating:,.1f} segregating")
        if totals["length"]:
            lines.append(f"  length {totals['length']:,.0f}, from {totals['length_source']}")
        if totals["divergence"] is not None:
            lines.append(f"  {totals['divergence']:,.1f} fixed differences")
        if blocks:
            lines.append(f"Wrote {folder}: {request.replicates:,} bootstraps of {blocks.description}")
    if obstacle:
        lines.append(f"Wrote no bootstraps: {obstacle}")
    elif blocks and request.bootstraps is None:
        lines[-1] += " (--bootstraps 0 declines)"

    facts: dict[str, Any] = {
        "n": account.sizes[0] if len(account.sizes) == 1 else None,
        "sample_sizes": account.sizes,
        "folded": request.fold,
        "projected": any(made.spectrum.projected for made in spectra.classes),
        "blocks": len(blocks) if blocks else None,
        "why_no_bootstraps": obstacle,
        "spectra": written,
    }
    if request.annotation and all(lengths := [made.spectrum.length or 0 for made in spectra.classes]):
        facts["theta_ratio"] = lengths[1] / lengths[0]
        lines.append(
            f"The theta ratio of 0-fold to 4-fold sites is {facts['theta_ratio']:.4g}. A fit takes it from the lengths."
        )
    return account, facts, lines


def _preview(request: Request) -> tuple["Account", dict[str, Any], list[str]]:
    from jaxsfs.io.vcf import _account, _tally

    preview = _tally.Preview()
    with _scanned(request, preview=True) as (found, _, ledger):
        account = _account.account_for(request, found, preview=True)
        for usable in ledger.usable([0]):
            preview.add(usable)
    joint, table, lines, sizes = len(found.populations) > 1, [], [], []
    for index, population in enumerate(found.populations):
        rows = preview.rows(index)
        sizes.append(best := max(rows, key=lambda row: row[2])[0])
        lines += [f"{population.name} alone"] * joint + [f"{'n':>9}{'sites':>14}{'segregating':>16}"]
        lines += [f"{n:>9}{sites:>14,}{varied:>16,.1f}{'  <- the most' * (n == best)}" for n, sites, varied in rows]
        lines += [""] * joint
        named = {"population": population.name} if joint else {}
        table += [named | dict(zip(("n", "sites", "segregating_sites"), row, strict=True)) for row in rows]
    if not joint:
        return account, {"preview": table}, lines
    sizes = request.sizes(len(sizes)) or sizes
    sites = found.sites_with(sizes)
    lines.append(f"Together, --project {','.join(map(str, sizes))} keeps {sites:,} sites.")
    return account, {"preview": table, "together": {"sample_sizes": sizes, "sites": sites}}, lines


@contextmanager
def _scanned(request: Request, preview: bool = False) -> Iterator["Scan"]:
    from jaxsfs.io.vcf._scan import scanned

    from ..runtime._progress import track

    with ExitStack() as stack:
        with track("Reading the variants (MB)", shown=True) as update:

            def progress(done: int, total: int) -> None:
                update(done // _MEGABYTE, max(total // _MEGABYTE, 1))

            scan = stack.enter_context(scanned(request, progress, preview))
        yield scan


def _facts_of(account: "Account") -> dict[str, Any]:
    names, samples, chromosomes = zip(*account.populations, strict=True)
    return {
        "format_version": 1,
        "population": ", ".join(filter(None, names)) or None,
        "samples": None if None in samples else sum(samples),
        "chromosomes": sum(chromosomes),
        "populations": [population._asdict() for population in account.populations],
        "records": account.records,
        "added_snps": account.added_snps,
        "dropped": {reason.name: records for reason, records in account.reasons()},
        "notes": account.notes,
        "warnings": account.warnings,
    }


def _summary_of(account: "Account") -> list[str]:
    lines = []
    for name, samples, chromosomes in account.populations:
        members = f"{samples:,} samples," if samples else "up to"
        lines.append(f"{name or 'All samples'}: {members} {chromosomes:,} chromosomes")
    lines.append(f"{account.records:>12,} records")
    if account.added_snps:
        lines.append(f"{account.added_snps:>12,} more SNPs, from records that hold several")
    for reason, records in account.reasons():
        lines.append(f"{records:>12,} dropped: {reason.value}")
    lines.append(f"{account.records + account.added_snps - account.dropped.total():>12,} kept")
    return [*lines, *account.notes, ""]
