"""The choice of devices, and the spreading of work over them.

A verb turns its `device` argument into devices with `find`, and does its work within `using`. That work then `deal`s
its items to the devices `in_use`, and runs one program on all of them with `run_on_each`. The devices never talk to
each other.
"""

import re
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsfs._xla import CPU_OPTIONS, ON_ONE_THREAD

Devices = tuple[Any, ...]

# As in "auto", "gpu" or "gpu:0,1".
_CHOICE = re.compile(r"auto|(?P<platform>cpu|gpu|tpu)(?::(?P<numbers>[0-9]{1,6}(?:,[0-9]{1,6})*))?")
_HOW_TO_INSTALL = {
    "gpu": 'pip install ".[cuda]" in a clone of jaxsfs',
    "tpu": 'pip install "jax[tpu]"',
}
_MESH_AXIS = "devices"
# Each compiled program holds many memory maps, and a batch may have hundreds of sample sizes.
_MOST_PROGRAMS = 32

_chosen: ContextVar[Devices] = ContextVar("devices", default=())
# A thread cannot be interrupted, so it looks at this event before each call to a device.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def parse(device: str) -> tuple[str | None, list[int]]:
    """The platform that a `device` argument names, and the numbers of its devices.

    The platform is None for "auto", and no numbers means all of them.
    """
    choice = None
    if isinstance(device, str):
        choice = _CHOICE.fullmatch(device.lower().replace("cuda", "gpu"))
    if not choice:
        raise ValueError(
            f"The device {device!r} is not understood. Give auto, cpu, gpu or tpu, or some, as in gpu:0,1."
        )
    if not choice["numbers"]:
        return choice["platform"], []
    numbers = {int(number) for number in choice["numbers"].split(",")}
    return choice["platform"], sorted(numbers)


def find(device: str) -> Devices:
    """The devices on this machine that a `device` argument names."""
    platform, numbers = parse(device)
    if platform is None:
        return in_use()

    try:
        present = jax.local_devices(backend=platform)
    except RuntimeError:
        if platform in _HOW_TO_INSTALL:
            remedy = f"If this machine has one, run {_HOW_TO_INSTALL[platform]}"
        else:
            remedy = "Unset JAX_PLATFORMS"
        raise ValueError(
            f"--device {device}: JAX finds no {platform.upper()}. {remedy}. Or leave out --device."
        ) from None

    if not numbers:
        return tuple(present)
    if numbers[-1] >= len(present):
        raise ValueError(
            f"--device {device}: there is no {platform}:{numbers[-1]}. The last is {platform}:{len(present) - 1}."
        )
    return tuple(present[number] for number in numbers)


def in_use() -> Devices:
    """The devices that `using` chose; or else JAX's default device, if one is set; or else all of the best platform."""
    chosen = _chosen.get()
    if chosen:
        return chosen
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    if default is None or isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,)


def can_choose() -> bool:
    """Whether there is both an accelerator and a CPU, and neither `using` nor JAX's default device has chosen."""
    if _chosen.get() or jax.config.jax_default_device is not None or is_cpu(in_use()):  # type: ignore[attr-defined]
        return False
    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    return not platforms or "cpu" in platforms.split(",")


@contextmanager
def using(devices: Devices) -> Iterator[None]:
    """Run this thread's work on the devices, in 64-bit mode."""
    token = _chosen.set(devices)
    try:
        with jax.default_device(devices[0]), jax.enable_x64(True):
            yield
    finally:
        _chosen.reset(token)


def is_cpu(devices: Sequence[Any]) -> bool:
    return devices[0].platform == "cpu"


def choice_of(devices: Devices) -> str:
    """The `device` argument for which `find` gives these devices."""
    platform = devices[0].platform
    present = jax.local_devices(backend=platform)
    numbers = ",".join(str(present.index(device)) for device in devices)
    return f"{platform}:{numbers}"


def describe(devices: Sequence[Any]) -> str:
    """The devices as a result records them, with the model of an accelerator."""
    names = ", ".join(f"{device.platform}:{device.id}" for device in devices)
    if is_cpu(devices):
        return names
    return f"{names} ({devices[0].device_kind})"


class Dealt(NamedTuple):
    """Items that have been dealt to the devices.

    Attributes:
        numbers: a row for each device, of the numbers of its items. Spare places repeat the last item.
        counts: how many in each row are not spare.
        order: the index, of rows and of places in them, that puts those items back in order.
    """

    numbers: np.ndarray
    counts: np.ndarray
    order: tuple[np.ndarray, np.ndarray]


def deal(first: int, count: int, each: int) -> Dealt:
    """Deal `each` items to every device in use, in turn like cards, from item number `first` of `count` in all."""
    device_count = len(in_use())
    numbers = first + np.arange(each * device_count).reshape(each, device_count).T
    counts = (numbers < count).sum(axis=1)
    places, rows = np.divmod(np.arange(counts.sum()), device_count)
    return Dealt(np.minimum(numbers, count - 1), counts, order=(rows, places))


def run_on_each(
    function: Callable[..., Any], *arguments: Any, cpu_options: Mapping[str, Any] | None = None, **constants: Hashable
) -> Any:
    """Call the function on each device in use, with one entry of the leading axis of every argument."""
    return traced(function, *arguments, **constants).compiled(cpu_options)(*arguments)


def traced(function: Callable[..., Any], *arguments: Any, **constants: Hashable) -> "Program":
    """The program that `run_on_each` calls. It is traced once, however many threads ask for it.

    The `constants` are static keywords of the function.

    Raises:
        InterruptedError: if this thread's batch has been `abandoned`.
    """
    stop = abandoned.get()
    if stop and stop.is_set():
        raise InterruptedError("The batch was stopped.")

    devices = in_use()
    with _programs_lock:
        program = _program(function, tuple(constants.items()), devices, shape_of(arguments))
    program.trace(partial(function, **constants), devices, arguments)
    return program


class Program:
    """A place for one program. Tracing it holds Python's lock, but compiling it does not."""

    def __init__(self) -> None:
        self._tracing, self._compiling = threading.Lock(), threading.Lock()
        self._devices: Devices = ()
        self._lowered: Any = None
        self._compiled: Any = None

    def trace(self, function: Callable[..., Any], devices: Devices, arguments: Sequence[Any]) -> None:
        with self._tracing:
            if not self._devices:
                self._lowered = on_each(function, devices).lower(*arguments)
                self._devices = devices

    def compiled(self, cpu_options: Mapping[str, Any] | None = None) -> Any:
        """Compile it, once, with any further options that suit it on a CPU."""
        with self._compiling:
            if self._compiled is None:
                options = CPU_OPTIONS | ON_ONE_THREAD | dict(cpu_options or {})
                self._compiled = self._lowered.compile(options if is_cpu(self._devices) else None)
                self._lowered = None
        return self._compiled


# For a large program, the analysis takes as long as a descent.
@lru_cache(maxsize=8)
def bytes_of(program: Any) -> int:
    """The memory that one call of a compiled program takes."""
    memory = program.memory_analysis()
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes


# Without this lock, `lru_cache` may make two places for one key.
_programs_lock = threading.Lock()


@lru_cache(maxsize=_MOST_PROGRAMS)
def _program(*key: Hashable) -> Program:
    return Program()


def on_each(function: Callable[..., Any], devices: Devices) -> Any:
    """The jitted function that gives each device one entry of the leading axis of every argument."""
    on_one_device = partial(_on_the_only_row, function)
    if len(devices) == 1:
        return jax.jit(on_one_device)
    mesh = Mesh(np.array(devices), (_MESH_AXIS,))
    by_row = PartitionSpec(_MESH_AXIS)
    sharded = jax.shard_map(on_one_device, mesh=mesh, in_specs=by_row, out_specs=by_row, check_vma=False)
    return jax.jit(sharded, in_shardings=NamedSharding(mesh, by_row))


def vectorised(function: Callable[..., Any], width: int) -> Callable[..., Any]:
    """`jax.vmap` over a leading axis of this length. For a length of 1, that would only trace a solver over again."""
    if width > 1:
        return jax.vmap(function)
    return partial(_on_the_only_row, function)


def _on_the_only_row(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the function without the leading axis, of length 1, of every argument, and give that axis to its result."""
    result = function(*take(arguments, 0))
    return take(result, np.newaxis)


def shape_of(tree: Any) -> Hashable:
    """A key that is equal for trees that can be the arguments of one compiled program."""
    leaves, structure = jax.tree.flatten(tree)
    shapes = [getattr(leaf, "shape", ()) for leaf in leaves]
    return structure, tuple(shapes)


def stack(trees: Sequence[Any]) -> Any:
    """Trees of one shape as one tree on the host, whose every array has a leading axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def take(tree: Any, index: Any) -> Any:
    """The tree with every array indexed."""
    return jax.tree.map(lambda array: array[index], tree)
