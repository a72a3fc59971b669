"""From a demes graph to the steps of a demography, and so to a `Demography` or a `History`.

A graph's time runs backward and its sizes count individuals. The steps run forward in units of 2·N0 generations, and
their sizes are relative to N0, the size of the root in its first, endless epoch.

`steps_in_order` is the one conversion. It visits the graph's times from the oldest to the newest. At each it
founds demes, applies pulses and ends demes, and it then adds an epoch that lasts until the next time. A fit moves the
graph's numbers and may change the order of its times, so the conversion takes both as arguments. For a `History`, the
ancestry of the sampled deme is first cut out as a graph of one deme.
"""

import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import demes
import jax.numpy as jnp

from .._steps import Admix, End, LineageEpoch, Pulse, Split, Step, Wait, lineage_of, size_between
from ._demes_graph import (
    INFINITY,
    ZERO,
    GraphDeme,
    GraphEpoch,
    GraphMigration,
    GraphPulse,
    Number,
    SymbolicGraph,
    resolve,
)
from ._demes_text import checked_graph, parse_yaml
from ._files import read_lines

GraphOrPath: TypeAlias = demes.Graph | str | os.PathLike[str]

# Keeps a quotient finite where a fit has shrunk its divisor to nothing.
_TINY = 1e-300


def read_steps(source: GraphOrPath) -> tuple[str, list[Step], float]:
    """The root and the steps of the demography in a graph or its file, and N0."""
    checked, origin = _graph_in(source, "Demography.from_demes")
    require_supported(checked, origin)
    graph = resolve(checked.asdict(), parameters={})
    return graph.root.name, steps_in_order(graph, graph.event_times(), values={}), graph.N0.value


def read_lineage(source: GraphOrPath, name: str | None) -> tuple[list[LineageEpoch], float]:
    """The epochs of the deme of this name, or of the only one that lasts to the present; and N0."""
    checked, origin = _graph_in(source, "History.from_demes")
    try:
        sampled = _sampled_deme(checked, name)
        graph = _ancestry_of(checked, sampled)
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None
    steps = steps_in_order(graph, graph.event_times(), values={})
    lineage = lineage_of(graph.root.name, steps, sampled.name)
    assert lineage is not None
    return lineage, graph.N0.value


def _graph_in(source: GraphOrPath, caller: str) -> tuple[demes.Graph, str]:
    """The graph, and what an error should call it."""
    if isinstance(source, demes.Graph):
        return source, caller
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        written = parse_yaml("\n".join(read_lines(path)), str(path))
        return checked_graph(written, str(path)), os.fspath(source)
    raise ValueError(
        f"{caller} takes a demes.Graph or the path of a YAML file, not {type(source).__name__}. "
        "For an msprime Demography, call its to_demes() first."
    )


def require_supported(graph: demes.Graph, origin: str) -> None:
    """Refuse what no demography can express. `origin` starts the error."""
    roots = [deme.name for deme in graph.demes if not deme.ancestors]
    if len(roots) > 1:
        raise ValueError(
            f"{origin}: {roots[0]} and {roots[1]} both have no ancestor, and a demography starts from one "
            "population. Give them a common ancestor, long enough ago that its time does not matter."
        )
    try:
        for deme in graph.demes:
            for index in range(len(deme.epochs)):
                _require_supported_epoch(deme, index)
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None


def _require_supported_epoch(deme: demes.Deme, index: int) -> None:
    epoch = deme.epochs[index]
    place = f"epochs[{index}] of {deme.name}"
    for key in ("selfing_rate", "cloning_rate"):
        rate = getattr(epoch, key)
        if rate:
            raise ValueError(
                f"{place} has a {key} of {rate:g}, and jaxsfs assumes random mating. "
                "Remove the rate, and give effective sizes."
            )
    if epoch.start_size != epoch.end_size and epoch.size_function not in ("exponential", "linear"):
        raise ValueError(
            f"{place} has a {epoch.size_function} size_function. Sizes may be constant, exponential or linear."
        )


# The conversion


class _RelativeUnits(NamedTuple):
    """Give a graph's size over N0, and its rate of migration times 2·N0."""

    size: Callable[[Number], Any]
    rate: Callable[[Number], Any]


def steps_in_order(
    graph: SymbolicGraph, order: Sequence[Number], values: Mapping[str, Any], may_run_back: bool = False
) -> list[Step]:
    """The graph's steps at these `values` of its parameters, with its `event_times` in this `order`.

    The structure of the result depends only on the order, so the values may be traced. An epoch whose two times
    have the other order at these values takes no time, or a negative one if it `may_run_back`.
    """
    ranks = ranks_of(order)
    N0 = graph.N0.at(values)
    # A size or a rate that lasts through several epochs is one object in them all, which shows that even if traced.
    units = _RelativeUnits(
        size=cache(lambda size: size.at(values) / N0), rate=cache(lambda rate: 2 * N0 * rate.at(values))
    )
    steps: list[Step] = []
    for time, next_time in itertools.pairwise(order):
        steps.extend(_foundings_and_pulses(graph, time, values))
        steps.extend(_samplings(graph, time))
        for deme in graph.demes.values():
            if deme.end_time == time:
                steps.append(End(deme.name))
        epoch = _epoch_between(graph, time, next_time, ranks, values, units)
        steps.append(epoch if may_run_back else replace(epoch, duration=_at_least(epoch.duration, 0.0)))
    steps.extend(_foundings_and_pulses(graph, order[-1], values))
    steps.extend(_samplings(graph, order[-1]))
    return steps


def _samplings(graph: SymbolicGraph, time: Number) -> Iterator[Step]:
    """A sample is taken of a population as it ends. So one from within a deme's life is of a copy that ends at once."""
    for sampling in graph.samplings:
        if sampling.time == time:
            yield Split(sampling.deme, children=(sampling.deme, sampling.name))
            yield End(sampling.name)


def ranks_of(order: Sequence[Number]) -> dict[Number, int]:
    """The position of each time in the order, with infinity first."""
    return {time: rank for rank, time in enumerate([INFINITY, *order])}


def migrations_after(graph: SymbolicGraph, time: Number, ranks: Mapping[Number, int]) -> Iterator[GraphMigration]:
    """The migrations that go on from the event at `time` until the next."""
    for migration in graph.migrations:
        has_begun = all(ranks[start] <= ranks[time] for start in migration.start_limits)
        has_ended = any(ranks[end] <= ranks[time] for end in migration.end_limits)
        if has_begun and not has_ended:
            yield migration


def _foundings_and_pulses(graph: SymbolicGraph, time: Number, values: Mapping[str, Any]) -> Iterator[Step]:
    """The steps at one instant. Pulses act in the order listed, and a deme is founded as late as they allow."""
    unfounded = {name: deme for name, deme in graph.demes.items() if deme.start_time == time}
    for pulse in graph.pulses:
        if pulse.time != time:
            continue
        if pulse.destination in unfounded:
            yield _founding(unfounded.pop(pulse.destination), values)
        yield from _pulses(pulse, values)
    for deme in unfounded.values():
        yield _founding(deme, values)


def _founding(deme: GraphDeme, values: Mapping[str, Any]) -> Split | Admix:
    if len(deme.ancestors) == 1:
        parent = deme.ancestors[0]
        return Split(parent, children=(parent, deme.name))
    shares = [share.at(values) for share in deme.proportions[:-1]]
    shares.append(_at_least(1 - sum(shares), 0.0))
    # The total is 1 unless a search has stepped past that limit, where it still needs a spectrum to find its way back.
    total = sum(shares)
    return Admix(sources=tuple(deme.ancestors), shares=tuple(share / total for share in shares), child=deme.name)


def _pulses(pulse: GraphPulse, values: Mapping[str, Any]) -> Iterator[Pulse]:
    """A step for each source. The sources act in turn, so each share is enlarged by what the later ones replace."""
    shares = [share.at(values) for share in pulse.proportions]
    for index, source in enumerate(pulse.sources):
        if pulse.proportions[index] == ZERO:
            continue
        left_by_later_sources = _at_least(1 - sum(shares[index + 1 :]), shares[index] + _TINY)
        yield Pulse(source, pulse.destination, shares[index] / left_by_later_sources)


def _epoch_between(
    graph: SymbolicGraph,
    start: Number,
    end: Number,
    ranks: Mapping[Number, int],
    values: Mapping[str, Any],
    units: _RelativeUnits,
) -> Wait:
    """The epoch between two events that follow one another."""
    N0 = graph.N0.at(values)
    sizes: dict[str, tuple[Any, Any]] = {}
    linear = []
    for name, deme in graph.demes.items():
        for epoch in deme.epochs:
            if not ranks[epoch.start_time] <= ranks[start] < ranks[epoch.end_time]:
                continue
            if epoch.is_constant:
                sizes[name] = (units.size(epoch.start_size), None)
            else:
                sizes[name] = (_size_at(epoch, start, values) / N0, _size_at(epoch, end, values) / N0)
            if epoch.is_linear:
                linear.append(name)

    rates = {}
    for migration in migrations_after(graph, start, ranks):
        if migration.rate != ZERO:
            rates[migration.source.name, migration.destination.name] = units.rate(migration.rate)

    elapsed = start.at(values) - end.at(values)
    return Wait(
        duration=elapsed / (2 * N0 * graph.generation_time),
        names=tuple(sizes),
        sizes=tuple(sizes.values()),
        routes=tuple(rates),
        rates=tuple(rates.values()),
        linear=tuple(linear),
    )


def _size_at(epoch: GraphEpoch, time: Number, values: Mapping[str, Any]) -> Any:
    """The size in individuals, at an event within the epoch."""
    start_size = epoch.start_size.at(values)
    end_size = epoch.end_size.at(values)
    if epoch.is_constant or time == epoch.start_time:
        return start_size
    if time == epoch.end_time:
        return end_size
    start_time = epoch.start_time.at(values)
    passed = _at_least(start_time - time.at(values), 0.0)
    duration = _at_least(start_time - epoch.end_time.at(values), passed + _TINY)
    return size_between(start_size, end_size, passed / duration, epoch.is_linear)


def _at_least(number: Any, least: Any) -> Any:
    """The greater of the two. Plain numbers stay plain, and so keep 64 bits whatever JAX's mode."""
    if isinstance(number, Real) and isinstance(least, Real):
        return max(number, least)
    return jnp.maximum(number, least)


# The ancestry of one deme


class _Stay(NamedTuple):
    """The time that the sample's ancestors spend in a deme: from its start until `end_time`."""

    deme: demes.Deme
    end_time: float


def _sampled_deme(graph: demes.Graph, name: str | None) -> demes.Deme:
    if name is not None:
        if not isinstance(name, str) or name not in graph:
            names = ", ".join(deme.name for deme in graph.demes)
            raise ValueError(f"there is no deme {name!r}. Choose from {names}.")
        return graph[name]
    lasting = [deme for deme in graph.demes if deme.end_time == 0]
    if not lasting:
        last = min(graph.demes, key=lambda deme: deme.end_time)
        raise ValueError(
            f"no deme lasts to the present: {last.name} ends at time {last.end_time:g}. "
            f"For a sample taken at that time, pass deme={last.name!r}."
        )
    if len(lasting) > 1:
        names = ", ".join(deme.name for deme in lasting)
        raise ValueError(
            f"{len(lasting)} demes last to the present ({names}), and a history is "
            f"of one. Name the one that is sampled, as in deme={lasting[0].name!r}."
        )
    return lasting[0]


def _ancestry_of(checked: demes.Graph, sampled: demes.Deme) -> SymbolicGraph:
    """A graph of the sampled deme alone, which has its ancestors' epochs before its own.

    The other demes have no bearing on the sample, so long as nothing flows in from them.
    """
    whole = resolve(checked.asdict(), parameters={})
    epochs = []
    for stay in reversed(_stays_of(checked, sampled)):
        departure = Number(float(stay.end_time))
        for index, epoch in enumerate(whole.demes[stay.deme.name].epochs):
            if epoch.start_time <= departure:
                break
            _require_supported_epoch(stay.deme, index)
            end_time = max(epoch.end_time, departure)
            end_size = Number(_size_at(epoch, end_time, values={}))
            epochs.append(epoch._replace(end_time=end_time, end_size=end_size))
    deme = GraphDeme(sampled.name, ancestors=[], proportions=[], epochs=epochs)
    return SymbolicGraph({deme.name: deme}, migrations=[], pulses=[], generation_time=whole.generation_time)


def _stays_of(graph: demes.Graph, sampled: demes.Deme) -> list[_Stay]:
    """Follow the sample's ancestors backward in time, to a deme that has no ancestor."""
    stays = [_Stay(sampled, sampled.end_time)]
    while True:
        _refuse_gene_flow(graph, stays[-1])
        deme = stays[-1].deme
        parents = [name for name, share in zip(deme.ancestors, deme.proportions, strict=True) if share]
        if not parents:
            return stays
        if len(parents) > 1:
            raise _beyond_one_deme(f"{deme.name} is an admixture of {' and '.join(parents)}")
        stays.append(_Stay(graph[parents[0]], end_time=deme.start_time))


def _refuse_gene_flow(graph: demes.Graph, stay: _Stay) -> None:
    name = stay.deme.name
    for migration in graph.migrations:
        if migration.dest == name and migration.rate and migration.start_time > stay.end_time:
            raise _beyond_one_deme(f"{name} receives migrants from {migration.source}")
    for pulse in graph.pulses:
        if pulse.dest == name and pulse.time >= stay.end_time:
            sources = " and ".join(pulse.sources)
            raise _beyond_one_deme(f"{name} receives a pulse from {sources} at time {pulse.time:g}")


def _beyond_one_deme(fault: str) -> ValueError:
    return ValueError(f"{fault}, which the history of one deme cannot express. Use Demography.from_demes.")
