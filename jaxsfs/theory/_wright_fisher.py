"""The Wright–Fisher model, as a Markov chain on the number of derived copies among 2N.

In each generation selection, then mutation and then immigration change an allele's frequency x to x′, with no chance
in it. Drift then draws the next generation's copies from a binomial distribution with the chance x′.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._values import Scalar, nan_unless, require, require_x64, whole_number
from ._binomial import binomial, log_binomial_coefficient
from ._chain import MarkovChain, as_spectrum
from ._memory import require_memory

_MATRICES_IN_MEMORY = 8
"""A linear solve and its gradient hold about this many matrices at once."""
_REMEDY = "Choose a smaller N with the same 2·N·s, or use the diffusion."


class _Rates(NamedTuple):
    """The forces other than drift, per generation. `wright_fisher_chain` says what each one means."""

    s: Any = 0.0
    h: Any = 0.5
    mu: Any = 0.0
    recurrent_mutation: Any = 0.0
    back_mutation: Any = 0.0
    immigration: Any = 0.0
    immigrant_frequency: Any = 0.0
    immigrant_sites: Any = 0.0

    def next_frequency(self, x: Array) -> Array:
        """The frequency x′ in the gene pool that the next generation is drawn from."""
        # Each allele's frequency times its marginal fitness, where the genotypes have 1, 1 + 2hs and 1 + 2s.
        derived = x * (1 + 2 * self.s * (x + self.h * (1 - x)))
        ancestral = (1 - x) * (1 + 2 * self.s * self.h * x)
        mean_fitness = derived + ancestral
        # Only a population that is fixed for a lethal allele has no fitness at all.
        is_viable = mean_fitness > 0
        selected = jnp.where(is_viable, derived / jnp.where(is_viable, mean_fitness, 1.0), x)

        mutated = selected * (1 - self.back_mutation) + (1 - selected) * self.recurrent_mutation
        return mutated + self.immigration * (self.immigrant_frequency - mutated)

    def influx(self, copies: Any, next_copies: Any, counts: Array) -> Array:
        """The sites that newly segregate with each count. New mutations have one copy, and immigrants any number."""
        mutations = jnp.where(counts == 1, copies * self.mu, 0.0)
        immigrants = self.immigrant_sites * binomial(counts, next_copies, self.immigration * self.immigrant_frequency)
        return jnp.where(counts > 0, mutations + immigrants, 0.0)

    def as_arrays(self, generations: int | None = None) -> "_Rates":
        """Each rate as a scalar array or, given a number of generations, with a value for each."""
        shape: tuple[int, ...] = ()
        allowed = "one number"
        if generations is not None:
            shape = (generations,)
            allowed += f" or one for each of the {generations} generations"

        arrays = {}
        for name, value in self._asdict().items():
            require(name, value, np.isfinite, "finite")
            if np.shape(value) not in ((), shape):
                raise ValueError(f"{name} must be {allowed}, but has shape {np.shape(value)}.")
            arrays[name] = jnp.broadcast_to(jnp.asarray(value, dtype=float), shape)
        return _Rates(**arrays)

    def check_ranges(self) -> Array:
        """A factor of 1 if every rate is in its range. Otherwise a ValueError or, for a traced rate, NaN."""
        trust = nan_unless(
            jnp.all((1 + 2 * self.s >= 0) & (1 + 2 * self.h * self.s >= 0)),
            "The fitnesses 1 + 2hs and 1 + 2s must be 0 or more. Here s is per generation: s = S / 2N.",
        )
        for name in ("mu", "immigrant_sites"):
            value = getattr(self, name)
            trust *= nan_unless(jnp.all(value >= 0), f"{name} must be 0 or more.")
        for name in ("recurrent_mutation", "back_mutation", "immigration", "immigrant_frequency"):
            value = getattr(self, name)
            trust *= nan_unless(jnp.all((value >= 0) & (value <= 1)), f"{name} must be from 0 to 1.")
        return trust


def wright_fisher_chain(
    N: int,
    *,
    mu: Scalar,
    s: Scalar = 0.0,
    h: Scalar = 0.5,
    next_N: int | None = None,
    recurrent_mutation: Scalar = 0.0,
    back_mutation: Scalar = 0.0,
    immigration: Scalar = 0.0,
    immigrant_frequency: Scalar = 0.0,
    immigrant_sites: Scalar = 0.0,
) -> MarkovChain:
    """A generation of `N` diploids. All rates are per generation, and the chain is differentiable in them.

    Selection acts first, then mutation and immigration, and then drift. The matrix has (2N)² entries, and one that
    would not fit in memory is refused before any work.

    Args:
        mu: the mutation rate per chromosome, summed over sites: 2·N·mu sites gain one copy, and θ = 4·N·mu.
        s: fitnesses are 1, 1 + 2hs and 1 + 2s.
        next_N: the size of the next generation, if it differs.
        recurrent_mutation: the chance that an ancestral copy at a segregating site becomes derived.
        back_mutation: the chance that a derived copy becomes ancestral.
        immigration: the share of the gene pool that comes from a source population.
        immigrant_frequency: the derived allele's frequency in that source.
        immigrant_sites: how many sites lack the allele here but have it in the source. They join the influx.

    Returns:
        A `MarkovChain` from the counts 0 to 2·N to those of the next generation.

    Example:
        >>> round(wright_fisher_chain(1, mu=0.5).approach_rate(), 6)  # 1 / 2N
        0.5
    """
    require_x64()
    copies = 2 * whole_number("N", N, 1)
    next_copies = copies
    if next_N is not None:
        next_copies = 2 * whole_number("next_N", next_N, 1)
    require_memory(_MATRICES_IN_MEMORY * float(copies) * next_copies, f"A chain with N = {N:,}", _REMEDY)
    rates = _Rates(
        s=s,
        h=h,
        mu=mu,
        recurrent_mutation=recurrent_mutation,
        back_mutation=back_mutation,
        immigration=immigration,
        immigrant_frequency=immigrant_frequency,
        immigrant_sites=immigrant_sites,
    ).as_arrays()
    matrix, influx = _matrix_and_influx(rates, rates.check_ranges(), copies, next_copies)
    return MarkovChain(matrix, influx)


@jax.jit(static_argnums=(2, 3))
def _matrix_and_influx(rates: _Rates, trust: Array, copies: int, next_copies: int) -> tuple[Array, Array]:
    next_counts = jnp.arange(next_copies + 1)
    chances = rates.next_frequency(_frequencies(copies, entries=copies + 1))
    # A site that has lost the allele has left the spectrum. If it returns, it is part of the influx.
    chances = chances.at[0].set(0.0)
    matrix = binomial(next_counts, next_copies, chances[:, None])
    # The rows are scaled to sum to 1, or rounding would leak about 1e-12 of the sites every generation.
    matrix = trust * matrix / matrix.sum(axis=1, keepdims=True)
    return matrix, rates.influx(copies, next_copies, next_counts)


def _frequencies(copies: Any, entries: int) -> Array:
    """The frequency of each count from 0 to `entries` − 1, among so many copies. Counts past them are given 1."""
    counts = jnp.arange(entries)
    # A compiler may divide by multiplying, and fixation has to be exactly 1.
    return jnp.where(counts >= copies, 1.0, counts / copies)


def iterate_wright_fisher(start: ArrayLike, N: ArrayLike, *, mu: ArrayLike, **forces: ArrayLike) -> Array:
    """The spectrum after generations whose size and selection change, without storing any matrix.

    Args:
        start: the spectrum over counts 0 to 2·N[0].
        N: the number of diploids in each generation, from the start's to the last.
        mu: as for `wright_fisher_chain`, whose other rates (`s`, `h`, `immigration`, ...) may follow. Each
            is one number, or `len(N) - 1` of them: one for each step to the next generation.

    Returns:
        The expected sites at each count, 0 to 2·N[-1]. The last entry gathers the fixed sites.

    Example:
        >>> spectrum = iterate_wright_fisher([0, 4, 0], N=[1, 1], mu=0.5)  # two sites stay, one fixes and one is new
        >>> [round(sites, 6) for sites in spectrum.tolist()]
        [0.0, 3.0, 1.0]
    """
    require_x64()
    sizes = np.asarray(N)
    is_list_of_numbers = sizes.ndim == 1 and len(sizes) > 0 and sizes.dtype.kind in "iuf"
    if not is_list_of_numbers or np.any(sizes < 1) or np.any(sizes % 1 != 0):
        raise ValueError("N must list a whole number of diploids, 1 or more, for each generation. Round it first.")
    for name in forces:
        if name not in _Rates._fields:
            raise ValueError(f"There is no rate called {name}. Choose from: {', '.join(_Rates._fields)}.")
    largest_N = int(sizes.max())
    most_copies = 2 * largest_N
    band_entries = float(most_copies) * _band_width(most_copies)
    require_memory(_MATRICES_IN_MEMORY * band_entries, f"A chain with N = {largest_N:,}", _REMEDY)

    copies = 2 * sizes.astype(int)
    rates = _Rates(mu=mu, **forces).as_arrays(generations=len(sizes) - 1)
    trust = rates.check_ranges()
    # Every generation's spectrum is padded to the longest, so that one loop serves them all.
    padded = jnp.pad(as_spectrum("start", start, copies[0] + 1), (0, most_copies - copies[0]))
    return trust * _iterate(padded, copies, rates)[: copies[-1] + 1]


def _band_width(copies: int) -> int:
    """How many counts around its mean hold all but 1e-18 of a binomial draw.

    That is 9 standard deviations each way, of at most √copies / 2, and 20 more counts for a skewed draw near an end.
    """
    return min(copies + 1, 9 * math.isqrt(copies) + 40)


@jax.jit
def _iterate(start: Array, copies: Array, rates: _Rates) -> Array:
    """Carry a spectrum through the generations, making only the band of each matrix that holds any mass."""
    entries = len(start)
    counts = jnp.arange(entries)
    width = _band_width(entries - 1)

    # Reverse mode makes each generation's band again, and stores only the spectra.
    @jax.checkpoint
    def generation(spectrum: Array, inputs: tuple[Array, Array, _Rates]) -> tuple[Array, None]:
        copies, next_copies, rates = inputs
        chances = rates.next_frequency(_frequencies(copies, entries))[:, None]
        mean_counts = jnp.round(next_copies * chances).astype(int)
        band_starts = jnp.clip(mean_counts - width // 2, 0, entries - width)
        reached = band_starts + jnp.arange(width)
        log_choose = log_binomial_coefficient(counts, next_copies)[reached]
        band = binomial(reached, next_copies, chances, log_choose)

        following = rates.influx(copies, next_copies, counts).at[reached].add(spectrum[:, None] * band)
        return following.at[0].set(0.0), None

    last, _ = lax.scan(generation, start, (copies[:-1], copies[1:], rates))
    return last
