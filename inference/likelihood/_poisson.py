"""The Poisson random field (Sawyer and Hartl 1992): each entry of a spectrum is an independent Poisson count.

For counts k with means m, the log-likelihood Σ k·log m − m − log k! is computed in two parts:

    log_probability = Σ (k·log k − k − log k!)  −  Σ k·(m/k − 1 − log(m/k))

The first belongs to a model that matches every count, and does not depend on the parameters. The second is the
`misfit`, half the deviance, which is all that a search or a sampler needs. Both take NumPy or JAX arrays.
"""

import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsfs._spectrum import Spectrum
from jaxsfs._values import Scalar, require, require_x64

from ._observation import Observation, switched_on

# A fit raises smaller means to this, so that a count where none is expected costs much, but not infinitely much.
SMALLEST_MEAN = 1e-100


def misfit(means: Any, counts: Any, used: Any) -> Any:
    """Return half the deviance of the entries in use, summed along the last axis.

    Its terms are of order one near a fit, so it keeps its last digits however large the counts are.
    """
    xp = _array_module(means, counts, used)
    counts = xp.asarray(counts)
    is_seen = used & (counts > 0)
    # The other entries get a ratio of 1, since a NaN that `where` discards would still spoil the gradient.
    ratios = xp.where(is_seen, xp.maximum(means, SMALLEST_MEAN), 1.0) / xp.where(is_seen, counts, 1.0)
    terms = xp.where(is_seen, counts * (ratios - 1 - xp.log(ratios)), means)
    return xp.where(used, terms, 0.0).sum(axis=-1)


def log_probability(means: Any, counts: Any, used: Any) -> Any:
    """Return the Poisson log-probability of the entries in use, summed along the last axis.

    Counts need not be whole, since log k! is log Γ(k + 1). A count whose mean is 0 gives −∞.
    """
    xp = _array_module(means, counts, used)
    is_impossible = xp.any(used & (means == 0) & (counts > 0), axis=-1)
    value = _saturated_log_probability(counts, used) - misfit(means, counts, used)
    return xp.where(is_impossible, -np.inf, value)


def _saturated_log_probability(counts: Any, used: Any) -> Any:
    """Return the log-probability of the counts if each were its own mean."""
    xp = _array_module(counts, used)
    # Imported only now, so that a command starts without it.
    special = import_module("scipy.special" if xp is np else "jax.scipy.special")

    counts = xp.where(used, counts, 0.0)
    return xp.sum(special.xlogy(counts, counts) - counts - special.gammaln(counts + 1), axis=-1)


def _array_module(*arrays: Any) -> Any:
    """Return NumPy unless one of the arrays is JAX's. NumPy needs no compiling, and no call to a device."""
    if any(isinstance(array, Array) for array in arrays):
        return jnp
    return np


def log_likelihood_of(means: np.ndarray, counts: np.ndarray, used: np.ndarray) -> Any:
    """Return the log-likelihood that a fit reports, which is never −∞: a float, or a list for rows of means."""
    raised_means = np.maximum(np.asarray(means), SMALLEST_MEAN)
    return log_probability(raised_means, counts, used).tolist()


def chi_square_tail(statistic: float, freedom: float) -> float:
    """Return the chance that a chi-square variable with these degrees of freedom exceeds the statistic."""
    from scipy.special import chdtrc  # Only now, so that a command starts without it.

    # Rounding can leave a likelihood-ratio statistic just below 0. NaN stays NaN.
    return float(chdtrc(freedom, np.maximum(statistic, 0.0)))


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
    data = data.observed
    observation = Observation.of(data)
    expected = jnp.asarray(expected)
    require_true_shape(expected.shape, observation)
    require("expected", expected, lambda v: v >= 0, "finite and 0 or more in every entry")
    given = step_values(misid, F, populations=expected.ndim)
    if given.F_batch_shape:
        F_shape = np.shape(F)  # type: ignore[arg-type]
        raise ValueError(f"F has shape {F_shape}. Give one number, or one for each population.")

    observation = observation.with_steps(given.by_name)
    warn_of_doubts(observation, data)
    means = observation.means(expected, given.by_name)
    value = log_probability(means, data.counts.ravel(), ~data.mask.ravel())
    return value * given.validity()


class StepValues(NamedTuple):
    """The `misid` and the `F` that a user gave, as the values of an observation's steps.

    Attributes:
        by_name: an array for misid, and one for F or for each of F1, F2, …. Any axes that they have are batch axes.
    """

    by_name: dict[str, Array]

    @property
    def F_batch_shape(self) -> tuple[int, ...]:
        for name, value in self.by_name.items():
            if name != "misid":
                return value.shape
        return ()

    def validity(self) -> Array:
        """Return 1 where every value lies from 0 to 1, and NaN elsewhere, for values that `jit` hid from the checks.

        As a factor, unlike a choice, it makes the derivatives NaN too.
        """
        is_valid: Any = True
        for value in self.by_name.values():
            is_valid = is_valid & (value >= 0) & (value <= 1)
        return jnp.where(is_valid, 1.0, jnp.nan)


def step_values(misid: Any, F: Any, populations: int) -> StepValues:
    """Check a user's `misid` and `F`, and name their values as the steps do."""
    require("misid", misid, lambda v: (v >= 0) & (v <= 1), "a share from 0 to 1")
    by_name = {"misid": jnp.asarray(misid, float)}
    if F is None:
        return StepValues(by_name)

    try:
        F = jnp.asarray(F, float)
    except (TypeError, ValueError):
        raise ValueError(f"F must be a number from 0 to 1, or one for each population, not {F!r:.60}.") from None
    require("F", F, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")
    is_one_for_all = populations == 1 or F.ndim == 0
    if not is_one_for_all and F.shape[-1] != populations:
        raise ValueError(f"F has shape {F.shape}, for {populations} populations. Give one number, or one for each.")
    for axis, name in enumerate(switched_on(populations, inbreeding=True)):
        by_name[name] = F if is_one_for_all else F[..., axis]
    return StepValues(by_name)


def require_spectrum(data: object) -> None:
    if not isinstance(data, Spectrum):
        raise ValueError(
            f"data must be a Spectrum, not a {type(data).__name__}. Use Spectrum.read(path) or Spectrum(counts)."
        )


def require_true_shape(shape: tuple[int, ...], observation: Observation) -> None:
    """Refuse an expected spectrum that is not of the sample behind the data."""
    if shape == observation.true_shape:
        return
    entries = " × ".join(map(str, observation.true_shape))
    sizes = " and ".join(map(str, observation.sample_sizes))
    verb = "have" if observation.ascertainment is None else "come from a spectrum of"
    raise ValueError(
        f"expected has shape {shape}, but the data {verb} {entries} entries. Call expected_sfs with n = {sizes}."
    )


def warn_of_doubts(observation: Observation, data: Spectrum) -> None:
    """Warn the caller of a public function, once for each reason why these data may mislead a step."""
    doubts = {step.doubt(data) for step in observation.steps}
    for doubt in doubts:
        if doubt is not None:
            warnings.warn(doubt, stacklevel=3)
