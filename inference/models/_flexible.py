"""A history for users with no model in mind: many epochs, whose log sizes follow a random walk.

The epochs have fixed lengths in drift time, ∫ dt / size, so each lasts its drift time multiplied by its size. A
neutral spectrum is then linear in the sizes, and the likelihood has one peak. A bottleneck, in which drift time runs
fast, gets more epochs. Their edges are evenly spaced in the logarithm, over the drift times that the sample can see.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsfs._history import Epoch, History

from ._kinds import ROUGHNESS, SIZE
from ._model import ModelSpec, Penalty, Sampling
from ._parameters import Values

_EPOCHS_PER_E_FOLD = 2
_MOST_EPOCHS = 24
# The standard deviation of the change in log size from one epoch to the next, unless the user fixes another.
_DEFAULT_ROUGHNESS = 1.1
# The likelihood has one peak, so a few starts are enough.
_STARTS = 4
# Neighbouring sizes trade off along narrow ridges, on which NUTS needs short steps.
_ACCEPTANCE = 0.98
# The random walk is the prior of the sizes, so each size alone has a flat one.
_WALKING_SIZE = SIZE._replace(prior="loguniform(1e-4, 1e6)", typical=(0.5, 2.0))


def visible_drift_times(n: int) -> tuple[float, float]:
    """The drift times ago by which a tenth of n lineages have merged, and by which all have, on average."""
    return 0.2 / n, 2.0


def flexible(n: int) -> ModelSpec:
    """The flexible model for a sample of `n` chromosomes."""
    walk = _RandomWalk(n)
    sizes = walk.sizes
    penalty = Penalty(
        label="the random walk",
        residuals=walk.standardised_steps,
        names=sizes,
        settings={"roughness": (ROUGHNESS, _DEFAULT_ROUGHNESS)},
    )
    meanings = {size: f"size in epoch {number} of {len(sizes)}" for number, size in enumerate(sizes, start=1)}
    meanings[sizes[0]] += " (the oldest)"
    meanings[sizes[-1]] += " (the latest)"
    return ModelSpec(
        "flexible",
        walk,
        dict.fromkeys(sizes, _WALKING_SIZE),
        description=f"{len(sizes)} epochs whose log sizes follow a random walk",
        meanings=meanings,
        penalty=penalty,
        starts=_STARTS,
        sampling=Sampling(acceptance=_ACCEPTANCE, linear_in=sizes),
    )


@dataclass(frozen=True)
class _RandomWalk:
    """The epochs for a sample of `n` chromosomes. Two for the same n are equal, and so share compiled programs."""

    n: int

    @property
    def start_times(self) -> np.ndarray:
        """The drift time ago at which each epoch begins, oldest first."""
        newest, oldest = visible_drift_times(self.n)
        epochs = math.ceil(_EPOCHS_PER_E_FOLD * math.log(oldest / newest))
        return np.geomspace(oldest, newest, min(epochs, _MOST_EPOCHS))

    @property
    def sizes(self) -> tuple[str, ...]:
        """The name of the parameter that is each epoch's size, oldest first."""
        return tuple(f"nu{index + 1}" for index in range(len(self.start_times)))

    def __call__(self, **values: Any) -> History:
        drift_times = -np.diff(self.start_times, append=0.0)
        epochs = []
        for name, drift_time in zip(self.sizes, drift_times.tolist(), strict=True):
            size = values[name]
            epochs.append(Epoch(drift_time * size, size))
        return History(epochs)

    def standardised_steps(self, values: Values) -> Array:
        """Each change in log size, from the ancestral size on, over `roughness`. The prior makes these N(0, 1)."""
        sizes = [1.0] + [values[name] for name in self.sizes]
        return jnp.diff(jnp.log(jnp.array(sizes))) / values["roughness"]
