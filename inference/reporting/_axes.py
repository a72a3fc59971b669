"""What the figures share: colours, axes and their labels, and the means to draw several results on one axis.

A figure may fill a page or be one small panel of a printed one, so text and ticks are chosen by the width of the axis.
Names come from users' files, and so are never read as TeX.

Several results can share an axis. Each call leaves a `Layer` on one of its artists, from which the next call learns
which units, colours and cautions are there already.
"""

import math
import textwrap
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import is_color_like, to_rgb
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

DATA = "#1f3b57"
MODEL = "#d95f02"
FAINT = "#666666"
# One for each result on an axis. Those after the first are Okabe and Ito's, which colour-blind readers can tell apart.
_RESULT_COLOURS = (MODEL, "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")

# The keywords that keep matplotlib from reading a text as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# The keywords that put a legend below its axis.
BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}

# An axis that is narrower than this is taken for a panel of a printed figure.
_SMALL_INCHES = 3.2
_LAYER_ATTRIBUTE = "_jaxsfs_layer"


# Axes and styles.


def prepare(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> Axes:
    """The axis to draw on: the user's, or that of a new figure of `size` inches."""
    if ax is None:
        # Imported here, because pyplot chooses a backend. Through it, the figure shows in notebooks and in plt.show().
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    elif not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib axis or None, not {ax!r:.60}. Choose a class with name=.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def width_in_inches(ax: Any) -> float:
    return ax.bbox.width / ax.figure.dpi


def is_small(ax: Any) -> bool:
    """Whether the axis is as narrow as a panel of a printed figure."""
    return width_in_inches(ax) < _SMALL_INCHES


def check_style(color: Any, label: Any = None) -> None:
    """Refuse a `color` or a `label` that cannot be drawn."""
    if not isinstance(label, str | None):
        raise ValueError(f"label must be text, not {label!r:.60}.")
    if color is not None and not is_color_like(color):
        raise ValueError(f"color must be one that matplotlib knows, such as 'teal' or '#0072b2', not {color!r:.60}.")


def band_style(color: Any, label: str | None, alpha: float = 0.2) -> dict[str, Any]:
    return {"color": color, "alpha": alpha, "linewidth": 0, "label": label}


def tinted(color: Any, strength: float) -> tuple[float, ...]:
    """A mixture with the share `strength` of the colour, and the rest white."""
    return tuple(1 - strength * (1 - channel) for channel in to_rgb(color))


# Text and numbers.


def shorten(text: str, most: int = 40) -> str:
    """The text in at most so many letters. Both ends are kept, since names often differ only at one."""
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[: half - 1]}…{text[-half:]}"


def set_title(ax: Axes, title: str, *cautions: str) -> None:
    """Write the title, and each caution on a line below it, wrapped to the width of the axis."""
    font_size = "medium"
    letters_in_line = 80
    if is_small(ax):
        font_size = "small"
        letters_in_line = max(int(15 * width_in_inches(ax)), 30)
    lines = [textwrap.fill(line, letters_in_line) for line in (title, *cautions) if line]
    ax.set_title("\n".join(lines), loc="left", fontsize=font_size, pad=9, **LITERAL)


def add_legend(ax: Axes, **placing: Any) -> None:
    """A legend of all the artists that have a label, with each label once. `placing` is as for `Axes.legend`."""
    handles, labels = ax.get_legend_handles_labels()
    handle_by_label = dict(zip(labels, handles, strict=True))
    if not handle_by_label:
        return
    style: dict[str, Any] = {"frameon": False, "fontsize": "small"}
    if is_small(ax):
        style.update(handlelength=1.4, labelspacing=0.3)
    legend = ax.legend(list(handle_by_label.values()), list(handle_by_label), **style, **placing)
    for text in legend.get_texts():
        text.set(**LITERAL)


def plain_number(value: float, most_digits: int | None = None) -> str:
    """A number without TeX: 0.25, 12,000 or 3e−7. `most_digits` rounds it to so many significant digits first."""
    if most_digits is not None:
        value = float(f"{value:.{most_digits}g}")
    if value and not 1e-4 <= abs(value) < 1e7:
        mantissa, exponent = f"{value:.2e}".split("e")
        text = f"{float(mantissa):g}e{int(exponent)}"
    elif abs(value) >= 100:
        text = f"{value:,.0f}"
    else:
        text = f"{value:.3g}"
    return text.replace("-", "−")


def _short_number(value: float) -> str:
    if 1e6 <= value < 1e9:
        return f"{value / 1e6:g}M"
    if 1e3 <= value < 1e6:
        return f"{value / 1e3:g}k"
    return plain_number(value)


def label_logarithms(axis: Axis, low: float, high: float, ax: Axes | None = None) -> None:
    """Mark a logarithmic axis from `low` to `high` with plain numbers, close enough that a short range has several.

    Plain numbers also spare loading the TeX parser. A secondary axis has no width yet, so it is given the `ax` that
    it lies along.
    """
    decades = math.log10(high / low)
    is_horizontal = axis.axis_name == "x"  # type: ignore[attr-defined]
    is_crowded = is_horizontal and is_small(ax or axis.axes)
    most_ticks = 7 if is_crowded and decades > 2 else None
    axis.set_major_locator(LogLocator(subs=_ticks_in_a_decade(decades, is_crowded), numticks=most_ticks))

    write = _short_number if is_crowded else plain_number
    axis.set_major_formatter(FuncFormatter(lambda value, _: write(value)))
    axis.set_minor_formatter(NullFormatter())
    # Each tick takes long to lay out, and the minor ones would say little.
    axis.set_ticks([], minor=True)


def _ticks_in_a_decade(decades: float, is_crowded: bool) -> tuple[float, ...]:
    if is_crowded:
        # It gets the ticks of a wide axis that spans one decade more.
        decades += 1
    if decades > 3:
        return (1,)
    if decades > 2:
        return (1, 3)
    if decades > 1 or is_crowded:
        return (1, 2, 5)
    return (1, 1.5, 2, 3, 5, 7)


# Several results on one axis.


class Layer(NamedTuple):
    """What one call of a figure drew on an axis.

    Attributes:
        figure: the name of the figure's function. Layers of one figure can share an axis if their `units` agree.
        label: the result's name in the legend, if the user gave one.
        cautions: the sentences that the title must hold for this result.
        drawing: whatever that figure needs to know of this call in order to add another result.
    """

    figure: str
    units: str
    label: str | None
    cautions: list[str]
    drawing: Any = None


def earlier_layers(ax: Axes, figure: str, units: str) -> list[Layer]:
    """The layers of this figure that are on the axis already. They must be in the same units."""
    layers = []
    for artist in ax.get_children():
        layer = getattr(artist, _LAYER_ATTRIBUTE, None)
        if layer and layer.figure == figure:
            layers.append(layer)
    if layers and layers[0].units != units:
        raise ValueError(
            f"This axis already shows a result in {layers[0].units} units, and this one would be in {units}. Give both "
            "the same units=, or use another axis."
        )
    return layers


def layer_color(color: Any, earlier: list[Layer]) -> Any:
    """The user's colour, or else the next that the earlier layers have not taken."""
    if color is not None:
        return color
    return _RESULT_COLOURS[len(earlier) % len(_RESULT_COLOURS)]


def add_layer(ax: Axes, artist: Artist, layer: Layer, earlier: list[Layer], title: str) -> None:
    """Record the layer, and write the title. That of a shared axis has only the cautions of all its layers."""
    # On an artist and not on the axis, so that clearing the axis forgets it.
    setattr(artist, _LAYER_ATTRIBUTE, layer)

    layers = [*earlier, layer]
    cautions = []
    for drawn in layers:
        prefix = f"{shorten(drawn.label)}: " if drawn.label else ""
        cautions += [prefix + caution for caution in drawn.cautions]

    # An unlabelled layer writes its title, which a second layer must then remove. Otherwise a user's title stays.
    is_titled = bool(title) and any(drawn.label is None for drawn in layers)
    if cautions or is_titled:
        is_alone = not earlier and layer.label is None
        set_title(ax, title if is_alone else "", *cautions)
