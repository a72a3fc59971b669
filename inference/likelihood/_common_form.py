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

# The coordinates are a multiple of the first, and at least the second. Each spare one costs a derivative.
_COORDINATES_AT_A_TIME, _FEWEST_COORDINATES = 3, 12
_WIRING = "wiring"


class CommonForm(NamedTuple):
    """A problem with the same means as another, and the axis that each of that one's free parameters has in it.

    Its other axes are spare, and change nothing.
    """

    problem: Problem
    axes: np.ndarray


def sharing_programs(problem: Problem) -> Problem:
    """The problem, made to share programs if it is one neutral spectrum of two populations that exchange migrants.

    Without migration it compiles quickly by itself. The rough level repays its further compiling once that is shared.
    """
    model = problem.model
    is_one_neutral_spectrum = not problem.has_selection and not problem.has_several_spectra
    if not (is_one_neutral_spectrum and model.splits and len(model.kinds) and len(model.populations) == 2):
        return problem
    return replace(problem.at_level(ROUGH_LEVEL), shares_programs=True)


def as_compiled(problem: Problem, has_derivatives: bool = True) -> CommonForm:
    """The common form of a problem that `shares_programs`. Any other stands for itself."""
    if not problem.shares_programs:
        return CommonForm(problem, np.arange(len(problem.free)))

    general, sources = generalised(problem.model)
    of_the_history = [parameter for parameter in problem.free if parameter.name in problem.model.names]
    others = [parameter for parameter in problem.free if parameter not in of_the_history]
    count = max(
        _COORDINATES_AT_A_TIME * math.ceil(len(of_the_history) / _COORDINATES_AT_A_TIME),
        _FEWEST_COORDINATES + 3 * any(e.pulses for e in general.history.epochs),
    )
    if not has_derivatives:
        count = len(sources)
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
    common = replace(
        problem,
        model=ModelSpec("general", wired, dict.fromkeys([*wired.coordinates, _WIRING]), mixture=wired.mixture),
        free=(*coordinates, *others),
        fixed=fixed | {_WIRING: np.array(rows, float)},
        shares_programs=False,
    )
    axes = {parameter: axis for axis, parameter in (*enumerate(of_the_history), *enumerate(others, start=count))}
    return CommonForm(common, np.array([axes[parameter] for parameter in problem.free], int))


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
