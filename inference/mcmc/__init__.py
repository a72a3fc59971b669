"""Sampling from the posterior with NUTS, the No-U-Turn Sampler.

Sampling starts from the optima of a fit, and `_draws` tells it from beginning to end. It uses:

- `_density`: the posterior density, in coordinates that have no bounds;
- `_modes`: the posterior's modes, each with a normal approximation and a share of the mass;
- `_coordinates`: the further change of coordinates that makes a mode round, for the chains to move in;
- `_nuts`: running numpyro's chains, in threads or side by side on devices;
- `_diagnostics`: summaries of the draws, and whether the chains mixed.
"""
