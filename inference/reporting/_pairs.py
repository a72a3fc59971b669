"""The figure of a posterior's parameters, two at a time.

All the panels are on one matplotlib axis, since hundreds of axes would take a minute to draw. Each panel is a unit
square of it, and each parameter's draws are scaled to run from 0 to 1. The first row is at the top, so with k
parameters the panel in row r and column c has its lower left corner at (c, k − 1 − r).
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection

from ..results._results import Sampled
from ..results._subjects import require_result
from ._axes import DATA, LITERAL, MODEL, check_style, plain_number, prepare, set_title, shorten

MOST_PARAMETERS = 25
_MOST_DOTS = 100_000
_MOST_DOTS_IN_A_PANEL = 2000
_HISTOGRAM_BINS = 24
# As shares of a panel's side: the margin around its draws, and the two places at which values are written.
_MARGIN = 0.07
_TICK_PLACES = np.array([0.15, 0.85])


class _ScaledDraws(NamedTuple):
    """A parameter's draws as places from 0 to 1, with its label and the values at `_TICK_PLACES`."""

    places: np.ndarray
    label: str
    tick_labels: list[str]


def pairs(
    result: Sampled,
    ax: Axes | None = None,
    *,
    names: Iterable[str] | None = None,
    color: Any = None,
    label: str | None = None,
) -> Axes:
    """The draws of each pair of parameters, with each one's histogram on the diagonal.

    `names` chooses up to 25 parameters, and is by default the first 25. One that is positive and spans over a
    factor of 10 is on a logarithmic scale. Each is in its own units. `label` takes the place of the title.

    Returns:
        The axis.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import sample
        >>> pairs(sample(Spectrum([0, 600, 300, 200, 0]), "constant")).has_data()
        True
    """
    chosen = _chosen_names(result, names)
    check_style(color, label)
    parameters = [_scaled_draws(result, name) for name in chosen]
    count = len(parameters)
    ax = prepare(ax, (side_of(count), side_of(count)))

    _draw_panels(ax, count)
    _draw_dots(ax, parameters, DATA if color is None else color)
    _draw_histograms(ax, parameters, MODEL if color is None else color)
    ax.set(xlim=(0, count), ylim=(0, count), aspect="equal")
    ax.spines[:].set_visible(False)
    _label_axis(ax.xaxis, parameters, rotation=90)
    # The first row holds only a histogram, whose height is not a value of its parameter.
    _label_axis(ax.yaxis, list(reversed(parameters[1:])), rotation=0)

    title = "posterior draws" if label is None else label
    if not result.converged:
        title += " (not converged)"
    notes = []
    if names is None and count < len(result.draws):
        notes.append(f"The first {count} of {len(result.draws)} parameters.")
    if any(not result.parameters[name].determined for name in chosen):
        notes.append("* Not determined by the data, so shaped by the prior.")
    set_title(ax, title, *notes)
    return ax


def side_of(count: int) -> float:
    """The side, in inches, that a figure of so many parameters needs."""
    return float(np.clip(2.5 + 0.9 * count, 4, 15))


def _chosen_names(result: Sampled, names: Iterable[str] | None) -> list[str]:
    require_result(result)
    if not isinstance(result, Sampled):
        raise ValueError("A fit has no draws to pair. Use sample.")
    sampled = list(result.draws)
    if names is None:
        return sampled[:MOST_PARAMETERS]

    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [str(names)]
    chosen = list(names)
    for name in chosen:
        if name not in sampled:
            raise ValueError(f"There are no draws of {name!r}. Choose from: {', '.join(sampled)}.")
    if not 0 < len(chosen) <= MOST_PARAMETERS:
        raise ValueError(f"names has {len(chosen)} parameters. Give from 1 to {MOST_PARAMETERS}.")
    return chosen


def _scaled_draws(result: Sampled, name: str) -> _ScaledDraws:
    label = shorten(name, 28)
    if not result.parameters[name].determined:
        label += "*"
    values = result.draws[name].ravel()
    is_logarithmic = values.min() > 0 and values.max() > 10 * values.min()
    if is_logarithmic:
        values = np.log(values)
        label += " (log)"

    lowest = values.min()
    extent = np.ptp(values)
    ticks = lowest + extent * _TICK_PLACES
    if is_logarithmic:
        ticks = np.exp(ticks)
    # A chain that never moved has all its draws in the middle.
    places = (values - lowest) / extent if extent else np.full(len(values), 0.5)
    return _ScaledDraws(places, label, tick_labels=_told_apart(*ticks))


def _told_apart(low: float, high: float) -> list[str]:
    """Two values as text, with enough digits that rounding moves neither by much of the gap between them."""
    if high != low:
        magnitude = max(abs(low), abs(high))
        digits = 2 + int(np.ceil(np.log10(magnitude / (high - low))))
        # A plain number has three digits, or all those of a whole number under ten million.
        is_plain_enough = digits <= 3 or 10**digits <= magnitude < 1e7
        if not is_plain_enough:
            return [f"{value:,.{digits}g}".replace("-", "−") for value in (low, high)]
    return [plain_number(low), plain_number(high)]


def _inset(shares: np.ndarray, margin: float = _MARGIN) -> np.ndarray:
    """Places from 0 to 1, moved inside a panel's margin."""
    return margin + (1 - 2 * margin) * shares


def _draw_panels(ax: Axes, count: int) -> None:
    """A grey square for each panel on or below the diagonal."""
    square = _inset(np.array([(0, 0), (1, 0), (1, 1), (0, 1)]), margin=0.025)
    squares = []
    for row in range(count):
        for column in range(row + 1):
            squares.append(square + np.array([column, count - 1 - row]))
    ax.add_collection(PolyCollection(squares, facecolor="#f4f4f4", zorder=0))


def _draw_dots(ax: Axes, parameters: list[_ScaledDraws], color: Any) -> None:
    """Evenly thinned draws in each panel below the diagonal, all as one artist."""
    count = len(parameters)
    if count == 1:
        return
    panels = count * (count + 1) // 2
    draws = len(parameters[0].places)
    dots_in_panel = min(draws, _MOST_DOTS_IN_A_PANEL, _MOST_DOTS // panels)
    kept = np.linspace(0, draws - 1, dots_in_panel, dtype=int)
    places = [_inset(parameter.places[kept]) for parameter in parameters]

    xs = []
    ys = []
    for row in range(count):
        for column in range(row):
            xs.append(column + places[column])
            ys.append(count - 1 - row + places[row])

    if dots_in_panel < 300:
        size, alpha = 2.5, 0.7
    elif count < 10:
        size, alpha = 2.2, 0.3
    else:
        size, alpha = 1.2, 0.4
    style: dict[str, Any] = {"color": color, "markersize": size, "markeredgewidth": 0, "alpha": alpha}
    ax.plot(np.concatenate(xs), np.concatenate(ys), "o", rasterized=True, **style)


def _draw_histograms(ax: Axes, parameters: list[_ScaledDraws], color: Any) -> None:
    for column, parameter in enumerate(parameters):
        floor = len(parameters) - 1 - column
        heights, edges = np.histogram(parameter.places, bins=_HISTOGRAM_BINS, range=(0, 1))
        tops = floor + _inset(heights / heights.max())
        ax.stairs(tops, column + _inset(edges), baseline=floor + _MARGIN, fill=True, color=color, alpha=0.7)


def _label_axis(axis: Axis, parameters: list[_ScaledDraws], rotation: float) -> None:
    """Write each parameter's name as a major tick, beyond two of its values as minor ones."""
    starts = np.arange(len(parameters))
    names = [parameter.label for parameter in parameters]
    axis.set_ticks(starts + 0.5, names, rotation=rotation, fontsize="small", **LITERAL)

    values = []
    for parameter in parameters:
        values += parameter.tick_labels
    places = starts[:, None] + _inset(_TICK_PLACES)
    axis.set_ticks(places.ravel(), values, minor=True, rotation=rotation, fontsize=7)
    # In points, of which a digit takes about 4.2.
    longest = max(map(len, values), default=0)
    axis.set_tick_params(which="major", length=0, pad=8 + 4.2 * longest)
