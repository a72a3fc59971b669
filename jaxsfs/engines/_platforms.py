"""A computation with one form for the CPU and another for accelerators.

`lax.platform_dependent` traces every form at once, and then each transformation walks through them all. Here only
the form that is compiled is ever traced, which spares a gradient's first call a second.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
from jax.custom_batching import sequential_vmap
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


class _Forms(NamedTuple):
    """Each takes and gives a list of arrays. The results have `shapes`."""

    cpu: Callable[..., Any]
    accelerator: Callable[..., Any]
    shapes: tuple[tuple[int, ...], ...]


def by_platform(*arguments: Any, like: Any, cpu: Callable[..., Any], accelerator: Callable[..., Any]) -> Any:
    """The result has the shapes of `like`. The forms may close over no traced value, and have no derivatives."""
    (leaves, given), (results, wanted) = jax.tree.flatten(arguments), jax.tree.flatten(like)

    def flat(form: Callable[..., Any], *own: Any) -> list[Any]:
        return jax.tree.leaves(form(*jax.tree.unflatten(given, own)))

    forms = _Forms(partial(flat, cpu), partial(flat, accelerator), tuple(result.shape for result in results))
    return jax.tree.unflatten(wanted, _primitive.bind(*leaves, forms=forms))


def _batch(arguments: Any, axes: Any, *, forms: _Forms) -> tuple[Any, list[int]]:
    size = next(own.shape[axis] for own, axis in zip(arguments, axes, strict=True) if axis is not None)
    # On the CPU, a batch would widen the loops until they were no longer native code.
    cpu, accelerator = (jax.vmap(form, tuple(axes)) for form in (sequential_vmap(forms.cpu), forms.accelerator))
    batched = _Forms(cpu, accelerator, tuple((size, *shape) for shape in forms.shapes))
    return _primitive.bind(*arguments, forms=batched), [0] * len(forms.shapes)


def _on_cpu(*arguments: Any, forms: _Forms) -> Any:
    return forms.cpu(*arguments)


def _on_accelerator(*arguments: Any, forms: _Forms) -> Any:
    return forms.accelerator(*arguments)


_primitive = Primitive("jaxsfs_by_platform")
_primitive.multiple_results = True
_primitive.def_impl(_on_cpu)
_primitive.def_abstract_eval(lambda *_, forms: [jax.core.ShapedArray(shape, "float64") for shape in forms.shapes])
mlir.register_lowering(_primitive, mlir.lower_fun(_on_accelerator))
mlir.register_lowering(_primitive, mlir.lower_fun(_on_cpu), platform="cpu")
batching.primitive_batchers[_primitive] = _batch
