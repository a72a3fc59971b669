"""Settings that make a command start quickly. They hold for the whole process, so only the command makes them."""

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
_CACHE_FAULT = "Error (reading|writing) persistent compilation cache"
_MOST_ENTRIES_FOR_ONE_THREAD = 5000
_is_prepared = False


def prepare() -> None:
    """Call before JAX is imported. Whatever the user has set is kept."""
    global _is_prepared
    _is_prepared = True
    compile_quickly()
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in ("0", "false", "f", "no", "n", "off"):
        return
    with suppress(OSError, RuntimeError):
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            _use_cache(user_cache_path("jaxsfs", appauthor=False) / _processor())


def suit_threads_to(entries: int) -> None:
    """Call before JAX computes. A small fit is many short steps, and handing each to another thread doubles it."""
    if _is_prepared and entries <= _MOST_ENTRIES_FOR_ONE_THREAD:
        os.environ.setdefault("PJRT_NPROC", "1")


def compile_quickly() -> None:
    for name, value in CPU_OPTIONS.items():
        if name not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} --{name}={str(value).lower()}".strip()


def _processor() -> str:
    """The nodes of a cluster share a home folder, but may not be able to run each other's code."""
    features = platform.machine()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.lower().startswith(("flags", "features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def _use_cache(folder: Path) -> None:
    # What is in it gets run, so nobody else may write there.
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    _trim(folder, _MOST_CACHED_BYTES)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show = warnings.showwarning

    def show_or_mend(message: Warning | str, *place: Any, **more: Any) -> None:
        if not (fault := re.match(_CACHE_FAULT, str(message))):
            show(message, *place, **more)
        elif fault[1] == "reading" and (name := re.search(r"for '(\w+)'", str(message))):
            # JAX compiles afresh, but would never replace the entry.
            for entry in folder.glob(f"{name[1]}-*"):
                with suppress(OSError):
                    entry.unlink()

    warnings.showwarning = show_or_mend  # type: ignore[assignment]


def _trim(folder: Path, most: int) -> None:
    """Remove the entries that were used longest ago."""
    with suppress(OSError):
        entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_atime):
            if (most := most - status.st_size) < 0:
                entry.unlink()
