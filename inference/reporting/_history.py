"""The figure of one population's size against time, and the units and cautions of any figure of a history."""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxsfs._history import History, _filled_in
from jaxsfs._values import require_choice

from ..results._results import Fitted, Result
from ..results._subjects import (
    generation_time,
    is_arbitrary,
    real_N0,
    require_result,
    undetermined_history,
    unit_of_sizes,
)
from ._axes import (
    BELOW,
    FAINT,
    Layer,
    add_layer,
    add_legend,
    band_style,
    check_style,
    earlier_layers,
    is_small,
    label_logarithms,
    layer_color,
    plain_number,
    prepare,
    shorten,
)

TimeUnits = Literal["relative", "real", "generations", "years"]

# The band may run this many times beyond the curve before it is cut off.
_WIDEST_VIEW = 100.0
# A change between neighbouring times is drawn as a step if it is at least this large in log size...
_LEAST_STEP = 0.03
# ...and this many times as large as the changes on either side of it.
_STEP_OVER_NEIGHBOURS = 3.0


class AxisUnits(NamedTuple):
    """The units of a figure of a history.

    Attributes:
        name: "relative", "generations" or "years".
        time: what 2·N0 generations come to in these units.
        size: what N0 comes to.
    """

    name: str
    time: float = 1.0
    size: float = 1.0

    @property
    def time_label(self) -> str:
        if self.name == "relative":
            return "time ago, in 2·N0 generations"
        return f"{self.name} ago"


class _Curve(NamedTuple):
    """Size against time, with its band, as it is drawn."""

    times: np.ndarray
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray


class _View(NamedTuple):
    """The times and the sizes that the axis must show for one result."""

    first_time: float
    last_time: float
    smallest: float
    largest: float


def sizes(
    result: Result,
    ax: Axes | None = None,
    *,
    color: Any = None,
    label: str | None = None,
    units: TimeUnits | None = None,
) -> Axes:
    """Size against time ago, with a pointwise 95% band. Times that the sample cannot see are hatched.

    The band includes the uncertainty of N0. A fit whose history is not determined is dashed: read its band.

    Args:
        color: any that matplotlib knows.
        label: names the result in the legend, in place of a title, so that several can share the axis. The times
            that the sample cannot see are then dotted, and have no band.
        units: "generations" or "years", with sizes in individuals; "real" for years if they are known; or
            "relative" to the estimate of N0, with any real units on the other two sides. The default is "relative",
            unless a label is given and the result has real units.

    Returns:
        The axis.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> sizes(fit(Spectrum([0, 600, 300, 200, 0]), "constant")).get_ylabel()
        'size, relative to N0'
    """
    require_result(result)
    if result.sizes is None:
        raise ValueError("This result is of several populations. Draw its history with plot.demography.")
    if not units:
        units = "real" if label and unit_of_sizes(result) else "relative"
    scale = axis_units(result, units)
    ax = prepare(ax, (7, 4.8))
    earlier = earlier_layers(ax, "sizes", scale.name)
    check_style(color, label)

    line, view = _draw_curve(ax, result, scale, layer_color(color, earlier), label)
    views = [layer.drawing for layer in earlier]
    _set_axes(ax, [*views, view], scale)
    if label:
        add_legend(ax)
    else:
        add_legend(ax, **BELOW, borderaxespad=4.2, ncols=2 if is_small(ax) else 3)

    # N0, and the real units on the other two sides, would be true of one result alone.
    notes = cautions(result)
    if earlier:
        for side in list(ax.child_axes):
            side.remove()
    elif label is None:
        notes += _N0_notes(result)
        if scale.name == "relative" and real_N0(result):
            _add_real_units(ax, result)

    layer = Layer(figure="sizes", units=scale.name, label=label, cautions=notes, drawing=view)
    add_layer(ax, line, layer, earlier, title=f"{shorten(result.model)} model")
    return ax


def axis_units(result: Result, units: str) -> AxisUnits:
    """The units that a figure's argument `units` means for this result."""
    require_choice("units", units, ("relative", "real", "generations", "years"))
    if units == "relative":
        return AxisUnits("relative")

    N0 = unit_of_sizes(result)
    years = generation_time(result)
    if N0 is None:
        raise ValueError(
            "This result has no real units, or its N0 is not determined. Fit it with --mutation-rate (units=), or "
            "draw it with units='relative'."
        )
    if units == "years" and not years:
        raise ValueError("This result has no generation time. Fit it with one, or draw it with units='generations'.")
    if units == "generations" or not years:
        return AxisUnits("generations", time=2 * N0, size=N0)
    return AxisUnits("years", time=2 * N0 * years, size=N0)


def cautions(result: Result, undetermined: list[str] | None = None) -> list[str]:
    """The reasons to doubt a figure of the result's history.

    A figure in other units than the parameters' names the rows that are `undetermined` in its units.
    """
    if undetermined is None:
        undetermined = undetermined_history(result)
    notes = []
    if not result.converged:
        notes.append("Not converged.")
    if not result.has_intervals:
        notes.append("Unchecked: other histories may fit as well.")
    elif undetermined:
        if isinstance(result, Fitted):
            consequence = "Very different histories fit about as well."
        else:
            consequence = "The prior shapes this."
        notes.append(f"Not determined by the data: {', '.join(undetermined)}. {consequence}")
    return notes


def _draw_curve(ax: Axes, result: Result, scale: AxisUnits, color: Any, label: str | None) -> tuple[Any, _View]:
    """Draw the estimate and its band, and mark the times that the sample cannot see. Returns the estimate's line."""
    assert result.sizes
    curve = _upright_curve(result)
    times = scale.time * curve.times
    estimate = scale.size * curve.estimate
    first_seen, last_seen = scale.time * np.array(result.sizes.seen)
    is_seen = (first_seen <= times) & (times <= last_seen)
    is_shown = np.ones_like(is_seen) if label is None else is_seen

    is_one_of_many = is_arbitrary(result)
    if is_one_of_many:
        name, linestyle = "one history of many", "--"
    elif isinstance(result, Fitted):
        name, linestyle = "estimate", "-"
    else:
        name, linestyle = "posterior median", "-"
    (line,) = ax.plot(times[is_shown], estimate[is_shown], color=color, linestyle=linestyle, label=label or name)
    smallest = estimate.min()
    largest = estimate.max()

    # A band that was not checked against the likelihood means nothing around an arbitrary history.
    is_band_sound = result.checked or not is_one_of_many
    if is_band_sound and np.any(curve.high > curve.low):
        low = scale.size * curve.low[is_shown]
        high = scale.size * curve.high[is_shown]
        ax.fill_between(times[is_shown], low, high, **band_style(color, None if label else "95% band"))
        smallest = np.clip(low.min(), smallest / _WIDEST_VIEW, smallest)
        largest = np.clip(high.max(), largest, largest * _WIDEST_VIEW)

    if label is None:
        hatching: dict[str, Any] = {"facecolor": "#f4f4f4", "edgecolor": "#cccccc", "hatch": "//", "linewidth": 0}
        ax.axvspan(times[0], first_seen, zorder=0, label="not seen by the sample", **hatching)
        ax.axvspan(last_seen, times[-1], zorder=0, **hatching)
        ax.axvline(first_seen, color=FAINT, linewidth=0.6)
        ax.axvline(last_seen, color=FAINT, linewidth=0.6)
    else:
        # Hatching would be true of one result alone.
        ax.plot(times, estimate, color=color, linestyle=":", linewidth=1)
    return line, _View(first_time=times[0], last_time=times[-1], smallest=smallest, largest=largest)


def _upright_curve(result: Result) -> _Curve:
    """The result's curve with two more points at each step, which would otherwise be drawn as a slope."""
    assert result.sizes
    times = result.sizes.times
    sizes = np.array([result.sizes.estimate, result.sizes.low, result.sizes.high])

    # The time of each step, by the index of the point before it. Steps that stand out in any of the three curves are
    # put midway between their points, on the logarithmic scale.
    changes = np.abs(np.diff(np.log(np.maximum(sizes, 1e-300))))
    padded = np.pad(changes, [(0, 0), (1, 1)])
    neighbours = np.maximum(padded[:, :-2], padded[:, 2:])
    is_step = (changes > _LEAST_STEP) & (changes > _STEP_OVER_NEIGHBOURS * neighbours)
    step_times = {}
    for index in np.flatnonzero(is_step.any(axis=0)):
        step_times[index] = np.sqrt(times[index] * times[index + 1])

    # A fit's curve is one history, whose steps are known exactly.
    if isinstance(result, Fitted):
        for time in _times_of_jumps(result.history):
            if times[0] < time <= times[-1]:
                step_times[np.searchsorted(times, time) - 1] = time

    # From the last, so that the indices of the others stay true.
    for index in sorted(step_times, reverse=True):
        both_sides = sizes[:, index : index + 2]
        times = np.insert(times, index + 1, [step_times[index]] * 2)
        sizes = np.hstack([sizes[:, : index + 1], both_sides, sizes[:, index + 1 :]])
    return _Curve(times, *sizes)


def _times_of_jumps(history: Any) -> np.ndarray:
    """How long ago the size of a `History` jumps, in 2·N0 generations."""
    assert isinstance(history, History)
    epochs = np.array(list(_filled_in(history.epochs)), float).reshape(-1, 3)
    durations, start_sizes, end_sizes = epochs.T
    start_times = np.cumsum(durations[::-1])[::-1]
    sizes_before = np.append(1.0, end_sizes)[:-1]
    return start_times[~np.isclose(start_sizes, sizes_before)]


def _set_axes(ax: Axes, views: list[_View], scale: AxisUnits) -> None:
    """Make both axes logarithmic, and wide enough for every result on them."""
    ax.set(xscale="log", yscale="log", xlabel=scale.time_label)
    ax.set_ylabel("size, relative to N0" if scale.name == "relative" else "individuals")

    first_time = min(view.first_time for view in views)
    last_time = max(view.last_time for view in views)
    ax.set_xlim(first_time, last_time)
    label_logarithms(ax.xaxis, *ax.get_xlim())

    smallest = min(view.smallest for view in views)
    largest = max(view.largest for view in views)
    # The margin is at least 30%, makes the axis span at least a factor of 5, and grows with a wide range.
    margin = max(1.3, (5 * smallest / largest) ** 0.5, (largest / smallest) ** 0.05)
    ax.set_ylim(smallest / margin, largest * margin)
    label_logarithms(ax.yaxis, *ax.get_ylim())


def _N0_notes(result: Result) -> list[str]:
    if not result.graph and "N0" not in result.real_units:
        return []
    N0 = real_N0(result)
    if N0 is None:
        return ["N0 is not determined."]
    row = result.real_units.get("N0")
    if row and row.fixed:
        return [f"N0 is fixed at {plain_number(N0)}."]
    return [f"N0 is about {plain_number(N0, most_digits=3)}."]


def _add_real_units(ax: Axes, result: Result) -> None:
    """Mark real times along the top of a figure in relative units, and individuals along its right side."""
    real = axis_units(result, "real")
    top = ax.secondary_xaxis("top", functions=_scaling(real.time))
    right = ax.secondary_yaxis("right", functions=_scaling(real.size))
    top.set_xlabel(real.time_label)
    right.set_ylabel("individuals")
    # Their scales are set when they are first drawn, which would undo the ticks below unless it is done now.
    top.apply_aspect()
    right.apply_aspect()
    label_logarithms(top.xaxis, *ax.get_xlim(), ax=ax)
    label_logarithms(right.yaxis, *ax.get_ylim())


def _scaling(factor: float) -> tuple[Any, Any]:
    """Multiplication by the factor, and its inverse."""
    return (lambda values: values * factor), (lambda values: values / factor)
