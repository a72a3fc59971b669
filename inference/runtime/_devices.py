"""The choice of devices, and the spreading of work over them."""

import re
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsfs._xla import CPU_OPTIONS, IN_LANES

Devices = tuple[Any, ...]

_AXIS = "devices"
_CHOICE = re.compile(r"auto|(cpu|gpu|tpu)(?::([0-9]{1,6}(?:,[0-9]{1,6})*))?")
_INSTALL = {
    "gpu": 'pip install ".[cuda]" in a clone of jaxsfs',
    "tpu": 'pip install "jax[tpu]"',
}
_chosen: ContextVar[Devices] = ContextVar("devices", default=())
_choosing = threading.Lock()
# A thread cannot be interrupted, so it looks at this before each call to a device.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def parse(device: str) -> tuple[str | None, list[int]]:
    """The platform, or None for the best, and the numbers of the devices, or none for all."""
    if not isinstance(device, str) or not (choice := _CHOICE.fullmatch(device.lower().replace("cuda", "gpu"))):
        raise ValueError(
            f"The device {device!r} is not understood. Give auto, cpu, gpu or tpu, or some, as in gpu:0,1."
        )
    return choice[1], sorted({int(number) for number in choice[2].split(",")}) if choice[2] else []


def find(device: str) -> Devices:
    platform, numbers = parse(device)
    if platform is None:
        return in_use()
    try:
        present = jax.local_devices(backend=platform)
    except RuntimeError:
        way = f"If this machine has one, run {_INSTALL[platform]}" if platform in _INSTALL else "Unset JAX_PLATFORMS"
        raise ValueError(f"--device {device}: JAX finds no {platform.upper()}. {way}. Or leave out --device.") from None
    if numbers and numbers[-1] >= len(present):
        raise ValueError(
            f"--device {device}: there is no {platform}:{numbers[-1]}. The last is {platform}:{len(present) - 1}."
        )
    return tuple(present[number] for number in numbers) or tuple(present)


def in_use() -> Devices:
    """Those that `using` chose, or else JAX's default device if one is set, or else all of the best platform."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _chosen.get() or (
        tuple(jax.local_devices(backend=default)) if isinstance(default, str | None) else (default,)
    )


@contextmanager
def using(devices: Devices) -> Iterator[None]:
    """Run this thread's work on the devices, in 64-bit mode."""
    token = _chosen.set(devices)
    try:
        with jax.default_device(devices[0]), jax.enable_x64(True):
            yield
    finally:
        _chosen.reset(token)


def is_cpu(devices: Devices) -> bool:
    return devices[0].platform == "cpu"


def choice_of(devices: Devices) -> str:
    """What `find` takes to give these."""
    present = jax.local_devices(backend=devices[0].platform)
    return f"{devices[0].platform}:{','.join(str(present.index(device)) for device in devices)}"


def describe(devices: Sequence[Any]) -> str:
    names = ", ".join(f"{device.platform}:{device.id}" for device in devices)
    return names if devices[0].platform == "cpu" else f"{names} ({devices[0].device_kind})"


def on_each(function: Callable[..., Any], devices: Devices) -> Any:
    """Give each device one entry of the leading axis of every argument. They share one program and never talk."""
    run = partial(_on_the_only_row, function)
    if len(devices) == 1:
        return jax.jit(run)
    mesh, split = Mesh(np.array(devices), (_AXIS,)), PartitionSpec(_AXIS)
    sharded = jax.shard_map(run, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(sharded, in_shardings=NamedSharding(mesh, split))


def run_on_each(function: Callable[..., Any], *arguments: Any, **constants: Hashable) -> Any:
    """`on_each` of the devices in use. The program is compiled once, however many threads ask for it."""
    if (event := abandoned.get()) and event.is_set():
        raise InterruptedError("The batch was stopped.")
    with _choosing:
        program = _program(function, tuple(constants.items()), in_use(), shape_of(arguments))
    with program.lock:
        if program.compiled is None:
            lowered = on_each(partial(function, **constants), in_use()).lower(*arguments)
            options = CPU_OPTIONS | (IN_LANES if constants.get("lanes", 1) != 1 else {})
            program.compiled = lowered.compile(options if is_cpu(in_use()) else None)
    return program.compiled(*arguments)


def shape_of(tree: Any) -> Hashable:
    """Equal for arguments that can share a program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(getattr(leaf, "shape", ()) for leaf in leaves)


@dataclass
class _Program:
    lock: threading.Lock = field(default_factory=threading.Lock)
    compiled: Any = None


# Bounded, since each program holds many memory maps and a batch may have hundreds of sample sizes.
@lru_cache(maxsize=32)
def _program(*_: Hashable) -> _Program:
    return _Program()


def in_lanes(function: Callable[..., Any], lanes: int) -> Callable[..., Any]:
    """`vmap`, which for a single lane would only trace a costly solver over again."""
    return jax.vmap(function) if lanes > 1 else partial(_on_the_only_row, function)


def _on_the_only_row(function: Callable[..., Any], *arguments: Any) -> Any:
    return take(function(*take(arguments, 0)), None)


def deal(first: int, count: int, each: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """Deal `each` items to every device in use, like cards, from `first` of `count`. Spare places repeat the last.

    Gives a row of item numbers for each device, how many in each are real, and the index that puts those in order.
    """
    spread = len(in_use())
    numbers = first + np.arange(each * spread).reshape(each, spread).T
    real = (numbers < count).sum(axis=1)
    return np.minimum(numbers, count - 1), real, np.divmod(np.arange(real.sum()), spread)[::-1]


def stack(trees: Sequence[Any]) -> Any:
    """One tree on the host, whose every array has a leading axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda a: a[index], tree)
