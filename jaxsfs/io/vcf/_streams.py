"""Large files and standard input as streams of text, which are refused if they are cut short."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from .._files import END_OF_DOS_TEXT, cut_short, decoded, open_bytes, unpacked

STANDARD_INPUT = Path("standard input")

_CHUNK = 2 * 2**20
_LONGEST_LINE = 128 * 2**20
_LONGEST_HEADER_LINE = 16 * 2**20
# So much of standard input is kept, to be read again. bzip2 needs a whole block of 900 kB to give its first byte.
_KEPT_OF_A_PIPE = 4 * 2**20

# The SAM specification fixes the first bytes of every bgzip block, and the empty block that ends a file.
_BGZIP_START = b"\x1f\x8b\x08\x04"
_BGZIP_TAG = b"BC"
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MARK_SIZE = len(_BGZIP_END)


class LineBatch(NamedTuple):
    lines: list[str]
    is_ended: bool
    """Whether the last of the lines had a line end."""


def size_of(path: Path) -> int:
    """The size of an ordinary file, or 0 for standard input. Anything else is refused."""
    if path is STANDARD_INPUT:
        return 0
    try:
        status = path.stat()
    except FileNotFoundError:
        raise ValueError(f"{path}: there is no such file on this computer. Check the name and the folder.") from None
    except OSError as error:
        raise _unreadable(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(
            f"{path}: this is a folder, a pipe or a device. Name an ordinary file, or pipe a VCF to `jaxsfs vcf -`."
        )
    return status.st_size


@contextmanager
def open_stream(path: Path) -> Iterator[BinaryIO]:
    """The bytes of a file or of standard input, still compressed. The stream can go back to its start."""
    if path is STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("standard input: nothing is piped in. Write `bcftools view FILE | jaxsfs vcf - ...`.")
        pipe = _RewindablePipe(sys.stdin.buffer)
        yield cast(BinaryIO, pipe)
        _require_end_of_bgzip(path, pipe.head, pipe.tail)
        return

    size = size_of(path)
    with ExitStack() as stack:
        try:
            # Unbuffered, so that its position shows the progress of htslib too, which shares the descriptor.
            file = stack.enter_context(open_bytes(path, buffering=0))
        except OSError as error:
            raise _unreadable(path, error) from None
        head = os.pread(file.fileno(), _MARK_SIZE, 0)
        tail = os.pread(file.fileno(), _MARK_SIZE, max(size - _MARK_SIZE, 0))
        _require_end_of_bgzip(path, head, tail)
        yield file


def _unreadable(path: Path, error: OSError) -> ValueError:
    return ValueError(f"{path}: the file cannot be read ({error.strerror}).")


def _require_end_of_bgzip(path: Path, head: bytes, tail: bytes) -> None:
    """Refuse a bgzip file that stops between two blocks. It is still valid gzip, so unpacking would not show that."""
    is_bgzip = head.startswith(_BGZIP_START) and head[12:14] == _BGZIP_TAG
    if is_bgzip and not tail.endswith(_BGZIP_END):
        raise cut_short(path, "bgzip's end-of-file mark is missing")


class _RewindablePipe(io.RawIOBase):
    """A pipe whose `head` is kept, so that the kind of file can be told. `tail` is the last bytes that were read."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._position = 0
        self.head = stream.read(_KEPT_OF_A_PIPE)
        self.tail = self.head[-_MARK_SIZE:]

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        """What is next in the head. xopen tells the compression by this."""
        return self.head[self._position : self._position + size]

    def readinto(self, buffer: Any) -> int:
        data = self.peek(len(buffer))
        if not data:
            data = self._stream.read(len(buffer))
            self.tail = (self.tail + data[-_MARK_SIZE:])[-_MARK_SIZE:]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Go back to the start, which is possible only from within the head."""
        if offset or whence != io.SEEK_SET or self._position > len(self.head):
            raise ValueError("standard input: its start cannot be unpacked. Save it as a file, and name that.")
        self._position = 0
        return 0


def unpacked_start(path: Path, file: BinaryIO, size: int) -> bytes:
    """The first bytes after unpacking. The file is left at its start."""
    start = next(unpacked(path, file, size), b"")
    file.seek(0)
    return start


def text_chunks(path: Path, file: BinaryIO) -> Iterator[str]:
    """The text in pieces that may end within a line, with every kind of line end as a line feed."""
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for text in decoded(unpacked(path, file, _CHUNK)):
        yield line_ends.decode(text)
    yield line_ends.decode("", final=True)


def line_batches(path: Path, file: BinaryIO) -> Iterator[LineBatch]:
    """The lines of a file, many at a time."""
    unfinished = ""
    for chunk in text_chunks(path, file):
        if "\0" in chunk:
            raise ValueError(
                f"{path}: the file holds binary data, so it is damaged or of another kind. "
                "Text may be compressed with gzip or bgzip; unpack any other archive."
            )
        lines = (unfinished + chunk).split("\n")
        unfinished = lines.pop()
        longest = _LONGEST_HEADER_LINE if unfinished.startswith("##") else _LONGEST_LINE
        if len(unfinished) > longest:
            raise ValueError(f"{path}: a line is over {longest:,} characters long. Check that this is the file.")
        yield LineBatch(lines, is_ended=True)
    unfinished = unfinished.removesuffix(END_OF_DOS_TEXT)
    if unfinished:
        yield LineBatch([unfinished], is_ended=False)


def stream_lines(path: Path, file: BinaryIO) -> Iterator[str]:
    """The lines of a file, one at a time."""
    for batch in line_batches(path, file):
        yield from batch.lines


def no_temporary_file(error: OSError) -> ValueError:
    return ValueError(f"A temporary file cannot be written ({error}). Set TMPDIR to another folder.")
