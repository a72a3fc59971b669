"""The size of one population through time.

A `History` is what a user writes: a list of `Epoch`s, whose sizes may be left to default. A `Timeline` is the same
history as the engines take it, in arrays. Durations are in 2·N0 generations, and sizes are relative to N0.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._steps import Wait, size_between
from ._values import Scalar, plain_float, positive_float, require

if TYPE_CHECKING:
    import demes

SIZES = (1e-9, 1e20)
"""The least and the greatest relative size that the engines take."""
LONGEST_HISTORY = 1e4
"""The longest total duration that the engines take."""

# The exponential of more than about 709 overflows a float of 64 bits.
_LARGEST_EXPONENT = 700


def register_pytree(cls: type) -> None:
    """Make a frozen dataclass a pytree whose fields are its children, but for those marked as static.

    Unlike JAX's `register_dataclass`, rebuilding skips the class's checks. A gradient has the structure of a history,
    but its numbers may be negative.
    """
    static_names = [member.name for member in fields(cls) if member.metadata.get("static")]
    names = [member.name for member in fields(cls) if member.name not in static_names]

    def flatten(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in names]
        return children, tuple(getattr(node, name) for name in static_names)

    def rebuild(static: tuple[Any, ...], children: Iterable[Any]) -> Any:
        node: Any = object.__new__(cls)
        vars(node).update(zip(names, children, strict=True))
        vars(node).update(zip(static_names, static, strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, rebuild)


def _require_size(name: str, size: Scalar) -> None:
    require(name, size, lambda v: v > 0, "a finite size above 0 (relative to the ancestral size)")


def _require_duration(name: str, duration: Scalar) -> None:
    require(name, duration, lambda v: v >= 0, "a finite duration of 0 or more (in 2·N0 generations)")


@dataclass(frozen=True)
class Epoch:
    """A span of time in which the size goes from `start_size` to `end_size`, exponentially unless it is `linear`.

    `duration` is in units of 2·N0 generations, and sizes are relative to the ancestral size N0.
    `start_size` defaults to where the previous epoch ended, and `end_size` to `start_size`.

    Returns:
        An epoch for a `History`. Its numbers may be traced.

    Example:
        >>> from jaxsfs import Epoch
        >>> Epoch(0.1, 2.0)  # twice the ancestral size, for 0.2·N0 generations
        Epoch(duration=0.1, start_size=2.0, end_size=None)
    """

    duration: Scalar
    start_size: Scalar | None = None
    end_size: Scalar | None = None
    linear: bool = field(default=False, kw_only=True, metadata={"static": True})

    def __repr__(self) -> str:
        numbers = f"duration={self.duration!r}, start_size={self.start_size!r}, end_size={self.end_size!r}"
        return f"Epoch({numbers}, linear=True)" if self.linear else f"Epoch({numbers})"

    def __post_init__(self) -> None:
        if not isinstance(self.linear, bool):
            raise ValueError(f"Epoch: linear must be True or False, not {self.linear!r}.")
        _require_duration("Epoch: duration", self.duration)
        if self.start_size is not None:
            _require_size("Epoch: start_size", self.start_size)
        if self.end_size is not None:
            _require_size("Epoch: end_size", self.end_size)


@dataclass(frozen=True, init=False)
class History:
    """Epochs in forward time, after an equilibrium at size 1. The sample is taken when the last one ends.

    Sizes are relative to the ancestral diploid size N0, and durations are in 2·N0 generations.

    Returns:
        A pytree, in which every number may be traced.

    Example:
        >>> from jaxsfs import Epoch, History
        >>> history = History([Epoch(0.5, 0.2), Epoch(0.25, end_size=5.0)])  # a bottleneck, and then growth
        >>> history.duration
        0.75
    """

    epochs: tuple[Epoch, ...]

    def __init__(self, epochs: Iterable[Epoch] = ()) -> None:
        if not isinstance(epochs, Iterable):
            raise ValueError(f"History takes a list of epochs, as in History([Epoch(...)]), not {epochs!r}.")
        object.__setattr__(self, "epochs", tuple(epochs))
        for index, epoch in enumerate(self.epochs):
            if not isinstance(epoch, Epoch):
                raise ValueError(f"History: item {index} is {epoch!r}. Write it as Epoch(duration, ...).")

    @classmethod
    def step(cls, nu: Scalar, tau: Scalar) -> Self:
        """A sudden change to size `nu` (relative to N0), `tau` ago (in 2·N0 generations).

        Returns:
            A history of one constant epoch.

        Example:
            >>> from jaxsfs import History
            >>> History.step(nu=2.0, tau=0.1).epochs
            (Epoch(duration=0.1, start_size=2.0, end_size=None),)
        """
        _require_size("History.step: nu", nu)
        _require_duration("History.step: tau", tau)
        return cls([Epoch(tau, nu)])

    @classmethod
    def growth(cls, R: Scalar, tau: Scalar) -> Self:
        """Exponential growth at rate `R` (2·N0 times the rate per generation) for the last `tau`.

        `tau` is in 2·N0 generations.

        Returns:
            A history of one epoch, which ends at exp(R·tau) times the ancestral size.

        Example:
            >>> from jaxsfs import History
            >>> print(f"{History.growth(R=10.0, tau=0.1).epochs[0].end_size:.3f}")
            2.718
        """
        require("History.growth: R", R, np.isfinite, "a finite rate")
        _require_duration("History.growth: tau", tau)
        exponent = R * tau  # type: ignore[operator]
        within_range = f"within ±{_LARGEST_EXPONENT}, or the size overflows"
        require("History.growth: R·tau", exponent, lambda v: abs(v) < _LARGEST_EXPONENT, within_range)
        # NumPy keeps 64 bits even when the history is built before JAX's 64-bit mode is on.
        exp = jnp.exp if isinstance(exponent, Array) else np.exp
        return cls([Epoch(tau, end_size=exp(exponent))])

    @property
    def duration(self) -> Scalar:
        """The time from the start of the first epoch to the sample.

        Returns:
            The sum of the durations, in 2·N0 generations.

        Example:
            >>> from jaxsfs import Epoch, History
            >>> History([Epoch(0.5, 2.0), Epoch(0.25, 0.1)]).duration
            0.75
        """
        return sum((epoch.duration for epoch in self.epochs), 0.0)  # type: ignore[misc]

    def to_demes(self, N0: Scalar, generation_time: Scalar | None = None, *, name: str = "pop") -> "demes.Graph":
        """A graph of one deme, `name`, whose ancestral size is `N0` diploids. `demes.dump` writes it as YAML.

        Epochs of no duration are left out, and nothing is rounded.

        Returns:
            A graph whose times are in generations or, given a `generation_time` in years, in years.

        Example:
            >>> from jaxsfs import History
            >>> ancestral, recent = History.step(nu=2.0, tau=0.1).to_demes(N0=1000)["pop"].epochs
            >>> recent.start_time, recent.start_size
            (200.0, 2000.0)
        """
        from .io._demes_writing import graph_of

        place = "History.to_demes"
        N0 = positive_float(f"{place}: N0", N0)
        if generation_time is not None:
            generation_time = positive_float(f"{place}: generation_time", generation_time)
        if not isinstance(name, str):
            raise ValueError(f"{place}: name must be text, not {name!r}.")
        steps = []
        for epoch, numbers in zip(self.epochs, _filled_in(self.epochs), strict=True):
            start_size = positive_float(f"{place}: a size", numbers.start_size)
            end_size = positive_float(f"{place}: a size", numbers.end_size)
            duration = plain_float(f"{place}: a duration", numbers.duration)
            linear = (name,) if epoch.linear else ()
            steps.append(Wait(duration, names=(name,), sizes=((start_size, end_size),), linear=linear))
        return graph_of(name, steps, N0, generation_time, place)

    @classmethod
    def from_demes(
        cls, graph: "demes.Graph | str | os.PathLike[str]", *, deme: str | None = None
    ) -> tuple[Self, float]:
        """The history in a demes graph or YAML file.

        `deme` names the deme that is sampled, at its end. It is needed unless exactly one lasts to the present.
        Gene flow into its ancestry, selfing and cloning are refused.

        Returns:
            The history, and the ancestral diploid size N0 that sets its units.

        Example:
            >>> from jaxsfs import History
            >>> history, N0 = History.from_demes(History.step(nu=2.0, tau=0.1).to_demes(N0=1000))
            >>> history.duration, N0
            (0.1, 1000.0)
        """
        from .io._demes_reading import read_lineage

        lineage, N0 = read_lineage(graph, deme)
        epochs = []
        for duration, start_size, end_size, is_linear in lineage:
            # Both sizes of every epoch are stated, as in the graph.
            epochs.append(Epoch(duration, start_size, start_size if end_size is None else end_size, linear=is_linear))
        return cls(epochs), N0


class EpochNumbers(NamedTuple):
    duration: Scalar
    start_size: Scalar
    end_size: Scalar


def _filled_in(epochs: Iterable[Epoch]) -> Iterator[EpochNumbers]:
    """The numbers of each epoch, with the default sizes filled in."""
    size: Scalar = 1.0
    for epoch in epochs:
        if epoch.start_size is not None:
            size = epoch.start_size
        start_size = size
        if epoch.end_size is not None:
            size = epoch.end_size
        yield EpochNumbers(epoch.duration, start_size, end_size=size)


register_pytree(Epoch)
register_pytree(History)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Timeline(Sequence[Array]):
    """A history as the engines take it: one array entry per epoch, with the default sizes filled in.

    `linear` lists the epochs whose size changes linearly. As a sequence, it is the three arrays.
    """

    durations: Array
    start_sizes: Array
    end_sizes: Array
    linear: tuple[int, ...] = field(default=(), metadata={"static": True})

    def __getitem__(self, index: Any) -> Any:
        return (self.durations, self.start_sizes, self.end_sizes)[index]

    def __len__(self) -> int:
        return 3

    @classmethod
    def of(cls, history: History) -> Self:
        # An epoch of no duration changes nothing, and spares the engines an empty case.
        epochs = list(_filled_in(history.epochs or [Epoch(0.0)]))
        for numbers in epochs:
            if any(jnp.ndim(number) for number in numbers):
                raise ValueError("A history's durations and sizes must be scalars. Use jax.vmap for a batch.")
        linear = []
        for index, epoch in enumerate(history.epochs):
            if epoch.linear and epoch.end_size is not None:
                linear.append(index)
        return cls(
            durations=jnp.array([epoch.duration for epoch in epochs], dtype=float),
            start_sizes=jnp.array([epoch.start_size for epoch in epochs], dtype=float),
            end_sizes=jnp.array([epoch.end_size for epoch in epochs], dtype=float),
            linear=tuple(linear),
        )

    @property
    def is_linear(self) -> np.ndarray:
        """Whether each epoch's size changes linearly."""
        return np.isin(np.arange(self.durations.shape[-1]), self.linear)

    def size_within(self, epoch: Any, share: Any) -> Array:
        """The size when `share` of the epoch with the index `epoch` has passed. Both may be arrays."""
        start = self.start_sizes[epoch]
        end = self.end_sizes[epoch]
        if_exponential = size_between(start, end, share, is_linear=False)
        if not self.linear:
            return if_exponential
        is_linear = jnp.asarray(self.is_linear)[epoch]
        return jnp.where(is_linear, size_between(start, end, share, is_linear=True), if_exponential)

    @property
    def log_growths(self) -> Array:
        """The logarithm of the factor by which the size changes within each epoch."""
        return jnp.log(self.end_sizes / self.start_sizes)

    @property
    def largest_size(self) -> Array:
        """The largest size at any time, the ancestral size of 1 included."""
        return jnp.maximum(jnp.maximum(self.start_sizes, self.end_sizes).max(), 1.0)

    @property
    def smallest_size(self) -> Array:
        """The smallest size at any time, the ancestral size of 1 included."""
        return jnp.minimum(jnp.minimum(self.start_sizes, self.end_sizes).min(), 1.0)
