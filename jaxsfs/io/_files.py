"""Reading text however it was saved, and writing files whole or not at all.

Every text file that jaxsfs reads comes through `unpacked` and `decoded`, so a name is spelt alike in all of them.
"""

import codecs
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

MAX_BYTES = 64 * 2**20
MAX_LINES = 2_500_000
_CHUNK = 2**16
# A name or two is too little to tell code pages apart by, so only the commonest is a candidate.
# Digits are the same in all of them, so a wrong one can only garble a name.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
# A file that has been converted for Windows twice has two carriage returns.
_LINE_END = re.compile(r"\r{0,2}\n|\r")
END_OF_DOS_TEXT = "\x1a"


def cut_short(place: Path | str, evidence: str) -> ValueError:
    return ValueError(f"{place}: the file is cut short or damaged ({evidence}). Copy or make it again.")


@contextmanager
def open_bytes(path: Path, buffering: int = -1) -> Iterator[BinaryIO]:
    """A file's bytes, without its name. Given one, xopen would believe it, and browsers unpack `.gz` unasked."""
    with path.open("rb") as named, open(named.fileno(), "rb", buffering=buffering, closefd=False) as file:
        yield file


def unpacked(path: Path, file: BinaryIO, chunk_size: int) -> Iterator[bytes]:
    """A file's content in chunks, whether it is plain or compressed by gzip, bgzip, bzip2, xz or zstd."""
    from xopen import xopen

    try:
        stream = xopen(file, "rb", threads=0)
        while chunk := stream.read(chunk_size):
            yield chunk
    except EOFError:
        raise cut_short(path, "the compressed data stop before their end") from None
    except Exception as error:  # each decompressor has exceptions of its own, with no narrower base
        raise cut_short(path, str(error)) from None


def decoded(chunks: Iterable[bytes]) -> Iterator[str]:
    """The text of a stream, without byte-order marks, of which files that were joined have several."""
    chunks = iter(chunks)
    for chunk in chunks:
        if not chunk.isascii() or b"\0" in chunk:
            break
        # Plain ASCII says nothing of the encoding, and a VCF may have megabytes of it before the first name.
        yield chunk.decode("ascii")
    else:
        return

    import chardet

    # The chunk may end within its first character that is not ASCII.
    sample = chunk + next(chunks, b"")
    detected = chardet.detect(sample, max_bytes=len(sample), include_encodings=_ENCODINGS, compat_names=False)
    # Binary data have no encoding. They keep their control characters, for which every reader refuses them.
    encoding = detected["encoding"] or "ascii"
    for text in codecs.iterdecode(chain([sample], chunks), encoding, errors="replace"):
        yield text.replace("\ufeff", "")


def read_lines(path: Path, inspect: Callable[[bytes], None] | None = None, most_bytes: int = MAX_BYTES) -> list[str]:
    """The lines of a text file that is small enough to hold. `inspect` sees its start before the rest is read."""
    try:
        with open_bytes(path) as file:
            chunks = _read_chunks(path, file, inspect, most_bytes)
    except FileNotFoundError:
        raise ValueError(f"{path}: there is no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise ValueError(f"{path}: this is a folder. Name a file in it.") from None
    except OSError as error:
        raise ValueError(f"{path}: the file cannot be read ({error.strerror}).") from None

    text = "".join(decoded(chunks)).removesuffix(END_OF_DOS_TEXT)
    control = _CONTROL_CHARACTER.search(text)
    if control:
        raise ValueError(
            f"{path}: this is a binary file, or text with the control character {control[0]!r} in it. "
            "Save a workbook as CSV, and unpack any archive but gzip."
        )
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise ValueError(f"{path}: the file has over {MAX_LINES:,} lines, which is the limit. Is it the right one?")
    return _LINE_END.split(text)


def _read_chunks(path: Path, file: BinaryIO, inspect: Callable[[bytes], None] | None, most_bytes: int) -> list[bytes]:
    size_on_disk = os.fstat(file.fileno()).st_size
    size_unpacked = 0
    chunks: list[bytes] = []
    for chunk in unpacked(path, file, _CHUNK):
        if inspect and not chunks:
            inspect(chunk)
        chunks.append(chunk)
        size_unpacked += len(chunk)
        if max(size_on_disk, size_unpacked) > most_bytes:
            raise ValueError(
                f"{path}: the file holds over {most_bytes >> 20} MiB of text, which is the limit. Is it the right one?"
            )
    return chunks


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write the files, replacing none until all are safely on disk."""
    drafts = {path: path.with_name(f".{secrets.token_hex(6)}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise ValueError(f"{path}: the file cannot be written ({error.strerror}).") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def remove_outdated(path: Path) -> None:
    """Remove a file that an earlier run wrote, and that this one does not replace."""
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(
            f"{path} is from an earlier run, and cannot be removed ({error.strerror}). Remove it."
        ) from None


def check_folder(folder: Path) -> None:
    """Make sure that the folder takes files or can be created, without creating it."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir():
            raise ValueError(f"{nearest}: this is a file. Name a folder for the results.")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(f"{folder}: results cannot go here ({error.strerror}). Name another folder.") from None


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Make sure that no output is one of the inputs, under its own name or through a link."""
    sources = {_identity(path): path for path in inputs}
    for output in outputs:
        identity = _identity(output)
        if identity is not None and identity in sources:
            raise ValueError(
                f"{output}: writing here would overwrite the input {sources[identity]}. Name another output."
            )


def _identity(path: Path) -> tuple[int, int] | None:
    """A file's device and inode, or None if there is no such file."""
    try:
        # Resolved first, since `new/../input` is the input as soon as the writer has made `new`.
        status = path.resolve().stat()
    except (OSError, RuntimeError):
        return None
    return status.st_dev, status.st_ino
