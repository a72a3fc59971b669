"""Fit a model of your own, a bottleneck and a recovery, and then draw from its posterior."""

import jax
import numpy as np

from jaxsfs import Epoch, History, Spectrum, expected_sfs
from jaxsfs.inference import fit, sample

jax.config.update("jax_enable_x64", True)


def bottleneck(depth, since):
    return History([Epoch(duration=0.05, start_size=depth), Epoch(duration=since, start_size=1.0)])


# With a file of your own: data = Spectrum.read("synonymous.fs")
means = expected_sfs(bottleneck(depth=0.1, since=0.08), 40, theta=20_000)
data = Spectrum(np.random.default_rng(1).poisson(means))
bounds = {"depth": (0.001, 1), "since": (0.001, 2)}

for name, row in fit(data, bottleneck, bounds=bounds).parameters.items():
    print(f"{name}: {row.estimate:.4g} ± {row.se:.2g}")

posterior = sample(data, bottleneck, bounds=bounds)
print(f"P(depth < 0.12) = {np.mean(posterior.draws['depth'] < 0.12):.2f}")
