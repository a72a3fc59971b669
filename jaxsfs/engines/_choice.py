"""Which engine serves a request, and the spectrum that it gives.

A spectrum is given at θ = 1, together with whether its error was accepted. The arguments have been checked by
`expected_sfs`. Engines are imported only when they are chosen, so that neutral work never waits for diffrax to load.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax

# Loading this changes the key of JAX's caches. If diffrax first loaded it while a user's function was being traced,
# that function would be compiled twice.
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._demography import Demography
from .._history import Timeline
from .._values import known
from ..dfe._distribution import Distribution
from ..dfe._fixation import Dominance, dominance_at
from ..dfe._quadrature import Part
from ._entries import Outline
from ._neutral import NeutralEngine
from ._refinement import Engine, refine

if TYPE_CHECKING:
    from .joint import JointEngine
    from .joint._distributions import JointDensityEngine

TABLE_LEVELS = 4
"""How many levels of resolution a continuous distribution of S has."""


@dataclass(frozen=True)
class FixedLevel:
    """A fit's request to skip the refinement, for the engines that check their error by solving twice.

    A fit solves thousands of times at one `level`, and compares it with the next only where it ends.
    """

    level: int
    forward_only: bool = False
    """Whether only forward derivatives are needed. A joint spectrum then compiles and runs faster."""
    tables: dict[str, Array] = field(default_factory=dict)
    """The tables of S that are already solved for this history. One that is lacking is solved and added."""
    table_prefix: str = ""
    """Sets apart the tables of classes of sites that differ in dominance."""
    keeps_tables: bool = False
    """Whether the tables serve the whole fit. They are then solved only once, so they need spare no work."""


def one_population(
    timeline: Timeline, outline: Outline, S: Any, h: Dominance, method: str, accuracy: str, fixed: FixedLevel | None
) -> tuple[Array, Any]:
    """The spectrum of one population. S is None, a number, a function of time or a distribution."""
    if isinstance(S, Distribution):
        return _under_a_distribution(timeline, outline, S, h, method, accuracy, fixed)
    if S is None and method != "pde":
        engine = NeutralEngine(timeline, outline, accuracy)
        means, is_accepted = refine(engine)
        return engine.spectrum(means), is_accepted
    return _under_one_coefficient(timeline, outline, 0.0 if S is None else S, h, method, accuracy)


def _under_one_coefficient(
    timeline: Timeline, outline: Outline, S: Any, h: Any, method: str, accuracy: str
) -> tuple[Array, Any]:
    from ._selected import SelectedEngine

    engine = SelectedEngine.of(timeline, outline.n, S, h, method, accuracy)
    means, is_accepted = refine(engine)
    if outline.alleles != (1, 1):
        old, is_old_accepted = refine(engine.counting(old=1.0, new=0.0))
        new, is_new_accepted = refine(engine.counting(old=0.0, new=1.0))
        means = _share_of(means, old, new, outline.alleles)
        is_accepted = is_accepted & is_old_accepted & is_new_accepted
    return engine.spectrum(means), is_accepted


@jax.jit
def _share_of(whole: Array, old: Array, new: Array, weights: tuple[float, float]) -> Array:
    """The old or the new alleles' share of the whole.

    The three may have been accepted at different levels. As shares, old and new still add up to the whole.
    """
    parts = jnp.maximum(jnp.stack([old, new]), 1e-50)
    return whole * (jnp.array(weights) @ parts) / parts.sum(axis=0)


def _under_a_distribution(
    timeline: Timeline,
    outline: Outline,
    distribution: Distribution,
    h: Dominance,
    method: str,
    accuracy: str,
    fixed: FixedLevel | None,
) -> tuple[Array, Any]:
    tabled, points = _tabled_and_points(distribution._parts(()))
    if tabled and method == "moments":
        raise ValueError('The moment ODEs cannot reach the strongest S of a density. Use method="auto".')

    terms: list[tuple[Any, Any]] = [(np.zeros(outline.n + 1), np.True_)]
    if points:
        terms.append(_under_point_masses(timeline, outline, points, h, method, accuracy))
    if tabled:
        terms.append(_under_a_density(timeline, outline, tabled, h, accuracy, fixed))
    return _add_up(terms, distribution._trust())


def _tabled_and_points(parts: list[Part]) -> tuple[list[Part], list[Part]]:
    """Densities are summed over a table of S, and point masses are solved for one by one. Lethals add nothing."""
    has_density = any(part.kind == "spread" for part in parts)
    tabled, points = [], []
    for part in parts:
        # A table has a column for S = 0 in any case.
        if has_density and part.kind in ("spread", "neutral"):
            tabled.append(part)
        elif part.kind != "lethal":
            points.append(part)
    return tabled, points


@jax.jit
def _add_up(terms: list[tuple[Array, Array]], trust: Array) -> tuple[Array, Array]:
    spectra, verdicts = zip(*terms, strict=True)
    # Not stacked, since XLA's sum down a short axis takes as long as the solve at a large n.
    return trust * sum(spectra), jnp.array(verdicts).all()


def _under_point_masses(
    timeline: Timeline, outline: Outline, parts: list[Part], h: Dominance, method: str, accuracy: str
) -> tuple[Array, Array]:
    def at_point(S: Array, h: Array) -> tuple[Array, Any]:
        return _under_one_coefficient(timeline, outline, S, h, method, accuracy)

    S = jnp.concatenate([part.sign * part.magnitudes for part in parts])
    masses = jnp.concatenate([part.masses for part in parts])
    spectra, verdicts = jax.vmap(at_point)(S, dominance_at(h, S))
    return masses @ spectra, verdicts.all()


def _under_a_density(
    timeline: Timeline, outline: Outline, parts: list[Part], h: Dominance, accuracy: str, fixed: FixedLevel | None
) -> tuple[Array, Any]:
    from ._density import DensityEngine, signs_of
    from ._table import TableEngine

    signs = signs_of(parts)
    keeps_tables = fixed is not None and fixed.keeps_tables
    inner = TableEngine.of(timeline, outline, signs, h, accuracy, keeps_tables)
    engine = DensityEngine.over(inner, inner.nodes, parts, h)
    if fixed is None:
        means, is_accepted = refine(engine)
        return engine.spectrum(means), is_accepted

    level = min(fixed.level, len(inner.resolutions) - 1)
    key = f"{fixed.table_prefix}:{signs}:{outline.n}:{type(inner.resolutions[level].method).__name__}"
    if key not in fixed.tables:
        fixed.tables[key] = engine.inner_table(level)
    return engine.spectrum(engine.integrate(level, fixed.tables[key])), np.True_


def several_populations(
    demography: Demography,
    samples: Mapping[str, int],
    S: Any,
    h: Any,
    accuracy: str,
    fixed: FixedLevel | None,
) -> tuple[Array, Any]:
    """The joint spectrum. S is None, a number, a dict by population or a distribution. h may be such a dict too.

    Where it is known that no level can be accepted, a ValueError says why.
    """
    from .joint import JointEngine

    forward_only = fixed is not None and fixed.forward_only
    if isinstance(S, Distribution):
        engine = JointEngine.of(demography, samples, 0.0, 0.5, accuracy, forward_only)
        engine.require_in_range()
        spectrum, is_accepted = _jointly_under_a_distribution(engine, S, h, fixed)
    else:
        engine = JointEngine.of(demography, samples, S, h, accuracy, forward_only)
        engine.require_in_range()
        spectrum, is_accepted = _solved(engine, fixed)
    if known(is_accepted) == np.False_:
        raise ValueError(engine.refusal())
    return spectrum, is_accepted


def _solved(engine: Engine, fixed: FixedLevel | None) -> tuple[Array, Any]:
    if fixed is None:
        return refine(engine)
    return engine.solve(fixed.level).values, np.True_


def _jointly_under_a_distribution(
    inner: "JointEngine", distribution: Distribution, h: Any, fixed: FixedLevel | None
) -> tuple[Array, Any]:
    from .joint import STRONGEST_BENEFIT
    from .joint._distributions import JointDensityEngine

    parts = distribution._parts(())
    tabled, points = _tabled_and_points([part for part in parts if not part.elsewhere])
    tabled += [part for part in parts if part.elsewhere]

    def at_point(S: Array) -> tuple[Array, Any]:
        h_at_S = dominance_at(h, S[None])[0] if callable(h) else h
        return _solved(replace(inner, S=S, h=h_at_S), fixed)

    terms: list[tuple[Any, Any]] = [(np.zeros(inner.shape), np.True_)]
    if points:
        spectra, verdicts = lax.map(at_point, jnp.concatenate([part.sign * part.magnitudes for part in points]))
        masses = jnp.concatenate([part.masses for part in points])
        terms.append((jnp.tensordot(masses, spectra, axes=1), verdicts.all()))
    if tabled:
        engine = JointDensityEngine.of(inner, tabled, h)
        if known(engine.is_within_reach) == np.False_:
            raise ValueError(
                f"With several populations, beneficial selection is resolved only up to S = {STRONGEST_BENEFIT:g}, and "
                "this distribution has stronger mutations. Give its beneficial part a tenth of that mean, or less."
            )
        if fixed is None:
            terms.append(refine(engine))
        else:
            key = fixed.table_prefix + engine.key
            if key not in fixed.tables:
                fixed.tables[key] = engine.inner_table(fixed.level)
            terms.append((engine.integrate(fixed.level, fixed.tables[key]), np.True_))
    return _add_up(terms, distribution._trust())


def joint_density_engine(demography: Demography, samples: Mapping[str, int], S: Any, h: Any) -> "JointDensityEngine":
    """The engine whose table spans a distribution of S, or one S. A fit solves such tables ahead of their use."""
    from .joint import JointEngine
    from .joint._distributions import JointDensityEngine

    if isinstance(S, Distribution):
        parts = S._parts(())
    else:
        # One S that is beneficial has no harmful part.
        parts = [Part(jnp.maximum(-jnp.atleast_1d(S), 0.0), jnp.ones(1), kind="points")]
    return JointDensityEngine.of(JointEngine.of(demography, samples, 0.0, 0.5, "default", True), parts, h)


def joint_levels(demography: Demography, samples: Mapping[str, int], is_selected: bool, has_two_strengths: bool) -> int:
    """How many levels of a joint spectrum fit in memory, which is 2 or more.

    Raises:
        ValueError: for bad samples, or too many populations or entries.
    """
    from .joint import LEVELS_FOR_TWO_STRENGTHS, count_levels

    count = count_levels(demography, samples, is_selected, accuracy="default")
    return min(count, LEVELS_FOR_TWO_STRENGTHS) if has_two_strengths else count
