"""What the figures share: colours, axes, and text that is never read as TeX."""

import math
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

DATA, MODEL, FAINT = "#1f3b57", "#d95f02", "#666666"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SMALL_INCHES = 3.2


def prepare(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> Axes:
    if ax is None:
        # Only now, because pyplot chooses a backend. Through it, the figure shows in notebooks and in plt.show().
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib axis or None, not {ax!r:.60}. Choose a class with name=.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def band_style(color: Any, label: str | None, alpha: float = 0.2) -> dict[str, Any]:
    return {"color": color, "alpha": alpha, "linewidth": 0, "label": label}


def tinted(color: Any, strength: float) -> tuple[float, ...]:
    """This share of the colour, and the rest white."""
    return tuple(1 - strength * (1 - part) for part in to_rgb(color))


def inches(ax: Any) -> float:
    """Its width."""
    return ax.bbox.width / ax.figure.dpi


def is_small(ax: Any) -> bool:
    """As a panel of a printed figure is."""
    return inches(ax) < _SMALL_INCHES


def shorten(text: str, most: int = 40) -> str:
    """Both ends are kept, since names often differ only at one."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def set_title(ax: Axes, title: str, *cautions: str) -> None:
    size, letters = ("small", max(int(15 * inches(ax)), 30)) if is_small(ax) else ("medium", 80)
    lines = [textwrap.fill(line, letters) for line in (title, *cautions) if line]
    ax.set_title("\n".join(lines), loc="left", fontsize=size, pad=9, **LITERAL)


def plain_number(value: float, most_digits: int | None = None) -> str:
    value = value if most_digits is None else float(f"{value:.{most_digits}g}")
    if value and not 1e-4 <= abs(value) < 1e7:
        digits, power = f"{value:.2e}".split("e")
        return f"{float(digits):g}e{int(power)}".replace("-", "−")
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}").replace("-", "−")


def _short_number(value: float) -> str:
    return (
        f"{value / 1e6:g}M"
        if 1e6 <= value < 1e9
        else f"{value / 1e3:g}k"
        if 1e3 <= value < 1e6
        else plain_number(value)
    )


def label_logarithms(axis: Axis, low: float, high: float, ax: Axes | None = None) -> None:
    """Plain numbers, close enough that a short range has several. They also spare loading the TeX parser.

    A secondary axis has no width yet, so it is given the `ax` that it lies along.
    """
    decades = math.log10(high / low)
    steps = (1,) if decades > 3 else (1, 3) if decades > 2 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    is_tight = axis.axis_name == "x" and is_small(ax or axis.axes)  # type: ignore[attr-defined]
    if is_tight:
        steps = (1,) if decades > 2 else (1, 3) if decades > 1 else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps, numticks=7 if is_tight and decades > 2 else None))
    axis.set_major_formatter(FuncFormatter(lambda value, _: (_short_number if is_tight else plain_number)(value)))
    axis.set_minor_formatter(NullFormatter())
    # Each tick takes long to lay out, and these would say little.
    axis.set_ticks([], minor=True)
