"""The progress of a comparison."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..runtime._progress import Meter, metered


@contextmanager
def track_models(shown: bool) -> Iterator[Meter]:
    with metered("Fitting", shown) as meter:
        yield meter
