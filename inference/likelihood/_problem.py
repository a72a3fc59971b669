"""What the compiled code of a fit sees. New counts, masks and fixed values reuse that code."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models._model import Model, Penalty
from ..models._parameters import Parameter, Space
from ..runtime._devices import shape_of
from ._forward import Forward
from ._ratios import Belief
from ._wiring import wired

_STATIC = {"static": True}
# The entries that take as long as a solve with selection or migration, or as a sum over a table already solved.
_COST_OF_A_SOLVE, _COST_OF_A_TABLE = 2**12, 2**8
# What each exponential epoch adds to the work of a neutral entry.
_COST_OF_GROWTH = 4

# A constraint is a steep penalty, which begins a little way inside it so that the optimum never breaks it.
MARGIN, _STIFFNESS = 1e-3, 3e3
# Halfway to the limit it grows far steeper, to hold against the pull of tens of millions of sites.
_LAST_STIFFNESS = 3e5

_space = lru_cache(maxsize=256)(Space)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sites:
    """One class: its flat counts, which of them are used, and the way to their means."""

    counts: np.ndarray
    used: np.ndarray
    forward: Forward = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """`level` is the resolution of joint spectra and of distributions of S. `tables` keeps the latter's solutions."""

    classes: tuple[Sites, ...]
    fixed: dict[str, float]
    free: tuple[Parameter, ...] = field(metadata=_STATIC)
    model: Model = field(metadata=_STATIC)
    level: int = field(default=0, metadata=_STATIC)
    tables: dict[str, Array] = field(default_factory=dict)
    beliefs: tuple[Belief, ...] = field(default=(), metadata=_STATIC)

    @property
    def counts(self) -> Any:
        return _joined([sites.counts for sites in self.classes])

    @property
    def used(self) -> Any:
        return _joined([sites.used for sites in self.classes])

    @cached_property
    def space(self) -> Space:
        return _space(self.free)

    @property
    def names(self) -> list[str]:
        return self.space.names

    @cached_property
    def shape(self) -> Hashable:
        """Equal for problems that can share a program."""
        return shape_of(self.shared)

    @cached_property
    def shared(self) -> Self:
        """The same function of the coordinates, in a form that other models may have too."""
        if not self.model.template or self.has_selection:
            return self
        model, free, fixed = wired(self.model, self.free, self.fixed)
        return replace(self, model=model, free=free, fixed=fixed)

    @property
    def has_selection(self) -> bool:
        return any(sites.forward.selection for sites in self.classes)

    @property
    def is_joint(self) -> bool:
        return bool(self.classes[0].forward.populations)

    @property
    def cost(self) -> int:
        """The work of finding the means, in entries of a neutral spectrum."""
        entries = sum(len(sites.counts) for sites in self.classes)
        if self.has_selection or self.is_joint:
            return entries + (_COST_OF_A_TABLE if self.tables else _COST_OF_A_SOLVE)
        epochs = _history.eval_shape(self, dict.fromkeys(self.names, 1.0)).epochs
        return entries * (1 + _COST_OF_GROWTH * sum(epoch.end_size is not None for epoch in epochs))

    @cached_property
    def levels(self) -> int:
        """How many resolutions there are. With only one, every solve checks its own error."""
        if self.is_joint:
            from jaxsfs.engines.joint import require_within_limits

            demography = jax.eval_shape(self.history, dict.fromkeys(self.names, 1.0))
            return min(require_within_limits(demography, sites.forward.samples) for sites in self.classes)
        if not self.has_selection or not (self.tables or _tables.eval_shape(self, dict.fromkeys(self.names, 1.0))):
            return 1
        from jaxsfs.engines._spread import ON_GRIDS

        return len(ON_GRIDS)

    @property
    def penalty(self) -> Penalty | None:
        """The model's, if it holds any free parameter."""
        penalty = self.model.penalty
        return penalty if penalty and set(penalty.names) & set(self.names) else None

    def history(self, values: Mapping[str, Any]) -> Any:
        return self.model({**self.fixed, **values})

    def means(self, values: Mapping[str, Any], is_reversible: bool = False) -> Array:
        """The mean of each recorded entry of each class in turn. Reverse derivatives need `is_reversible`."""
        return self._solve(values, dict(self.tables), is_reversible)

    def _solve(self, values: Mapping[str, Any], tables: dict[str, Array], is_reversible: bool = False) -> Array:
        values = {**self.fixed, **values}
        how = self.level, tables, is_reversible, self._keeps_tables
        return jnp.concatenate([own.forward.means(self.model, values, *how) for own in self.classes])

    @property
    def _keeps_tables(self) -> bool:
        """Whether no free parameter changes the spectrum of any one S, so that those are solved only once."""
        shaping = [self.model, *(sites.forward.dominance for sites in self.classes)]
        is_shaped = set(self.names) & {name for model in shaping if model for name in model.names}
        return self.has_selection and not (self.is_joint or is_shaped)

    def penalties(self, values: Mapping[str, Any]) -> Array:
        """Half the sum of their squares adds to the misfit."""
        values = {**self.fixed, **values}
        broken = [_residual_of(constraint.slack(values)) for constraint in self.model.constraints]
        believed = [own.residual(values[own.name]) for own in self.beliefs]
        return jnp.concatenate(
            [self.penalty.residuals(values) if self.penalty else jnp.zeros(0), jnp.array(broken + believed, float)]
        )

    def part(self, classes: Sequence[Sites], held: Mapping[str, float]) -> Self:
        """The problem of some classes alone, with more parameters fixed."""
        ours = {name for sites in classes for name in sites.forward.names}
        others = {name for sites in self.classes for name in sites.forward.names} - ours
        free = tuple(p for p in self.free if p.name not in held and p.name not in others)
        fixed = {name: value for name, value in {**self.fixed, **held}.items() if name not in others}
        beliefs = tuple(own for own in self.beliefs if own.name in (p.name for p in free))
        return replace(self, classes=tuple(classes), fixed=fixed, free=free, beliefs=beliefs).at_level(self.level)

    def with_counts(self, counts: np.ndarray) -> Self:
        pairs = zip(self.classes, self.by_class(counts), strict=True)
        return replace(self, classes=tuple(replace(sites, counts=own) for sites, own in pairs))

    def by_class(self, entries: np.ndarray) -> list[np.ndarray]:
        """Split along the last axis what is laid out as `counts` is."""
        if len(self.classes) == 1:
            return [entries]
        return np.split(entries, np.cumsum([len(sites.counts) for sites in self.classes])[:-1], axis=-1)

    def at_level(self, level: int) -> Self:
        problem = replace(self, level=level, tables={})
        if not self._keeps_tables:
            return problem
        return replace(problem, tables=jax.device_get(_tables(problem, dict.fromkeys(self.names, 1.0))))


def _residual_of(slack: Any) -> Array:
    return _STIFFNESS * jnp.maximum(MARGIN - slack, 0) + _LAST_STIFFNESS * jnp.maximum(MARGIN / 2 - slack, 0)


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else (jnp if isinstance(parts[0], Array) else np).concatenate(parts)


_history = jax.jit(Problem.history)


@jax.jit
def _tables(problem: Problem, values: dict[str, float]) -> dict[str, Array]:
    tables: dict[str, Array] = {}
    problem._solve(values, tables)
    return tables
