"""What a selected class means for each of several populations: its masses in their own units, and what they carry.

The alleles and the load of an individual are sums over the table of S. That is solved at the estimates and expanded to
first order in the history and the dominance, so that an interval's many points need no table of their own.
"""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsfs.dfe import Distribution
from jaxsfs.engines import genotypes_in

from ..likelihood._bins import MassBins, scaled
from ..likelihood._forward import Forward
from ..likelihood._problem import Problem
from ..likelihood._tables import SLOPES_LEVEL, Expansion, Tables, joint_tables
from ..models._model import ModelSpec

# The ends of the names of the rows, which begin with a population's.
ALLELES, LOAD = "harmful_alleles", "relative_load"
# As a share. Burdens that two levels put further apart than this are withheld.
_LARGEST_ERROR = 0.01


def genotypes_about(estimates: Mapping[str, float], problem: Problem, forward: Forward) -> Expansion:
    """An individual's genotypes in each column of one class's table, at the estimates and near them."""

    def genotypes_at(moved: Mapping[str, float]) -> Tables:
        return {"genotypes": _genotypes({**estimates, **moved}, problem, forward, SLOPES_LEVEL)}

    return Expansion.about(estimates, problem.shaping_parameters, genotypes_at)


def are_resolved(estimates: Mapping[str, float], problem: Problem, forward: Forward) -> bool:
    """Whether the next level confirms the burdens. Only strong recessive selection needs that asked."""
    if forward.dominance is None:
        return True
    coarse, fine = (
        _burdens(problem.model, level, forward, _genotypes(estimates, problem, forward, level), dict(estimates))
        for level in (SLOPES_LEVEL, SLOPES_LEVEL + 1)
    )
    return np.allclose(coarse, fine, rtol=_LARGEST_ERROR, atol=0, equal_nan=True)


def _genotypes(values: Mapping[str, float], problem: Problem, forward: Forward, level: int) -> np.ndarray:
    (table,) = joint_tables(problem.model, [forward], values, level).values()
    return genotypes_in(table)


@jax.jit(static_argnums=(0, 1))
def _burdens(model: ModelSpec, level: int, forward: Forward, genotypes: Array, values: Mapping[str, Any]) -> Array:
    return jnp.stack(forward.joint_engine(model(values), values).burdens(level, genotypes))


def has_burdens(model: ModelSpec, forward: Forward) -> bool:
    """Whether the class gets these rows. A genome in parts has no one size for a population, and no one table."""
    return forward.selection is not None and len(forward.populations) > 1 and not model.mixture


@jax.jit(static_argnums=(0, 1))
def by_population(
    model: ModelSpec, bins: MassBins, forward: Forward, genotypes: Expansion, values: Mapping[str, Array]
) -> dict[str, Array]:
    """The rows by name, for each entry of the arrays in `values`."""

    def rows_at(parameters: Mapping[str, Array]) -> dict[str, Array]:
        assert forward.selection

        def burdens_of(tables: Tables) -> Array:
            return _burdens(model, SLOPES_LEVEL, forward, tables["genotypes"], parameters)

        at_the_anchor = burdens_of({"genotypes": genotypes.stack["genotypes"][0]})
        alleles, loads = at_the_anchor * genotypes.growth(burdens_of, parameters)
        theta = parameters["theta"] * parameters[f"{forward.prefix}theta_ratio"]

        S = forward.selection(parameters)
        # The later epochs of a population replace the earlier.
        last_sizes = {epoch.name: epoch.end_size for epoch in model(parameters)._course().epochs}
        # JAX would sort the keys of a plain dict.
        rows = OrderedDict()
        for axis, population in enumerate(forward.populations):
            local_S = scaled(S, last_sizes[population]) if isinstance(S, Distribution) else None
            if local_S is not None:
                for name, mass in bins.masses(local_S, theta, is_beneficial=False).items():
                    rows[f"{population}.{name}"] = mass
            rows[f"{population}.{ALLELES}"] = theta * alleles[axis]
            rows[f"{population}.{LOAD}"] = loads[axis]
        return rows

    return lax.map(rows_at, values)
