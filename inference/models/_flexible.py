"""A history for users with no model in mind: many epochs, whose sizes follow a random walk.

The epochs have fixed lengths in drift time, ∫ dt / size. A neutral spectrum is linear in their sizes, so the
likelihood has one peak. A bottleneck, in which drift time runs fast, gets more epochs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsfs._history import Epoch, History

from ._kinds import ROUGHNESS, SIZE
from ._model import Model, Penalty, Sampling

# The random walk is the prior of these sizes, so their own is flat.
_WALKING_SIZE = SIZE._replace(prior="loguniform(1e-4, 1e6)", typical=(0.5, 2.0))
_EPOCHS_PER_E_FOLD = 2
_MOST_EPOCHS = 24


def visible_drift_times(n: int) -> tuple[float, float]:
    """The drift times ago by which a tenth of n lineages have merged, and by which all have, on average."""
    return 0.2 / n, 2.0


def flexible(n: int) -> Model:
    """The model for a sample of n."""
    sizes = _Sizes(n)
    return Model(
        "flexible",
        sizes,
        dict.fromkeys(sizes.names, _WALKING_SIZE),
        description=f"{len(sizes.names)} epochs whose log sizes follow a random walk",
        penalty=Penalty("the random walk", sizes.steps, tuple(sizes.names), {"roughness": (ROUGHNESS, 1.1)}),
        starts=4,
        sampling=Sampling(acceptance=0.98, linear_in=tuple(sizes.names)),
    )


@dataclass(frozen=True)
class _Sizes:
    n: int

    @property
    def _edges(self) -> np.ndarray:
        """Drift times ago at which epochs begin, oldest first."""
        last, first = visible_drift_times(self.n)
        return np.geomspace(first, last, min(math.ceil(_EPOCHS_PER_E_FOLD * math.log(first / last)), _MOST_EPOCHS))

    @property
    def names(self) -> list[str]:
        return [f"nu{k + 1}" for k in range(len(self._edges))]

    @property
    def _drifts(self) -> np.ndarray:
        return -np.diff(self._edges, append=0.0)

    def __call__(self, **values: Any) -> History:
        pairs = zip(self._drifts.tolist(), self.names, strict=True)
        return History([Epoch(drift * values[name], values[name]) for drift, name in pairs])

    def steps(self, values: Mapping[str, Any]) -> Array:
        """The changes in log size over `roughness`. The prior makes them standard normal."""
        return jnp.diff(jnp.log(jnp.array([1.0, *(values[name] for name in self.names)]))) / values["roughness"]
