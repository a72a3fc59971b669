"""The rows that a batch's folder already holds, and the key under which each input's row is stored."""

from collections import defaultdict
from typing import Any, NamedTuple

import jax

import jaxsfs

from ..models._demes_model import DemesModel
from ._behaviour import Behaviour, Use, behaviour_of, uses_in, without_functions
from ._chunks import Chunk
from ._earlier import gives_likelihood
from ._fingerprint import fingerprint
from ._folder import Folder
from ._requests import Arguments, Renewed, Requests, merged, own_arguments
from ._row import Row

# So many rows of an earlier release are held against the user's functions.
_ROWS_CHECKED = 3


class Key(NamedTuple):
    """`functions` has what each of the user's functions returns for this input, by a name that is part of `text`."""

    text: str
    functions: dict[str, Behaviour]


class Stored(NamedTuple):
    """A row `is_outdated` if its numbers mean something else than this release's would."""

    row: Row
    version: str
    is_outdated: bool = False


class StoredRows:
    def __init__(self, folder: Folder, chunk: Chunk) -> None:
        self._folder, self._shared, self._is_sampled = folder, chunk.shared, chunk.lengths is not None
        # Earlier releases mended nothing unasked.
        as_before = {"misid": bool(chunk.shared["misid"]), "auto_mask": False}
        self._earlier_requests = Requests(chunk.shared | as_before)
        self._rows_checked = 0
        self._rows: dict[str, Stored] = {}
        self._known: dict[str, dict[str, Behaviour]] = defaultdict(dict)
        self._tried: dict[tuple[int, str], tuple[Use, str, Behaviour]] = {}
        for rows, functions, version in folder.chunks():
            for key, row in rows.items():
                if key not in self._rows or version == jaxsfs.__version__:
                    self._rows[key] = Stored(row, version)
            for name, behaviour in functions.items():
                self._known[behaviour.form][name] = behaviour

    def key_of(self, arguments: Arguments) -> Key:
        """For an input with these arguments of its own. Its bounds say where the functions matter."""
        named = [self._named(use) for use in uses_in(merged(self._shared, arguments))]
        if not named:
            return Key(fingerprint(arguments), {})
        return Key(fingerprint([without_functions(arguments), [name for name, _ in named]]), dict(named))

    def _named(self, use: Use) -> tuple[str, Behaviour]:
        """A function that differs from a stored one only by rounding takes that one's name."""
        identity = id(use.function), fingerprint([use.role, use.limits])
        if identity not in self._tried:
            behaviour = behaviour_of(use)
            alike = self._known[behaviour.form]
            matching = (name for name, known in alike.items() if known.matches(behaviour))
            name = next(matching, None) or fingerprint(behaviour.as_stored())
            # The use is kept so that no other function can come to have its id.
            self._tried[identity] = use, name, alike.setdefault(name, behaviour)
        _, name, behaviour = self._tried[identity]
        return name, behaviour

    def find(self, item: Any, arguments: Arguments, key: Key) -> Stored | None:
        """The row of this input, made by this release or else by an earlier one. `arguments` are the item's."""
        stored = self._rows.get(key.text)
        if not self._folder.is_of_another_release:
            return stored
        if stored and stored.version == jaxsfs.__version__:
            return stored
        while True:
            for text in (self.key_of(arguments).text, fingerprint(arguments)):
                stored = self._rows.get(text)
                if stored and stored.version != jaxsfs.__version__:
                    return self._checked(stored, arguments)
            if not isinstance(item, Renewed):
                return None
            item = item.before
            arguments = own_arguments(item)

    def _checked(self, stored: Stored, arguments: Arguments) -> Stored:
        if isinstance(self._shared["model"], DemesModel):
            return stored._replace(is_outdated=not self._is_as_before(stored.row, arguments))
        uses = list(uses_in(merged(self._shared, arguments)))
        if uses and self._folder.knows_code_only and self._rows_checked < _ROWS_CHECKED:
            self._rows_checked += 1
            if not self._is_as_before(stored.row, arguments):
                raise self._folder.other_function(" or ".join(use.title for use in uses))
        return stored

    def _is_as_before(self, row: Row, arguments: Arguments) -> bool:
        numbers = dict(zip(row.names, row.numbers, strict=True))
        with jax.enable_x64(True):
            try:
                request = self._earlier_requests.make(arguments)
            except ValueError:
                return True  # This release would refuse the input, so the stored row is all that there can be.
            if request.options.get("time_units") == "relative":
                return False
            # A posterior's row has its medians beside the likelihood of its best draw, so it cannot be checked.
            return self._is_sampled or gives_likelihood(request, numbers, numbers["log_likelihood"])
