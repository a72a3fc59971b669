"""A folder from which work resumes, and the folder of a batch in particular.

A batch's folder holds:

- `batch.json`, the record of its options. A run with others is refused.
- `chunks/`, with a JSON file of rows for each chunk that has ended. Each is named by the fingerprint of its text.
- `results.csv`, the table, once every row is done.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jaxsfs
from jaxsfs.io._files import check_folder, refuse_overwriting, write_whole

from ._behaviour import Behaviour, behaviour_of, uses_in, without_functions
from ._fingerprint import described, fingerprint, without_code
from ._table import Row

FORMAT_VERSION = 1
OPTIONS_FILE = "batch.json"
RESULTS_FILE = "results.csv"
CHUNKS_FOLDER = "chunks"

_AFRESH = "Name another folder, or delete this one to start afresh."
_OTHERWISE = "Otherwise name another folder, or delete this one."


class ResumableFolder:
    """The folder of a batch or a comparison. Making one checks that it is new or of the same work, and writes nothing.

    Attributes:
        path: the folder, as the user named it.
        knows_code_only: whether it was begun by jaxsfs 0.2 or before. Its record then has a checksum of each function's
            bytecode, and not what the function returns, so its stored fits must be held against the functions.
    """

    def __init__(
        self, path: Path, options: Mapping[str, Any], work: str, record_file: str, contents: tuple[str, ...]
    ) -> None:
        """`work` is what messages call it. `contents` names the files and folders that it writes beside its record."""
        self.path = path
        self.knows_code_only = False
        self._work = work
        self._record_file = record_file
        self._options = options
        self._first_version = jaxsfs.__version__

        uses = list(uses_in(options))
        self._titles = [use.title for use in uses]
        self._behaviours = [behaviour_of(use) for use in uses]
        self._record: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "jaxsfs_version": jaxsfs.__version__,
            "options": described(without_functions(options)),
            "functions": [behaviour.as_stored() for behaviour in self._behaviours],
        }

        check_folder(path)
        # Reading goes by the resolved path, since `new/../old` is `old` as soon as `new` has been made.
        self._resolved_path = path.resolve()
        self._is_begun = (self._resolved_path / record_file).exists()
        if self._is_begun:
            self._check_record()
            return
        for name in contents:
            if (self._resolved_path / name).exists():
                raise ValueError(f"{path / name}: this is not part of a {work}. Move it away, or name another folder.")

    @property
    def is_of_another_release(self) -> bool:
        """Whether another version of jaxsfs began the folder."""
        return self._first_version != jaxsfs.__version__

    def begin(self) -> None:
        """Write the record, if that has not been done. It goes first and alone, so that nothing is ever without it."""
        if self._is_begun:
            return
        # Another run may have begun the folder meanwhile.
        if (self._resolved_path / self._record_file).exists():
            self._check_record()
        text = json.dumps(self._record, indent=2) + "\n"
        write_whole({self.path / self._record_file: text.encode()})
        self._is_begun = True

    def _check_record(self) -> None:
        """Raise unless the stored record is of the same options and the same functions."""
        place = self.path / self._record_file
        try:
            stored = json.loads((self._resolved_path / self._record_file).read_bytes())
            version = stored["jaxsfs_version"]
            is_newer = stored["format_version"] > FORMAT_VERSION
            if not is_newer:
                stored_options = dict(stored["options"])
                stored_behaviours = [Behaviour.from_stored(entry) for entry in stored.get("functions", [])]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            raise ValueError(
                f"{place}: this is not the record of a {self._work}, or it is damaged. {_AFRESH}"
            ) from None
        if is_newer:
            raise ValueError(
                f"{place}: this has format version {stored['format_version']}, and this jaxsfs reads up to "
                f"{FORMAT_VERSION}. Upgrade jaxsfs, or name another folder."
            )

        self._first_version = str(version)
        self.knows_code_only = "functions" not in stored
        self._check_options(stored_options)
        for title, behaviour, stored_behaviour in zip(self._titles, self._behaviours, stored_behaviours, strict=False):
            if not behaviour.matches(stored_behaviour):
                raise self.other_function(title)

    def _check_options(self, stored: dict[str, Any]) -> None:
        present = described(self._options) if self.knows_code_only else self._record["options"]
        for name in present | stored:
            if present.get(name) == stored.get(name):
                continue
            was = json.dumps(stored.get(name))
            now = json.dumps(present.get(name))
            differs_only_in_code = self.knows_code_only and without_code(was) == without_code(now)
            if not differs_only_in_code:
                raise self._other_options(f"{name} was {was:.80}, and is now {now:.80}")

            # Other code may be the same function under another Python. Its fits will tell, but posteriors cannot.
            has_posteriors = "draws" in stored
            if has_posteriors:
                raise ValueError(
                    f"{self.path}: jaxsfs {self._first_version} knew your function by its code, which has been edited "
                    f"or is now under another version of Python. Resume it with both as they were. {_OTHERWISE}"
                )

    def other_function(self, title: str) -> ValueError:
        """The error for a folder that was made with another function in the place that the title names."""
        return self._other_options(f"{title} was another function, or read other values")

    def _other_options(self, difference: str) -> ValueError:
        return ValueError(
            f"{self.path}: this {self._work} was made with other options ({difference}). Give the same ones to resume "
            f"it. {_OTHERWISE}"
        )


class StoredChunk(NamedTuple):
    """One file of `chunks/`.

    Attributes:
        rows: by their keys.
        functions: the behaviours that went into those keys, by their names.
        version: that of the jaxsfs that made them.
    """

    rows: dict[str, Row]
    functions: dict[str, Behaviour]
    version: str


class Folder(ResumableFolder):
    """The folder of a batch."""

    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        super().__init__(path, options, "batch", record_file=OPTIONS_FILE, contents=(RESULTS_FILE, CHUNKS_FOLDER))

    def protect(self, inputs: Iterable[Path]) -> None:
        """Raise if the table would be written over one of these files. A new folder has no table."""
        if self._is_begun:
            refuse_overwriting([self.path / RESULTS_FILE], inputs)

    def chunks(self) -> Iterator[StoredChunk]:
        """The chunks that have been stored. One that is damaged is passed over, and so done again."""
        for path in sorted((self._resolved_path / CHUNKS_FOLDER).glob("*.json")):
            try:
                chunk = self._read_chunk(path)
            except (OSError, ValueError, RecursionError):
                continue
            yield chunk

    def _read_chunk(self, path: Path) -> StoredChunk:
        text = path.read_text(encoding="ascii")
        if fingerprint(text) != path.stem:
            raise ValueError(f"{path} has changed since it was written.")
        record = json.loads(text)
        return StoredChunk(
            rows={key: Row.from_stored(row) for key, row in record["rows"].items()},
            functions={name: Behaviour.from_stored(entry) for name, entry in record.get("functions", {}).items()},
            version=record.get("jaxsfs_version", self._first_version),
        )

    def store(self, rows: Mapping[str, Row], functions: Mapping[str, Behaviour], device: str) -> None:
        """Write one chunk."""
        record = {
            "jaxsfs_version": jaxsfs.__version__,
            "device": device,
            "rows": {key: row.as_stored() for key, row in rows.items()},
            "functions": {name: behaviour.as_stored() for name, behaviour in functions.items()},
        }
        text = json.dumps(record)
        self._write(Path(CHUNKS_FOLDER, f"{fingerprint(text)}.json"), text.encode())

    def finish(self, table: bytes) -> None:
        """Write the table of results."""
        self._write(Path(RESULTS_FILE), table)

    def _write(self, name: Path, contents: bytes) -> None:
        self.begin()
        write_whole({self.path / name: contents})
