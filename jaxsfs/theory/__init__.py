"""The rest of Evans, Shvets and Slatkin's theory: for study, for teaching, and to check the fast engines."""

from ._chain import MarkovChain, sample_from_counts
from ._coalescent import simulate_coalescent
from ._difference_scheme import difference_scheme
from ._diffusion import Diffusion
from ._exact import exponential_growth_moments, neutral_moments
from ._heterozygosity import heterozygosity_shares
from ._power_moments import power_moment_sfs, power_moments
from ._solution import DiffusionSolution
from ._wright_fisher import iterate_wright_fisher, wright_fisher_chain

__all__ = [
    "Diffusion",
    "DiffusionSolution",
    "MarkovChain",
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
