"""A name for each input that changes whenever its row could."""

import hashlib
import inspect
import os
import re
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import partial
from numbers import Real
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxsfs._spectrum import Spectrum

from ..likelihood._units import Units

_DEEPEST = 30
# Stored batches know their inputs by these, in this order.
_OF_A_SPECTRUM = ("counts", "mask", "folded", "length", "divergence", "divergence_length")


def fingerprint(value: Any) -> str:
    return hashlib.blake2b(repr(described(value)).encode(), digest_size=16).hexdigest()


def described(value: Any, within: tuple[int, ...] = ()) -> Any:
    """As plain JSON, and the same in every process. `within` identifies the values that led here."""

    def inner(part: Any) -> Any:
        return described(part, (*within, id(value)))

    if isinstance(value, str | bool | int | None):
        return value
    if isinstance(value, Real):
        return int(number) if (number := float(value)).is_integer() else repr(number)
    if isinstance(value, np.ndarray | jax.Array):
        return hashlib.blake2b(np.asarray(value).tobytes(), digest_size=16).hexdigest()
    if isinstance(value, bytes | complex | os.PathLike):
        return repr(value)
    if id(value) in within or len(within) > _DEEPEST:
        return type(value).__name__
    if isinstance(value, set | frozenset):
        return sorted(repr(inner(part)) for part in value)
    if isinstance(value, Mapping):
        return {str(key): inner(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [inner(part) for part in value]
    if isinstance(value, Spectrum):
        # realSFS's total is among the counts, and stored batches know such a file as one with no length.
        unknown = {"length": None} if (value.length_source or "").startswith("realSFS's total") else {}
        parts = [inner(unknown.get(name, getattr(value, name))) for name in _OF_A_SPECTRUM]
        if value.counts.ndim > 1:
            parts += inner([value.counts.shape, value.labels])
        if value.kept_share is not None:
            parts.append(inner(value.kept_share))
        return parts
    if isinstance(value, Units):
        # Stored folders know units by their three numbers alone.
        named = {name: part for name, part in vars(value).items() if (name, part) != ("scale_length", True)}
        return ["Units", inner(named)]
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if isinstance(function := inspect.unwrap(value), FunctionType):
        # The folders of jaxsfs 0.2 and before know a function by its code. For later ones, see `_behaviour.py`.
        return f"{function.__qualname__} {fingerprint(inner(_parts_of(function)))[:12]}"
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, value.co_varnames, inner(value.co_consts)]
    if isinstance(value, type | ModuleType):
        return value.__name__
    if is_dataclass(value) or jax.tree_util.all_leaves([value]):
        return [type(value).__name__, inner(getattr(value, "__dict__", {}))]
    return [type(value).__name__, inner(jax.tree.leaves(value))]


def without_code(text: str) -> str:
    """The JSON of what was `described`, with each function known by its name alone."""
    return re.sub(r' [0-9a-f]{12}"', '"', text)


def _parts_of(function: FunctionType) -> list[Any]:
    names = _names_in(function.__code__)
    read = {
        name: value
        for name, value in function.__globals__.items()
        # Another module's functions would lead through whole libraries.
        if name in names and (not callable(value) or getattr(value, "__module__", None) == function.__module__)
    }
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, read]


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(part) for part in code.co_consts if isinstance(part, CodeType)))
