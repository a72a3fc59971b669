"""What travels to a Dask worker: a function and its argument, as one parcel.

A parcel is opaque bytes, so that a scheduler neither unpacks it nor loads JAX.

JAX knows a model's function by its identity, so one that arrived as a new object with every chunk would be compiled
again for each. Such a function is therefore pickled by itself, and a worker unpickles the same bytes only once.
"""

import io
import pickle
from functools import lru_cache
from types import FunctionType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

import jaxsfs
from jaxsfs._cores import on_one_core

_unpickle_once = lru_cache(maxsize=64)(pickle.loads)


class _Packer(cloudpickle.Pickler):
    def persistent_id(self, value: Any) -> bytes | None:
        if not isinstance(value, FunctionType):
            return None
        # A lambda's or a local function's name holds a "<". Any other outside the script is imported by its name.
        travels_by_value = value.__module__ == "__main__" or "<" in value.__qualname__
        return cloudpickle.dumps(value) if travels_by_value else None


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, pickled_function: bytes) -> Any:
        return _unpickle_once(pickled_function)


def pack(contents: Any) -> bytes:
    """The parcel of a function and its argument."""
    parcel = io.BytesIO()
    try:
        _Packer(parcel).dump(contents)
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"The model cannot be sent to the workers ({error}). Define it in a module.") from None
    return parcel.getvalue()


def run_parcel(version: str, parcel: bytes) -> bytes:
    """On a worker: call the parcel's function, and give its pickled result. `version` is the sender's jaxsfs."""
    if version != jaxsfs.__version__:
        raise ValueError(f"A worker has jaxsfs {jaxsfs.__version__}, and this is {version}. Install the same on both.")
    function, argument = _Unpacker(io.BytesIO(parcel)).load()
    # The cluster shares out the cores among its workers.
    with on_one_core():
        return pickle.dumps(function(argument))
