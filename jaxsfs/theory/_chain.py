"""The frequency spectrum of a Markov chain on allele counts: the discrete model with which the paper begins.

Sites are independent, and one transition matrix P serves them all. So the expected spectrum f obeys the recurrence
f(t + 1) = f(t)·P + influx. With Q the part of P among the counts that can still change, the equilibrium is
influx·(1 − Q)⁻¹, and the chances of fixation come from the same matrix, as for any absorbing chain.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, eigs

from .._expected import sample_size
from .._history import register_pytree
from .._values import known, nan_unless, require_x64, whole_number
from ._binomial import binomial
from ._memory import require_memory

_LARGEST_DENSE_EIGENPROBLEM = 10
_ROW_SUM_TOLERANCE = 1e-6
_BALANCE_TOLERANCE = 1e-5
"""A linear solve is trusted if it conserves sites, or probability, to this relative error."""


@dataclass(frozen=True)
class MarkovChain:
    """One generation of a population's spectrum: f(t + 1) = f(t) @ matrix + influx.

    A spectrum has the expected number of sites at each count of the derived allele, 0 to 2N. `matrix[i, j]`
    is the chance that i copies become j, and `influx[j]` the number of sites that newly segregate with j
    copies. A site that loses the allele leaves the spectrum, so entry 0 is always 0. A matrix that is not
    square changes the population's size, and has only `step`.

    Every method but `approach_rate` is differentiable.

    Returns:
        The chain, which is a pytree. Its time is in generations.

    Example:
        One diploid, in which one new site arises each generation:

        >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
        >>> chain.equilibrium().tolist()
        [0.0, 2.0, 0.0]
    """

    matrix: Array
    influx: Array

    def __post_init__(self) -> None:
        require_x64()
        matrix = jnp.asarray(self.matrix, dtype=float)
        if matrix.ndim != 2 or min(matrix.shape) < 3:
            raise ValueError(f"matrix needs a row and a column for each count 0 to 2N, but has shape {matrix.shape}.")
        sums_to_one = abs(matrix.sum(axis=1) - 1) < _ROW_SUM_TOLERANCE
        is_distribution = known((matrix.min(axis=1) >= 0) & sums_to_one)
        if is_distribution is not None and not is_distribution.all():
            first_bad_row = is_distribution.argmin()
            raise ValueError(
                f"Row {first_bad_row} of matrix must hold the chances of each count in the next generation: "
                "none negative, and summing to 1. If the columns sum to 1, transpose it."
            )
        object.__setattr__(self, "matrix", matrix)
        object.__setattr__(self, "influx", as_spectrum("influx", self.influx, matrix.shape[1]))

    def step(self, spectrum: ArrayLike) -> Array:
        """The spectrum one generation later.

        Returns:
            The expected sites at each count, from 0 to the next generation's 2N.

        Example:
            >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
            >>> chain.step([0, 4, 0]).tolist()
            [0.0, 3.0, 1.0]
        """
        spectrum = as_spectrum("spectrum", spectrum, len(self.matrix))
        following = spectrum @ self.matrix + self.influx
        return following.at[0].set(0.0)

    def iterate(self, start: ArrayLike, generations: int) -> Array:
        """The spectrum that many generations later. Its last entry gathers the fixed sites.

        Returns:
            The expected sites at each count, 0 to 2N.

        Example:
            >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
            >>> chain.iterate([0, 0, 0], generations=2).tolist()
            [0.0, 1.5, 0.25]
        """
        self._require_square()
        start = as_spectrum("start", start, len(self.matrix))
        return _iterate(self, start, whole_number("generations", generations, 0))

    def equilibrium(self) -> Array:
        """The spectrum that a generation leaves unchanged. Its last entry is 0 if fixation is for ever.

        Returns:
            The expected sites at each count, 0 to 2N.

        Example:
            >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
            >>> chain.equilibrium().tolist()  # a site lasts two generations on average
            [0.0, 2.0, 0.0]
        """
        self._require_square()
        spectrum, is_balanced = _equilibrium(self)
        return spectrum * nan_unless(
            is_balanced,
            "The chain has no equilibrium that can be computed: some sites never, or almost never, lose or fix "
            "their allele. Use iterate for the spectrum after a given time.",
        )

    def fixation_flux(self, spectrum: ArrayLike | None = None) -> Array:
        """The number of segregating sites that fix in a generation, by default at equilibrium.

        Returns:
            A scalar, in sites per generation.

        Example:
            >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
            >>> float(chain.fixation_flux())  # half of the new sites
            0.5
        """
        if spectrum is None:
            spectrum = self.equilibrium()
        else:
            entries = len(self.matrix)
            spectrum = as_spectrum("spectrum", spectrum, entries)
        return spectrum[1:-1] @ self.matrix[1:-1, -1]

    def fixation_probability(self) -> Array:
        """For each count, the chance that the allele reaches 2N copies before it is lost.

        Returns:
            A probability for each count, 0 to 2N.

        Example:
            >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
            >>> chain.fixation_probability().tolist()
            [0.0, 0.5, 1.0]
        """
        self._require_square()
        among_segregating = self.matrix[1:-1, 1:-1]
        to_loss_and_fixation = self.matrix[1:-1, np.array([0, -1])]
        identity = jnp.eye(len(among_segregating))
        lost, fixed = jnp.linalg.solve(identity - among_segregating, to_loss_and_fixation).T
        is_balanced = jnp.abs(lost + fixed - 1).max() < _BALANCE_TOLERANCE
        trust = nan_unless(is_balanced, "Alleles stay polymorphic for too long to tell how they end.")
        return trust * jnp.pad(fixed, 1, constant_values=(0, 1))

    def approach_rate(self) -> float:
        """The share of its distance from equilibrium that the spectrum, in the end, loses each generation.

        It is 1 minus the largest eigenvalue among the sites that can still change: 1 / 2N without
        selection. It is not differentiable.

        Returns:
            A share per generation.

        Example:
            >>> chain = MarkovChain([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], influx=[0, 1, 0])
            >>> chain.approach_rate()
            0.5
        """
        self.equilibrium()  # Refuses a chain that has none to approach.
        matrix = np.asarray(self.matrix)
        transient = matrix[1:, 1:]
        if not _fixation_can_reverse(matrix):
            transient = transient[:-1, :-1]
        if len(transient) <= _LARGEST_DENSE_EIGENPROBLEM:
            return float(1 - np.abs(np.linalg.eigvals(transient)).max())

        # The eigenvalues of Q crowd near 1. Those of (1 − Q)⁻¹ lie far apart, so Arnoldi's method finds the largest.
        factors = lu_factor(np.eye(len(transient)) - transient)
        inverse = LinearOperator(transient.shape, partial(lu_solve, factors, check_finite=False), dtype=float)
        (largest,) = eigs(inverse, k=1, v0=np.ones(len(transient)), return_eigenvectors=False)
        return float(1 / abs(largest))

    def _require_square(self) -> None:
        if self.matrix.shape[0] != self.matrix.shape[1]:
            raise ValueError("This chain changes the population's size, so it lasts one generation. Use step.")


register_pytree(MarkovChain)


def as_spectrum(name: str, values: ArrayLike, entries: int) -> Array:
    """The argument `name`, checked as a spectrum with so many entries, and with entry 0 set to 0."""
    spectrum = jnp.asarray(values, dtype=float)
    if spectrum.shape != (entries,):
        raise ValueError(
            f"{name} needs {entries} entries, for counts 0 to {entries - 1}, but has shape {spectrum.shape}."
        )
    is_valid = (jnp.isfinite(spectrum) & (spectrum >= 0)).all()
    spectrum *= nan_unless(is_valid, f"{name} must hold finite numbers of 0 or more.")
    return spectrum.at[0].set(0.0)


def _fixation_can_reverse(matrix: Any) -> Any:
    """Whether a fixed site can segregate again, as it can with back mutation or immigration."""
    return matrix[-1, :-1].any()


@jax.jit(static_argnums=2)
def _iterate(chain: MarkovChain, start: Array, generations: int) -> Array:
    def generation(spectrum: Array, _: None) -> tuple[Array, None]:
        return chain.step(spectrum), None

    last, _ = lax.scan(generation, start, length=generations)
    return last


@jax.jit
def _equilibrium(chain: MarkovChain) -> tuple[Array, Array]:
    """The solution of f·(1 − Q) = influx, and whether as many sites leave it as arrive."""
    matrix = chain.matrix
    # The arrays below are over the counts 1 to 2N. Where fixation is for ever, fixed sites leave the spectrum as lost
    # ones do. That may be traced, so their count is masked and not cut off.
    can_reverse = _fixation_can_reverse(matrix)
    is_transient = jnp.ones(len(matrix) - 1, bool).at[-1].set(can_reverse)
    transient = matrix[1:, 1:] * is_transient[:, None] * is_transient
    influx = chain.influx[1:] * is_transient
    spectrum = jnp.linalg.solve((jnp.eye(len(transient)) - transient).T, influx)

    chance_of_leaving = matrix[1:, 0] + jnp.where(can_reverse, 0.0, matrix[1:, -1])
    leaving = spectrum @ chance_of_leaving
    arriving = influx.sum()
    is_balanced = jnp.abs(leaving - arriving) <= _BALANCE_TOLERANCE * arriving
    # Rounding can leave an entry just under 0.
    spectrum = jnp.where(spectrum < 0, 0.0, spectrum)
    return jnp.pad(spectrum, (1, 0)), is_balanced


def sample_from_counts(spectrum: ArrayLike, n: int) -> Array:
    """The spectrum of `n` chromosomes drawn with replacement, given the population's over counts 0 to 2N.

    Like `expected_sfs`, it has n + 1 entries, with 0 at both ends.

    Returns:
        The expected sites at each count in the sample, 0 to `n`.

    Example:
        >>> round(float(sample_from_counts([0, 8, 0], n=2)[1]), 6)  # two draws differ at half of these sites
        4.0
    """
    require_x64()
    n = sample_size(n)
    # The smallest population, of one diploid, has 3 entries. A shorter spectrum is refused below.
    entries = max(np.size(spectrum), 3)
    require_memory(3.0 * n * entries, f"A sample of {n:,}", "Choose a smaller n.")
    return _sample(as_spectrum("spectrum", spectrum, entries), n)


@jax.jit(static_argnums=1)
def _sample(spectrum: Array, n: int) -> Array:
    frequencies = jnp.linspace(0, 1, len(spectrum))
    counts = jnp.arange(1, n)[:, None]
    return jnp.pad(binomial(counts, n, frequencies) @ spectrum, 1)
