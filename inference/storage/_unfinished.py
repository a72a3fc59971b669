"""The estimates of a fit whose intervals are still being found, kept in its folder in case it is interrupted.

They stand where the result will, unless the folder has a whole result of an earlier run. That one is not given up
before its successor is known, so they then stand in a folder within it.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..reporting._omissions import Omissions
from ..search._memory import Searches
from ._folder import RESULT_FILE, check_destination
from ._stored import Fit, load, save

_WITHIN = "unfinished"


def keep_estimates(estimates: Fit, folder: Path, inputs: Sequence[Path]) -> Path:
    """Store a fit that has no intervals, and return where."""
    if (folder / RESULT_FILE).exists() and _estimates_in(folder) is None:
        folder = folder / _WITHIN
    save(estimates, folder, inputs, with_report=False, omissions=Omissions())
    return folder


def searches_in(folder: Path) -> Searches:
    """The searches of the run that was interrupted here, if one was."""
    estimates = _estimates_in(folder / _WITHIN) or _estimates_in(folder)
    return dict(estimates.searches) if estimates else {}


def discard_estimates(folder: Path) -> None:
    """Remove the estimates that stood beside an earlier result, now that the whole fit has replaced it."""
    if _estimates_in(folder / _WITHIN) is None:
        return
    # A file that the user has edited or added stays, and its folder with it.
    with suppress(ValueError, OSError):
        for path in check_destination(folder / _WITHIN, inputs=()):
            path.unlink()
        (folder / _WITHIN).rmdir()


def _estimates_in(folder: Path) -> Fit | None:
    try:
        result = load(folder)
    except ValueError:
        return None
    return result if isinstance(result, Fit) and not result.has_intervals else None
