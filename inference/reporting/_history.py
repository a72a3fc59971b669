"""Size against time."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from jaxsfs._history import History, _filled_in
from jaxsfs._values import require_choice

from ..results._results import Fitted, Result
from ..results._subjects import generation_time, is_arbitrary, loose_history, real_N0, require_result, unit_of_sizes
from ..uncertainty._sizes import Sizes
from ._axes import FAINT, band_style, is_small, label_logarithms, plain_number, prepare, shorten
from ._sharing import Layer, add_layer, add_legend, checked_style, earlier_layers

TimeUnits = Literal["relative", "real", "generations", "years"]

# The band may run this many times beyond the curve before it is cut off.
_WIDEST_VIEW = 100.0
# A change between neighbouring times is a step if it is this large in log size, and this many times those beside it.
_LEAST_STEP, _STEEPER = 0.03, 3.0
_UNSEEN = "not seen by the sample"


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
    if (curve := result.sizes) is None:
        raise ValueError("This result is of several populations. Draw its history with plot.demography.")
    unit, span, N0 = scales(result, units or ("real" if label and unit_of_sizes(result) else "relative"))
    ax, is_loose = prepare(ax, (7, 4.8)), is_arbitrary(result)
    earlier = earlier_layers(ax, "sizes", unit)
    color, style = checked_style(color, label, len(earlier)), "--" if is_loose else "-"
    times, *curves = _upright(curve, _steps(result.history) if isinstance(result, Fitted) else np.zeros(0))
    times, (estimate, lower, upper), seen = span * times, N0 * np.array(curves), span * np.array(curve.seen)
    is_shown = np.full(len(times), True) if label is None else (times >= seen[0]) & (times <= seen[1])
    name = "one history of many" if is_loose else "estimate" if isinstance(result, Fitted) else "posterior median"
    (line,) = ax.plot(times[is_shown], estimate[is_shown], color=color, linestyle=style, label=label or name)
    low, high = estimate.min(), estimate.max()
    if (result.checked or not is_loose) and np.any(upper > lower):
        band = band_style(color, None if label else "95% band")
        ax.fill_between(times[is_shown], lower[is_shown], upper[is_shown], **band)
        reach = [lower[is_shown].min(), upper[is_shown].max()]
        low, high = np.clip(reach, [low / _WIDEST_VIEW, high], [low, high * _WIDEST_VIEW])
    if label is None:
        _hatch(ax, times, seen)
    else:
        ax.plot(times, estimate, color=color, linestyle=":", linewidth=1)

    views = np.array([*(own.extra for own in earlier), view := (times[0], low, times[-1], high)])
    (first, low), (last, high) = views[:, :2].min(axis=0), views[:, 2:].max(axis=0)
    ax.set(xscale="log", yscale="log", xlabel=time_label(unit))
    ax.set_ylabel("size, relative to N0" if unit == "relative" else "individuals")
    room = max(1.3, (5 * low / high) ** 0.5, (high / low) ** 0.05)
    label_logarithms(ax.xaxis, *ax.set_xlim(first, last))
    label_logarithms(ax.yaxis, *ax.set_ylim(low / room, high * room))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2, "ncols": 2 if is_small(ax) else 3}
    add_legend(ax, **({} if label else below))
    # The other two sides would be true of one result alone.
    for side in list(ax.child_axes) if earlier else ():
        side.remove()
    is_alone = not earlier and label is None
    if is_alone and unit == "relative" and real_N0(result):
        _add_real_units(result, ax)
    layer = Layer("sizes", unit, label, cautions(result) + _of_N0(result) * is_alone, view)
    add_layer(ax, line, layer, earlier, f"{shorten(result.model)} model")
    return ax


def scales(result: Result, units: str) -> tuple[str, float, float]:
    """The unit of time that is meant, and the factors that put times and sizes in it."""
    require_choice("units", units, ("relative", "real", "generations", "years"))
    if units == "relative":
        return units, 1.0, 1.0
    N0, years = unit_of_sizes(result), generation_time(result)
    if N0 is None:
        raise ValueError(
            "This result has no real units, or its N0 is not determined. Fit it with --mutation-rate (units=), or "
            "draw it with units='relative'."
        )
    if units == "years" and not years:
        raise ValueError("This result has no generation time. Fit it with one, or draw it with units='generations'.")
    return ("years", 2 * N0 * years, N0) if years and units != "generations" else ("generations", 2 * N0, N0)


def time_label(unit: str) -> str:
    return "time ago, in 2·N0 generations" if unit == "relative" else f"{unit} ago"


def _steps(history: Any) -> np.ndarray:
    """How long ago its size jumps."""
    assert isinstance(history, History)
    durations, starts, ends = np.array(list(_filled_in(history.epochs)), float).reshape(-1, 3).T
    return np.cumsum(durations[::-1])[::-1][~np.isclose(starts, np.append(1.0, ends)[:-1])]


def _upright(curve: Sizes, steps: np.ndarray) -> np.ndarray:
    """The times and the three curves, with two more points at each step, which would else be drawn as a slope."""
    table = np.array([curve.times, curve.estimate, curve.low, curve.high])
    changes = np.abs(np.diff(np.log(np.maximum(table[1:], 1e-300))))
    padded = np.pad(changes, [(0, 0), (1, 1)])
    is_step = (changes > _LEAST_STEP) & (changes > _STEEPER * np.maximum(padded[:, :-2], padded[:, 2:]))
    when = {k: np.sqrt(curve.times[k] * curve.times[k + 1]) for k in np.flatnonzero(is_step.any(axis=0)).tolist()}
    inside = steps[(steps > curve.times[0]) & (steps <= curve.times[-1])]
    when |= zip((np.searchsorted(curve.times, inside) - 1).tolist(), inside, strict=True)
    for k in sorted(when, reverse=True):
        pair = np.vstack([[when[k]] * 2, table[1:, k : k + 2]])
        table = np.hstack([table[:, : k + 1], pair, table[:, k + 1 :]])
    return table


def _hatch(ax: Axes, times: np.ndarray, seen: np.ndarray) -> None:
    for span, name in (((times[0], seen[0]), _UNSEEN), ((seen[1], times[-1]), None)):
        ax.axvspan(*span, facecolor="#f4f4f4", edgecolor="#cccccc", hatch="//", linewidth=0, zorder=0, label=name)
    for time in seen:
        ax.axvline(time, color=FAINT, linewidth=0.6)


def cautions(result: Result, loose: list[str] | None = None) -> list[str]:
    """`loose` names what is not determined, where a picture is in other units than the parameters."""
    notes = [] if result.converged else ["Not converged."]
    if loose := loose_history(result) if loose is None else loose:
        meaning = (
            "Very different histories fit about as well." if isinstance(result, Fitted) else "The prior shapes this."
        )
        notes.append(f"Not determined by the data: {', '.join(loose)}. {meaning}")
    return notes


def _of_N0(result: Result) -> list[str]:
    if not (result.graph or "N0" in result.real_units):
        return []
    if (N0 := real_N0(result)) is None:
        return ["N0 is not determined."]
    row = result.real_units.get("N0")
    return [f"N0 is fixed at {plain_number(N0)}." if row and row.fixed else f"N0 is about {plain_number(N0, 3)}."]


def _add_real_units(result: Result, ax: Axes) -> None:
    unit, span, N0 = scales(result, "real")
    top = ax.secondary_xaxis("top", functions=_scaling(span))
    right = ax.secondary_yaxis("right", functions=_scaling(N0))
    top.set_xlabel(time_label(unit))
    right.set_ylabel("individuals")
    # Their scales are set when they are first drawn, which would undo these labels unless it is done now.
    for side in (top, right):
        side.apply_aspect()
    label_logarithms(top.xaxis, *ax.get_xlim(), ax=ax)
    label_logarithms(right.yaxis, *ax.get_ylim())


def _scaling(factor: float) -> tuple[Any, Any]:
    return (lambda values: values * factor), (lambda values: values / factor)
