"""From the files that a command names to the spectra that it fits.

DATA holds the neutral class, or is a folder of neutral spectra that share a history.

The selected classes are in the files of --selected, or else in DATA too, as they are in polyDFE's format. Each
class may have bootstraps: in the folder that --bootstraps names, or found beside its file.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxsfs import inference
from jaxsfs.io._files import check_folder

from ._options import SearchOptions, SelectionOptions, UnitOptions
from ._reading import Reading
from ._terminal import warn

if TYPE_CHECKING:
    from jaxsfs import Dataset, Spectra, Spectrum

    from ..likelihood._units import Units


class ClassFile(NamedTuple):
    """A class of sites, as it was read.

    Attributes:
        name: the class's name in the result.
        path: its file.
        spectrum: its counts.
        dataset: all that its file holds.
    """

    name: str
    path: Path
    spectrum: "Spectrum"
    dataset: "Dataset"


class FitInputs(NamedTuple):
    """The spectra of one fit.

    Attributes:
        data: the neutral spectrum, or those of a folder.
        selected: a `Selected` for each other class, with its bootstraps.
        bootstraps: the replicates of the neutral spectrum, if there are any.
        files: every file that these came from, DATA first.
        mutation_rate: the one that DATA's file states, if it does.
        generation_time: likewise.
    """

    data: "Spectrum | Spectra"
    selected: list[Any]
    bootstraps: Any
    files: list[Path]
    mutation_rate: float | None
    generation_time: float | None

    def arguments(self) -> dict[str, Any]:
        """The spectra as arguments of `fit`."""
        return {"data": self.data, "selected": self.selected, "bootstraps": self.bootstraps}

    def units(self, flags: UnitOptions) -> "Units | None":
        return flags.combined_with_file(self.data.length, self.mutation_rate, self.generation_time)

    def entries(self) -> int:
        """The number of entries in all the classes' spectra."""
        from ..batching._requests import spectra_of

        return sum(spectrum.counts.size for spectrum in spectra_of(self.arguments()))

    def populations(self) -> int:
        from ..batching._requests import populations_in

        return populations_in(self.arguments())


def read_inputs(
    data: Path,
    reading: Reading,
    selection: SelectionOptions,
    search: SearchOptions,
    bootstrap_folders: list[Path] | None = None,
    output: Path | None = None,
    figures: Sequence[str] = (),
) -> FitInputs:
    """Read all that one fit needs, and check that its result can be stored in `output`.

    The check comes now, so that a long run is not lost to a file that is in the way.
    """
    if figures and output is None:
        raise ValueError("--figures says how to write the pictures of a result's folder. Add -o DIR.")
    if output is not None:
        check_folder(output)

    if data.is_dir():
        inputs = folder_inputs(data, reading, selection, bootstrap_folders)
    else:
        inputs = fit_inputs(read_classes(data, reading, selection), selection, bootstrap_folders)
    inputs = _with_found_bootstraps(inputs, search)

    if output is not None:
        from ..storage._folder import check_destination, checked_formats

        checked_formats(figures)
        check_destination(output, inputs.files)
    return inputs


def folder_inputs(
    folder: Path, reading: Reading, selection: SelectionOptions, bootstrap_folders: list[Path] | None
) -> FitInputs:
    """The spectra of a folder, which share a history. One --bootstraps holds a folder of replicates for each."""
    from jaxsfs.io._listing import spectrum_files_in

    if selection.selected or selection.describes_classes():
        raise ValueError(f"{folder} is a folder, and selected classes go with one neutral spectrum. Name its file.")
    if len(bootstrap_folders or ()) > 1:
        raise ValueError("With a folder of spectra, --bootstraps is one folder that has bootstrap-NAME for each.")
    spectra = reading.load_folder(folder)
    files = spectrum_files_in(folder)
    return FitInputs(
        data=spectra,
        selected=[],
        bootstraps=bootstrap_folders[0] if bootstrap_folders else None,
        files=[files[name] for name in spectra],
        mutation_rate=None,
        generation_time=None,
    )


def stem_of(path: Path) -> str:
    """The file's name without its suffix: "lof" for lof.fs and for lof.fs.gz."""
    return Path(path.name.removesuffix(".gz")).stem


# The classes.


def read_classes(data: Path, reading: Reading, selection: SelectionOptions) -> list[ClassFile]:
    """The neutral class, and then the selected ones."""
    dataset = reading.load(data)
    classes = [ClassFile("neutral", data, dataset.neutral, dataset)]
    if selection.selected:
        for path in selection.selected:
            classes.append(_read_selected(path, reading))
    elif selection.describes_classes():
        for name, spectrum in dataset.selected.items():
            classes.append(ClassFile(name, data, spectrum, dataset))
    elif dataset.selected:
        names = ", ".join(map(repr, dataset.selected))
        warn(f"{data} also holds selected sites ({names}). Add --dfe gamma to fit them too.", kind="Note")
    return classes


def _read_selected(path: Path, reading: Reading) -> ClassFile:
    """The class in a file of --selected: the file's selected spectrum if it has one, and else its only one."""
    # --spectrum chooses among the spectra of DATA alone.
    dataset = replace(reading, spectrum=None).load(path)
    if len(dataset.selected) > 1:
        raise ValueError(f"{path} holds several selected classes. Give it as DATA with --dfe, or split it.")
    spectrum = next(iter(dataset.selected.values()), dataset.neutral)
    return ClassFile(stem_of(path), path, spectrum, dataset)


def fit_inputs(
    classes: list[ClassFile], selection: SelectionOptions, bootstrap_folders: list[Path] | None
) -> FitInputs:
    """The classes with their divergence, their models of selection, and any bootstraps that were named."""
    spectra = [sites.spectrum for sites in classes]
    if selection.divergence:
        spectra = _with_divergence(spectra, selection.divergence)
    class_arguments = selection.class_arguments(len(classes) - 1)
    bootstraps: list[Any] = [None] * len(classes)
    if bootstrap_folders:
        bootstraps = _read_bootstraps(classes, bootstrap_folders)

    selected = []
    for index, arguments in enumerate(class_arguments, start=1):
        name = classes[index].name
        selected.append(inference.Selected(name, spectra[index], bootstraps=bootstraps[index], **arguments))
    return FitInputs(
        data=spectra[0],
        selected=selected,
        bootstraps=bootstraps[0],
        files=list(dict.fromkeys(sites.path for sites in classes)),
        mutation_rate=classes[0].dataset.mutation_rate,
        generation_time=classes[0].dataset.generation_time,
    )


def _with_divergence(spectra: list["Spectrum"], divergences: list[float]) -> list["Spectrum"]:
    from jaxsfs._spectrum import with_origin

    if len(divergences) != len(spectra) or len(spectra) == 1 or not min(divergences) > 0:
        raise ValueError("--divergence takes a count above 0 for DATA, and then again for each selected class.")
    changed = []
    for spectrum, divergence in zip(spectra, divergences, strict=True):
        with_count = replace(spectrum, divergence=divergence, divergence_length=None)
        # Its origin is how its bootstraps are found.
        changed.append(with_origin(with_count, spectrum._origin))
    return changed


# The bootstraps.


def _read_bootstraps(classes: list[ClassFile], folders: list[Path]) -> list[Any]:
    """The replicates of each class. Those of different classes are paired in the order of their files' names."""
    from ..likelihood._replicates import read_named_folder, replicate_files

    folders = _folder_of_each(classes, folders)
    neutral_files = replicate_files(folders[0])
    bootstraps = []
    for sites, folder in zip(classes, folders, strict=True):
        replicates = read_named_folder(folder, sites.spectrum, warn)
        _check_pairing(replicates.files, neutral_files)
        bootstraps.append(replicates)
    return bootstraps


def _folder_of_each(classes: list[ClassFile], folders: list[Path]) -> list[Path]:
    """A folder of replicates for each class, from --bootstraps given once for each or once for DATA."""
    from ..likelihood._replicates import beside

    if len(folders) == len(classes):
        return folders
    if len(folders) == 1:
        # `jaxsfs vcf` writes the folders side by side. Classes that share a file share its replicates.
        neutral_folder = folders[0]
        others = []
        for sites in classes[1:]:
            shares_file = sites.path == classes[0].path
            others.append(neutral_folder if shares_file else beside(neutral_folder, sites.name))
        if all(folder.is_dir() for folder in others):
            return [neutral_folder, *others]
    raise ValueError(
        "Each class needs its own replicates. Give --bootstraps for DATA and then for each selected class, or name "
        "each class's folder bootstrap-NAME and put it beside the first."
    )


def _check_pairing(files: Sequence[Path], neutral_files: Sequence[Path]) -> None:
    """Refuse another number of replicates than the neutral class has, and warn of the first pair numbered apart."""
    if len(files) != len(neutral_files):
        raise ValueError(
            f"{files[0].parent} has {len(files)} replicates but {neutral_files[0].parent} has {len(neutral_files)}. "
            "Make them together, from the same blocks."
        )
    for path, neutral_path in zip(files, neutral_files, strict=True):
        if _replicate_number(path) != _replicate_number(neutral_path):
            warn(
                f"{path} is paired with {neutral_path}, since replicates are paired in the order of their names. "
                "Each pair must come from the same blocks."
            )
            return


def _replicate_number(path: Path) -> int:
    """The last number in the file's name, or 0 if it has none."""
    numbers = re.findall("[0-9]{1,18}", path.stem)
    return int(numbers[-1]) if numbers else 0


def _with_found_bootstraps(inputs: FitInputs, search: SearchOptions) -> FitInputs:
    """The inputs with any bootstraps that lie beside the data, and with the files of all their bootstraps.

    The verb would find them itself, but their files must be known first, so that no output replaces one.
    """
    from ..likelihood._finding import with_found_replicates

    arguments = with_found_replicates(inputs.arguments() | {"unlinked": search.unlinked, "seed": search.seed})
    files = list(inputs.files)
    files += getattr(arguments["bootstraps"], "files", ())
    for selected in arguments["selected"]:
        files += getattr(selected.bootstraps, "files", ())
    return inputs._replace(
        data=arguments["data"],
        selected=arguments["selected"],
        bootstraps=arguments["bootstraps"],
        files=list(dict.fromkeys(files)),
    )
