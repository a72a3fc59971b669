"""The spectrum of a sample of inbred diploids, as in Blischak, Barker and Gutenkunst (2020).

The chromosomes of an outbred sample are paired at random. Each heterozygous pair stays so with probability 1 − F, and
otherwise becomes either homozygote.

Let the power of z count derived copies. A heterozygote then becomes q(z) = F/2 + (1 − F)·z + F/2·z², and a sample with
H heterozygotes and a derived homozygotes becomes z^2a · q^H. So the inbred spectrum is the polynomial

    Σ_H q^H Σ_a P(H, a) · spectrum[H + 2a] · z^2a,

where P(H, a) is the chance of that pairing. Horner's rule in q sums it without forming a matrix. Every term is
positive, so no digits are lost at any n.
"""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsfs._genotyping import MOST_INBRED_CHROMOSOMES
from jaxsfs._spectrum import Spectrum

_WHOLE_INDIVIDUALS = "`jaxsfs vcf --subsample K`, which keeps K whole individuals at each site"


def refusal(n: int) -> str | None:
    """Say why a population with n sampled chromosomes can have no F, if so."""
    if n % 2:
        return (
            f"inbreeding pairs the chromosomes of diploids, but n = {n} is odd. Make the spectrum with "
            f"{_WHOLE_INDIVIDUALS}, or leave inbreeding out."
        )
    if n > MOST_INBRED_CHROMOSOMES:
        return (
            f"inbreeding takes up to {MOST_INBRED_CHROMOSOMES:,} chromosomes of a population, but n = {n:,}. Make a "
            f"smaller spectrum with {_WHOLE_INDIVIDUALS}."
        )
    return None


def doubt(data: Spectrum) -> str | None:
    """Say why these data would give a biased F, if so."""
    if not data.projected or (data.genotyping and data.genotyping.is_inbred):
        return None
    return (
        "The spectrum was projected over chromosomes, or has fractional counts. That parts the two chromosomes of an "
        f"individual, so F comes out too low and the history is biased. Make it with {_WHOLE_INDIVIDUALS}."
    )


def inbreed(spectrum: Any, F: Any, axis: int) -> Any:
    """Return the spectrum once the population on `axis` is inbred. It is in NumPy unless an argument is in JAX."""
    is_jax = isinstance(spectrum, jax.Array) or isinstance(F, jax.Array)
    xp: Any = jnp if is_jax else np
    n = spectrum.shape[axis] - 1
    individuals = n // 2
    outbred = xp.moveaxis(spectrum, axis, 0)
    other_axes = [(0, 0)] * (outbred.ndim - 1)

    # Row H holds P(H, a) at the power 2a, and broadcasts over the other populations.
    chances = np.zeros((individuals + 1, n + 1))
    chances[:, ::2] = _pairing_chances(n)
    chances = chances.reshape(chances.shape + (1,) * len(other_axes))
    # The n + 1 entries that begin at H hold spectrum[H + 2a] at the power 2a.
    padded = xp.pad(outbred, [(0, individuals), *other_axes])

    def horner_step(total: Any, chance: Any, entries: Any) -> Any:
        """Multiply the total by q(z), and add the term of the next lower H."""
        shifted = xp.pad(total, [(2, 0), *other_axes])
        return F / 2 * (total + shifted[:-2]) + (1 - F) * shifted[1:-1] + chance * entries

    def scanned_step(total: Any, row: tuple[Any, Any]) -> tuple[Any, None]:
        H, chance = row
        return horner_step(total, chance, lax.dynamic_slice_in_dim(padded, H, n + 1)), None

    total = xp.zeros(outbred.shape)
    if is_jax:
        total, _ = lax.scan(scanned_step, total, (np.arange(individuals + 1), chances), reverse=True)
    else:
        for H in reversed(range(individuals + 1)):
            total = horner_step(total, chances[H], padded[H : H + n + 1])

    # Sites whose every individual has become the same homozygote no longer segregate.
    segregating = xp.moveaxis(total, 0, axis).ravel()[1:-1]
    return xp.pad(segregating, 1).reshape(spectrum.shape)


@lru_cache(maxsize=16)
def _pairing_chances(n: int) -> np.ndarray:
    """Return P(H, a), the chance that H + 2a derived copies fall into H heterozygotes and a derived homozygotes.

    Among N = n / 2 individuals it is 2^H · N! / (H! a! (N − H − a)!), over the C(n, H + 2a) ways to place the copies.
    """
    from scipy.special import gammaln  # Only now, so that a command starts without it.

    individuals = n // 2
    log_factorial = gammaln(np.arange(n + 1) + 1)
    numbers = np.arange(individuals + 1)
    H, a = np.nonzero(np.add.outer(numbers, numbers) <= individuals)
    copies = H + 2 * a

    log_multinomial = log_factorial[individuals] - log_factorial[H] - log_factorial[a]
    log_multinomial -= log_factorial[individuals - H - a]
    log_pairings = log_multinomial + H * math.log(2)
    chances = np.zeros((individuals + 1, individuals + 1))
    chances[H, a] = np.exp(log_pairings - log_factorial[n] + log_factorial[copies] + log_factorial[n - copies])
    return chances
