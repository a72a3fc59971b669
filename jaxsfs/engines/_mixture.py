"""The spectrum of any distribution of S: point masses are solved for one by one, and densities through a table."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import Timeline
from ..dfe._distribution import Distribution
from ..dfe._fixation import Dominance, dominance_at
from ..dfe._quadrature import Part
from . import _ladder as ladder
from . import _spread as spread
from ._schedule import Layout


def split(distribution: Distribution) -> tuple[list[Part], list[Part]]:
    """The parts that a table serves, and those that it does not. Lethals are in neither."""
    parts = [part for part in distribution._parts(()) if part.kind != "lethal"]
    tabled = ("spread", "neutral") if spread.signs_of(parts) else ()
    return [part for part in parts if part.kind in tabled], [part for part in parts if part.kind not in tabled]


def spectrum(
    timeline: Timeline, distribution: Distribution, h: Dominance, layout: Layout, method: str, accuracy: str
) -> tuple[Array, Array]:
    """The spectrum at θ = 1, and whether it can be trusted."""
    tabled, points = split(distribution)
    found = [point_spectrum(timeline, points, h, layout, method, accuracy)]
    if tabled:
        if method == "moments":
            raise ValueError('The moment ODEs cannot reach the strongest S of a density. Use method="auto".')
        found.append(spread.spectrum(timeline, tabled, h, layout, accuracy))
    return _total(found, distribution._trust())


@jax.jit
def _total(found: list[tuple[Array, Array]], trust: Array) -> tuple[Array, Array]:
    spectra, accepted = zip(*found, strict=True)
    # Not stacked, since XLA's sum down a short axis takes as long as the solve at a large n.
    return trust * sum(spectra), jnp.array(accepted).all()


def point_spectrum(
    timeline: Timeline, parts: list[Part], h: Dominance, layout: Layout, method: str = "auto", accuracy: str = "default"
) -> tuple[Any, Any]:
    if not parts:
        return np.zeros(layout.n + 1), np.True_
    S = jnp.concatenate([part.sign * part.magnitudes for part in parts])
    spectra, accepted = jax.vmap(lambda S, h: ladder.spectrum(timeline, S, h, layout, method, accuracy))(
        S, dominance_at(h, S)
    )
    return jnp.concatenate([part.masses for part in parts]) @ spectra, accepted.all()
