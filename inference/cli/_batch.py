"""The command that fits many inputs."""

import json as json_module
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxsfs.io._printable import printable

from ..batching._listing import files_in
from . import _options as options
from ._classes import Classes
from ._device import Spread
from ._errors import NOT_CONVERGED, warn
from ._fitting import Intervals
from ._options import OUTPUT, UNCERTAINTY, Sampler, Scale, Search, option
from ._reading import Reading

if TYPE_CHECKING:
    from ..batching._table import Batch
    from ._manifest import Entry

_Files = Annotated[
    list[Path] | None, typer.Argument(metavar="FILE...", help="Spectra, or folders of them.", show_default=False)
]
_Output = Annotated[
    Path,
    typer.Option(
        "-o",
        "--output",
        metavar="DIR",
        help="For results.csv, and to resume.",
        rich_help_panel=OUTPUT,
        show_default=False,
    ),
]
_Manifest = Annotated[
    Path | None, option("--manifest", "TABLE", "A CSV with a row for each input, in place of FILE.", "Options")
]
_Bootstraps = Annotated[
    list[Path] | None,
    option("--bootstraps", "DIR", "Holds each input's bootstraps, in a folder named after it.", UNCERTAINTY),
]
_Posterior = Annotated[bool, option("--posterior", None, "Run NUTS on each input, as sample does.", "Sampler")]


def batch(
    model: options.Model,
    output: _Output,
    search: Search,
    classes: Classes,
    reading: Reading,
    scale: Scale,
    sampler: Sampler,
    spread: Spread,
    files: _Files = None,
    parameters: options.Parameters = None,
    manifest: _Manifest = None,
    two_step: options.TwoStep = False,
    bootstraps: _Bootstraps = None,
    intervals: Intervals = "curvature",
    posterior: _Posterior = False,
    json: options.Json = False,
) -> None:
    """Fit many spectra at once, into one table. The same command resumes after an interruption."""
    if not posterior and sampler.arguments() != Sampler().arguments():
        raise ValueError("--prior, --chains, --warmup and --draws are for posteriors. Add --posterior, or drop them.")
    if search.misid and (reading.fold or reading.folded):
        raise ValueError("A folded spectrum says nothing about misidentification. Leave out --misid.")
    shared = search.arguments() | {
        "model": options.model(model, parameters),
        "two_step": two_step,
        "intervals": intervals,
    }
    shared |= {"priors": sampler.arguments()["priors"], "selected": [], "units": None} | classes.arguments()
    entries = _entries(files or [], manifest, output, reading.decimal)

    from ._batch_inputs import Loader

    loader = Loader(classes, reading, scale, bootstraps or [], search)
    loader.check(entries)

    from ..batching._batch import concerns, make_plan, options_of
    from ..batching._folder import RESULTS_FILE, Folder
    from ..batching._run import Input, run_batch

    plan = make_plan(shared, (sampler.chains, sampler.warmup, sampler.draws) if posterior else None, **asdict(spread))
    folder = Folder(output, options_of(plan) | loader.options())
    folder.protect([manifest] if manifest else [])
    folder.protect(path for entry in entries for path in loader.files_of(entry))
    inputs = (Input(entry.file, partial(loader.load, entry), entry.cells.get("label", "")) for entry in entries)
    result = run_batch(inputs, len(entries), plan, folder, shown=True)
    _print_summary(result, output / RESULTS_FILE, json)
    for note in concerns(result):
        warn(note)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _entries(files: list[Path], manifest: Path | None, output: Path, decimal: str | None) -> list["Entry"]:
    from ._manifest import Entry, read_manifest

    if bool(files) == (manifest is not None):
        raise ValueError("Give the inputs in one way: as files and folders, or as --manifest TABLE.")
    if manifest is not None:
        return read_manifest(manifest, decimal)
    paths = (path for given in files for path in (files_in(given, output) if given.is_dir() else [given]))
    return [Entry(str(path), {"file": path}, {}) for path in paths]


def _print_summary(result: "Batch", table: Path, json: bool) -> None:
    from ..batching._folder import FORMAT_VERSION

    rows, converged, failed = len(result), int(result["converged"].sum()), int((result["error"] != "").sum())
    if json:
        counts = {"rows": rows, "converged_rows": converged, "failed_rows": failed, "resumed_rows": result.resumed}
        record = {"format_version": FORMAT_VERSION, "converged": result.converged, **counts}
        typer.echo(json_module.dumps(record | {"devices": result.devices, "results": str(table)}, indent=2))
        return
    outcomes = f"{converged:,} converged, {rows - converged - failed:,} did not, {failed:,} failed"
    typer.echo(printable(f"Wrote {rows:,} rows in {table}: {outcomes}."))
    if "mends" in result.columns:
        mends = [text for text in result["mends"] if text]
        typer.echo(printable(f"{len(mends):,} have a note in the column mends. The first is: {mends[0]}"))
    if result.resumed:
        typer.echo(f"{result.resumed:,} came from an earlier run.")
    if result.devices:
        typer.echo(f"Ran on {'; '.join(result.devices)}.")
