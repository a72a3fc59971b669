"""Refusing a calculation before it exhausts the memory."""

import os
from pathlib import Path

_BYTES_PER_NUMBER = 8
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_ASSUMED_BYTES = 16e9
"""The memory of a system that does not say how much it has."""


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Raise a ValueError if so many 64-bit numbers would not fit. It names `what` needs them, and the `remedy`."""
    needed = _BYTES_PER_NUMBER * numbers
    available = _bytes_of_memory()
    if needed > available:
        raise ValueError(
            f"{what} needs about {needed / 1e9:.3g} GB, but this machine has {available / 1e9:.3g} GB. {remedy}"
        )


def _bytes_of_memory() -> float:
    """The machine's physical memory, or the container's limit if that is lower."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES
    try:
        return min(physical, int(_CONTAINER_LIMIT.read_text()))
    except (ValueError, OSError):  # There is no container, or its limit reads "max".
        return physical
