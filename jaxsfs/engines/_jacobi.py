"""The basis of the moments, for the joint engine."""

from ._moments import decay_rates, modes_seen, sampling_matrix, sampling_weights

__all__ = ["decay_rates", "modes_seen", "sampling_matrix", "sampling_weights"]
