"""The substitutions that a class's count of fixed differences stands for, and how well their ratio is known.

A site at which every sampled chromosome differs from the outgroup may still segregate in the population. For a density
f(x) of derived frequencies there are ∫ xⁿ f(x) dx such sites, which is θ / n for neutral ones at a constant size. They
are taken off each count, as polyDFE does (Tataru et al. 2017), but with f from the fitted history and selection.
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
from ..models._model import Model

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
    def is_telling(self) -> bool:
        """Whether both classes have substitutions left, which they may not with a very close outgroup."""
        return math.isfinite(self.error)


def divergences_of(request: Request, values: Mapping[str, float]) -> dict[str, Divergence]:
    """For each selected class that has a count of fixed differences, if the neutral sites have one too."""
    spectra = request.spectra
    names = [name for name, spectrum in spectra.items() if spectrum.divergence]
    if NEUTRAL not in names or len(names) == 1:
        return {}
    looks_fixed = dict.fromkeys(names, 0.0)
    is_corrected = request.options.get("correct_divergence", True)
    for forward in (sites.forward for sites in request.problem.classes):
        if not is_corrected or forward.name not in names:
            continue
        spectrum = spectra[forward.name]
        sizes = spectrum._counted_sizes or spectrum.sample_sizes
        looks_fixed[forward.name] = _looking_fixed(request.problem.model, forward, sizes, values) * _reach(spectrum)
    return {name: _divergence(request, name, looks_fixed) for name in names if name != NEUTRAL}


def _reach(spectrum: Spectrum) -> float:
    """The sites on which divergence was counted, over those of the spectrum."""
    if spectrum.length and spectrum.divergence_length:
        return spectrum.divergence_length / spectrum.length
    return 1.0


def _divergence(request: Request, name: str, looks_fixed: Mapping[str, float]) -> Divergence:
    pair = NEUTRAL, name
    counts = np.array([request.spectra[member].divergence for member in pair], float)
    reaches = np.array([_reach(request.spectra[member]) for member in pair])
    taken_off = {member: looks_fixed[member] for member in pair}
    substitutions = counts - list(taken_off.values())
    if np.any(substitutions <= 0):
        uncorrected = counts / reaches
        return Divergence(float(uncorrected[1] / uncorrected[0]), math.inf, taken_off)

    # By the delta method, the logarithm of the ratio moves by each count's change over its substitutions.
    weights = np.array([-1, 1]) / substitutions
    poisson_variance = weights**2 @ counts
    variance, changes = 0.0, []
    for member, count, weight in zip(pair, counts, weights, strict=True):
        replicates = request.replicate_divergences.get(member)
        if replicates is None or not replicates.any():
            variance += weight**2 * count
        else:
            changes.append(weight * count * replicates / replicates.mean())
    if changes:
        # The classes come from the same blocks, so what a block's mutation rate does to both cancels in the sum.
        variance += np.var(np.sum(changes, axis=0), ddof=1)
    rates = substitutions / reaches
    return Divergence(float(rates[1] / rates[0]), math.sqrt(max(variance, poisson_variance)), taken_off)


def _looking_fixed(model: Model, forward: Forward, sizes: tuple[int, ...], values: Mapping[str, float]) -> float:
    """The expected number of segregating sites at which samples of these sizes have only the derived allele."""
    # Larger samples of several populations would cost more than the fit, so the last term alone stands for those.
    larger = sizes if forward.populations else (max(2 * sizes[0], _LARGER_SAMPLE),)
    shape = tuple(size + 1 for size in larger)
    undistorted = replace(forward, observation=Observation(shape, False, (), forward.prefix))
    spectrum = np.reshape(_means(undistorted, model, dict(values)), shape)
    chances = reduce(np.multiply.outer, map(_chances_of_all_derived, sizes, larger))
    within = (chances * spectrum).ravel()[1:-1].sum()

    # Sites that look fixed in the larger sample too are about as many as those with one ancestral copy in it.
    beyond = 0.0
    for axis, size in enumerate(larger):
        entry = tuple(-2 if other == axis else -1 for other in range(len(larger)))
        beyond += spectrum[entry] * (size - 1) / size
    return float(within + beyond)


def _chances_of_all_derived(n: int, larger: int) -> np.ndarray:
    """For each number of derived copies in the larger sample, the chance that n drawn from it are all derived."""
    copies = np.arange(larger, 0, -1)
    # With one copy fewer, the chance falls by (copies − n) / copies.
    return np.append(1.0, np.cumprod(np.maximum(copies - n, 0) / copies))[::-1]


@jax.jit(static_argnums=(0, 1))
def _means(forward: Forward, model: Model, values: Mapping[str, Any]) -> Array:
    return forward.means(model, values, level=0, tables={}, is_reversible=False)
