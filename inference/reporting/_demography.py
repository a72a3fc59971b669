"""Several populations through time, drawn by demesdraw."""

import copy
import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import FuncFormatter

from jaxsfs._demography import Demography

from ..results._graph import graph_of
from ..results._results import Fitted, Result
from ..results._subjects import central_history, history_names, require_result, unit_of_sizes
from ._arrows import draw_gene_flow
from ._axes import FAINT, LITERAL, is_small, plain_number, prepare, set_title, shorten, tinted
from ._history import TimeUnits, cautions, scales, time_label
from ._sharing import checked_style

if TYPE_CHECKING:
    import demes

# Stands for N0 where it is not known. It is large, so that any rate of migration is a small share.
_ANY_N0 = 1e7
# The rows in real units that the picture shows.
_DRAWN = ("_individuals", "_generations", "_migrants")


class _Scale(NamedTuple):
    """`time` and `size` are what 2·N0 generations and N0 come to, and `rows` are the result's in those units."""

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
    graph = graph_of(jax.tree.map(float, central_history(result)), _ANY_N0, None)
    scale, colours = _scale_of(result, graph, units), _colours(graph, color)
    checked_style(None, label)
    ax = prepare(ax, (7, 5.2))

    hides_ancestor = scale.is_free_of_N0 and _is_N0_loose(result) and len(graph.demes) > 1
    if hides_ancestor:
        # Its fitted size may be thousands of times the others', or a thousandth, and means nothing.
        first = graph.demes[0].epochs[0]
        first.start_size = first.end_size = max(deme.epochs[-1].end_size for deme in graph.demes[1:])
    centres = _draw_tubes(ax, graph, colours)
    if hides_ancestor:
        _hatch_ancestor(ax, graph.demes[0], centres)
    draw_gene_flow(ax, graph, centres, colours)
    _label_times(ax, scale)
    _label_sizes(ax, graph, centres, scale)

    title = f"{shorten(result.model, 60)} model"
    if scale.is_free_of_N0 and not _is_N0_loose(result):
        title += f", with N0 ≈ {plain_number(scale.size, 3)}"
    set_title(ax, title if label is None else label, *cautions(result, _loose(scale) if hides_ancestor else None))
    return ax


def _is_N0_loose(result: Result) -> bool:
    rows = result.parameters.get("theta"), result.real_units.get("N0")
    return any(row and not row.determined for row in rows)


def _scale_of(result: Result, graph: "demes.Graph", units: TimeUnits | None) -> _Scale:
    parameters = {name: result.parameters[name] for name in history_names(result)}
    unit, time, size = scales(result, units or ("real" if unit_of_sizes(result) else "relative"))
    if unit != "relative":
        rows = {name: row for name, row in result.real_units.items() if name.endswith(_DRAWN)}
        return _Scale(time, size, time_label(unit), "in individuals", parameters if result.graph else rows, True)
    lasting = [deme for deme in graph.demes if deme.end_time == 0]
    if units is None and isinstance(result, Fitted) and _is_N0_loose(result) and len(graph.demes) > 1:
        reference = _reference(result, lasting)
        name, factor = shorten(_name_of(reference), 20), _ANY_N0 / reference.epochs[-1].end_size
        rows = {name: row for name, row in result.derived.items() if "/" in name or name.endswith(_DRAWN)}
        return _Scale(factor, factor, "time ago, in 2·N generations", f"relative to N, that of {name}", rows, True)
    return _Scale(time, size, time_label(unit), "relative to N0", parameters, False)


def _reference(result: Result, lasting: list["demes.Deme"]) -> "demes.Deme":
    """The population whose size the result's ratios are over, or else the first."""
    denominators = [result.parameters.get(name.rpartition("/")[2]) for name in result.derived if "/" in name]
    for deme in lasting:
        if any(row and math.isclose(row.estimate * _ANY_N0, deme.epochs[-1].end_size) for row in denominators):
            return deme
    return lasting[0]


def _loose(scale: _Scale) -> list[str] | None:
    """What is not determined in the picture's own units, if the result has rows in those."""
    if not scale.rows:
        return None
    return [name for name, row in scale.rows.items() if not row.determined]


def _name_of(deme: "demes.Deme") -> str:
    return deme.description or deme.name


def _colours(graph: "demes.Graph", color: Any) -> dict[str, str]:
    """By the name of each deme."""
    if color is None:
        palette = colormaps["tab10" if len(graph.demes) <= 10 else "tab20"]
        return {deme.name: to_hex(palette(k % palette.N)) for k, deme in enumerate(graph.demes)}
    names = [_name_of(deme) for deme in graph.demes]
    chosen = color if isinstance(color, dict) else dict.fromkeys(names, color)
    for name, colour in chosen.items():
        checked_style(colour, None)
        if name not in names:
            raise ValueError(f"color names {name!r}, which is no population here. Choose from: {', '.join(names)}.")
    return {deme.name: to_hex(chosen.get(_name_of(deme), FAINT)) for deme in graph.demes}


def _draw_tubes(ax: Axes, graph: "demes.Graph", colours: Mapping[str, str]) -> dict[str, float]:
    """Gives the centre of each. demesdraw's own lines for gene flow are too faint, so it is left to draw none."""
    from demesdraw.tubes import find_positions, tubes  # Only now, since it loads SciPy's optimisers.

    with warnings.catch_warnings():
        # With very unequal sizes its layout misses a tolerance by a rounding error, and is sound all the same.
        warnings.filterwarnings("ignore", "Failed to optimise")
        centres = find_positions(graph)
    without_pulses = copy.copy(graph)
    without_pulses.pulses = []
    # Otherwise a model with no split would have no height.
    has_span = graph.demes[0].end_time > 1e-8 * _ANY_N0 or len(graph.demes[0].epochs) > 1
    earlier = len(ax.collections)
    tubes(
        without_pulses,
        ax,
        colours=colours,
        positions=centres,
        num_lines_per_migration=0,
        max_time=None if has_span else _ANY_N0,
        labels=None,
    )
    # The bands of migration lie behind the tubes, and must not show through.
    for fill, deme in zip(ax.collections[earlier:], graph.demes, strict=True):
        fill.set(facecolor=tinted(colours[deme.name], 0.5), alpha=1.0)
    return centres


def _hatch_ancestor(ax: Axes, ancestor: "demes.Deme", centres: Mapping[str, float]) -> None:
    centre, first, top = centres[ancestor.name], ancestor.epochs[0], ax.get_ylim()[1]
    sides = [centre - first.start_size / 2, centre + first.start_size / 2]
    ax.fill_between(sides, first.end_time, top, facecolor="white", edgecolor="#bbbbbb", hatch="//", linewidth=0)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    ax.text(
        centre, (first.end_time + top) / 2, "size not\ndetermined", ha="center", va="center", size="small", bbox=box
    )


def _label_times(ax: Axes, scale: _Scale) -> None:
    factor = scale.time / (2 * _ANY_N0)
    top = ax.get_ylim()[1] * factor
    ticks = ax.yaxis.get_major_locator().tick_values(0, top)
    ax.set_yticks([tick / factor for tick in ticks if 0 <= tick <= top])
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value * factor)))
    ax.set_ylabel(scale.time_label)


def _label_sizes(ax: Axes, graph: "demes.Graph", centres: Mapping[str, float], scale: _Scale) -> None:
    """A size that the table withholds is withheld here too."""
    lasting, labels = [deme for deme in graph.demes if deme.end_time == 0], []
    for deme in lasting:
        size = deme.epochs[-1].end_size / _ANY_N0 * scale.size
        rows = [row for row in scale.rows.values() if math.isclose(row.estimate, size, rel_tol=1e-7)]
        is_withheld = bool(rows) and not any(row.determined for row in rows)
        labels.append(f"{shorten(_name_of(deme), 20)}\n{'not determined' if is_withheld else plain_number(size, 3)}")
    places = [centres[deme.name] for deme in lasting]
    ax.set_xticks(places, labels, fontsize="small" if is_small(ax) else "medium", **LITERAL)
    subject = "last size" if is_small(ax) else "population, and its last size"
    ax.set_xlabel(f"{subject} {scale.size_label}", **LITERAL)
