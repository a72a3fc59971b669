"""The Poisson random field: each entry of a spectrum is an independent Poisson count."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsfs._spectrum import Spectrum
from jaxsfs._values import Scalar, require, require_x64

from ._observation import Observation, switched_on
from ._probabilities import poisson_log_probability

SMALLEST_MEAN = 1e-100


def log_likelihood(
    expected: ArrayLike, data: Spectrum, misid: Scalar = 0.0, *, F: ArrayLike | Sequence[Scalar] | None = None
) -> Array:
    """The Poisson log-probability of the unmasked entries of `data`, log Γ(count + 1) included.

    Args:
        expected: an unfolded spectrum from `expected_sfs`, in numbers of sites. It is folded here if `data` is.
        data: the counts.
        misid: the share of sites whose ancestral allele was taken for the derived one.
        F: the inbreeding coefficient of the sampled diploids, from 0 to 1: one for all populations, or one for each.

    Returns:
        A natural logarithm, as a JAX scalar that is differentiable in `expected`, `misid` and `F`.

    Example:
        >>> from jaxsfs import History, Spectrum, expected_sfs
        >>> expected = expected_sfs(History([]), 4, theta=6.0)
        >>> round(float(log_likelihood(expected, Spectrum([0, 6, 3, 2, 0]))), 3)
        -4.631
    """
    require_x64()
    require_spectrum(data)
    expected = jnp.asarray(expected)
    if expected.shape != data.counts.shape:
        raise ValueError(
            f"expected has shape {expected.shape}, but the data have {' × '.join(map(str, data.counts.shape))} "
            f"entries. Call expected_sfs with n = {' and '.join(str(length - 1) for length in data.counts.shape)}."
        )
    require("expected", expected, lambda v: v >= 0, "finite and 0 or more in every entry")
    require("misid", misid, lambda v: (v >= 0) & (v <= 1), "a share from 0 to 1")
    values: dict[str, Any] = {"misid": misid}
    if F is not None:
        if (each := coefficients(F, expected.ndim)).ndim > 1:
            raise ValueError(f"F has shape {np.shape(F)}. Give one number, or one for each population.")  # type: ignore[arg-type]
        values |= zip(switched_on(expected.ndim, inbreeding=True), each, strict=True)
    observation = Observation.of(expected.shape, data.folded, values)
    for note in {step.doubt(data) for step in observation.steps} - {None}:
        warnings.warn(str(note), stacklevel=2)
    means = observation.means(expected, values)
    counts, used = data.counts.ravel(), ~data.mask.ravel()
    value = poisson_log_probability(counts[used], counts[used]) - misfit(means, counts, used)
    value = jnp.where(jnp.any((means == 0) & (counts > 0) & used), -jnp.inf, value)
    shares = jnp.array(list(values.values()), float)
    return value * jnp.where(jnp.all((shares >= 0) & (shares <= 1)), 1.0, jnp.nan)


def coefficients(F: Any, populations: int) -> Array:
    """F, checked, with a last axis that has one for each population."""
    try:
        each = jnp.asarray(F, float)
    except (TypeError, ValueError):
        raise ValueError(f"F must be a number from 0 to 1, or one for each population, not {F!r:.60}.") from None
    require("F", each, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")
    if populations == 1 or not each.ndim:
        return jnp.repeat(each[..., None], populations, axis=-1)
    if each.shape[-1] != populations:
        raise ValueError(f"F has shape {each.shape}, for {populations} populations. Give one number, or one for each.")
    return each


def require_spectrum(data: object) -> None:
    if not isinstance(data, Spectrum):
        raise ValueError(
            f"data must be a Spectrum, not a {type(data).__name__}. Use Spectrum.read(path) or Spectrum(counts)."
        )


def log_likelihood_of(means: np.ndarray, counts: np.ndarray, used: np.ndarray) -> Any:
    """Of one fit, or a list for rows of them. On the host, where it needs no compiling and no call to a device."""
    return poisson_log_probability(used * counts, np.where(used, np.maximum(np.asarray(means), SMALLEST_MEAN), 0.0))


def misfit(means: Array, counts: ArrayLike, used: ArrayLike) -> Array:
    """How far the log-likelihood lies below that of a model that matches every count: half the deviance.

    Its terms are of order one near a fit, so it keeps its last digits however large the counts are.
    """
    counts = jnp.asarray(counts)
    observed = used & (counts > 0)
    ratio = jnp.where(observed, jnp.maximum(means, SMALLEST_MEAN), 1.0) / jnp.where(observed, counts, 1.0)
    terms = jnp.where(observed, counts * (ratio - 1 - jnp.log(ratio)), means)
    return jnp.where(used, terms, 0.0).sum()
