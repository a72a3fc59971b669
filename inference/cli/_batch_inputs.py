"""From a batch's flags, and a file or a manifest's row, to what `fit` would be given for it."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from ._classes import Classes
from ._fitting import spectra_from
from ._manifest import Entry
from ._options import Scale, Search
from ._reading import Reading

_MAY_BE_ZERO = ("folded", "first_entry")


@dataclass(frozen=True)
class Loader:
    classes: Classes
    reading: Reading
    scale: Scale
    bootstraps: list[Path]
    search: Search

    def check(self, entries: list[Entry]) -> None:
        """Refuse flags that are wrong for any input, which would otherwise be the error of every row."""
        self.reading.check()
        has_rates = self.reading.format == "stairway" or any(
            "mutation_rate" in entry.cells or ".blueprint" in entry.cells["file"].suffixes for entry in entries
        )
        if not has_rates:
            self.scale.units(1.0)
        if self.classes.selected and any(entry.classes for entry in entries):
            raise ValueError("Both --selected and the manifest name selected classes. Keep one or the other.")
        for path in self.classes.selected or []:
            if not path.is_dir():
                replace(self.reading, spectrum=None).load(path)
        if names := [_class_name(path) for path in self.classes.selected or []]:
            self.classes.choices(len(names))
        if len(set(names)) < len(names):
            raise ValueError("Two selected classes have one name, so their parameters would too. Rename one.")
        for folder in self.bootstraps:
            if not any((folder / _stem(entry.cells["file"])).is_dir() for entry in entries):
                raise ValueError(
                    f"{folder}: in a batch, --bootstraps takes a folder with a folder of replicates for each input, "
                    f"such as {folder / _stem(entries[0].cells['file'])}. A manifest can name any others."
                )

    def options(self) -> dict[str, Any]:
        """Those that were given and can change a result. Paths may differ between runs, so they are left out."""
        given: dict[str, Any] = self.reading.stored() | asdict(self.scale) | asdict(self.classes)
        given |= {
            "selected": [_class_name(path) for path in self.classes.selected or []],
            "bootstraps": bool(self.bootstraps),
            "masses": None,  # The batch records them as numbers.
        }
        return {name: value for name, value in given.items() if value or (value is not None and name in _MAY_BE_ZERO)}

    def classes_of(self, entry: Entry) -> dict[str, dict[str, Any]]:
        """A folder given to --selected holds a file of the same name for each input."""
        path, given = entry.cells["file"], self.classes.selected or []
        return entry.classes or {_class_name(own): {"file": own / path.name if own.is_dir() else own} for own in given}

    def files_of(self, entry: Entry) -> list[Path]:
        return [cells["file"] for cells in (entry.cells, *self.classes_of(entry).values())]

    def load(self, entry: Entry) -> dict[str, Any]:
        cells, selected = entry.cells, self.classes_of(entry)
        path, every = cells["file"], [cells, *selected.values()]
        reading, scale = (_with(group, cells) for group in (self.reading, self.scale))
        classes = replace(self.classes, selected=[own["file"] for own in selected.values()])
        if divergence := _column("divergence", every):
            classes = replace(classes, divergence=divergence)
        sources = classes.sources(path, reading)
        sources[1 : len(every)] = [
            source._replace(name=name) for source, name in zip(sources[1:], selected, strict=False)
        ]
        folders = _column("bootstraps", every) or [folder / _stem(path) for folder in self.bootstraps]
        arguments, _, (length, *rates) = spectra_from(sources, reading, classes, folders)
        for k, own in enumerate(selected.values()):
            if "theta_ratio" in own:
                arguments["selected"][k] = replace(arguments["selected"][k], theta_ratio=own["theta_ratio"])

        def with_units(units: Any) -> dict[str, Any]:
            return {name: value for name, value in (arguments | {"units": units}).items() if value}

        from ..batching._requests import with_its_replicates

        now, before = with_units(scale.units(length, *rates)), None
        if any(rates) and (scale.mutation_rate is not None or scale == Scale()):
            # jaxsfs 0.1 passed over a file's own rates.
            before = with_units(scale.units(length))
        return with_its_replicates(now, {"unlinked": self.search.unlinked, "seed": self.search.seed}, before)


def _with(group: Any, cells: dict[str, Any]) -> Any:
    own = {field.name: cells[field.name] for field in fields(group) if field.name in cells}
    return replace(group, **own) if own else group


def _column(key: str, classes: list[dict[str, Any]]) -> list[Any]:
    given = [cells[key] for cells in classes if key in cells]
    if 0 < len(given) < len(classes):
        raise ValueError(f"The manifest gives {key} for only some classes of this row. Give it for all, or for none.")
    return given


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _class_name(path: Path) -> str:
    # `jaxsfs vcf` writes a class's replicates in bootstrap-NAME.
    return path.resolve().name.removeprefix("bootstrap-") if path.is_dir() else _stem(path)
