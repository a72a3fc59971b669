"""How a command speaks: its exit status, its messages, and streams that never lose it a result.

Results go to standard output, and all else to standard error. Text that came from a file may hold escape sequences,
so it is made printable first. Bad input gets one line with no traceback, and only a fault of jaxsfs gets one.
"""

import io
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from jaxsfs.io._printable import printable

from ._model_files import users_fault

# Exit statuses.
NOT_CONVERGED = 1
BAD_INPUT = 2
CRASHED = 3


def tell(message: str) -> None:
    """Print to standard error."""
    typer.echo(printable(message), err=True)


def warn(note: str, kind: str = "Warning") -> None:
    tell(f"{kind}: {note}")


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """Turn an exception into a message and an exit status. Throughout jaxsfs, a ValueError means bad input."""
    try:
        yield
    except (typer.Exit, typer.Abort, typer.BadParameter):
        raise
    except Exception as error:
        if fault := users_fault(error):
            for line in f"Error: {fault}".splitlines():
                tell(line)
            raise typer.Exit(BAD_INPUT) from None
        if isinstance(error, ValueError):
            tell(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        tell(traceback.format_exc())
        tell(
            "Error: jaxsfs crashed. Unless memory or disk ran out, the fault is its own: please report the text above."
        )
        raise typer.Exit(CRASHED) from None


class _PipeThatMayClose(io.FileIO):
    """A reader such as `head` may stop early. The work then goes on, and ends with the status that it earns."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def protect_streams() -> None:
    """Keep standard output and error from failing, whatever becomes of their reader and whatever it can show."""
    sys.stdout = _protected(sys.stdout)
    sys.stderr = _protected(sys.stderr)


def _protected(stream: Any) -> Any:
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    # An unbuffered stream is its own raw file.
    raw = getattr(stream.buffer, "raw", stream.buffer)
    if isinstance(raw, io.FileIO) and not stream.isatty():
        pipe = _PipeThatMayClose(stream.fileno(), "w", closefd=False)
        stream = io.TextIOWrapper(io.BufferedWriter(pipe), stream.encoding, line_buffering=True)
    # A label or a Greek letter must not lose a result on a console that cannot show it.
    stream.reconfigure(errors="backslashreplace")
    return stream
