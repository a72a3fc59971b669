"""The file that a spectrum was read from, by which a fit finds its bootstrap replicates."""

from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple

from .io._choice import Choice
from .io._hints import Hints


class Origin(NamedTuple):
    """How a spectrum came from a file, so that each of its replicates can come the same way.

    Attributes:
        path: the file. It is absolute, since the working folder may change before the fit.
        hints: how the file was read.
        contents: all that was read, with any replicates or blocks.
        place: the number of the spectrum's class of sites among the file's.
        changes: the methods that have been called since, such as `project` and `fold`, in their order.
    """

    path: Path
    hints: Hints
    contents: Choice
    place: int = 0
    changes: tuple[Callable[[Any], Any], ...] = ()

    def after(self, method: str, *arguments: Any) -> "Origin":
        return self._replace(changes=(*self.changes, methodcaller(method, *arguments)))
