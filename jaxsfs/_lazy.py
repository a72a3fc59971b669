"""Public names that load on first use, so that `jaxsfs --help` does not wait for JAX."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def export_lazily(package: str, **homes: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the module in which each name lives.

    A subpackage is its own home, as in `dfe=".dfe"`.
    """
    namespace = vars(sys.modules[package])

    def get_attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = import_module(homes[name], package)
        is_subpackage = homes[name] == f".{name}"
        # Once the name is in the package, Python no longer calls `__getattr__` for it.
        namespace[name] = home if is_subpackage else getattr(home, name)
        return namespace[name]

    def list_attributes() -> list[str]:
        return sorted({*namespace, *homes})

    return get_attribute, list_attributes
