"""`jaxsfs saf`: a spectrum that holds ANGSD's likelihoods, and its bootstraps.

The work is that of `jaxsfs.io.saf`. This module loads NumPy only once it runs, and never JAX.
"""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsfs.io._printable import printable
from jaxsfs.io.saf._request import SafRequest
from jaxsfs.io.vcf._request import DEFAULT_BOOTSTRAPS

from ._terminal import warn
from ._written import summary_of_spectra

_MILLION = 1_000_000


def saf(
    files: Annotated[
        list[Path], Argument(metavar="A.saf.idx...", help="The index of each population's SAF files, for up to three.")
    ],
    output: Annotated[Path, Option("-o", "--output", metavar="OUT.fs", help="The spectrum to write.")],
    names: Annotated[
        str | None, Option(metavar="A,B", help="A name for each population. They are those of the files unless given.")
    ] = None,
    fold: Annotated[
        bool, Option("--fold", help="Count minor alleles, for when ANGSD's -anc was not an ancestral genome.")
    ] = False,
    regions: Annotated[Path | None, Option(metavar="BED", help="Use only the sites in these regions.")] = None,
    bootstraps: Annotated[
        int | None,
        Option(metavar="K", help=f"How many block bootstraps to write: {DEFAULT_BOOTSTRAPS} unless given, or 0."),
    ] = None,
    block_size: Annotated[
        int | None, Option(metavar="SITES", help="The sites in a block. It is chosen from the data unless given.")
    ] = None,
    seed: Annotated[int, Option(metavar="K", help="The same seed gives the same bootstraps.")] = 0,
    json: Annotated[bool, Option("--json", help="Print one JSON object, not a summary.")] = False,
) -> None:
    """Make a spectrum from ANGSD's SAF files, so that a fit uses their likelihoods."""
    from jaxsfs.io.saf._spectra import read_spectra
    from jaxsfs.io.vcf._outputs import check_output, write_spectra

    from ..runtime._progress import track

    request = SafRequest(
        indices=files,
        names=[] if names is None else [name.strip() for name in names.split(",")],
        fold=fold,
        regions=regions,
        bootstraps=bootstraps,
        block_size=block_size,
        seed=seed,
    )
    obstacle = check_output(request, output, [None])
    with track("Reading the sites (millions)", shown=True) as meter:

        def show_progress(sites_read: int, total_sites: int) -> None:
            meter.update(sites_read // _MILLION, max(total_sites // _MILLION, 1))

        spectra, sizes = read_spectra(request, obstacle, show_progress)
    destinations, leftovers = write_spectra(request, output, spectra)
    warnings = spectra.warnings + leftovers
    record, lines = summary_of_spectra(request, spectra, destinations)

    populations = [(name, n, sites) for name, (n, sites) in zip(request.labels, sizes, strict=True)]
    if json:
        listed = [{"name": name, "chromosomes": n, "sites": sites} for name, n, sites in populations]
        typer.echo(dumps({"format_version": 1, "populations": listed, **record, "warnings": warnings}, indent=2))
    else:
        heading = [f"{name}: {n:,} chromosomes, {sites:,} sites" for name, n, sites in populations]
        typer.echo("\n".join(map(printable, [*heading, "", *lines])))
    for warning in warnings:
        warn(warning)
