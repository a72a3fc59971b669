"""The expected spectrum of several populations, as a fit needs it: at one resolution, which it checks where it ends."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsfs._demography import Demography
from jaxsfs._expected import expected_sfs, spectrum_at
from jaxsfs.engines import FixedLevel

# At θ = 1. Under isolation many entries lie far below the rounding of the sum that gives them.
FLOOR = 1e-11


def joint_spectrum(
    demography: Demography, samples: dict[str, int], S: Any, h: Any, level: int | None, is_reversible: bool
) -> Array:
    """The joint spectrum at θ = 1: at a fixed `level` of resolution, or without one refined as `expected_sfs` does."""
    if level is None:
        return expected_sfs(demography, samples, S=S, h=h)
    return _above_the_floor(spectrum_at(demography, samples, S, h, FixedLevel(level, forward_only=not is_reversible)))


def _above_the_floor(spectrum: Array) -> Array:
    """Keep every entry but the two corners above 0, smoothly, so that a count in one still pulls on the fit.

    This is the softplus (x + √(x² + 4·FLOOR²)) / 2, put so that it does not cancel where x is negative.
    """
    of_magnitude = (jnp.abs(spectrum) + jnp.hypot(spectrum, 2 * FLOOR)) / 2
    of_negative = jnp.maximum(FLOOR**2 / of_magnitude, FLOOR / 10)
    raised = jnp.where(spectrum < 0, of_negative, of_magnitude)
    return jnp.pad(raised.ravel()[1:-1], 1).reshape(spectrum.shape)
