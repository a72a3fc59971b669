"""Gene flow between the tubes of a demography: arrows for migration and for pulses, forward in time."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from ._axes import FAINT, is_small

if TYPE_CHECKING:
    import demes


class Kind(NamedTuple):
    """A sort of arrow, for fewer than `most_migrants` individuals a generation. Its `width` is in points."""

    label: str
    width: float
    most_migrants: float = math.inf
    line: Literal["-", "--"] = "-"


_MIGRATIONS = (Kind("under 0.1", 1.0, 0.1), Kind("0.1 to 1", 2.0, 1.0), Kind("1 or more", 3.4))
_PULSE = Kind("a pulse", 1.6, line="--")
# A rate that the search has taken to its bound of 0 gets no arrow. In individuals a generation.
_NO_MIGRANTS = 1e-4
# Arrows lie at least this share of the height apart, and a period has a second set if it is this long.
_LEAST_GAP, _LONG_PERIOD = 0.024, 0.6


class Arrow(NamedTuple):
    time: float
    source: str
    destination: str
    kind: Kind


def draw_gene_flow(ax: Axes, graph: "demes.Graph", centres: Mapping[str, float], colours: Mapping[str, Any]) -> None:
    """The tubes are at `centres`. An arrow has its source's colour, and lies on a band that spans its period."""
    height = ax.get_ylim()[1]
    migrations = [flow for flow in graph.migrations if _migrants(graph, flow) > _NO_MIGRANTS]
    for pair, start, end in {
        (frozenset((flow.source, flow.dest)), flow.start_time, flow.end_time) for flow in migrations
    }:
        sides = [centres[name] for name in sorted(pair)]
        ax.fill_between(sides, end, min(start, height), color="#f0f0f0", linewidth=0, zorder=0)
    placed = list(_of_migrations(graph, migrations, height))
    for pulse in graph.pulses:
        placed += [Arrow(pulse.time, source, pulse.dest, _PULSE) for source in pulse.sources]

    for arrow in placed:
        direction = math.copysign(1, centres[arrow.destination] - centres[arrow.source])
        tail = centres[arrow.source] + direction * _size_at(graph[arrow.source], arrow.time) / 2
        head = centres[arrow.destination] - direction * _size_at(graph[arrow.destination], arrow.time) / 2
        patch = FancyArrowPatch(
            (tail, arrow.time),
            (head, arrow.time),
            arrowstyle="-|>",
            mutation_scale=(8 if is_small(ax) else 11) + 2 * arrow.kind.width,
            linewidth=arrow.kind.width,
            linestyle=arrow.kind.line,
            color=colours[arrow.source],
            clip_on=False,
            zorder=3,
            gid=f"{arrow.source} to {arrow.destination}",
        )
        ax.add_artist(patch)
    _add_key(ax, {arrow.kind for arrow in placed})


def _of_migrations(graph: "demes.Graph", migrations: list[Any], height: float) -> Iterator[Arrow]:
    """Those of one period are spread evenly over it, and beyond it if it is too short to hold them apart."""
    by_period = defaultdict(list)
    for flow in migrations:
        by_period[flow.end_time, min(flow.start_time, height)].append(flow)
    wanted = []
    for (end, start), flows in by_period.items():
        if start - end > _LONG_PERIOD * height and len(flows) <= 2:
            flows = 2 * flows
        for k, flow in enumerate(flows):
            kind = next(kind for kind in _MIGRATIONS if _migrants(graph, flow) < kind.most_migrants)
            wanted.append(Arrow(end + (start - end) * (k + 0.5) / len(flows), flow.source, flow.dest, kind))
    gap = height * min(_LEAST_GAP, 0.5 / max(len(wanted), 1))
    time = -gap / 2
    for arrow in sorted(wanted, key=lambda arrow: arrow.time):
        founding = min(graph[arrow.source].start_time, graph[arrow.destination].start_time)
        time = min(max(arrow.time, time + gap), founding)
        yield arrow._replace(time=time)


def _migrants(graph: "demes.Graph", flow: Any) -> float:
    """The individuals that arrive in the last generation of a migration. They do not depend on N0."""
    return flow.rate * graph[flow.dest].size_at(flow.end_time)


def _size_at(deme: "demes.Deme", time: float) -> float:
    """At the nearest time at which it exists."""
    return deme.epochs[0].start_size if time >= deme.start_time else deme.size_at(max(time, deme.end_time))


def _add_key(ax: Axes, kinds: set[Kind]) -> None:
    if not kinds or is_small(ax):
        return
    handles = [
        Line2D([], [], color=FAINT, linewidth=kind.width, linestyle=kind.line, label=kind.label)
        for kind in (*_MIGRATIONS, _PULSE)
        if kind in kinds
    ]
    ax.legend(
        handles=handles,
        title=None if kinds == {_PULSE} else "migrants a generation",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=5.5,
        ncols=len(handles),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
