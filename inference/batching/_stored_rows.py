"""The rows that a batch's folder already holds, and the key under which each input's row is stored.

The key is the fingerprint of the input's own arguments. A function of the user's takes part in it through its
behaviour, which is measured within that input's bounds.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import jaxsfs

from ._behaviour import Behaviour, FunctionUse, behaviour_of, uses_in, without_functions
from ._chunks import Chunk
from ._earlier import EarlierRows
from ._fingerprint import fingerprint
from ._folder import Folder
from ._requests import Arguments, RenewedArguments, input_arguments, merged
from ._table import Row


class RowKey(NamedTuple):
    """The key of one input's row.

    Attributes:
        text: the key itself.
        functions: the behaviour of each of the user's functions for this input, by a name that went into `text`.
    """

    text: str
    functions: dict[str, Behaviour]


class StoredRow(NamedTuple):
    """A row from the folder.

    Attributes:
        row: the row itself.
        version: that of the jaxsfs that made it.
        is_outdated: whether its numbers mean something else than this release's would.
    """

    row: Row
    version: str
    is_outdated: bool = False


class _MeasuredFunction(NamedTuple):
    """A function's name and behaviour. Its `use` is kept so that no other function can come to have its `id`."""

    name: str
    behaviour: Behaviour
    use: FunctionUse


class StoredRows:
    """All the rows of a folder, for a batch whose options are those of the `chunk`."""

    def __init__(self, folder: Folder, chunk: Chunk) -> None:
        self._folder = folder
        self._shared = chunk.shared
        self._earlier = EarlierRows(folder, chunk)
        self._rows: dict[str, StoredRow] = {}
        # Every behaviour that has a name: by its form, and then by that name.
        self._behaviours: dict[str, dict[str, Behaviour]] = defaultdict(dict)
        # Each function that has been measured: by its id, and the fingerprint of its role and limits.
        self._measured: dict[tuple[int, str], _MeasuredFunction] = {}

        for stored in folder.chunks():
            for key, row in stored.rows.items():
                # If two releases made a row, this one's counts.
                if key not in self._rows or stored.version == jaxsfs.__version__:
                    self._rows[key] = StoredRow(row, stored.version)
            for name, behaviour in stored.functions.items():
                self._behaviours[behaviour.form][name] = behaviour

    def key_of(self, arguments: Arguments) -> RowKey:
        """The key of an input with these arguments of its own."""
        functions = [self._measure(use) for use in uses_in(merged(self._shared, arguments))]
        if not functions:
            return RowKey(fingerprint(arguments), {})
        names = [function.name for function in functions]
        behaviours = {function.name: function.behaviour for function in functions}
        return RowKey(fingerprint([without_functions(arguments), names]), behaviours)

    def _measure(self, use: FunctionUse) -> _MeasuredFunction:
        identity = id(use.function), fingerprint([use.role, use.limits])
        if identity not in self._measured:
            name, behaviour = self._named(behaviour_of(use))
            self._measured[identity] = _MeasuredFunction(name, behaviour, use)
        return self._measured[identity]

    def _named(self, behaviour: Behaviour) -> tuple[str, Behaviour]:
        """The behaviour and its name. One that differs from a known one only by rounding is taken to be that one."""
        alike = self._behaviours[behaviour.form]
        for name, known in alike.items():
            if known.matches(behaviour):
                return name, known
        name = fingerprint(behaviour.as_stored())
        return name, alike.setdefault(name, behaviour)

    def find(self, item: Any, arguments: Arguments, key: RowKey) -> StoredRow | None:
        """The row of an input, made by this release or else by an earlier one.

        `item` is the input as it was loaded, and `arguments` and `key` were made from that.
        """
        stored = self._rows.get(key.text)
        if not self._folder.is_of_another_release:
            return stored
        if stored and stored.version == jaxsfs.__version__:
            return stored

        # Go back through the arguments that each earlier release made of the input.
        while True:
            stored = self._earlier_row(arguments)
            if stored:
                return stored._replace(is_outdated=self._earlier.is_outdated(stored.row, arguments))
            if not isinstance(item, RenewedArguments):
                return None
            item = item.before
            arguments = input_arguments(item)

    def _earlier_row(self, arguments: Arguments) -> StoredRow | None:
        """A row of another release under these arguments. Up to 0.2, its key had no part for a function's behaviour."""
        for text in (self.key_of(arguments).text, fingerprint(arguments)):
            stored = self._rows.get(text)
            if stored and stored.version != jaxsfs.__version__:
                return stored
        return None
