"""The files of a folder that could not be made. None of them may cost the user the rest."""

import copy
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath

from ..uncertainty._advice import listed

# In letters.
_LONGEST_REASON = 300


class Omissions:
    """A list of missing files, each with its reason. It loads no library, so that it can note a failure to load one."""

    def __init__(self) -> None:
        self._names_by_reason: dict[str, list[str]] = defaultdict(list)
        self._folder = PurePath()

    def within(self, folder: PurePath) -> "Omissions":
        """The same list, for the files of a folder inside this one."""
        inner = copy.copy(self)
        inner._folder = self._folder / folder
        return inner

    def add(self, reason: str, *names: str) -> None:
        """Note that these files are missing, for this reason."""
        missing = self._names_by_reason[reason]
        for name in names:
            path = (self._folder / name).as_posix()
            if path not in missing:
                missing.append(path)

    @contextmanager
    def attempt(self, *names: str) -> Iterator[None]:
        """If the block fails in any way, note these files as missing and go on."""
        try:
            yield
        except Exception as error:
            # A refusal by jaxsfs explains itself. Any other error needs its kind.
            reason = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
            one_line = " ".join(reason.split())
            self.add(one_line[:_LONGEST_REASON].rstrip(".: "), *names)

    def line(self) -> str | None:
        """A line that says what is missing and why, or None if nothing is."""
        if not self._names_by_reason:
            return None
        sentences = []
        for reason, names in self._names_by_reason.items():
            verb = "is" if len(names) == 1 else "are"
            sentences.append(f"{listed(names)} {verb} not written: {reason}.")
        return " ".join([*sentences, "The rest is stored."])
