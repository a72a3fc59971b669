"""A fit as a function of its free parameters: the counts, the models of their means, and any penalties.

What a search minimises is the Poisson misfit of the means, plus half the sum of the squares of the penalties.

A `Problem` is a pytree, and is the argument of every compiled program of a fit. Its counts, masks, fixed values and
tables are arrays, so new ones reuse the program. Its models and its free parameters are static.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsfs.engines import TABLE_LEVELS

from ..models._model import ModelSpec, Penalty
from ..models._parameters import FreeParameter, Space
from ..runtime._accelerators import seconds_of_a_fit
from ..runtime._devices import shape_of
from ._forward import Forward, means_of_several
from ._observation import STATIC
from ._ratios import NormalPrior
from ._tables import SLOPES_LEVEL, Expansion, Tables, joint_tables

# Costs are in entries of a neutral spectrum. A solve with selection or migration takes as long as this many,
_COST_OF_A_SOLVE = 2**12
# one with selection in several populations as this many,
_COST_OF_JOINT_SELECTION = 2**18
# a sum over a table that is already solved as this many,
_COST_OF_A_TABLE = 2**8
# and each exponential epoch adds this many to every neutral entry.
_COST_OF_GROWTH = 4

ROUGH_LEVEL = -1
"""A resolution of neutral joint spectra that is several times as cheap as level 0, and is always checked against it."""

# A constraint is a steep penalty. It begins at this slack, inside the limit, so that the optimum never breaks it.
MARGIN = 1e-3
_STIFFNESS = 3e3
# Halfway to the limit it grows far steeper, to hold against the pull of tens of millions of sites.
_LAST_STIFFNESS = 3e5

# The rows of a batch have the same parameters, so they share one Space.
_space_of = lru_cache(maxsize=256)(Space)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sites:
    """One class of sites: its flat counts, which of them are used, and the forward model that gives their means.

    Joint means are multiplied by `ratios`, which correct them to a finer resolution. Others have none.
    """

    counts: np.ndarray
    used: np.ndarray
    forward: Forward
    ratios: np.ndarray | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The data and the models of one fit. Counts and means are flat, with each class of sites in turn.

    Attributes:
        classes: the classes of sites, with the neutral one first if there is one.
        fixed: the value of each parameter that is not fitted.
        free: the parameters that are fitted, in the order of a point's coordinates.
        model: gives the history, which all the classes share.
        level: the resolution of joint spectra and of distributions of S, from `ROUGH_LEVEL` or 0 to `levels` − 1.
        corrected_to: the level that the classes' `ratios` make the means stand for.
        tables: the spectra over a grid of S, if no free parameter changes them, or at the `expansion`'s anchor.
        expansion: if the history is free, what carries joint tables to it from the one that they were solved for.
        normal_priors: those on θ ratios, and on an F that was measured from heterozygotes.
        shares_programs: whether it is compiled in the form that it has in common with other models (`_common_form`).
    """

    classes: tuple[Sites, ...]
    fixed: dict[str, float]
    free: tuple[FreeParameter, ...] = field(metadata=STATIC)
    model: ModelSpec = field(metadata=STATIC)
    level: int = field(default=0, metadata=STATIC)
    corrected_to: Any = 0
    tables: Tables = field(default_factory=dict)
    expansion: Expansion | None = None
    normal_priors: tuple[NormalPrior, ...] = field(default=(), metadata=STATIC)
    shares_programs: bool = field(default=False, metadata=STATIC)

    # The data.

    @property
    def counts(self) -> Any:
        return _concatenated([sites.counts for sites in self.classes])

    @property
    def used(self) -> Any:
        return _concatenated([sites.used for sites in self.classes])

    @property
    def ratios(self) -> Any:
        return _concatenated([sites.ratios for sites in self.classes])

    @property
    def has_selection(self) -> bool:
        return any(sites.forward.selection for sites in self.classes)

    @property
    def has_several_spectra(self) -> bool:
        """Whether the classes are neutral spectra that share a history, and not neutral and selected sites."""
        return self.classes[0].forward.portion is not None

    @property
    def is_joint(self) -> bool:
        """Whether the history is a `Demography`."""
        return bool(self.classes[0].forward.populations)

    def by_class(self, entries: np.ndarray) -> list[np.ndarray]:
        """Split an array whose last axis is laid out as `counts` is."""
        if len(self.classes) == 1:
            return [entries]
        ends = np.cumsum([len(sites.counts) for sites in self.classes])
        return np.split(entries, ends[:-1], axis=-1)

    # The parameters.

    @cached_property
    def space(self) -> Space:
        return _space_of(self.free)

    @property
    def names(self) -> list[str]:
        """The names of the free parameters."""
        return self.space.names

    @property
    def any_values(self) -> dict[str, float]:
        """A value for each free parameter, for tracing the models where the values do not matter."""
        return dict.fromkeys(self.names, 1.0)

    @property
    def penalty(self) -> Penalty | None:
        """The model's penalty, if it acts on any free parameter."""
        penalty = self.model.penalty
        if penalty and set(penalty.names) & set(self.names):
            return penalty
        return None

    # The functions of the free parameters' values.

    def history(self, values: Mapping[str, Any]) -> Any:
        """Return the `History` or the `Demography`."""
        return self.model({**self.fixed, **values})

    def means(self, values: Mapping[str, Any], is_reversible: bool = False) -> Array:
        """Return the mean of each count. Reverse-mode derivatives need `is_reversible`."""
        return self._solve(values, dict(self.tables), is_reversible)

    def _solve(self, values: Mapping[str, Any], tables: dict[str, Array], is_reversible: bool = False) -> Array:
        """Return the means, and add to `tables` those that had to be solved."""
        values = {**self.fixed, **values}
        forwards = [sites.forward for sites in self.classes]
        if self.has_several_spectra:
            means = means_of_several(forwards, self.model, values, self.level, is_reversible)
        else:
            means = [self._means_of(forward, values, tables, is_reversible) for forward in forwards]
        return jnp.concatenate(means) * self.ratios if self.is_joint else jnp.concatenate(means)

    def _means_of(self, forward: Forward, values: Mapping[str, Any], tables: Tables, is_reversible: bool) -> Array:
        means_from = partial(forward.means, self.model, values, is_reversible=is_reversible, is_kept=self._keeps_tables)
        means = means_from(self.level, tables)
        if self.expansion and forward.has_joint_table:
            means *= self.expansion.growth(partial(means_from, SLOPES_LEVEL), values)
        return means

    def penalties(self, values: Mapping[str, Any]) -> Array:
        """Return the residuals of the model's penalty, its constraints and the normal priors, in that order."""
        values = {**self.fixed, **values}
        residuals = []
        for constraint in self.model.constraints:
            residuals.append(_constraint_residual(constraint.slack(values)))
        for prior in self.normal_priors:
            residuals.append(prior.residual(values[prior.name]))
        of_the_model = self.penalty.residuals(values) if self.penalty else jnp.zeros(0)
        return jnp.concatenate([of_the_model, jnp.array(residuals, float)])

    # Related problems.

    def with_counts(self, counts: np.ndarray) -> Self:
        """Return the same problem for other counts, such as a bootstrap replicate's."""
        classes = []
        for sites, class_counts in zip(self.classes, self.by_class(counts), strict=True):
            classes.append(replace(sites, counts=class_counts))
        return replace(self, classes=tuple(classes))

    def part(self, classes: Sequence[Sites], held: Mapping[str, float]) -> Self:
        """Return the problem of some of the classes alone, with the `held` parameters fixed too."""
        dropped = parameters_of(self.classes) - parameters_of(classes)
        fixed = {name: value for name, value in {**self.fixed, **held}.items() if name not in dropped}
        free_names = set(self.names) - set(held) - dropped
        part = replace(
            self,
            classes=tuple(classes),
            fixed=fixed,
            free=tuple(parameter for parameter in self.free if parameter.name in free_names),
            expansion=None,
            normal_priors=tuple(prior for prior in self.normal_priors if prior.name in free_names),
        )
        return part.at_level(self.level)

    def at_level(self, level: int) -> Self:
        """Return the problem at this resolution, uncorrected, with its tables solved if the whole fit can use them."""
        problem = replace(self, level=level, corrected_to=level, tables={})
        if self.is_joint:
            problem = problem.corrected(np.ones(len(self.counts)), level)
        if self.expansion:
            return replace(problem, tables=self._joint_tables(self.expansion.values, level))
        if not self._keeps_tables:
            return problem
        if self._with_joint_tables:
            return replace(problem, tables=self._joint_tables({}, level))
        return replace(problem, tables=jax.device_get(_solved_tables(problem, self.any_values)))

    def corrected(self, ratios: np.ndarray, level: int) -> Self:
        """Return the problem with its joint means multiplied by these ratios, to stand for those of a finer level."""
        classes = []
        for sites, of_the_class in zip(self.classes, self.by_class(ratios), strict=True):
            classes.append(replace(sites, ratios=of_the_class))
        return replace(self, classes=tuple(classes), corrected_to=level)

    @property
    def can_be_expanded(self) -> bool:
        """Whether it has joint tables, and of the free parameters only the history's shape them.

        The data say too little of dominance for its range to be short.
        """
        names = {parameter.name for parameter in self.shaping_parameters}
        return bool(self._with_joint_tables and names and names <= set(self.model.names))

    def anchored_at(self, values: Mapping[str, float], keeps_slopes: bool = False) -> Self:
        """Return the problem with its joint tables expanded about these values. Old slopes spare most of the work."""
        if self.expansion and keeps_slopes:
            expansion = self.expansion.moved_to(values)
        else:
            expansion = Expansion.about(
                values, self.shaping_parameters, partial(self._joint_tables, level=SLOPES_LEVEL)
            )
        return replace(self, expansion=expansion, tables=self._joint_tables(expansion.values, self.level))

    def without_expansion(self) -> Self:
        """Return the problem that solves its tables at every point."""
        return replace(self, expansion=None).at_level(self.level)

    def _joint_tables(self, values: Mapping[str, float], level: int) -> Tables:
        return joint_tables(self.model, self._with_joint_tables, {**self.any_values, **self.fixed, **values}, level)

    @property
    def _with_joint_tables(self) -> list[Forward]:
        return [sites.forward for sites in self.classes if sites.forward.has_joint_table]

    @cached_property
    def levels(self) -> int:
        """How many resolutions there are. With only one, every solve checks its own error."""
        if self.is_joint:
            demography = jax.eval_shape(self.history, self.any_values)
            return min(sites.forward.levels(demography) for sites in self.classes)
        if self.has_selection and (self.tables or _solved_tables.eval_shape(self, self.any_values)):
            return TABLE_LEVELS
        return 1

    @property
    def _keeps_tables(self) -> bool:
        """Whether no free parameter changes the spectrum of any one S, so that those are solved only once."""
        return self.has_selection and not self.shaping_parameters

    @property
    def shaping_parameters(self) -> list[FreeParameter]:
        """The free parameters that change the spectrum of one S: those of the history and of dominance."""
        names = set(self.model.names)
        for sites in self.classes:
            if sites.forward.dominance:
                names.update(sites.forward.dominance.names)
        return [parameter for parameter in self.free if parameter.name in names]

    # Compiling and scheduling.

    @cached_property
    def shape(self) -> Hashable:
        """A key that is equal for problems that can share a compiled program."""
        return shape_of(self)

    @property
    def cost(self) -> int:
        """The work of finding the means, in entries of a neutral spectrum."""
        entries = sum(len(sites.counts) for sites in self.classes)
        if self.tables and not self.is_joint:
            return entries + _COST_OF_A_TABLE
        if self.has_selection and self.is_joint and not self.tables:
            return entries + _COST_OF_JOINT_SELECTION
        if self.has_selection or self.is_joint:
            return entries + _COST_OF_A_SOLVE
        history = _traced_history.eval_shape(self, self.any_values)
        growing_epochs = sum(epoch.end_size is not None for epoch in history.epochs)
        return entries * (1 + _COST_OF_GROWTH * growing_epochs)

    @property
    def seconds(self) -> float:
        """Roughly how long one core takes to fit it."""
        return seconds_of_a_fit(len(self.counts), self.is_joint, self.has_selection)


def parameters_of(classes: Sequence[Sites]) -> set[str]:
    """Return the names of the parameters that belong to any of these classes, and not to the history."""
    names: set[str] = set()
    for sites in classes:
        names.update(sites.forward.names)
    return names


def _constraint_residual(slack: Any) -> Array:
    """Return a residual that is 0 while the slack is above `MARGIN`, and rises ever more steeply below it."""
    return _STIFFNESS * jnp.maximum(MARGIN - slack, 0) + _LAST_STIFFNESS * jnp.maximum(MARGIN / 2 - slack, 0)


def _concatenated(arrays: list[Any]) -> Any:
    """Join the arrays in the library that they come from."""
    if len(arrays) == 1:
        return arrays[0]
    if isinstance(arrays[0], Array):
        return jnp.concatenate(arrays)
    return np.concatenate(arrays)


# Under `jit`, so that problems of one shape are traced only once.
_traced_history = jax.jit(Problem.history)


@jax.jit
def _solved_tables(problem: Problem, values: dict[str, float]) -> dict[str, Array]:
    tables: dict[str, Array] = {}
    problem._solve(values, tables)
    return tables
