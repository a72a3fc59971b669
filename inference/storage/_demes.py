"""A result's history as a demes model, whose description says how far to trust it."""

import demes

from ..results._exports import graph_of
from ..results._results import Result, Sampled
from ..results._subjects import classes_of, named_model, undetermined_history


def demes_of(result: Result) -> bytes:
    """The contents of `history.yaml`. The result must have a graph of its own, or N0 among its real units."""
    if result.graph:
        graph = demes.loads(result.graph)
    else:
        assert result.units
        N0 = result.real_units["N0"].estimate
        first_class = next(iter(classes_of(result).values()))
        graph = graph_of(result.history, N0, result.units.generation_time, first_class.data.label)
    graph.description = _description(result)
    return demes.dumps(graph).encode()


def _description(result: Result) -> str:
    N0 = result.real_units.get("N0")
    sentences = [f"The {result.model} model, fitted with jaxsfs."]
    if isinstance(result, Sampled) and N0:
        sentences.append("It is the draw of highest density, scaled by the posterior median of N0.")
    elif isinstance(result, Sampled):
        sentences.append("It is the draw of highest density.")

    model = named_model(result)
    if model and model.mixture:
        sentences.append("It is the history of the sites that neither barriers nor linked selection touch.")

    undetermined = list(undetermined_history(result))
    if N0 and not N0.determined:
        undetermined.append("N0")
    if not result.has_intervals:
        sentences.append("It is unchecked: other histories may fit as well.")
    elif undetermined:
        names = ", ".join(undetermined)
        sentences.append(f"The data do not determine {names}, so this is one of many histories that fit.")
    if not result.converged:
        sentences.append("The run did not converge.")
    return " ".join(sentences)
