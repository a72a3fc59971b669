"""What a selected class means for each of several populations: its masses in their own units, and what they carry.

The alleles and the load of an individual are sums over the table of S. That is solved at the estimates and expanded to
first order in the history and the dominance, so that an interval's many points need no table of their own.
"""

from collections import OrderedDict
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsfs.dfe import Distribution

from ..likelihood._bins import MassBins, scaled
from ..likelihood._forward import Forward
from ..likelihood._problem import Problem
from ..likelihood._tables import SLOPES_LEVEL, Expansion, Tables, joint_tables
from ..models._model import Model

# The ends of the names of the rows, which begin with a population's.
ALLELES, LOAD = "harmful_alleles", "relative_load"


def genotypes_about(estimates: Mapping[str, float], problem: Problem, forward: Forward) -> Expansion:
    """An individual's genotypes in each column of one class's table. The coarsest level has them to about 0.1%."""
    engine = jax.eval_shape(lambda values: forward.joint_engine(problem.history(values), values), dict(estimates))

    def genotypes_at(moved: Mapping[str, float]) -> Tables:
        (table,) = joint_tables(problem.model, [forward], {**estimates, **moved}, SLOPES_LEVEL).values()
        return {"genotypes": engine.genotypes(table)}

    return Expansion.about(estimates, problem.shaping_parameters, genotypes_at)


def has_burdens(model: Model, forward: Forward) -> bool:
    """Whether the class gets these rows. A genome in parts has no one size for a population, and no one table."""
    return forward.selection is not None and len(forward.populations) > 1 and not model.mixture


@jax.jit(static_argnums=(0, 1))
def by_population(
    model: Model, bins: MassBins, forward: Forward, genotypes: Expansion, values: Mapping[str, Array]
) -> dict[str, Array]:
    """The rows by name, for each entry of the arrays in `values`."""

    def rows_at(parameters: Mapping[str, Array]) -> dict[str, Array]:
        assert forward.selection
        history = model(parameters)
        engine = forward.joint_engine(history, parameters)

        def burdens_of(tables: Tables) -> Array:
            return jnp.stack(engine.burdens(SLOPES_LEVEL, tables["genotypes"]))

        at_the_anchor = burdens_of({"genotypes": genotypes.stack["genotypes"][0]})
        alleles, loads = at_the_anchor * genotypes.growth(burdens_of, parameters)
        theta = parameters["theta"] * parameters[f"{forward.prefix}theta_ratio"]

        S = forward.selection(parameters)
        # The later epochs of a population replace the earlier.
        last_sizes = {epoch.name: epoch.end_size for epoch in history._course().epochs}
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
