"""The comment by which a bootstrap replicate names the spectrum that it resamples."""

import hashlib
import re
from pathlib import Path

import numpy as np

_MARK = re.compile(rb"^# jaxsfs replicate_of=([0-9a-f]+)", re.MULTILINE)
# The comments of a replicate lie within so many bytes of its start.
_HEAD = 2000


def digest(counts: np.ndarray) -> str:
    """A name for a spectrum's counts that survives its being saved again with fewer digits, or with another mask."""
    return hashlib.sha256(repr(counts.shape).encode() + counts.astype("<f4").tobytes()).hexdigest()[:16]


def replicate_mark(counts: np.ndarray) -> bytes:
    """The line that goes in each replicate of the spectrum with these counts."""
    return f"# jaxsfs replicate_of={digest(counts)}\n".encode()


def marked_digest(replicate: Path) -> str | None:
    """The digest of the spectrum that a file says that it resamples. Other programs' replicates do not say."""
    with replicate.open("rb") as file:
        found = _MARK.search(file.read(_HEAD))
    return found[1].decode() if found else None
