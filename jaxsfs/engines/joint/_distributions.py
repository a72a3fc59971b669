"""The engine for a joint spectrum under a distribution of S: a table of spectra, summed with weights.

The table has a column for each node of harmful S, interpolated as in `_density`. If one population has another S than
the rest, it has a column for each pair of nodes instead. A spectrum then levels off as either S grows, since the other
populations keep their alleles. A beneficial density adds columns of its own, over the range that can be resolved.

The same table gives the harmful alleles that an individual carries, and the fitness that they cost it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._by_population import inherited
from ..._cores import side_by_side
from ..._values import as_float
from ..._xla import CPU_OPTIONS, ON_ONE_THREAD
from ...dfe._fixation import dominance_at
from ...dfe._quadrature import STRONGEST, Part
from .._density import SelectionNodes
from .._refinement import STATIC, Engine, Solution, is_traced
from . import LEVELS_FOR_TWO_STRENGTHS, STRONGEST_BENEFIT, JointEngine, _solve
from ._limits import bytes_of_a_solve

_MOST_BEYOND_REACH = 1e-4
"""The largest share of the beneficial mutations that may be stronger than `STRONGEST_BENEFIT`."""


@dataclass(frozen=True)
class _BeneficialNodes:
    """So many values of S from 0 to `STRONGEST_BENEFIT`, at Chebyshev's points in log(1 + S)."""

    count: int

    @cached_property
    def magnitudes(self) -> np.ndarray:
        shares = (1 - np.cos(np.linspace(0, np.pi, self.count))) / 2
        return np.expm1(shares * np.log1p(STRONGEST_BENEFIT))

    def weights(self, magnitudes: Array, masses: Array) -> Array:
        """The weight of each node's spectrum, by Lagrange's formula. A stronger S counts as the strongest node."""
        nodes = np.log1p(self.magnitudes)
        gaps = jnp.log1p(jnp.minimum(magnitudes, STRONGEST_BENEFIT))[:, None, None] - nodes
        is_own = np.eye(self.count, dtype=bool)
        factors = gaps / (nodes[:, None] - nodes + is_own)
        return masses @ jnp.where(is_own, 1.0, factors).prod(axis=-1)


# For each level. There are 24, 32, 48, 64 and 88 harmful nodes.
_HARMFUL_NODES = (
    SelectionNodes(weak=0.2, strong=5200, spacing=0.54),
    SelectionNodes(weak=0.1, strong=1e5, spacing=0.52),
    SelectionNodes(weak=0.05, strong=1e6, spacing=0.41),
    SelectionNodes(weak=0.02, strong=1e7, spacing=0.36),
    SelectionNodes(weak=0.01, strong=1e8, spacing=0.295),
)
_BENEFICIAL_NODES = tuple(map(_BeneficialNodes, (14, 18, 22, 26, 30)))


class Burdens(NamedTuple):
    """What an individual of each sampled population carries, at the sites that are polymorphic in the whole sample."""

    alleles: Array
    """The number of harmful derived alleles, at θ = 1."""
    load: Array
    """The fitness that they cost, over the mutation rate of a diploid. Under Haldane's balance it is 1."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointDensityEngine(Engine):
    """The spectrum under the `parts` of a distribution. Its table depends on every other field, and not on those."""

    inner: JointEngine
    parts: list[Part]
    dominances: list[Any]
    """For each level, h: one number, one for each of the `strengths`, or a dict with one for each population."""
    population: str | None = field(metadata=STATIC)
    """The one that, with its descendants, has the S that the parts have `elsewhere`."""
    has_beneficial: bool = field(metadata=STATIC)

    @classmethod
    def of(cls, inner: JointEngine, parts: list[Part], h: Any) -> Self:
        has_beneficial = any(part.sign > 0 and part.kind == "spread" for part in parts)
        engine = cls(inner, parts, [], _population_that_differs(parts, inner), has_beneficial)
        levels = range(len(_HARMFUL_NODES))
        if callable(h):
            # Tabulated here, so that a new function object costs no new compilation.
            return replace(engine, dominances=[dominance_at(h, engine.strengths(level)) for level in levels])
        return replace(engine, dominances=[jax.tree.map(as_float, h)] * len(levels))

    @property
    def key(self) -> str:
        """A name that is the same for the engines of one history and dominance that can share a table."""
        return f"{self.inner.samples}:{self.population}:{self.has_beneficial}"

    @property
    def tolerances(self) -> Mapping[int, float]:
        tolerances = self.inner.tolerances
        if self.population is None:
            return tolerances
        return {level: tolerances[level] for level in tolerances if level < LEVELS_FOR_TWO_STRENGTHS}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    @property
    def is_one_program(self) -> bool:
        return False

    def relative_error(self, errors: Array, values: Array) -> Array:
        return self.inner.relative_error(errors, values)

    @property
    def is_within_reach(self) -> Any:
        """Whether the table spans nearly all of the beneficial mutations."""
        excess: Any = 0.0
        for part in self.parts:
            if part.sign > 0:
                excess += part.masses @ ((part.magnitudes > STRONGEST_BENEFIT) - _MOST_BEYOND_REACH)
        return excess <= 0

    def solve(self, level: int) -> Solution:
        return Solution(self.integrate(level, self.inner_table(level)))

    # The table

    def strengths(self, level: int) -> np.ndarray:
        """The S of every node: the harmful ones, and then any beneficial ones."""
        beneficial = _BENEFICIAL_NODES[level].magnitudes if self.has_beneficial else np.zeros(0)
        return np.append(-_HARMFUL_NODES[level].magnitudes, beneficial)

    def _nodes_by_population(self, level: int) -> dict[str, np.ndarray]:
        """For each population, the index among the `strengths` that it has in each column."""
        nodes = np.arange(len(self.strengths(level)))
        by_side = np.array([nodes, nodes])
        if self.population is not None:
            count = len(_HARMFUL_NODES[level].magnitudes)
            by_side = np.hstack([np.indices((count, count)).reshape(2, -1), by_side[:, count:]])
        return {name: by_side[side] for name, side in self._sides.items()}

    @property
    def _sides(self) -> dict[str, int]:
        """For each population, 1 if it has the S from `elsewhere`, and otherwise 0."""
        demography = self.inner.demography
        named = {demography._root: 0}
        if self.population is not None:
            named[self.population] = 1
        return inherited("S", named, demography)

    def _selection(self, level: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """S and h, each by population and column."""
        h = self.dominances[level]
        S_by_population, h_by_population = {}, {}
        for name, nodes in self._nodes_by_population(level).items():
            S_by_population[name] = self.strengths(level)[nodes]
            h_here = h[name] if isinstance(h, dict) else h
            h_by_population[name] = h_here[nodes] if np.ndim(h_here) else h_here * np.ones(len(nodes))
        return S_by_population, h_by_population

    def inner_table(self, level: int, report: Callable[[int, int], None] = lambda done, count: None) -> Any:
        """The spectra, with a last axis of columns. Each is solved by itself, since their steps differ so much."""
        if is_traced(self):

            def spectrum_at(selection: Any) -> Array:
                S, h = selection
                return replace(self.inner, S=S, h=h).solve(level).values

            return jnp.moveaxis(lax.map(spectrum_at, self._selection(level)), 0, -1)

        samples = self.inner.samples
        demography, selections = jax.device_get((self.inner.demography, self._selection(level)))

        def column(index: int) -> np.ndarray:
            S, h = jax.tree.map(lambda by_column: by_column[index], selections)
            return np.asarray(_solve_alone(demography, S, h, samples, level))

        # The first compiles the program, which the others then share.
        first = column(0)
        count = len(jax.tree.leaves(selections)[0])
        bytes_each = bytes_of_a_solve(demography, samples, level)
        others = side_by_side(column, range(1, count), bytes_each, lambda done: report(1 + done, count))
        return np.stack([first, *others], axis=-1)

    # Sums over the table

    @jax.jit(static_argnums=1)
    def integrate(self, level: int, table: Any) -> Array:
        """The spectrum under the distribution, from this level's table. It is NaN unless that `is_within_reach`."""
        weights = self._harmful_weights(level, self.parts, falls_to_zero=True)
        if self.has_beneficial:
            nodes = _BENEFICIAL_NODES[level]
            beneficial = [nodes.weights(part.magnitudes, part.masses) for part in self.parts if part.sign > 0]
            weights = jnp.append(weights, sum(beneficial))
        return table @ weights * jnp.where(self.is_within_reach, 1.0, np.nan)

    def _harmful_weights(self, level: int, parts: list[Part], falls_to_zero: bool) -> Array:
        """The weight of each harmful column, for something that `falls_to_zero` as 1 / |S|, or else levels off."""
        nodes = _HARMFUL_NODES[level]

        def interpolation(magnitudes: Array, is_harmful: bool) -> Array:
            flat = nodes.interpolation(jnp.minimum(magnitudes.ravel(), STRONGEST), is_harmful)
            return flat.reshape(*magnitudes.shape, -1)

        count = len(nodes.magnitudes)
        of_one_S, of_pairs = jnp.zeros(count), jnp.zeros((count, count))
        for part in parts:
            if part.elsewhere is not None:
                of_the_rest = part.masses[:, None] * interpolation(part.magnitudes, is_harmful=False)
                of_this = part.elsewhere.shares @ interpolation(part.elsewhere.magnitudes, is_harmful=False)
                of_pairs += of_the_rest.T @ jnp.broadcast_to(of_this, of_the_rest.shape)
            elif part.sign < 0:
                of_one_S += part.masses @ interpolation(part.magnitudes, is_harmful=falls_to_zero)
        return of_one_S if self.population is None else (of_pairs + jnp.diag(of_one_S)).ravel()

    def burdens(self, level: int, genotypes: Array) -> Burdens:
        """The burdens under the distribution, from the `genotypes_in` this level's table."""
        S, h = self._selection(level)
        alleles, loads = [], []
        for (name, _), heterozygous, homozygous in zip(self.inner.samples, *genotypes, strict=True):
            harmful = [_without_neutral(part, self._sides[name]) for part in self.parts]
            weights = self._harmful_weights(level, harmful, falls_to_zero=True)
            alleles.append((heterozygous + 2 * homozygous)[: len(weights)] @ weights)
            # The fitnesses are 1 + 2hs and 1 + 2s, and θ·s is the diploid's mutation rate times S.
            costs = -2 * S[name] * (h[name] * heterozygous + homozygous)
            loads.append(costs[: len(weights)] @ self._harmful_weights(level, self.parts, falls_to_zero=False))
        return Burdens(jnp.stack(alleles), jnp.stack(loads))


def genotypes_in(table: np.ndarray) -> np.ndarray:
    """An individual's heterozygous and homozygous derived sites: by those two, by sample, and by the table's column."""
    by_sample = []
    for axis, entries in enumerate(table.shape[:-1]):
        n, copies = entries - 1, np.arange(entries)
        # A sample of one chromosome shows no genotype.
        pairs = n * (n - 1) or np.nan
        chances = np.array([2 * copies * (n - copies), copies * (copies - 1)]) / pairs
        alone = np.moveaxis(table, axis, 0).reshape(entries, -1, table.shape[-1]).sum(axis=1)
        by_sample.append(chances @ alone)
    return np.stack(by_sample, axis=1)


@jax.jit(static_argnums=(3, 4), compiler_options=CPU_OPTIONS | ON_ONE_THREAD)
def _solve_alone(demography: Any, S: Any, h: Any, samples: Any, level: int) -> Array:
    return _solve.solve(_solve.JointDiffusion.of(demography, S, h), samples, level)


def _without_neutral(part: Part, side: int) -> Part:
    """The part without the mutations whose S is 0 in the populations of one side."""
    if part.elsewhere is None or side == 0:
        return replace(part, masses=part.masses * (part.magnitudes > 0))
    # A point with a row of its own is from a lognormal, which has no mass at 0.
    shares = part.elsewhere.shares * (part.elsewhere.magnitudes[0] > 0)
    return replace(part, elsewhere=replace(part.elsewhere, shares=shares))


def _population_that_differs(parts: list[Part], engine: JointEngine) -> str | None:
    """The one that the parts name, or else the last that is sampled. None if S is the same everywhere."""
    last_sampled, _ = engine.samples[-1]
    names = {part.elsewhere.population or last_sampled for part in parts if part.elsewhere}
    if not names:
        return None
    name, *others = sorted(names)
    if others:
        raise ValueError(f"Only one population can have an S of its own, not both {name!r} and {others[0]!r}.")
    if name == engine.demography._root:
        raise ValueError(f"The root, {name!r}, cannot have another S than the rest. Name a population that is founded.")
    return name
