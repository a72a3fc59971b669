"""Histories and demographies from graphs of demes, whose time runs backward and whose sizes count individuals."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import demes

from .._steps import Step
from ._demes_steps import event_times, is_constant, is_linear, size_at, steps_in_order
from ._demes_text import parsed, resolved
from ._files import read_lines


class Span(NamedTuple):
    """An epoch of one population's history."""

    duration: float
    start_size: float
    end_size: float
    is_linear: bool


class _Stay(NamedTuple):
    """The time that the sample's ancestors spend in a deme: from its start until `end_time`."""

    deme: demes.Deme
    end_time: float


def spans_of(source: demes.Graph | str | os.PathLike[str], name: str | None) -> tuple[list[Span], float]:
    """The epochs that follow the first, endless one, in the units of the size in that one, N0; and N0."""
    graph, place = _graph_in(source, "History.from_demes")
    try:
        stays = list(_lineage(graph, _sampled_deme(graph, name)))[::-1]
        ancestral, *epochs = (epoch for stay in stays for epoch in _epochs(stay))
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    N0 = float(ancestral.start_size)
    unit = 2 * N0 * graph.generation_time
    spans = [Span(span.duration / unit, span.start_size / N0, span.end_size / N0, span.is_linear) for span in epochs]
    return spans, N0


def steps_of(source: demes.Graph | str | os.PathLike[str]) -> tuple[str, list[Step], float]:
    """The root's name, the steps that follow its first, endless epoch, and the size in that one, N0."""
    graph, place = _graph_in(source, "Demography.from_demes")
    require_supported(graph, place)
    root = graph.demes[0]
    return root.name, steps_in_order(graph, event_times(graph)), float(root.epochs[0].start_size)


def require_supported(graph: demes.Graph, place: str) -> None:
    """Refuse what no demography can express. `place` starts the error."""
    root, *others = (deme for deme in graph.demes if not deme.ancestors)
    try:
        if others:
            raise ValueError(
                f"{root.name} and {others[0].name} both have no ancestor, and a demography starts from one "
                "population. Give them a common ancestor, long enough ago that its time does not matter."
            )
        for deme in graph.demes:
            for index in range(len(deme.epochs)):
                _refuse_other_models(deme, index)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _graph_in(source: demes.Graph | str | os.PathLike[str], caller: str) -> tuple[demes.Graph, str]:
    """The graph, and what an error should call it."""
    if isinstance(source, demes.Graph):
        return source, caller
    if isinstance(source, str | os.PathLike):
        return _load(Path(source)), os.fspath(source)
    raise ValueError(
        f"{caller} takes a demes.Graph or the path of a YAML file, not {type(source).__name__}. "
        "For an msprime Demography, call its to_demes() first."
    )


def _load(path: Path) -> demes.Graph:
    return resolved(parsed("\n".join(read_lines(path)), str(path)), str(path))


def _sampled_deme(graph: demes.Graph, name: str | None) -> demes.Deme:
    names = ", ".join(deme.name for deme in graph.demes)
    if name is not None:
        if not isinstance(name, str) or name not in graph:
            raise ValueError(f"there is no deme {name!r}. Choose from {names}.")
        return graph[name]
    living = [deme for deme in graph.demes if deme.end_time == 0]
    if not living:
        last = min(graph.demes, key=lambda deme: deme.end_time)
        raise ValueError(
            f"no deme lasts to the present: {last.name} ends at time {last.end_time:g}. "
            f"For a sample taken at that time, pass deme={last.name!r}."
        )
    if len(living) > 1:
        raise ValueError(
            f"{len(living)} demes last to the present ({', '.join(deme.name for deme in living)}), and a history is "
            f"of one. Name the one that is sampled, as in deme={living[0].name!r}."
        )
    return living[0]


def _lineage(graph: demes.Graph, deme: demes.Deme) -> Iterator[_Stay]:
    """Backward in time. Other demes have no bearing on the sample so long as nothing flows in from them."""
    stay = _Stay(deme, deme.end_time)
    while True:
        _refuse_gene_flow(graph, stay)
        yield stay
        parents = [name for name, share in zip(stay.deme.ancestors, stay.deme.proportions, strict=True) if share]
        if not parents:
            return
        if len(parents) > 1:
            raise _beyond_one_deme(f"{stay.deme.name} is an admixture of {' and '.join(parents)}")
        stay = _Stay(graph[parents[0]], stay.deme.start_time)


def _refuse_gene_flow(graph: demes.Graph, stay: _Stay) -> None:
    name = stay.deme.name
    for migration in graph.migrations:
        if migration.dest == name and migration.rate and migration.start_time > stay.end_time:
            raise _beyond_one_deme(f"{name} receives migrants from {migration.source}")
    for pulse in graph.pulses:
        if pulse.dest == name and pulse.time >= stay.end_time:
            raise _beyond_one_deme(f"{name} receives a pulse from {' and '.join(pulse.sources)} at time {pulse.time:g}")


def _beyond_one_deme(fault: str) -> ValueError:
    return ValueError(f"{fault}, which the history of one deme cannot express. Use Demography.from_demes.")


def _epochs(stay: _Stay) -> Iterator[Span]:
    """Durations and sizes in the graph's own units."""
    for index, epoch in enumerate(stay.deme.epochs):
        if epoch.start_time <= stay.end_time:
            return
        _refuse_other_models(stay.deme, index)
        end_time = max(epoch.end_time, stay.end_time)
        yield Span(epoch.start_time - end_time, epoch.start_size, size_at(epoch, end_time), is_linear(epoch))


def _refuse_other_models(deme: demes.Deme, index: int) -> None:
    epoch, place = deme.epochs[index], f"epochs[{index}] of {deme.name}"
    for key in ("selfing_rate", "cloning_rate"):
        if rate := getattr(epoch, key):
            raise ValueError(
                f"{place} has a {key} of {rate:g}, and jaxsfs assumes random mating. "
                "Remove the rate, and give effective sizes."
            )
    if not is_constant(epoch) and epoch.size_function not in ("exponential", "linear"):
        raise ValueError(
            f"{place} has a {epoch.size_function} size_function. Sizes may be constant, exponential or linear."
        )
