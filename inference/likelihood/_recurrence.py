"""Sites that have mutated more than once, as they often have in a very large sample.

Let m_i be the expected number of mutations with i copies at one site. While alleles are rare, the copies of different
mutations add, so the site's count is compound Poisson (Wakeley, Fan, Koch and Sunyaev 2023). Its generating function is
exp(Σ m_i (zⁱ − 1)), which a Fourier transform evaluates. This holds for any history and any selection.

A site can mutate to several other alleles, and only those to the same allele add. So each allele is a **target** of its
own. The number of mutations that a target has on average, Σ m_i, is read from the data: it is −log of the share of
targets that do not vary. Only the shape of m then comes from the model, and θ still just scales the means.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._counts import always_masked
from jaxsfs._genotyping import LARGE_SAMPLE
from jaxsfs._spectrum import Spectrum

# With fewer mutations than this for each target, under 1% of the SNPs have two.
_FEWEST_THAT_MATTER = 0.02
# In a larger sample than this, recurrence is too likely to be ruled out without a length.
_LARGEST_WITHOUT_LENGTH = 10_000
_DECLINE = "--infinite-sites (Spectrum.with_infinite_sites)"


class Recurrence(NamedTuple):
    """The mean number of mutations at a target."""

    mutations: Any

    def apply(self, spectrum: Any) -> Any:
        """The spectrum of targets, given that of mutations. It takes NumPy and JAX arrays."""
        xp: Any = jnp if isinstance(spectrum, jax.Array) or isinstance(self.mutations, jax.Array) else np
        targets = spectrum.sum() / self.mutations
        # Twice the length keeps the sums of common alleles from wrapping around to the rare ones.
        padded = [2 ** (2 * entries - 1).bit_length() for entries in spectrum.shape]
        axes = range(spectrum.ndim)
        transform = xp.fft.rfftn(spectrum / targets, padded, axes)
        # Single mutations are added apart, since the transform's rounding would swamp the smallest entries.
        of_several = xp.fft.irfftn(xp.exp(transform) - 1 - transform, padded, axes)
        of_several = xp.maximum(of_several[tuple(map(slice, spectrum.shape))], 0.0)
        segregating = ~always_masked(spectrum.shape, folded=False)
        return xp.exp(-self.mutations) * (spectrum + targets * of_several) * segregating


def recurrence_of(data: Spectrum) -> Recurrence | None:
    """That of a spectrum whose length shows that it matters."""
    targets = data.genotyping.targets if data.genotyping else 1.0
    if sum(data._true_sizes) < LARGE_SAMPLE or not data.length or math.isinf(targets):
        return None
    segregating = data.counts.sum() - data.counts.flat[0] - data.counts.flat[-1]
    share = segregating / (targets * data.length)
    if share >= 1:
        raise ValueError(
            f"The spectrum has {segregating:,.0f} SNPs, but its length is only {data.length:,.0f}. Correct the "
            f"length. If each mutation was counted by itself, as in a simulation, give {_DECLINE}."
        )
    mutations = -math.log1p(-share)
    return Recurrence(np.float64(mutations)) if mutations >= _FEWEST_THAT_MATTER else None


def notes_on_recurrence(spectra: Mapping[str, Spectrum]) -> list[str]:
    """A line for each class whose recurrence is modelled. A very large sample whose length is unknown is refused."""
    notes = []
    for name, data in spectra.items():
        whose = f" at the {name} sites" if len(spectra) > 1 else ""
        n = sum(data._true_sizes)
        has_declined = data.genotyping and data.genotyping.has_infinite_sites
        if n > _LARGEST_WITHOUT_LENGTH and not data.length and not has_declined:
            raise ValueError(
                f"Among {n:,} chromosomes a site may have mutated several times, and it takes the length{whose} to "
                f"allow for that. Give the sites surveyed with --length, or decline with {_DECLINE}."
            )
        if recurrence := recurrence_of(data):
            mutations = float(recurrence.mutations)
            with_several = 1 - mutations / math.expm1(mutations)
            notes.append(
                f"{with_several:.0%} of the SNPs{whose} come from several mutations, which is modelled. "
                "--infinite-sites declines."
            )
    return notes
