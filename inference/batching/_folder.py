"""A batch's folder: its options, the chunks that have finished, and the table of results."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import jaxsfs
from jaxsfs.io._files import check_folder, refuse_overwriting, write_whole

from ._behaviour import Behaviour, behaviour_of, uses_in, without_functions
from ._fingerprint import described, fingerprint, without_code
from ._row import Row

FORMAT_VERSION = 1
OPTIONS_FILE, RESULTS_FILE, CHUNKS_FOLDER = "batch.json", "results.csv", "chunks"
_AFRESH = "Name another folder, or delete this one to start afresh."
_OTHERWISE = "Otherwise name another folder, or delete this one."


class Resumable:
    """The folder of some `work`. Making one checks that it is new or of the same work, and writes nothing.

    One that was begun by jaxsfs 0.2 or before `knows_code_only`: its record has a checksum of each function's
    bytecode, and not what the function returns. Its stored fits must then be held against the functions themselves.
    """

    def __init__(self, path: Path, options: Mapping[str, Any], work: str, record: str, others: tuple[str, ...]) -> None:
        self.path, self._work, self._record_file = path, work, record
        self._options = options
        self._behaviours = [(use.title, behaviour_of(use)) for use in uses_in(options)]
        self._record = {
            "format_version": FORMAT_VERSION,
            "jaxsfs_version": jaxsfs.__version__,
            "options": described(without_functions(options)),
            "functions": [behaviour.as_stored() for _, behaviour in self._behaviours],
        }
        self._first_version = jaxsfs.__version__
        self.knows_code_only = False
        check_folder(path)
        # Resolved, since `new/../old` is `old` as soon as `new` has been made.
        self._actual = path.resolve()
        self._is_begun = (self._actual / self._record_file).exists()
        if self._is_begun:
            self._check_record()
        for name in () if self._is_begun else others:
            if (self._actual / name).exists():
                raise ValueError(f"{path / name}: this is not part of a {work}. Move it away, or name another folder.")

    @property
    def is_of_another_release(self) -> bool:
        return self._first_version != jaxsfs.__version__

    def _check_record(self) -> None:
        place = self.path / self._record_file
        try:
            earlier = json.loads((self._actual / self._record_file).read_bytes())
            is_newer, version = earlier["format_version"] > FORMAT_VERSION, earlier["jaxsfs_version"]
            if not is_newer:
                options = dict(earlier["options"])
                behaviours = [Behaviour.from_stored(stored) for stored in earlier.get("functions", [])]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            raise ValueError(
                f"{place}: this is not the record of a {self._work}, or it is damaged. {_AFRESH}"
            ) from None
        if is_newer:
            raise ValueError(
                f"{place}: this has format version {earlier['format_version']}, and this jaxsfs reads up to "
                f"{FORMAT_VERSION}. Upgrade jaxsfs, or name another folder."
            )
        self._first_version, self.knows_code_only = str(version), "functions" not in earlier
        self._check_options(options)
        if self.knows_code_only:
            return
        for (title, ours), theirs in zip(self._behaviours, behaviours, strict=False):
            if not ours.matches(theirs):
                raise self.other_function(title)

    def _check_options(self, theirs: dict[str, Any]) -> None:
        ours: Any = described(self._options) if self.knows_code_only else self._record["options"]
        for name in {**ours, **theirs}:
            if ours.get(name) == theirs.get(name):
                continue
            was, now = json.dumps(theirs.get(name)), json.dumps(ours.get(name))
            if not self.knows_code_only or without_code(was) != without_code(now):
                raise self._other_options(f"{name} was {was:.80}, and is now {now:.80}")
            # Other code may be the same function under another Python. Its fits will tell, but posteriors cannot.
            if "draws" in theirs:
                raise ValueError(
                    f"{self.path}: jaxsfs {self._first_version} knew your function by its code, which has been edited "
                    f"or is now under another version of Python. Resume it with both as they were. {_OTHERWISE}"
                )

    def other_function(self, title: str) -> ValueError:
        return self._other_options(f"{title} was another function, or read other values")

    def _other_options(self, difference: str) -> ValueError:
        return ValueError(
            f"{self.path}: this {self._work} was made with other options ({difference}). Give the same ones to resume "
            f"it. {_OTHERWISE}"
        )

    def begin(self) -> None:
        """The record goes first and alone, so that nothing in the folder is ever without it."""
        if not self._is_begun:
            if (self._actual / self._record_file).exists():
                self._check_record()
            write_whole({self.path / self._record_file: json.dumps(self._record, indent=2).encode() + b"\n"})
            self._is_begun = True


class Folder(Resumable):
    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        super().__init__(path, options, "batch", OPTIONS_FILE, (RESULTS_FILE, CHUNKS_FOLDER))

    def protect(self, inputs: Iterable[Path]) -> None:
        if self._is_begun:
            refuse_overwriting([self.path / RESULTS_FILE], inputs)

    def chunks(self) -> Iterator[tuple[dict[str, Row], dict[str, Behaviour], str]]:
        """Of each: its rows by their keys, the functions that those name, and its version. A damaged one is redone."""
        for path in sorted((self._actual / CHUNKS_FOLDER).glob("*.json")):
            with suppress(OSError, ValueError, RecursionError):
                if fingerprint(text := path.read_text(encoding="ascii")) != path.stem:
                    continue
                chunk = json.loads(text)
                rows = {key: Row.from_stored(row) for key, row in chunk["rows"].items()}
                functions = {name: Behaviour.from_stored(stored) for name, stored in chunk.get("functions", {}).items()}
                yield rows, functions, chunk.get("jaxsfs_version", self._first_version)

    def store(self, rows: Mapping[str, Row], functions: Mapping[str, Behaviour], device: str) -> None:
        chunk = {
            "jaxsfs_version": jaxsfs.__version__,
            "device": device,
            "rows": {key: row.as_stored() for key, row in rows.items()},
            "functions": {name: behaviour.as_stored() for name, behaviour in functions.items()},
        }
        text = json.dumps(chunk)
        self._write(Path(CHUNKS_FOLDER, f"{fingerprint(text)}.json"), text.encode())

    def finish(self, table: bytes) -> None:
        self._write(Path(RESULTS_FILE), table)

    def _write(self, name: Path, contents: bytes) -> None:
        self.begin()
        write_whole({self.path / name: contents})
