"""`jaxsfs batch`: fit many inputs, into one table.

The flags that hold for every input become the batch's plan. Each input is read only when its chunk runs, by an
`InputLoader`, so a file that cannot be read spoils one row and not the batch. A manifest's cells overrule the flags.
"""

from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxsfs.io._listing import files_in
from jaxsfs.io._printable import printable

from . import _options as options
from ._inputs import FitInputs, fit_inputs, folder_inputs, read_classes, stem_of
from ._options import (
    OUTPUT,
    RUNNING,
    SAMPLER,
    UNCERTAINTY,
    SamplerOptions,
    SearchOptions,
    SelectionOptions,
    UnitOptions,
    chosen_model,
    option,
)
from ._reading import Reading
from ._terminal import NOT_CONVERGED, warn

if TYPE_CHECKING:
    from ..batching._table import Batch
    from ._manifest import BatchEntry

# The options for which False or 0 says something, and is not just the absence of a flag.
_MAY_BE_ZERO = ("folded", "first_entry")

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
_Posterior = Annotated[bool, option("--posterior", None, "Run NUTS on each input, as sample does.", SAMPLER)]


@dataclass(frozen=True)
class BatchOptions:
    """Where a batch runs, and in what pieces."""

    device: options.Device = "auto"
    workers: options.Workers = None
    scheduler: options.Scheduler = None
    chunk_size: Annotated[
        int | None, option("--chunk-size", "K", "Inputs run and stored at a time. By default it suits them.", RUNNING)
    ] = None


def batch(
    model: options.Model,
    output: _Output,
    search: SearchOptions,
    selection: SelectionOptions,
    reading: Reading,
    units: UnitOptions,
    sampler: SamplerOptions,
    running: BatchOptions,
    files: _Files = None,
    parameters: options.Parameters = None,
    manifest: _Manifest = None,
    two_step: options.TwoStep = False,
    bootstraps: _Bootstraps = None,
    intervals: options.Intervals = "curvature",
    posterior: _Posterior = False,
    json: options.Json = False,
) -> None:
    """Fit many spectra at once, into one table. The same command resumes after an interruption."""
    if not posterior and sampler.arguments() != SamplerOptions().arguments():
        raise ValueError("--prior, --chains, --warmup and --draws are for posteriors. Add --posterior, or drop them.")
    if search.misid and (reading.fold or reading.folded):
        raise ValueError("A folded spectrum says nothing about misidentification. Leave out --misid.")
    shared = search.arguments()
    shared.update(model=chosen_model(model, parameters), two_step=two_step, intervals=intervals)
    # The selected classes and the units come with each input.
    shared.update(priors=sampler.arguments()["priors"], selected=[], units=None)
    shared.update(selection.arguments())

    entries = _entries(files or [], manifest, output, reading.decimal)
    loader = InputLoader(selection, reading, units, bootstraps or [], search)
    loader.check(entries)

    from ..batching._batch import concerns, make_plan, options_of
    from ..batching._folder import RESULTS_FILE, Folder
    from ..batching._run import Input, run_batch

    sampling = (sampler.chains, sampler.warmup, sampler.draws) if posterior else None
    plan = make_plan(shared, sampling, **asdict(running))
    folder = Folder(output, options_of(plan) | loader.stored_options())
    folder.protect([manifest] if manifest else [])
    folder.protect(path for entry in entries for path in loader.files_of(entry))

    inputs = (Input(entry.file, partial(loader.load, entry), entry.cells.get("label", "")) for entry in entries)
    result = run_batch(inputs, len(entries), plan, folder, shown=True)
    _print_summary(result, output / RESULTS_FILE, json, running.device)
    for note in concerns(result):
        warn(note)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _entries(files: list[Path], manifest: Path | None, output: Path, decimal: str | None) -> list["BatchEntry"]:
    """The batch's inputs: the rows of its manifest, or else its files and those in its folders."""
    from ._manifest import BatchEntry, read_manifest

    if bool(files) == (manifest is not None):
        raise ValueError("Give the inputs in one way: as files and folders, or as --manifest TABLE.")
    if manifest is not None:
        return read_manifest(manifest, decimal)
    paths: list[Path] = []
    for given in files:
        if given.is_dir():
            paths += files_in(given, output)
        else:
            paths.append(given)
    return [BatchEntry(file=str(path), cells={"file": path}, classes={}) for path in paths]


def _print_summary(result: "Batch", table: Path, json: bool, device: str) -> None:
    from ..batching._folder import FORMAT_VERSION
    from ..runtime._accelerators import ran_on

    rows = len(result)
    converged = int(result["converged"].sum())
    failed = int((result["error"] != "").sum())
    if json:
        record = {
            "format_version": FORMAT_VERSION,
            "converged": result.converged,
            "rows": rows,
            "converged_rows": converged,
            "failed_rows": failed,
            "resumed_rows": result.resumed,
            "devices": result.devices,
            "results": str(table),
        }
        typer.echo(dumps(record, indent=2))
        return

    outcomes = f"{converged:,} converged, {rows - converged - failed:,} did not, {failed:,} failed"
    typer.echo(printable(f"Wrote {rows:,} rows in {table}: {outcomes}."))
    if "mends" in result.columns:
        mends = [text for text in result["mends"] if text]
        typer.echo(printable(f"{len(mends):,} have a note in the column mends. The first is: {mends[0]}"))
    if result.resumed:
        typer.echo(f"{result.resumed:,} came from an earlier run.")
    if result.devices:
        typer.echo(ran_on("; ".join(result.devices), device))


@dataclass(frozen=True)
class InputLoader:
    """Turns one input of a batch into what `fit` would be given for it. It is sent to the workers of a cluster."""

    selection: SelectionOptions
    reading: Reading
    units: UnitOptions
    bootstrap_folders: list[Path]
    search: SearchOptions

    def check(self, entries: list["BatchEntry"]) -> None:
        """Refuse flags that are wrong for any input, which would otherwise be the error of every row."""
        self.reading.check()
        if not any(self._may_state_mutation_rate(entry) for entry in entries):
            # The flags must then be complete but for the length, which any file may state.
            self.units.combined_with_file(length=1.0)
        if self.selection.selected:
            self._check_selected(self.selection.selected, entries)

        for folder in self.bootstrap_folders:
            if not any(_folder_for(entry, folder).is_dir() for entry in entries):
                raise ValueError(
                    f"{folder}: in a batch, --bootstraps takes a folder with a folder of replicates for each input, "
                    f"such as {_folder_for(entries[0], folder)}. A manifest can name any others."
                )

    def _may_state_mutation_rate(self, entry: "BatchEntry") -> bool:
        is_blueprint = self.reading.format == "stairway" or ".blueprint" in entry.cells["file"].suffixes
        return is_blueprint or "mutation_rate" in entry.cells

    def _check_selected(self, paths: list[Path], entries: list["BatchEntry"]) -> None:
        if any(entry.classes for entry in entries):
            raise ValueError("Both --selected and the manifest name selected classes. Keep one or the other.")
        for path in paths:
            if not path.is_dir():
                replace(self.reading, spectrum=None).load(path)
        self.selection.class_arguments(len(paths))
        if len({_class_name(path) for path in paths}) < len(paths):
            raise ValueError("Two selected classes have one name, so their parameters would too. Rename one.")

    def stored_options(self) -> dict[str, Any]:
        """The options that were given and can change a result. Paths may differ between runs, so they are left out."""
        every = self.reading.stored() | asdict(self.units) | asdict(self.selection)
        every["selected"] = [_class_name(path) for path in self.selection.selected or []]
        every["bootstraps"] = bool(self.bootstrap_folders)
        # The plan records these.
        del every["masses"], every["share"]

        given = {}
        for name, value in every.items():
            if value or (name in _MAY_BE_ZERO and value is not None):
                given[name] = value
        return given

    def files_of(self, entry: "BatchEntry") -> list[Path]:
        """The files of all the input's classes."""
        selected = [cells["file"] for cells in self._selected_cells(entry).values()]
        return [entry.cells["file"], *selected]

    def _selected_cells(self, entry: "BatchEntry") -> dict[str, dict[str, Any]]:
        """The input's selected classes by name, each as a manifest's cells."""
        if entry.classes:
            return entry.classes
        classes = {}
        for path in self.selection.selected or []:
            # A folder holds a file of the same name for each input.
            file = path / entry.cells["file"].name if path.is_dir() else path
            classes[_class_name(path)] = {"file": file}
        return classes

    def load(self, entry: "BatchEntry") -> dict[str, Any]:
        """The arguments of `fit` that belong to this input."""
        from ..batching._requests import with_its_replicates

        inputs = self._read(entry)
        flags = _overruled(self.units, entry.cells)
        arguments = _without_empty(inputs.arguments() | {"units": inputs.units(flags)})

        # jaxsfs 0.1 passed over the rates that a file states, and a folder that it began knows the row by that.
        earlier_arguments = None
        file_states_rates = inputs.mutation_rate or inputs.generation_time
        if file_states_rates and (flags.mutation_rate is not None or flags == UnitOptions()):
            earlier_units = flags.combined_with_file(inputs.data.length)
            earlier_arguments = _without_empty(inputs.arguments() | {"units": earlier_units})

        shared = {"unlinked": self.search.unlinked, "seed": self.search.seed}
        return with_its_replicates(arguments, shared, earlier_arguments)

    def _read(self, entry: "BatchEntry") -> FitInputs:
        selected = self._selected_cells(entry)
        cells_of_classes = [entry.cells, *selected.values()]

        selection = replace(self.selection, selected=[cells["file"] for cells in selected.values()])
        if divergence := _for_all_or_none("divergence", cells_of_classes):
            selection = replace(selection, divergence=divergence)
        if entry.cells["file"].is_dir():
            named = [entry.cells["bootstraps"]] if "bootstraps" in entry.cells else None
            return folder_inputs(entry.cells["file"], _overruled(self.reading, entry.cells), selection, named)
        classes = read_classes(entry.cells["file"], _overruled(self.reading, entry.cells), selection)
        # A class is named after its column or its folder, since its file has the input's name.
        for index, name in enumerate(selected, start=1):
            classes[index] = classes[index]._replace(name=name)

        folders = _for_all_or_none("bootstraps", cells_of_classes)
        if not folders:
            folders = [_folder_for(entry, folder) for folder in self.bootstrap_folders]
        inputs = fit_inputs(classes, selection, folders)
        for index, cells in enumerate(selected.values()):
            if "theta_ratio" in cells:
                inputs.selected[index] = replace(inputs.selected[index], theta_ratio=cells["theta_ratio"])
        return inputs


def _overruled(group: Any, cells: dict[str, Any]) -> Any:
    """A group of options with the values of any cells that have the names of its fields."""
    values = {field.name: cells[field.name] for field in fields(group) if field.name in cells}
    return replace(group, **values)


def _for_all_or_none(key: str, cells_of_classes: list[dict[str, Any]]) -> list[Any]:
    """The value that each class has for this key, or an empty list if none has one."""
    values = [cells[key] for cells in cells_of_classes if key in cells]
    if 0 < len(values) < len(cells_of_classes):
        raise ValueError(f"The manifest gives {key} for only some classes of this row. Give it for all, or for none.")
    return values


def _without_empty(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value}


def _folder_for(entry: "BatchEntry", bootstrap_folder: Path) -> Path:
    """Where a folder of --bootstraps holds this input's replicates."""
    return bootstrap_folder / stem_of(entry.cells["file"])


def _class_name(path: Path) -> str:
    """The name of the class in a file or a folder of --selected."""
    if path.is_dir():
        # `jaxsfs vcf` writes a class's replicates in bootstrap-NAME.
        return path.resolve().name.removeprefix("bootstrap-")
    return stem_of(path)
