"""The substitutions that a class's count of fixed differences stands for, and how well their ratio is known.

A site at which every sampled chromosome differs from the outgroup may still segregate in the population. For a density
f(x) of derived frequencies there are ∫ xⁿ f(x) dx such sites, which is θ / n for neutral ones at a constant size. They
are taken off each count, as polyDFE does (Tataru et al. 2017), but with f from the fitted history and selection.

The counts are no part of the likelihood. The ratio of selected to neutral substitutions is taken as lognormal, with an
error by the delta method, and as independent of the fit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsfs._spectrum import Spectrum

from ..likelihood._forward import NEUTRAL, Forward
from ..likelihood._observation import Observation
from ..likelihood._request import Request
from ..models._model import ModelSpec

# The integral is a sum over the spectrum of a larger sample: of twice as many chromosomes, and at least these.
_LARGER_SAMPLE = 200


class Divergence(NamedTuple):
    """A selected class's substitutions beside the neutral sites'.

    Attributes:
        ratio: the selected over the neutral, as if both were counted on the sites of their spectra.
        error: the standard error of its logarithm.
        looks_fixed: by class, the fixed differences that the fit puts down to polymorphism.
    """

    ratio: float
    error: float
    looks_fixed: dict[str, float]

    @property
    def is_informative(self) -> bool:
        """Whether both classes have substitutions left, which they may not with a very close outgroup."""
        return math.isfinite(self.error)


def divergences_of(request: Request, values: Mapping[str, float]) -> dict[str, Divergence]:
    """The divergence of each selected class that has a count of fixed differences, if the neutral sites have one."""
    names = [name for name, spectrum in request.spectra.items() if spectrum.divergence]
    if NEUTRAL not in names or len(names) == 1:
        return {}
    looks_fixed = dict.fromkeys(names, 0.0)
    is_corrected = request.options.get("correct_divergence", True)
    for sites in request.problem.classes:
        name = sites.forward.name
        if is_corrected and name in names:
            spectrum = request.spectra[name]
            # Projection does not change the sample in which the differences were counted.
            sample_sizes = spectrum._counted_sizes or spectrum._true_sizes
            in_the_spectrum = _looking_fixed(request.problem.model, sites.forward, sample_sizes, values)
            looks_fixed[name] = in_the_spectrum * _relative_length(spectrum)
    return {name: _divergence(request, name, looks_fixed) for name in names if name != NEUTRAL}


def draws_of_divergence(divergences: Mapping[str, Divergence], count: int, seed: int) -> dict[str, np.ndarray]:
    """Draws of each class's ratio of substitutions, to go with those of a posterior. They have the error of a fit's."""
    rng = np.random.default_rng(seed)
    draws = {}
    for name, divergence in divergences.items():
        if divergence.is_informative:
            draws[name] = divergence.ratio * rng.lognormal(0.0, divergence.error, count)
    return draws


def _relative_length(spectrum: Spectrum) -> float:
    """The sites on which divergence was counted, over those of the spectrum."""
    if spectrum.length and spectrum.divergence_length:
        return spectrum.divergence_length / spectrum.length
    return 1.0


def _divergence(request: Request, name: str, looks_fixed: Mapping[str, float]) -> Divergence:
    # Each array here has the neutral class, and then the selected one.
    pair = (NEUTRAL, name)
    counts = np.array([request.spectra[member].divergence for member in pair], float)
    lengths = np.array([_relative_length(request.spectra[member]) for member in pair])
    taken_off = {member: looks_fixed[member] for member in pair}
    substitutions = counts - list(taken_off.values())
    if np.any(substitutions <= 0):
        neutral, selected = counts / lengths
        return Divergence(ratio=float(selected / neutral), error=math.inf, looks_fixed=taken_off)

    # By the delta method, the logarithm of the ratio moves by each count's change over its substitutions.
    slopes = np.array([-1, 1]) / substitutions
    variance = 0.0
    changes = []
    for member, count, slope in zip(pair, counts, slopes, strict=True):
        replicates = request.replicate_divergences.get(member)
        if replicates is None or not replicates.any():
            variance += slope**2 * count
        else:
            changes.append(slope * count * replicates / replicates.mean())
    if changes:
        # The classes come from the same blocks, so what a block's mutation rate does to both cancels in the sum.
        variance += np.var(np.sum(changes, axis=0), ddof=1)
    poisson_variance = slopes**2 @ counts
    error = math.sqrt(max(variance, poisson_variance))
    neutral, selected = substitutions / lengths
    return Divergence(ratio=float(selected / neutral), error=error, looks_fixed=taken_off)


def _looking_fixed(
    model: ModelSpec, forward: Forward, sample_sizes: tuple[int, ...], values: Mapping[str, float]
) -> float:
    """The expected number of segregating sites at which samples of these sizes have only the derived allele."""
    # Larger samples of several populations would cost more than the fit, so the last term alone stands for those.
    larger_sizes = sample_sizes if forward.populations else (max(2 * sample_sizes[0], _LARGER_SAMPLE),)
    shape = tuple(n + 1 for n in larger_sizes)
    undistorted = replace(forward, observation=Observation(shape, False, (), forward.prefix))
    spectrum = np.reshape(_means(undistorted, model, dict(values)), shape)
    chances = reduce(np.multiply.outer, map(_chances_of_all_derived, sample_sizes, larger_sizes))
    segregating_in_the_larger = (chances * spectrum).ravel()[1:-1].sum()

    # Sites that look fixed in the larger sample too are about as many as those with one ancestral copy in it.
    fixed_in_the_larger = 0.0
    for axis, n in enumerate(larger_sizes):
        one_ancestral_copy = [-1] * len(larger_sizes)
        one_ancestral_copy[axis] = -2
        fixed_in_the_larger += spectrum[tuple(one_ancestral_copy)] * (n - 1) / n
    return float(segregating_in_the_larger + fixed_in_the_larger)


def _chances_of_all_derived(n: int, larger_n: int) -> np.ndarray:
    """For each number of derived copies in the larger sample, the chance that n drawn from it are all derived."""
    copies = np.arange(larger_n, 0, -1)
    # With one copy fewer, the hypergeometric chance falls by (copies − n) / copies.
    falling = np.append(1.0, np.cumprod(np.maximum(copies - n, 0) / copies))
    return falling[::-1]


@jax.jit(static_argnums=1)
def _means(forward: Forward, model: ModelSpec, values: Mapping[str, Any]) -> Array:
    return forward.means(model, values, level=0, tables={}, is_reversible=False)
