"""How much linkage widens the intervals of a user's own model.

A fit's intervals use the whole Godambe covariance (`_curvature`). A likelihood that is sampled by the user's own
program can only be tempered by one factor, and `linkage_factor` gives the safe one.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from jaxsfs._counts import fold_entries
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import needing_jax_numpy

from ..likelihood._forward import NEUTRAL
from ..likelihood._poisson import SMALLEST_MEAN, require_spectrum
from ..likelihood._replicates import as_spectra
from ..likelihood._resampling import checked_replicates
from ..models._selection import Bootstraps

# Of the information's eigenvalues, once each parameter's is 1. A smaller one is a direction that the data cannot see.
_UNSEEN = 1e-10


def linkage_factor(
    means: Callable[..., ArrayLike], estimates: Mapping[str, ArrayLike], data: Spectrum, bootstraps: Bootstraps
) -> float:
    """The factor by which to divide a log-likelihood of your own, so that its intervals allow for linked sites.

    Linkage raises the variance of each parameter by its own factor: the Godambe variance over the Fisher one. This is
    the largest of those, so no parameter's interval is left too narrow, and some come out too wide.

    Args:
        means: a function from named parameters to the mean of each entry, written with `jax.numpy`, such as the
            `mean` of a `SpectrumDistribution`. What it returns is folded here if `data` is.
        estimates: a value for each parameter, near the best fit, such as the medians of a first run.
        data: the counts.
        bootstraps: their block-bootstrap replicates, or the folder of those, as for `fit`.

    Returns:
        A ratio of variances, which is about 1 for unlinked sites. Give its inverse to `numpyro.handlers.scale`.

    Raises:
        ValueError: for bad input.

    Example:
        >>> import numpy as np
        >>> from jaxsfs import Spectrum
        >>> shape = np.array([0, 6, 3, 2, 0]) / 6
        >>> in_fours = [Spectrum(4 * row) for row in np.random.default_rng(0).poisson(150 * shape, (200, 5))]
        >>> round(linkage_factor(lambda theta: theta * shape, {"theta": 600.0}, Spectrum(600 * shape), in_fours))
        4
    """
    require_spectrum(data)
    if not callable(means) or not isinstance(estimates, Mapping) or not estimates:
        raise ValueError('linkage_factor takes a function, and then its arguments by name, as in {"theta": 1000.0}.')
    used_means, slopes = _linearise(means, estimates, data)
    if not (np.isfinite(slopes).all() and (used_means >= 0).all() and slopes.any()):
        raise ValueError("At these estimates the means are negative, not finite or constant. Give those of a fit.")
    warn: Any = warnings.warn
    by_class = {NEUTRAL: (data, as_spectra(bootstraps, data))}
    replicates = checked_replicates(by_class, slopes.shape[1], warn)[NEUTRAL]

    # Drop the parameters that have no effect, and rescale the others to an information of 1 each.
    weights = 1 / np.maximum(used_means, SMALLEST_MEAN)
    slopes = slopes[:, slopes.any(axis=0)]
    slopes = slopes / np.sqrt(weights @ slopes**2)
    log_slopes = slopes * weights[:, None]
    fisher_covariance = np.linalg.pinv(slopes.T @ log_slopes, _UNSEEN, hermitian=True)
    # The Godambe variance is that of the estimates that one step of Fisher scoring gives each replicate.
    estimates_by_replicate = replicates[:, ~data.mask.ravel()] @ log_slopes @ fisher_covariance
    godambe_variances = estimates_by_replicate.var(axis=0, ddof=1)
    return float(np.max(godambe_variances / fisher_covariance.diagonal()))


def _linearise(
    means: Callable[..., ArrayLike], estimates: Mapping[str, ArrayLike], data: Spectrum
) -> tuple[np.ndarray, np.ndarray]:
    """The means of the unmasked entries at the estimates, and their slopes by entry and parameter."""
    with jax.enable_x64(True), needing_jax_numpy("The function of means"):
        arrays = {name: jnp.asarray(value, float) for name, value in estimates.items()}
        point, unflatten = ravel_pytree(arrays)

        def used_means_twice(point: Array) -> tuple[Array, Array]:
            spectrum = jnp.asarray(means(**unflatten(point)))
            if spectrum.shape != data.counts.shape:
                raise ValueError(f"The means have shape {spectrum.shape}, but the counts have {data.counts.shape}.")
            if data.folded:
                spectrum = fold_entries(spectrum)
            used_means = spectrum[~data.mask]
            # The first is differentiated, and the second is passed through.
            return used_means, used_means

        slopes, used_means = jax.jacfwd(used_means_twice, has_aux=True)(point)
    return np.asarray(used_means), np.asarray(slopes)
