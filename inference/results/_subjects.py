"""What the tables, the figures and the report all ask of a result: its classes, its history, and its real units.

A result is plain data, and may have been loaded from a file. So whatever is known of its model is looked up again
here, from the model's name.
"""

from collections.abc import Collection
from typing import Any

import jax

from ..likelihood._bins import bin_of
from ..likelihood._forward import NEUTRAL, Portion
from ..likelihood._observation import STEPS, ObservationStep, steps_for
from ..likelihood._several import sample_of_classes
from ..models._histories import find_model
from ..models._model import ModelSpec
from ._results import Fitted, FittedSpectrum, Result


def require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise ValueError(f"A figure takes what fit, sample or load returns, not a {type(result).__name__}.")


# The classes of sites.


def classes_of(result: Result) -> dict[str, FittedSpectrum]:
    """Every spectrum that was fitted, by the name of its class. The neutral one is first."""
    classes = dict(result.spectra)
    if result.data is not None and result.expected is not None:
        classes[NEUTRAL] = FittedSpectrum(result.data, result.expected)
    for name, selected in result.selected.items():
        classes[name] = FittedSpectrum(selected.data, selected.expected)
    return classes


def distributed_classes(result: Result) -> list[str]:
    """The names of the selected classes that have a distribution of S, and not one value."""
    names = []
    for name, selected in result.selected.items():
        if any(bin_of(summary) for summary in selected.summaries):
            names.append(name)
    return names


def choose_class(name: str | None, names: Collection[str]) -> str:
    """The class that a figure was asked for, which is by default the first of `names`."""
    if name is None:
        return next(iter(names))
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"There is no class {name!r} to draw here. Choose from: {', '.join(names)}.")
    return name


def class_parameters(result: Result, class_name: str) -> dict[str, Any]:
    """The rows of a selected class's parameters, by their short names: "shape" for "missense.shape"."""
    rows = {}
    for name in result.selected[class_name].names:
        rows[name.removeprefix(f"{class_name}.")] = result.parameters[name]
    return rows


def sample_of(result: Result) -> dict[str, int]:
    """The number of chromosomes of each population, by name."""
    spectra = {name: fitted.data for name, fitted in classes_of(result).items()}
    return sample_of_classes(spectra, are_several=bool(result.spectra))


def populations_of(result: Result) -> list[str]:
    """The names of the sampled populations, in the order of the axes."""
    return list(sample_of(result))


def has_joint_spectrum(result: Result) -> bool:
    return any(fitted.data.counts.ndim > 1 for fitted in classes_of(result).values())


def portions_of(result: Result) -> dict[str, Portion]:
    """If the data were several spectra, how each stands to the first."""
    return {name: Portion(**portion) for name, portion in result.options.get("portions", {}).items()}


def shared_steps(result: Result) -> list[ObservationStep]:
    """The steps of the observation, such as inbreeding, whose parameters all the result's classes share."""
    names = result.options.get("shared_steps", ())
    possible = steps_for(len(populations_of(result)))
    return [step for step in possible if step.name in names]


# The history.


def history_parameters(result: Result) -> dict[str, Any]:
    """The rows of the history's parameters: all but θ, those of the observation, and those of selection."""
    others = {"theta"}
    others.update(step.name for step in STEPS if not step.is_shared)
    others.update(result.options.get("shared_steps", ()))
    for selected in result.selected.values():
        others.update(selected.names)
    for portion in portions_of(result).values():
        others.update(portion.kinds)
    return {name: row for name, row in result.parameters.items() if name not in others}


def undetermined_history(result: Result) -> list[str]:
    """The names of the history's parameters that the data do not determine."""
    return [name for name, row in history_parameters(result).items() if not row.determined]


def named_model(result: Result) -> ModelSpec | None:
    """The named model that was fitted, or None for a user's function or a demes graph."""
    if "declared" in result.options:
        return None
    try:
        model = find_model(result.model, (), sample_of(result))
    except ValueError:
        return None
    # A user's function may have the name of a model, so the parameters must agree too.
    if [*model.kinds, *model.settings] != list(history_parameters(result)):
        return None
    return model


def is_arbitrary(result: Result) -> bool:
    """Whether a fit's history is only one of many that fit about as well."""
    if not isinstance(result, Fitted) or not undetermined_history(result):
        return False
    # A penalty holds a history together even where one size is not determined.
    model = named_model(result)
    return model is None or not model.penalty


def central_history(result: Result) -> Any:
    """The history of the estimates in the result's table, which for a posterior are the medians.

    A user's model cannot be called again, so a posterior of one has only the history of its best draw.
    """
    if isinstance(result, Fitted):
        return result.history
    model = named_model(result)
    if model is None:
        return result.history
    medians = {name: row.estimate for name, row in result.parameters.items()}
    with jax.enable_x64(True):
        return jax.tree.map(float, model(medians))


# Real units.


def real_N0(result: Result) -> float | None:
    """N0 in diploid individuals, if the result has real units and the data determine it."""
    if result.graph:
        import demes

        return demes.loads(result.graph).demes[0].epochs[0].start_size
    N0 = result.real_units.get("N0")
    if N0 and N0.determined and result.parameters["theta"].determined:
        return N0.estimate
    return None


def unit_of_sizes(result: Result) -> float | None:
    """The individuals that a relative size of 1 stands for, if the data determine any size or date in real units.

    They may do so though N0 is not determined: a band allows for the error of N0, and so does each row in real units.
    """
    if "N0" not in result.real_units or not result.checked:
        return real_N0(result)
    if result.sizes:
        return result.real_units["N0"].estimate

    # The best draw of a posterior goes with the N0 of that draw, and not with the median.
    has_central_history = isinstance(result, Fitted) or named_model(result) is not None
    if has_central_history:
        for name, row in result.real_units.items():
            if name.endswith(("_individuals", "_generations")) and row.determined:
                return result.real_units["N0"].estimate
    return real_N0(result)


def generation_time(result: Result) -> float | None:
    """The years in a generation, if the result has times in years."""
    if result.graph:
        import demes

        graph = demes.loads(result.graph)
        return graph.generation_time if graph.time_units == "years" else None
    if result.units:
        return result.units.generation_time
    return None
