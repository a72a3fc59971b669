"""The engine for a continuous distribution of S: a table of spectra from any other engine, summed with weights.

On each side of 0 a spectrum is analytic in |S|, in a disc around 0 and in one around infinity. A rational function of
|S| is so too, so it can interpolate the spectra at a few dozen nodes over all S, with no cut-off. Its nodes and poles
are close to Zolotarev's: even in the logarithm over the middle of the range, and spaced as Chebyshev's towards 0 and
infinity.

The distribution then enters only as a weight for each node. So many distributions can share one table.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._values import as_float
from ..dfe._fixation import dominance_at
from ..dfe._quadrature import Part
from ._refinement import STATIC, Engine, Solution

COLUMNS_AT_ONCE = 8
"""A table's width is a multiple of this, which fills two vector registers. Any left over would be solved singly."""


@dataclass(frozen=True)
class SelectionNodes:
    """The values of |S| at which a table is solved: from 0 up, `spacing` apart in log |S| from `weak` to `strong`."""

    weak: float
    strong: float
    spacing: float

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return self._lattice(offset=0.0, sign=-1)

    @cached_property
    def _poles(self) -> np.ndarray:
        """The interpolant has its poles at minus these, which lie between the nodes."""
        return self._lattice(offset=0.5, sign=1)

    def _lattice(self, offset: float, sign: int) -> np.ndarray:
        """Points that are even in v, where |S| ∝ exp(v) but for a factor that bends each end of the range."""
        span = math.log(16 * self.strong / self.weak)
        count = math.ceil(span / self.spacing)
        v = (np.arange(count) + offset) * span / count
        bend = ((1 + sign * np.exp(-v)) / (1 + sign * np.exp(v - span))) ** 2
        return self.weak / 4 * np.exp(v) * bend

    def columns(self, signs: tuple[int, ...]) -> np.ndarray:
        """The S of each column of a table: the nodes of each sign in turn, and then spare columns of 0."""
        S = np.concatenate([sign * self.magnitudes for sign in signs])
        return np.pad(S, (0, -len(S) % COLUMNS_AT_ONCE))

    def weights(self, magnitudes: Array, masses: Array, is_harmful: bool) -> Array:
        """The weight of each node's spectrum in the sum of `masses` times the spectra at |S| = `magnitudes`."""
        return masses @ self.interpolation(magnitudes, is_harmful)

    def interpolation(self, magnitudes: Array, is_harmful: bool) -> Array:
        """For each of the magnitudes, the weight of each node's spectrum in the spectrum there.

        This is Lagrange's formula for a rational function with given poles.
        """
        nodes, poles = self.magnitudes, self._poles
        # A harmful allele's spectrum falls as 1 / |S|. A beneficial one's levels off, so it has one pole fewer.
        has_pole = is_harmful | (poles < poles[-1])

        def product(gaps: Any, S: Any) -> Any:
            return (gaps / (has_pole * S + poles)).prod(axis=1)

        # Each gap is divided out again below, so one of exactly 0 may be any small number.
        S = magnitudes[:, None]
        gaps = S - nodes + jnp.where(nodes == S, 1e-30 * poles, 0.0)
        gaps_between_nodes = nodes[:, None] - nodes + np.eye(len(nodes))
        return product(gaps, S)[:, None] / gaps / product(gaps_between_nodes, nodes[:, None])


def signs_of(parts: list[Part]) -> tuple[int, ...]:
    """The signs of S on which a distribution has a density."""
    return tuple(sorted({part.sign for part in parts if part.kind == "spread"}))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DensityEngine(Engine):
    """The spectrum under a density of S, with the levels and tolerances of the `inner` engine that gives its table.

    It makes no estimate of its error, so a level is accepted when it agrees with the one before. That sees the error of
    the interpolation in S as well as the inner engine's.
    """

    inner: Engine
    parts: list[Part]
    dominances: list[Any]
    """For each level, h: one number, or one for each column of the table."""
    nodes: tuple[SelectionNodes, ...] = field(metadata=STATIC)
    """For each level."""

    @classmethod
    def over(cls, inner: Engine, nodes: tuple[SelectionNodes, ...], parts: list[Part], h: Any) -> Self:
        if callable(h):
            # Tabulated here, so that a new function object costs no new compilation.
            dominances = [dominance_at(h, level.columns(signs_of(parts))) for level in nodes]
        else:
            dominances = [as_float(h)] * len(nodes)
        return cls(inner, parts, dominances, nodes)

    @property
    def tolerances(self) -> Mapping[int, float]:
        return self.inner.tolerances

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    def relative_error(self, errors: Array, values: Array) -> Array:
        return self.inner.relative_error(errors, values)

    def is_worth_trying(self, level: int) -> Any:
        return self.inner.is_worth_trying(level)

    def spectrum(self, values: Array) -> Array:
        return self.inner.spectrum(values)

    def solve(self, level: int) -> Solution:
        return Solution(self.integrate(level, self.inner_table(level)))

    def inner_table(self, level: int) -> Any:
        """The inner engine's solutions at this level's nodes. They do not depend on the distribution's parameters."""
        S = self.nodes[level].columns(signs_of(self.parts))
        return self.inner.table(level, S, self.dominances[level])

    def integrate(self, level: int, table: Any) -> Array:
        """The values under the distribution, from this level's table."""
        signs = signs_of(self.parts)
        weights_by_sign: dict[int, Any] = dict.fromkeys(signs, 0.0)
        for part in self.parts:
            # A neutral part may have a sign that the density lacks, and either side's first node is S = 0.
            sign = part.sign if part.sign in signs else signs[0]
            weights_by_sign[sign] += self.nodes[level].weights(part.magnitudes, part.masses, is_harmful=sign < 0)
        weights = jnp.hstack(list(weights_by_sign.values()))
        return self.inner.sum_table(level, table[..., : len(weights)], weights)
