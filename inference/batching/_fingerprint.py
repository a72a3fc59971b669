"""A name for each input, and for a batch's options, that changes whenever a result could.

A value is first `described` as plain data, which is the same in every process, and its fingerprint is the hash of that.

Stored folders hold these descriptions and fingerprints, so neither may change for a value that an earlier release
could be given. A new field of a spectrum, say, is described only when it is set.
"""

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

# Anything nested more deeply is described by its type alone.
_DEEPEST = 30
# A function is described by its name and so many hexadecimal digits of the fingerprint of its code.
_DIGITS_OF_CODE = 12


def fingerprint(value: Any) -> str:
    """The hash of the value's description, in 32 hexadecimal digits."""
    return _digest(repr(described(value)).encode())


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()


def described(value: Any, ancestors: tuple[int, ...] = ()) -> Any:
    """The value as data that JSON can hold. `ancestors` has the `id` of each value that it lies within."""
    if isinstance(value, str | bool | int | None):
        return value
    if isinstance(value, Real):
        # 2.0 is the same option as 2. Other numbers go as text, since JSON has no NaN or infinity.
        number = float(value)
        return int(number) if number.is_integer() else repr(number)
    if isinstance(value, np.ndarray | jax.Array):
        return _digest(np.asarray(value).tobytes())
    if isinstance(value, bytes | complex | os.PathLike):
        return repr(value)
    if id(value) in ancestors or len(ancestors) > _DEEPEST:
        return type(value).__name__
    return _described_by_its_parts(value, (*ancestors, id(value)))


def _described_by_its_parts(value: Any, ancestors: tuple[int, ...]) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(repr(described(part, ancestors)) for part in value)
    if isinstance(value, Mapping):
        return {str(key): described(value[key], ancestors) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [described(part, ancestors) for part in value]

    if isinstance(value, Spectrum):
        return [described(part, ancestors) for part in _parts_of_a_spectrum(value)]
    if isinstance(value, Units):
        return ["Units", described(_fields_of_units(value), ancestors)]

    if isinstance(value, partial):
        return described([value.func, value.args, value.keywords], ancestors)
    if inspect.ismethod(value):
        return described([value.__func__, value.__self__], ancestors)
    function = inspect.unwrap(value)
    if isinstance(function, FunctionType):
        # The folders of jaxsfs 0.2 and before know a model's function in this way. For later ones, see `_behaviour`.
        code = fingerprint(described(_parts_of_a_function(function), ancestors))
        return f"{function.__qualname__} {code[:_DIGITS_OF_CODE]}"
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, value.co_varnames, described(value.co_consts, ancestors)]
    if isinstance(value, type | ModuleType):
        return value.__name__

    if is_dataclass(value) or jax.tree_util.all_leaves([value]):
        parts = getattr(value, "__dict__", {})
    else:
        parts = jax.tree.leaves(value)
    return [type(value).__name__, described(parts, ancestors)]


def _parts_of_a_spectrum(spectrum: Spectrum) -> list[Any]:
    length = spectrum.length
    if (spectrum.length_source or "").startswith("realSFS's total"):
        # That total is among the counts, and stored batches know such a file as one with no length.
        length = None

    parts = [spectrum.counts, spectrum.mask, spectrum.folded, length, spectrum.divergence, spectrum.divergence_length]
    if spectrum.counts.ndim > 1:
        parts += [spectrum.counts.shape, spectrum.labels]
    if spectrum.kept_share is not None:
        parts.append(spectrum.kept_share)
    if spectrum.ascertainment is not None:
        parts.append(spectrum.ascertainment)
    if spectrum.genotyping is not None:
        parts.append(spectrum.genotyping)
    return parts


def _fields_of_units(units: Units) -> dict[str, Any]:
    fields = dict(vars(units))
    # Stored folders know the usual units by their three numbers alone.
    if units.scale_length:
        del fields["scale_length"]
    if not units.uncertain:
        del fields["uncertain"]
    return fields


def _parts_of_a_function(function: FunctionType) -> list[Any]:
    """A function's code and defaults, and the values that it reads from its closure and its module."""
    names = _names_in(function.__code__)
    read_globals = {}
    for name, value in function.__globals__.items():
        if name not in names:
            continue
        # Another module's functions would lead through whole libraries.
        is_imported = callable(value) and getattr(value, "__module__", None) != function.__module__
        if not is_imported:
            read_globals[name] = value

    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, read_globals]


def _names_in(code: CodeType) -> set[str]:
    """The global names and attributes that some code uses, with those of the functions that are defined in it."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


def without_code(text: str) -> str:
    """The JSON of a description, with each function known by its name alone."""
    return re.sub(rf' [0-9a-f]{{{_DIGITS_OF_CODE}}}"', '"', text)
