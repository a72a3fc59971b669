"""The files of a result's folder, and which of them may be replaced.

Saving replaces an earlier result whole, and must lose nothing else. A result's record lists the checksum of each of
its files. So a file under one of a result's names may be replaced only if it is empty, or if the record beside it is
intact and has its checksum. Any other such file stops the saving. Files under other names are left alone.
"""

import itertools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxsfs.io._files import check_folder, refuse_overwriting, write_whole

from ..results._provenance import file_checksum
from ..results._results import FORMAT_VERSION
from ._record import is_intact

RESULT_FILE = "result.json"
POSTERIOR_FILE = "posterior.nc"
DEMES_FILE = "history.yaml"
REPORT_FILE = "report.html"
SIZES_FILE = "sizes.csv"

_PICTURES = ("fit", "sizes", "joint", "demography", "selection", "pairs")
_OPTIONAL_FORMATS = ("pdf", "svg")
_FORMATS = ("png", *_OPTIONAL_FORMATS)
_PICTURE_FILES = [f"{picture}.{suffix}" for suffix, picture in itertools.product(_FORMATS, _PICTURES)]
_ALL_FILES = [RESULT_FILE, POSTERIOR_FILE, DEMES_FILE, REPORT_FILE, SIZES_FILE, *_PICTURE_FILES]


def checked_formats(figures: object) -> list[str]:
    """The formats that a user asks for, in a list or between commas. PNG is left out: it is always written."""
    if not isinstance(figures, list | tuple | set):
        figures = [figures]
    words: list[str] = []
    for item in figures:
        words.extend(word.strip().lower() for word in str(item).split(","))
    for word in words:
        if word not in _FORMATS:
            raise ValueError(f"Figures cannot be written as {word!r:.60}. Give --figures (figures=) pdf, svg or both.")
    return [suffix for suffix in _OPTIONAL_FORMATS if suffix in words]


def read_record(path: Path) -> dict[str, Any]:
    """The object in a `result.json` of this format or an earlier one. Its checksum is not verified."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise ValueError(f"{path}: there is no such file. Name a folder that `save` or -o wrote.") from None
    except OSError as error:
        raise ValueError(f"{path}: the file cannot be read ({error.strerror}).") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{path}: this is not JSON, or it is cut short. Copy the folder again.") from None

    is_from_jaxsfs = (
        isinstance(record, dict) and "jaxsfs_version" in record and isinstance(record.get("format_version"), int)
    )
    if is_from_jaxsfs and record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path}: this has format version {record['format_version']}, and this jaxsfs reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxsfs."
        )
    if not is_from_jaxsfs or "parameters" not in record:
        raise ValueError(f"{path}: this is not a result of jaxsfs. Name a folder that `save` or -o wrote.")
    return record


def check_destination(folder: Path, inputs: Iterable[Path]) -> list[Path]:
    """Make sure that saving here loses nothing but an earlier result, and return that result's files.

    Every name that a result can have counts, since a file left under one would pass for part of the new result.
    """
    check_folder(folder)
    refuse_overwriting([folder / name for name in _ALL_FILES], inputs)
    # Resolved, since `new/../old` is `old` as soon as `new` has been made.
    actual_folder = folder.resolve()
    earlier_record = _intact_record(actual_folder / RESULT_FILE)
    present = [name for name in _ALL_FILES if (actual_folder / name).exists()]
    for name in present:
        if not _is_replaceable(actual_folder / name, earlier_record):
            raise ValueError(
                f"{folder / name}: this file is not part of a result that this jaxsfs can replace, or it has been "
                "edited, and saving here would lose it. Move it away, or name another folder."
            )
    return [folder / name for name in present]


def _intact_record(path: Path) -> dict[str, Any] | None:
    try:
        record = read_record(path)
    except ValueError:
        return None
    return record if is_intact(record) else None


def _is_replaceable(path: Path, earlier_record: dict[str, Any] | None) -> bool:
    try:
        if not path.is_file():
            return False
        if earlier_record and path.name == RESULT_FILE:
            return True
        if earlier_record and path.name in earlier_record["files"]:
            return file_checksum(path) == earlier_record["files"][path.name]
        return path.stat().st_size == 0
    except OSError:
        return False


def replace_result(folder: Path, record: bytes, others: Mapping[str, bytes], inputs: Iterable[Path]) -> list[Path]:
    """Write a record and the `others` of its files, remove what is left of an earlier result, and return the paths."""
    earlier_paths = check_destination(folder, inputs)
    contents = {folder / name: content for name, content in others.items()}
    other_paths = list(contents)
    # The record goes last, so that it never lists a file that is not yet there.
    contents[folder / RESULT_FILE] = record
    write_whole(contents)

    for path in earlier_paths:
        if path in contents:
            continue
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise ValueError(
                f"{path}: the result is saved, but this file of an earlier one cannot be removed ({error.strerror}). "
                "Delete it."
            ) from None
    return [folder / RESULT_FILE, *other_paths]
