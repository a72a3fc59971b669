"""Fit a model of your own, a bottleneck and a recovery, and then draw from its posterior."""

import jax
import numpy as np

from jaxsfs import Epoch, History, Spectrum, expected_sfs
from jaxsfs.inference import fit, sample

jax.config.update("jax_enable_x64", True)


def bottleneck(depth, since):
    """The size fell to `depth` for 0.05 units of time, and has been back at N0 for the last `since`."""
    crash = Epoch(duration=0.05, start_size=depth)
    recovery = Epoch(duration=since, start_size=1.0)
    return History([crash, recovery])


# With a file of your own: data = Spectrum.read("synonymous.fs")
true_history = bottleneck(depth=0.1, since=0.08)
means = expected_sfs(true_history, 40, theta=20_000)
data = Spectrum(np.random.default_rng(1).poisson(means))

bounds = {"depth": (0.001, 1), "since": (0.001, 2)}
result = fit(data, bottleneck, bounds=bounds)
for name, row in result.parameters.items():
    print(f"{name}: {row.estimate:.4g} ± {row.se:.2g}")

posterior = sample(data, bottleneck, bounds=bounds)
probability = np.mean(posterior.draws["depth"] < 0.12)
print(f"P(depth < 0.12) = {probability:.2f}")
