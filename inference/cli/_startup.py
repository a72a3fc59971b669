"""Settings that make a command start quickly. They hold for the whole process, so only the command makes them.

Most of a short command's time goes into compiling, so the command keeps its compiled programs in JAX's persistent
cache. JAX limits that cache's size itself, by removing the programs that were used longest ago. A cache that is
damaged, full or read-only may cost time, but it never stops a command or changes what it prints.
"""

import hashlib
import os
import platform
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from jaxsfs._xla import CPU_OPTIONS

_MOST_CACHED_BYTES = 500_000_000
# The ways in which JAX lets a variable of the environment say no.
_FALSE = ("0", "false", "f", "no", "n", "off")

# JAX's warnings about its cache, and the two faults among them that would otherwise last.
_CACHE_FAULT = re.compile("Error (reading|writing) persistent compilation cache")
_UNREADABLE_PROGRAM = re.compile(r"Error reading .* for '(\w+)'")
_MISSING_ACCESS_TIME = re.compile(r"Error writing .* FileNotFoundError: .*?([\w.-]+-atime)")

# Entries of all the spectra together.
_MOST_ENTRIES_FOR_ONE_THREAD = 5000

_is_prepared = False


def prepare() -> None:
    """Set up the compiler and its cache, before JAX is imported. Whatever the user has set is kept."""
    global _is_prepared
    _is_prepared = True
    compile_quickly()
    # JAX would otherwise claim three quarters of a GPU's memory, which several commands may have to share.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

    is_cache_off = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in _FALSE
    if is_cache_off or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    # A user with no home folder, or one that cannot be written, goes without a cache.
    with suppress(OSError, RuntimeError):
        _use_cache(user_cache_path("jaxsfs", appauthor=False) / f"programs-{_processor_id()}")


def suit_threads_to(entries: int, populations: int) -> None:
    """Give XLA one thread if the spectra are small and of one population. Call this before JAX computes anything.

    Such a fit is many short steps, and handing each to another thread doubles its time. Joint descents are long, and
    run side by side, which one thread would undo.
    """
    if _is_prepared and populations == 1 and entries <= _MOST_ENTRIES_FOR_ONE_THREAD:
        os.environ.setdefault("PJRT_NPROC", "1")


def compile_quickly() -> None:
    for name, value in CPU_OPTIONS.items():
        if name not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} --{name}={str(value).lower()}".strip()


def _processor_id() -> str:
    """A short hash of the processor's instruction set.

    The nodes of a cluster share a home folder, but may not be able to run each other's code.
    """
    features = platform.machine()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.lower().startswith(("flags", "features")):
                features += line
                break
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def _use_cache(folder: Path) -> None:
    # What is in the folder gets run, so nobody else may write there.
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Under a limit JAX writes at every read, and so could not read from a read-only folder, which needs no limit.
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_CACHED_BYTES))

    show_warning = warnings.showwarning

    def repair_or_show(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        if _CACHE_FAULT.match(str(message)):
            with suppress(OSError):
                _repair(folder, str(message))
        else:
            show_warning(message, *arguments, **keywords)

    warnings.showwarning = repair_or_show  # type: ignore[assignment]


def _repair(folder: Path, warning: str) -> None:
    """Remove the cause of one of JAX's warnings about its cache, if that cause would last."""
    if program := _UNREADABLE_PROGRAM.match(warning):
        # JAX compiles afresh, but would never replace the damaged entry.
        for entry in folder.glob(f"{program[1]}-*"):
            entry.unlink(missing_ok=True)
    elif access_time := _MISSING_ACCESS_TIME.match(warning):
        # A killed command can leave an entry without its access time, and JAX 0.10 then stores nothing more.
        # An empty file marks the entry as the oldest.
        (folder / access_time[1]).touch()
