"""The rest of Evans, Shvets and Slatkin's theory: for study, for teaching, and to check the fast engines.

All of it is for one population. Wherever a function takes a `size`, that is a `History`, or any function ρ(t) written
with `jax.numpy` together with an end time `t`. Before time 0 the population is at equilibrium: at size 1 for a
`History`, and at ρ(0) for a function. As in `expected_sfs`, a result that cannot be trusted is a `ValueError`, or NaN
under `jit`.
"""

from ._chain import MarkovChain, sample_from_counts
from ._coalescent import SimulatedSpectrum, simulate_coalescent
from ._difference_scheme import GridSpectrum, difference_scheme
from ._diffusion import Diffusion
from ._exact import exponential_growth_moments, neutral_moments
from ._heterozygosity import HeterozygosityShares, heterozygosity_shares
from ._power_moments import AlternatingSum, power_moment_sfs, power_moments
from ._solution import DiffusionSolution
from ._wright_fisher import iterate_wright_fisher, wright_fisher_chain

__all__ = [
    "AlternatingSum",
    "Diffusion",
    "DiffusionSolution",
    "GridSpectrum",
    "HeterozygosityShares",
    "MarkovChain",
    "SimulatedSpectrum",
    "difference_scheme",
    "exponential_growth_moments",
    "heterozygosity_shares",
    "iterate_wright_fisher",
    "neutral_moments",
    "power_moment_sfs",
    "power_moments",
    "sample_from_counts",
    "simulate_coalescent",
    "wright_fisher_chain",
]
