"""The parts of a result that figures and reports speak of."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._spectrum import Spectrum

from ..likelihood._bins import bin_of
from ..likelihood._forward import NEUTRAL, population_names, sample_of
from ..likelihood._observation import STEPS, Step, steps_for
from ..models._histories import find_model
from ..models._model import Model
from ._results import Fitted, Result


class Observed(NamedTuple):
    data: Spectrum
    expected: np.ndarray


def require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise ValueError(f"A figure takes what fit, sample or load returns, not a {type(result).__name__}.")


def classes_of(result: Result) -> dict[str, Observed]:
    """Every spectrum that was fitted, the neutral one first."""
    found = {name: Observed(own.data, own.expected) for name, own in result.selected.items()}
    if result.data is None or result.expected is None:
        return found
    return {NEUTRAL: Observed(result.data, result.expected), **found}


def distributed_classes(result: Result) -> list[str]:
    """Those with a distribution of S, and not one value."""
    return [name for name, own in result.selected.items() if any(map(bin_of, own.summaries))]


def choose_class(name: str | None, names: Collection[str]) -> str:
    if name is None:
        return next(iter(names))
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"There is no class {name!r} to draw here. Choose from: {', '.join(names)}.")
    return name


def history_names(result: Result) -> list[str]:
    others = {
        "theta",
        *(step.name for step in STEPS if not step.is_shared),
        *result.options.get("shared_steps", ()),
        *(name for own in result.selected.values() for name in own.names),
    }
    return [name for name in result.parameters if name not in others]


def populations_of(result: Result) -> list[str]:
    """The name of each axis of its spectra."""
    return population_names(next(iter(classes_of(result).values())).data.labels)


def shared_steps(result: Result) -> list[Step]:
    """Those steps of the observation, such as inbreeding, whose parameters all its classes share."""
    names = result.options.get("shared_steps", ())
    return [step for step in steps_for(len(populations_of(result))) if step.name in names]


def named_model(result: Result) -> Model | None:
    """By its parameters too, since a user's function may have the name of one."""
    try:
        model = find_model(result.model, (), sample_of(own.data for own in classes_of(result).values()))
    except ValueError:
        return None
    return model if [*model.kinds, *model.settings] == history_names(result) else None


def loose_history(result: Result) -> list[str]:
    return [name for name in history_names(result) if not result.parameters[name].determined]


def is_arbitrary(result: Result) -> bool:
    """Whether its history is one of many that fit. A penalty holds a history together even where one size is loose."""
    is_loose = isinstance(result, Fitted) and bool(loose_history(result))
    return is_loose and not ((model := named_model(result)) and model.penalty)


def central_history(result: Result) -> Any:
    """That of the estimates in its table. A posterior of a user's own model has only its best draw's."""
    if isinstance(result, Fitted) or not (model := named_model(result)):
        return result.history
    with jax.enable_x64(True):
        return jax.tree.map(float, model({name: row.estimate for name, row in result.parameters.items()}))


def real_N0(result: Result) -> float | None:
    """If the result has one that the data determine."""
    if result.graph:
        import demes

        return demes.loads(result.graph).demes[0].epochs[0].start_size
    row = result.real_units.get("N0")
    return row.estimate if row and row.determined and result.parameters["theta"].determined else None


def unit_of_sizes(result: Result) -> float | None:
    """The individuals that a size of 1 stands for, if the data determine any size or date in real units.

    They may do so though N0 is not determined: a band allows for N0, and so does each row in real units.
    """
    if "N0" not in result.real_units or not result.checked:
        return real_N0(result)
    rows = (row for name, row in result.real_units.items() if name.endswith(("_individuals", "_generations")))
    # The best draw of a posterior goes with its own N0, and not with the median.
    has_central_history = isinstance(result, Fitted) or named_model(result) is not None
    if result.sizes or (has_central_history and any(row.determined for row in rows)):
        return result.real_units["N0"].estimate
    return real_N0(result)


def generation_time(result: Result) -> float | None:
    """In years, if the result's times are."""
    if result.graph:
        import demes

        return graph.generation_time if (graph := demes.loads(result.graph)).time_units == "years" else None
    return result.units.generation_time if result.units else None


def own_rows(result: Result, name: str) -> dict[str, Any]:
    """The parameters of a selected class, without its name before theirs."""
    return {key.removeprefix(f"{name}."): result.parameters[key] for key in result.selected[name].names}
