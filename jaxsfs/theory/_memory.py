"""Refusing a calculation before it exhausts the memory."""

import os
from pathlib import Path

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_ASSUMED_MEMORY = 16e9


def _memory() -> float:
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    try:
        return min(memory, int(_CONTAINER_LIMIT.read_text()))
    except (ValueError, OSError):
        return memory


def require_memory(numbers: float, what: str, way_out: str) -> None:
    """Refuse `what` if that many 64-bit numbers would not fit."""
    if (needed := 8 * numbers) > (memory := _memory()):
        raise ValueError(
            f"{what} needs about {needed / 1e9:.3g} GB, but this machine has {memory / 1e9:.3g} GB. {way_out}"
        )
