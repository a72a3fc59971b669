"""The bins in which a distribution of selection is summarised, and the names of their masses.

Edges are in S = 2·N0·s, in 4Ns = 2·S, or in s itself. A mass is named for its unit and its bin, as in `mass(-10,-1]` or
`mass_4Ns(-100,-10]`, and the report reads the bin back from that name.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsfs import dfe
from jaxsfs.dfe._distribution import USUAL_EDGES

from ._problem import Problem

# The `masses=` of a verb: the edges of bins, by unit.
Masses = Mapping[str, Sequence[float]]

UNITS = ("S", "4Ns", "s")
# Each bin is a row of the report, with an interval to find.
_MOST_EDGES = 30
_NAME_OF_A_MASS = re.compile(r"mass(?:_(?P<unit>4Ns|s))?\((?P<low>.+),(?P<high>.+)\]")


class MassBins(NamedTuple):
    """The bins of one unit.

    Attributes:
        unit: "S", "4Ns" or "s".
        edges: they rise from −∞ to ∞, and include 0.
        uL: for s only, the mutation rate summed over the neutral sites, by which N0 = θ / (4·uL).
    """

    unit: str
    edges: tuple[float, ...]
    uL: float | None = None

    def masses(self, S: dfe.Distribution, theta: Any, is_beneficial: bool) -> dict[str, Array]:
        """Return the mass in each bin, by name. Bins above 0 are left out unless some mutations are beneficial."""
        if self.uL:
            # The edges must be constants, so it is the distribution that is put in units of s = S / (2·N0).
            in_units_of_s = scaled(S, 2 * self.uL / theta)
            assert in_units_of_s
            masses = in_units_of_s.mass(self.edges)
        elif self.unit == "4Ns":
            masses = S.mass([edge / 2 for edge in self.edges])
        else:
            masses = S.mass(list(self.edges))

        stem = "mass" if self.unit == "S" else f"mass_{self.unit}"
        by_name = {}
        for (low, high), mass in zip(itertools.pairwise(self.edges), masses, strict=True):
            if is_beneficial or high <= 0:
                by_name[f"{stem}({low:.12g},{high:.12g}]"] = mass
        return by_name


USUAL = (MassBins("S", USUAL_EDGES),)


def bin_of(name: str) -> tuple[str, float, float] | None:
    """Return the unit and the two edges, if the name is that of a mass."""
    match = _NAME_OF_A_MASS.fullmatch(name)
    if match is None:
        return None
    return match["unit"] or "S", float(match["low"]), float(match["high"])


def in_a_population(name: str) -> tuple[str, str]:
    """Split the name of a summary into its population, which is empty if it has none, and the rest."""
    # An edge of a bin may have a decimal point.
    stem, bracket, edges = name.rpartition("(") if name.endswith("]") else (name, "", "")
    population, _, quantity = stem.rpartition(".")
    return population, quantity + bracket + edges


def checked_bins(masses: Masses | None, problem: Problem, uL: float | None) -> tuple[MassBins, ...]:
    """Check the `masses=` of a verb. The usual bins of S come first, unless others of S take their place."""
    if masses is None:
        return USUAL
    if not isinstance(masses, Mapping) or not set(masses) <= set(UNITS):
        raise ValueError(
            "Masses take the edges of bins by unit, which is S, 4Ns or s: as in --masses 4Ns=-100,-10,-1, or "
            f"masses={{'4Ns': [-100, -10, -1]}}, and not {masses!r:.60}."
        )
    if "s" in masses and not uL:
        raise ValueError("Masses in s depend on N0. Give --mutation-rate and the length (units=), or use S or 4Ns.")
    by_unit = {}
    for unit, edges in masses.items():
        by_unit[unit] = MassBins(unit, _checked_edges(unit, edges), uL if unit == "s" else None)

    signs_by_class = _signs_of_S(problem, must_scale="s" in by_unit)
    if by_unit and not signs_by_class:
        raise ValueError("Masses are those of a distribution of S. Add a selected class with a --dfe such as gamma.")
    if not any(1 in signs for signs in signs_by_class):
        for bins in by_unit.values():
            _refuse_unsigned_edges(bins)
    return tuple(({"S": USUAL[0]} | by_unit).values())


def _checked_edges(unit: str, given: Any) -> tuple[float, ...]:
    """Return the edges in order, with −∞, 0 and ∞ among them."""
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim != 1 or not 0 < len(numbers) <= _MOST_EDGES or np.isnan(numbers).any():
        raise ValueError(f"The edges of {unit} are {given!r:.60}. Give a list of 1 to {_MOST_EDGES} numbers.")
    edges = {-math.inf, 0.0, math.inf}
    for number in numbers:
        # Rounded to the digits of a mass's name, so that no two bins have the same one.
        edges.add(float(f"{number:.12g}"))
    return tuple(sorted(edges))


def _signs_of_S(problem: Problem, must_scale: bool) -> list[set[int]]:
    """Return the signs that S can have, for each class that has a distribution of it.

    If the distributions `must_scale` to units of s, one that cannot is refused now and not after the fit.
    """
    signs_by_class = []

    def trace(values: dict[str, Array]) -> None:
        for sites in problem.classes:
            if sites.forward.selection is None:
                continue
            S = sites.forward.selection({**problem.fixed, **values})
            if not isinstance(S, dfe.Distribution):
                continue
            if must_scale and scaled(S, 1.0) is None:
                raise ValueError(
                    "A Density with breaks can have no masses in s, since they would move with N0. Use S or 4Ns."
                )
            signs_by_class.append({part.sign for part in S._parts(())})

    jax.eval_shape(trace, problem.any_values)
    return signs_by_class


def _refuse_unsigned_edges(bins: MassBins) -> None:
    """Refuse edges that are all above 0 where no mutation is beneficial. Papers often give |S|, so users do too."""
    lowest = bins.edges[1]
    highest = bins.edges[-2]
    if lowest >= 0 and highest > 0:
        raise ValueError(
            f"The edges of {bins.unit} are signed, and harmful mutations lie below 0, but none of these edges does. "
            f"Write -{highest:g} for {highest:g}, and so on."
        )


def scaled(S: Any, factor: Any) -> dfe.Distribution | None:
    """Return the distribution of `factor` times S in any one population. One with breaks, which are fixed, has None."""
    if isinstance(S, dfe.Redrawn | dfe.Correlated):
        return scaled(S.distribution, factor)
    if isinstance(S, dfe.Neutral | dfe.Lethal):
        return S
    if isinstance(S, dfe.Gamma | dfe.Exponential):
        return replace(S, scale=S.scale * factor)
    if isinstance(S, dfe.Lognormal):
        return replace(S, mean_log=S.mean_log + jnp.log(factor))
    if isinstance(S, dfe.Bins):
        return dfe.Bins(S.edges * factor, S.shares)
    if isinstance(S, dfe.Points):
        return dfe.Points(S.magnitudes * factor, S.shares)
    if isinstance(S, dfe.Beneficial):
        magnitudes = scaled(S.distribution, factor)
        return None if magnitudes is None else dfe.Beneficial(magnitudes)
    if isinstance(S, dfe.Mixture):
        components: list[Any] = [scaled(component, factor) for component in S.components]
        if any(component is None for component in components):
            return None
        return dfe.Mixture(zip(S.shares, components, strict=True))
    if isinstance(S, dfe.Density) and not len(S.breaks):
        return dfe.Density(lambda magnitude: S.function(magnitude / factor) / factor)
    return None
