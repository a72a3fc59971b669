"""The figure of several populations through time.

The history becomes a demes graph, whose populations demesdraw draws as tubes. The arrows of gene flow are drawn here,
because demesdraw's are too faint. The graph always has the same nominal N0, and only the labels of the axes are in the
units that the user sees.
"""

import copy
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FuncFormatter

from jaxsfs._demography import Demography

from ..results._exports import graph_of
from ..results._results import Fitted, Result
from ..results._subjects import central_history, history_parameters, require_result, unit_of_sizes
from ._axes import BELOW, FAINT, LITERAL, check_style, is_small, plain_number, prepare, set_title, shorten, tinted
from ._history import TimeUnits, axis_units, cautions

if TYPE_CHECKING:
    import demes

# The N0 of the graph. It is large, so that any rate of migration is a small share of a population, as demes requires.
_NOMINAL_N0 = 1e7
# demesdraw's search for a layout leaves more demes than this in a tangle.
_MOST_DEMES_OPTIMISED = 8
# Between the tips of a tree, in widths of the widest tube.
_SPACING = 1.2
# The endings of the names of the rows in real units that the picture shows.
_DRAWN_ROWS = ("_individuals", "_generations", "_migrants")


class _Labelling(NamedTuple):
    """The units in which the axes are labelled.

    Attributes:
        time: what 2·N0 generations come to in these units.
        size: what N0 comes to.
        rows: the result's rows that are in these units, which say what is determined.
        is_free_of_N0: whether the units are real ones, or those of a population of today.
    """

    time: float
    size: float
    time_label: str
    size_label: str
    rows: Mapping[str, Any]
    is_free_of_N0: bool


def demography(
    result: Result,
    ax: Axes | None = None,
    *,
    color: Any = None,
    label: str | None = None,
    units: TimeUnits | None = None,
) -> Axes:
    """The fitted history as tubes, whose widths are the sizes. Arrows are gene flow, forward in time.

    `units` is as for `sizes`, and by default real if the data determine any. Where they determine neither those nor
    N0, the default is the size of a population of today. `color` is that of all the tubes, or a dict by population.
    `label` takes the place of the title.

    Returns:
        The axis.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> result = fit(Spectrum([[0, 300, 50], [300, 200, 100], [50, 100, 0]], labels=["A", "B"]), "panmixia")
        >>> demography(result).get_ylabel()
        'time ago, in 2·N0 generations'
    """
    require_result(result)
    if not isinstance(result.history, Demography):
        raise ValueError("This result is of one population. Draw its history with plot.sizes.")
    history = jax.tree.map(float, central_history(result))
    graph = graph_of(history, _NOMINAL_N0, generation_time=None)
    labelling = _labelling(result, graph, units)
    colours = _colours(graph, color)
    check_style(color=None, label=label)
    ax = prepare(ax, (7, 5.2))

    is_N0_determined = _is_N0_determined(result)
    hides_ancestor = labelling.is_free_of_N0 and not is_N0_determined and len(graph.demes) > 1
    ancestor, *descendants = graph.demes
    if hides_ancestor:
        # Its fitted size may be thousands of times the others', or a thousandth, and means nothing.
        oldest = ancestor.epochs[0]
        oldest.start_size = oldest.end_size = max(_last_size(deme) for deme in descendants)

    centres = _draw_tubes(ax, graph, colours)
    if hides_ancestor:
        _hatch_ancestor(ax, ancestor, centres[ancestor.name])
    _draw_gene_flow(ax, graph, centres, colours)
    _label_times(ax, labelling)
    _label_sizes(ax, graph, centres, labelling)

    title = label
    if title is None:
        title = f"{shorten(result.model, 60)} model"
        if labelling.is_free_of_N0 and is_N0_determined:
            title += f", with N0 ≈ {plain_number(labelling.size, most_digits=3)}"
    undetermined = None
    if hides_ancestor and labelling.rows:
        undetermined = [name for name, row in labelling.rows.items() if not row.determined]
    set_title(ax, title, *cautions(result, undetermined))
    return ax


def _name_of(deme: "demes.Deme") -> str:
    """The population's name in the data. One that demes forbids is kept as the description."""
    return deme.description or deme.name


def _last_size(deme: "demes.Deme") -> float:
    return deme.epochs[-1].end_size


def _demes_of_today(graph: "demes.Graph") -> list["demes.Deme"]:
    return [deme for deme in graph.demes if deme.end_time == 0]


# The units, and the labels of the axes.


def _is_N0_determined(result: Result) -> bool:
    rows = [result.parameters.get("theta"), result.real_units.get("N0")]
    # An unchecked fit is drawn as it stands, and its title says so.
    return not result.has_intervals or all(row is None or row.determined for row in rows)


def _labelling(result: Result, graph: "demes.Graph", units: TimeUnits | None) -> _Labelling:
    """Real units if there are any; else those of N0; and if N0 is not determined, those of a population of today."""
    default = "real" if unit_of_sizes(result) else "relative"
    scale = axis_units(result, units or default)
    rows = history_parameters(result) if result.has_intervals else {}

    if scale.name != "relative":
        # The parameters of a demes graph are in real units already.
        if not result.graph:
            rows = {name: row for name, row in result.real_units.items() if name.endswith(_DRAWN_ROWS)}
        return _Labelling(scale.time, scale.size, scale.time_label, "in individuals", rows, is_free_of_N0=True)

    if units is None and isinstance(result, Fitted) and not _is_N0_determined(result) and len(graph.demes) > 1:
        reference = _reference_deme(result, graph)
        factor = _NOMINAL_N0 / _last_size(reference)
        return _Labelling(
            time=factor,
            size=factor,
            time_label="time ago, in 2·N generations",
            size_label=f"relative to N, that of {shorten(_name_of(reference), 20)}",
            rows={name: row for name, row in result.derived.items() if "/" in name or name.endswith(_DRAWN_ROWS)},
            is_free_of_N0=True,
        )
    return _Labelling(scale.time, scale.size, scale.time_label, "relative to N0", rows, is_free_of_N0=False)


def _reference_deme(result: Result, graph: "demes.Graph") -> "demes.Deme":
    """The population whose size today is the denominator of the result's ratios, or else the first of today's."""
    reference_sizes = []
    for name in result.derived:
        _, slash, denominator = name.rpartition("/")
        if slash and denominator in result.parameters:
            reference_sizes.append(result.parameters[denominator].estimate * _NOMINAL_N0)

    candidates = _demes_of_today(graph)
    for deme in candidates:
        if any(math.isclose(size, _last_size(deme)) for size in reference_sizes):
            return deme
    return candidates[0]


def _label_times(ax: Axes, labelling: _Labelling) -> None:
    """Put ticks at times that are round in the user's units, on an axis that is in the graph's generations."""
    factor = labelling.time / (2 * _NOMINAL_N0)
    top = ax.get_ylim()[1] * factor
    ticks = ax.yaxis.get_major_locator().tick_values(0, top)
    ax.set_yticks([tick / factor for tick in ticks if 0 <= tick <= top])
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value * factor)))
    ax.set_ylabel(labelling.time_label)


def _label_sizes(ax: Axes, graph: "demes.Graph", centres: Mapping[str, float], labelling: _Labelling) -> None:
    """Write each population's name and last size under its tube. A size that the table withholds is withheld here."""
    places = []
    labels = []
    for deme in _demes_of_today(graph):
        size = _last_size(deme) / _NOMINAL_N0 * labelling.size
        rows = [row for row in labelling.rows.values() if math.isclose(row.estimate, size, rel_tol=1e-7)]
        if rows and not any(row.determined for row in rows):
            size_text = "not determined"
        else:
            size_text = plain_number(size, most_digits=3)
        places.append(centres[deme.name])
        labels.append(f"{shorten(_name_of(deme), 20)}\n{size_text}")

    if is_small(ax):
        font_size, subject = "small", "last size"
    else:
        font_size, subject = "medium", "population, and its last size"
    ax.set_xticks(places, labels, fontsize=font_size, **LITERAL)
    ax.set_xlabel(f"{subject} {labelling.size_label}", **LITERAL)


# The tubes.


def _colours(graph: "demes.Graph", color: Any) -> dict[str, str]:
    """The colour of each deme by its name, from the figure's argument `color`."""
    if color is None:
        palette = colormaps["tab10" if len(graph.demes) <= 10 else "tab20"]
        return {deme.name: to_hex(palette(index % palette.N)) for index, deme in enumerate(graph.demes)}

    names = [_name_of(deme) for deme in graph.demes]
    chosen = color if isinstance(color, dict) else dict.fromkeys(names, color)
    for name, colour in chosen.items():
        check_style(colour)
        if name not in names:
            raise ValueError(f"color names {name!r}, which is no population here. Choose from: {', '.join(names)}.")
    return {deme.name: to_hex(chosen.get(_name_of(deme), FAINT)) for deme in graph.demes}


def _draw_tubes(ax: Axes, graph: "demes.Graph", colours: Mapping[str, str]) -> dict[str, float]:
    """Draw the populations with no gene flow. Returns the horizontal place of each one's centre."""
    # Imported here, since it loads SciPy's optimisers.
    from demesdraw.tubes import find_positions, tubes

    with warnings.catch_warnings():
        # With very unequal sizes its layout misses a tolerance by a rounding error, and is sound all the same.
        warnings.filterwarnings("ignore", "Failed to optimise")
        centres = find_positions(graph) if len(graph.demes) <= _MOST_DEMES_OPTIMISED else _places_in_a_tree(graph)

    # A history in which nothing ever happens has no height unless it is given one.
    ancestor = graph.demes[0]
    has_events = ancestor.end_time > 1e-8 * _NOMINAL_N0 or len(ancestor.epochs) > 1
    without_pulses = copy.copy(graph)
    without_pulses.pulses = []
    first_tube = len(ax.collections)
    tubes(
        without_pulses,
        ax,
        colours=colours,
        positions=centres,
        num_lines_per_migration=0,
        max_time=None if has_events else _NOMINAL_N0,
        labels=None,
    )
    # The bands of migration lie behind the tubes, and must not show through.
    for tube, deme in zip(ax.collections[first_tube:], graph.demes, strict=True):
        tube.set(facecolor=tinted(colours[deme.name], 0.5), alpha=1.0)
    return centres


def _places_in_a_tree(graph: "demes.Graph") -> dict[str, float]:
    """Evenly spaced tips, with each ancestor midway between those that succeed it. An admixed deme has its first."""
    spacing = _SPACING * max(max(epoch.start_size, epoch.end_size) for deme in graph.demes for epoch in deme.epochs)
    free_places = itertools.count(0.0, spacing)
    places: dict[str, float] = {}

    def place(deme: "demes.Deme") -> None:
        children = [child for child in graph.demes if child.ancestors[:1] == [deme.name]]
        # Those that branch off during its life stand aside, so that none lies between its successors.
        children.sort(key=lambda child: child.start_time, reverse=True)
        for child in children:
            place(child)
        successors = [places[child.name] for child in children if child.start_time == deme.end_time]
        places[deme.name] = sum(successors) / len(successors) if successors else next(free_places)

    place(graph.demes[0])
    return places


def _hatch_ancestor(ax: Axes, ancestor: "demes.Deme", centre: float) -> None:
    oldest = ancestor.epochs[0]
    bottom = oldest.end_time
    top = ax.get_ylim()[1]
    sides = [centre - oldest.start_size / 2, centre + oldest.start_size / 2]
    ax.fill_between(sides, bottom, top, facecolor="white", edgecolor="#bbbbbb", hatch="//", linewidth=0)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    ax.text(centre, (bottom + top) / 2, "size not\ndetermined", ha="center", va="center", size="small", bbox=box)


# The arrows of gene flow.


class _ArrowStyle(NamedTuple):
    """An entry of the key. `width` is in points, and `most_migrants` in individuals a generation."""

    label: str
    width: float
    most_migrants: float = math.inf
    linestyle: Literal["-", "--"] = "-"


class _Arrow(NamedTuple):
    time: float
    source: str
    destination: str
    style: _ArrowStyle


_MIGRATION_STYLES = (
    _ArrowStyle("under 0.1", width=1.0, most_migrants=0.1),
    _ArrowStyle("0.1 to 1", width=2.0, most_migrants=1.0),
    _ArrowStyle("1 or more", width=3.4),
)
_PULSE_STYLE = _ArrowStyle("a pulse", width=1.6, linestyle="--")
# In individuals a generation. A rate that the search has taken to its bound of 0 is below this, and gets no arrow.
_NO_MIGRANTS = 1e-4
# As shares of the figure's height: the least gap between arrows, and the period that gets a second set of them.
_LEAST_GAP = 0.024
_LONG_PERIOD = 0.6


def _draw_gene_flow(ax: Axes, graph: "demes.Graph", centres: Mapping[str, float], colours: Mapping[str, Any]) -> None:
    """Draw arrows in their source's colour. Those of a migration lie on a grey band that spans its period."""
    height = ax.get_ylim()[1]
    migrations = [migration for migration in graph.migrations if _migrants(graph, migration) > _NO_MIGRANTS]

    # The two directions between a pair of populations share one band.
    bands = set()
    for migration in migrations:
        first, second = sorted([migration.source, migration.dest])
        bands.add((first, second, migration.start_time, migration.end_time))
    for first, second, start, end in sorted(bands):
        sides = [centres[first], centres[second]]
        ax.fill_between(sides, end, min(start, height), color="#f0f0f0", linewidth=0, zorder=0)

    arrows = _migration_arrows(graph, migrations, height)
    for pulse in graph.pulses:
        for source in pulse.sources:
            arrows.append(_Arrow(pulse.time, source, pulse.dest, _PULSE_STYLE))

    least_head = 8 if is_small(ax) else 11
    for arrow in arrows:
        # From the edge of one tube to the nearer edge of the other.
        direction = math.copysign(1, centres[arrow.destination] - centres[arrow.source])
        tail = centres[arrow.source] + direction * _size_near(graph[arrow.source], arrow.time) / 2
        head = centres[arrow.destination] - direction * _size_near(graph[arrow.destination], arrow.time) / 2
        patch = FancyArrowPatch(
            (tail, arrow.time),
            (head, arrow.time),
            arrowstyle="-|>",
            mutation_scale=least_head + 2 * arrow.style.width,
            linewidth=arrow.style.width,
            linestyle=arrow.style.linestyle,
            color=colours[arrow.source],
            clip_on=False,
            zorder=3,
            gid=f"{arrow.source} to {arrow.destination}",
        )
        ax.add_artist(patch)

    if arrows and not is_small(ax):
        _add_key(ax, {arrow.style for arrow in arrows})


def _migration_arrows(graph: "demes.Graph", migrations: list[Any], height: float) -> list[_Arrow]:
    """The arrows of each period, spread evenly over it, and beyond it if it is too short to hold them apart."""
    by_period = defaultdict(list)
    for migration in migrations:
        by_period[migration.end_time, min(migration.start_time, height)].append(migration)

    evenly_spread = []
    for (end, start), drawn in by_period.items():
        if start - end > _LONG_PERIOD * height and len(drawn) <= 2:
            drawn = drawn + drawn
        for index, migration in enumerate(drawn):
            time = end + (start - end) * (index + 0.5) / len(drawn)
            migrants = _migrants(graph, migration)
            style = next(style for style in _MIGRATION_STYLES if migrants < style.most_migrants)
            evenly_spread.append(_Arrow(time, migration.source, migration.dest, style))

    # From the present back, each arrow moves up until it clears the last, but never above either of its populations.
    gap = height * min(_LEAST_GAP, 0.5 / max(len(evenly_spread), 1))
    time = -gap / 2
    arrows = []
    for arrow in sorted(evenly_spread, key=lambda arrow: arrow.time):
        founding = min(graph[arrow.source].start_time, graph[arrow.destination].start_time)
        time = min(max(arrow.time, time + gap), founding)
        arrows.append(arrow._replace(time=time))
    return arrows


def _migrants(graph: "demes.Graph", migration: Any) -> float:
    """The individuals that arrive in the last generation of a migration. Their number does not depend on N0."""
    return migration.rate * graph[migration.dest].size_at(migration.end_time)


def _size_near(deme: "demes.Deme", time: float) -> float:
    """The deme's size at the nearest time at which it exists."""
    if time >= deme.start_time:
        return deme.epochs[0].start_size
    return deme.size_at(max(time, deme.end_time))


def _add_key(ax: Axes, styles: set[_ArrowStyle]) -> None:
    handles = []
    for style in (*_MIGRATION_STYLES, _PULSE_STYLE):
        if style in styles:
            handles.append(
                Line2D([], [], color=FAINT, linewidth=style.width, linestyle=style.linestyle, label=style.label)
            )
    ax.legend(
        handles=handles,
        title=None if styles == {_PULSE_STYLE} else "migrants a generation",
        **BELOW,
        borderaxespad=5.5,
        ncols=len(handles),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
