"""A problem in a form that many models have in common, so that one compiled program serves them all.

A program is compiled for a problem's model and free parameters, which takes longer than a search of two populations
does. In the common form the model is a general one (`_general_split`), and the history's free parameters are so many
anonymous coordinates. Which coordinate sets which of the general model's numbers is then an array, like the counts.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..models._general_split import GeneralSplit, generalised
from ..models._model import GenomePart, ModelSpec
from ..models._parameters import FreeParameter, Values
from ._problem import ROUGH_LEVEL, Problem

# A common form has this many coordinates, and more for pulses. Beyond that they come three at a time. Each spare one
# costs a derivative, and each new number of them a program.
_FEWEST_COORDINATES, _COORDINATES_AT_A_TIME = 12, 3
# With more sites than this the rough level seldom holds across the intervals, and so saves nothing.
_MOST_SITES_FOR_THE_ROUGH_LEVEL = 20_000
_WIRING = "wiring"


class CommonForm(NamedTuple):
    """A problem with the same means as another, and the axis that each of that one's free parameters has in it.

    Its other axes are spare, and change nothing.
    """

    problem: Problem
    axes: np.ndarray


def sharing_programs(problem: Problem) -> Problem:
    """The problem, made to share programs if it is one neutral spectrum under a named split of two populations."""
    model = problem.model
    is_one_neutral_spectrum = not problem.has_selection and not problem.has_several_spectra
    is_a_split_in_two = model.splits is not None and len(model.populations) == 2 and bool(model.names)
    if not (is_one_neutral_spectrum and is_a_split_in_two):
        return problem
    # Once the compiling is shared, even a small spectrum is worth searching at the rough level.
    if problem.counts @ problem.used <= _MOST_SITES_FOR_THE_ROUGH_LEVEL:
        problem = problem.at_level(ROUGH_LEVEL)
    return replace(problem, shares_programs=True)


def as_compiled(problem: Problem, has_derivatives: bool = True) -> CommonForm:
    """The common form of a problem that `shares_programs`. Any other stands for itself."""
    if not problem.shares_programs:
        return CommonForm(problem, np.arange(len(problem.free)))

    general, sources = generalised(problem.model)
    of_the_history = [parameter for parameter in problem.free if parameter.name in problem.model.names]
    others = [parameter for parameter in problem.free if parameter not in of_the_history]
    # Without derivatives a spare coordinate costs nothing, so one number of them serves every special case.
    count = _coordinate_count(general, len(of_the_history)) if has_derivatives else len(sources)
    coordinates = [_Coordinate.between(f"coordinate{axis}", -math.inf, math.inf) for axis in range(count)]

    rows = []
    for source in sources.values():
        if source in problem.names:
            parameter = problem.free[problem.names.index(str(source))]
            rows.append(_Wire(of_the_history.index(parameter), parameter.logarithmic, parameter.unit, constant=0.0))
        else:
            constant = problem.fixed[source] if isinstance(source, str) else source
            rows.append(_Wire(axis=-1, is_logarithmic=False, unit=1.0, constant=constant))

    wired = _Wired(general, tuple(sources), tuple(coordinate.name for coordinate in coordinates))
    fixed: dict[str, Any] = {name: value for name, value in problem.fixed.items() if name not in problem.model.names}
    fixed[_WIRING] = np.array(rows, float)
    common = replace(
        problem,
        model=ModelSpec("general", wired, dict.fromkeys([*wired.coordinates, _WIRING]), mixture=wired.mixture),
        free=(*coordinates, *others),
        fixed=fixed,
        shares_programs=False,
    )
    # The history's parameters take the first coordinates, and the others follow the spare ones.
    axes = {parameter: axis for axis, parameter in enumerate(of_the_history)}
    axes |= {parameter: axis for axis, parameter in enumerate(others, start=count)}
    return CommonForm(common, np.array([axes[parameter] for parameter in problem.free], int))


def _coordinate_count(general: GeneralSplit, needed: int) -> int:
    has_pulses = any(epoch.pulses for epoch in general.history.epochs)
    fewest = _FEWEST_COORDINATES + (_COORDINATES_AT_A_TIME if has_pulses else 0)
    return max(_COORDINATES_AT_A_TIME * math.ceil(needed / _COORDINATES_AT_A_TIME), fewest)


class _Coordinate(FreeParameter):
    """A parameter whose value is its coordinate. The wiring says what that stands for."""

    def value(self, coordinate: Any) -> Any:
        return coordinate


class _Wire(NamedTuple):
    """How one of the general model's numbers is found: as `FreeParameter.value` of a coordinate, or with none."""

    axis: Any
    is_logarithmic: Any
    unit: Any
    constant: Any


@dataclass(frozen=True)
class _Wired:
    """A general model whose `numbers` follow from the `coordinates` by the wiring, which has a `_Wire` for each."""

    general: GeneralSplit
    numbers: tuple[str, ...]
    coordinates: tuple[str, ...]

    def __call__(self, **values: Any) -> Any:
        return self.general.demography(self._numbers_at(values))

    def mixture(self, values: Values) -> list[GenomePart]:
        return self.general.mixture(self._numbers_at(values))

    def _numbers_at(self, values: Values) -> dict[str, Any]:
        wires = _Wire(*values[_WIRING].T)
        coordinates = jnp.stack([values[name] for name in self.coordinates])[wires.axis.astype(int)]
        numbers = jnp.where(wires.is_logarithmic, jnp.exp(coordinates), wires.unit * jnp.sinh(coordinates))
        numbers = jnp.where(wires.axis < 0, wires.constant, numbers)
        # Otherwise XLA would compile these functions again for each use of each number.
        return dict(zip(self.numbers, lax.optimization_barrier(numbers), strict=True))
