"""The figure of a distribution of S: a bar for its mass in each bin."""

import math
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ..likelihood._bins import bin_of
from ..results._results import FittedClass, Result
from ..results._subjects import choose_class, class_parameters, distributed_classes, require_result
from ._axes import (
    DATA,
    FAINT,
    Layer,
    add_layer,
    add_legend,
    check_style,
    earlier_layers,
    layer_color,
    plain_number,
    prepare,
    shorten,
    width_in_inches,
)

_AXIS_LABELS = {"S": "S = 2·N0·s", "4Ns": "4·N0·s", "s": "s"}
# Bins are 1 apart, and the bars of one bin together have this width.
_BAR_WIDTH = 0.7
_BAR_ALPHA = 0.55

# A bin's lower and upper edge.
_Edges = tuple[float, float]


class _Bars(NamedTuple):
    """What one result drew: its bins, the artists in each, and the greatest height among them."""

    bins: list[_Edges]
    artists: list[list[Artist]]
    top: float


def selection(
    result: Result,
    ax: Axes | None = None,
    *,
    name: str | None = None,
    color: Any = None,
    label: str | None = None,
    units: str | None = None,
) -> Axes:
    """The share of a selected class's new mutations in each bin of S, with 95% intervals.

    `name` is by default the first class with a distribution. A share that is not determined has no bar.
    `units` is "S", or "4Ns" or "s" if the result was given those `masses`, and by default the last that it was given.
    `color` and `label` are as for `sizes`. The bars of several results stand side by side.

    Returns:
        The axis.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import Selected, fit
        >>> neutral, missense = Spectrum([0, 6000, 3000, 2000, 0]), Spectrum([0, 5200, 2000, 1170, 0])
        >>> result = fit(neutral, "constant", selected=[Selected("missense", missense, 2.3, "exponential")], starts=1)
        >>> selection(result).get_ylabel()
        'share of new mutations'
    """
    require_result(result)
    names = distributed_classes(result)
    if not names:
        raise ValueError("This result has no distribution of S to draw. Fit a selected class with a dfe such as gamma.")
    name = choose_class(name, names)
    selected = result.selected[name]

    masses_by_unit = _masses_by_unit(selected)
    units = units or list(masses_by_unit)[-1]
    if units not in list(masses_by_unit):
        raise ValueError(
            f"This result has masses in {' and '.join(masses_by_unit)}, and not in {units!r}. Choose one of those, or "
            "fit again with --masses (masses=)."
        )
    masses = masses_by_unit[units]

    ax = prepare(ax)
    earlier = earlier_layers(ax, "selection", units)
    earlier_bars = [layer.drawing for layer in earlier]
    bins = _shared_bins(list(masses), earlier_bars)
    check_style(color, label)
    color = layer_color(color, earlier)

    bars = _draw_bars(ax, masses, color)
    all_bars = [*earlier_bars, bars]
    _put_side_by_side(all_bars)
    _label_bins(ax, bins)
    # A legend needs room above the bars.
    headroom = 1.25 if label else 1.05
    top = headroom * max(drawn.top for drawn in all_bars)
    ax.set(xlim=(-0.6, len(bins) - 0.4), ylim=(0, top or 1))
    ax.set(xlabel=_AXIS_LABELS[units], ylabel="share of new mutations")
    if label:
        # An empty patch stands for the result, which may have no bar at all.
        ax.fill_between([], [], color=color, alpha=_BAR_ALPHA, linewidth=0, label=label)
        add_legend(ax, loc="upper center", ncols=3, borderaxespad=0)

    layer = Layer(figure="selection", units=units, label=label, cautions=_cautions(result, name), drawing=bars)
    title = f"{shorten(name)}: {shorten(selected.dfe)}, with 95% intervals"
    add_layer(ax, bars.artists[0][0], layer, earlier, title)
    return ax


def _masses_by_unit(selected: FittedClass) -> dict[str, dict[_Edges, Any]]:
    """The rows of a class's masses, by the unit of their bins and then by their edges."""
    masses: dict[str, dict[_Edges, Any]] = {}
    for name, row in selected.summaries.items():
        if mass_bin := bin_of(name):
            unit, low, high = mass_bin
            masses.setdefault(unit, {})[low, high] = row
    return masses


def _shared_bins(bins: list[_Edges], earlier: list[_Bars]) -> list[_Edges]:
    """The bins of the whole axis. A result with no beneficial mutations has only the first of them."""
    bins_of_each = [bins] + [bars.bins for bars in earlier]
    longest = max(bins_of_each, key=len)
    for some in bins_of_each:
        if longest[: len(some)] != some:
            raise ValueError("This axis already shows other bins. Fit both results with the same --masses (masses=).")
    return longest


def _draw_bars(ax: Axes, masses: dict[_Edges, Any], color: Any) -> _Bars:
    artists: list[list[Artist]] = []
    heights = []
    for place, row in enumerate(masses.values()):
        if row.interval:
            (bar,) = ax.bar(place, row.estimate, width=_BAR_WIDTH, color=color, alpha=_BAR_ALPHA)
            (whisker,) = ax.plot([place, place], row.interval, color=DATA, marker="_", markersize=6)
            artists.append([bar, whisker])
            heights.append(row.interval[1])
        elif row.fixed:
            (bar,) = ax.bar(place, row.estimate, width=_BAR_WIDTH, color=color, alpha=_BAR_ALPHA)
            artists.append([bar])
            heights.append(row.estimate)
        else:
            style: dict[str, Any] = {"ha": "center", "va": "bottom", "rotation": 90, "fontsize": "small"}
            text = ax.text(place, 0.03, "not determined", color=FAINT, transform=ax.get_xaxis_transform(), **style)
            artists.append([text])
    return _Bars(bins=list(masses), artists=artists, top=max(heights, default=0.0))


def _put_side_by_side(all_bars: list[_Bars]) -> None:
    """Narrow and move the bars of every result on the axis, so that they share each bin."""
    width = _BAR_WIDTH / len(all_bars)
    middle = (len(all_bars) - 1) / 2
    for index, bars in enumerate(all_bars):
        for place, artists in enumerate(bars.artists):
            centre = place + (index - middle) * width
            for artist in artists:
                if isinstance(artist, Rectangle):
                    artist.set(x=centre - width / 2, width=width)
                elif isinstance(artist, Line2D):
                    artist.set(xdata=[centre, centre])
                else:
                    artist.update({"x": centre})


def _label_bins(ax: Axes, bins: list[_Edges]) -> None:
    """Write each bin's edges under it: on two lines if it is under an inch wide, and upright under half an inch."""
    inches = width_in_inches(ax) / len(bins)
    if inches < 1.0:
        gap, font_size = "\n", "small"
    else:
        gap, font_size = " ", "medium"

    labels = []
    for low, high in bins:
        if math.isinf(low):
            labels.append(f"≤ {plain_number(high)}")
        elif math.isinf(high):
            labels.append(f"> {plain_number(low)}")
        else:
            labels.append(f"{plain_number(low)}{gap}to {plain_number(high)}")
    ax.set_xticks(range(len(bins)), labels, fontsize=font_size, rotation=90 if inches < 0.5 else 0)


def _cautions(result: Result, class_name: str) -> list[str]:
    cautions = []
    if not result.converged:
        cautions.append("Not converged.")
    undetermined = [name for name, row in class_parameters(result, class_name).items() if not row.determined]
    if undetermined:
        cautions.append(f"Not determined by the data: {', '.join(undetermined)}.")
    return cautions
