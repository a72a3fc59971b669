"""A joint spectrum, two populations at a time."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from jaxsfs._counts import positions
from jaxsfs._values import require_choice

from ..likelihood._forward import population_names
from ..results._results import Result
from ..results._subjects import choose_class, classes_of, require_result
from ._axes import LITERAL, is_small, label_logarithms, prepare, set_title, shorten, tinted
from ._entries import summed_to
from ._sharing import checked_style

VIEWS = ("data", "fit", "residuals")
# The colours span at most this factor of counts, and at most this many standard deviations each way.
_WIDEST_RANGE, _LARGEST_RESIDUAL = 1e6, 10.0
_EMPTY = "white"
_LEFT_OUT: dict[str, Any] = {"facecolor": "#d4d4d4", "edgecolor": "#8c8c8c", "hatch": "////", "linewidth": 0}


def joint(
    result: Result,
    ax: Axes | None = None,
    *,
    view: Literal["data", "fit", "residuals"] = "residuals",
    populations: Sequence[str | int] = (0, 1),
    name: str | None = None,
    color: Any = None,
    label: str | None = None,
) -> Axes:
    """A heat map of two populations' counts, of their fitted means, or of the residuals between them.

    Counts are numbers of sites, summed over any other populations, and data and fit share their colours. Residuals
    are in standard deviations: those of the bootstraps if there are any, and else of Poisson counts. `name` is as for
    `spectrum`. With a `color`, counts are shades of it. `label` takes the place of the title. A cell with no sites is
    white, and one that is masked or folded away is hatched.

    Returns:
        The axis. The first population runs up it, and the second along it.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> result = fit(Spectrum([[0, 300, 50], [300, 200, 100], [50, 100, 0]], labels=["A", "B"]), "panmixia")
        >>> joint(result, view="data").get_ylabel()
        'A'
    """
    require_result(result)
    require_choice("view", view, VIEWS)
    checked_style(color, label)
    classes = classes_of(result)
    data, expected = classes[name := choose_class(name, classes)]
    if data.counts.ndim < 2 or len(axes := positions(populations, data.labels)) != 2:
        raise ValueError("A heat map takes two populations of a joint spectrum. For one, use plot.spectrum.")
    counts, means = (summed_to(data, own, axes) for own in (data.counts, expected))
    # A cell that sums several entries is left out only if they all are.
    is_used = summed_to(data, np.ones(data.counts.shape), axes) > 0
    is_shown, ax = is_used & (means + counts > 0), prepare(ax, (5, 4.2))
    if view == "residuals":
        variances = summed_to(data, expected * result.scatter.get(name, 1.0) ** 2, axes)
        values = (counts - means) / np.sqrt(np.maximum(variances, 1e-300))
        reach = float(np.clip(np.quantile(np.abs(values[is_shown]), 0.99), 3, _LARGEST_RESIDUAL))
        style: dict[str, Any] = {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)}
        unit = f"data − fit, in {'SD' if is_small(ax) else 'standard deviations'}"
    else:
        values, most = counts if view == "data" else means, max(counts.max(), means.max())
        least = min(max(means[is_shown].min(), most / _WIDEST_RANGE), most / 10)
        is_shown &= values > 0
        shades: Any = "viridis"
        if color is not None:
            # The lightest must differ from the white of an empty cell.
            shades = LinearSegmentedColormap.from_list("shades", [tinted(color, 0.15), color])
        style, unit = {"cmap": shades, "norm": LogNorm(least, most)}, "sites"
    ax.set_facecolor(_EMPTY)
    image = ax.imshow(np.ma.array(values, mask=~is_shown), origin="lower", aspect="auto", **style)
    _mark_left_out(ax, is_used)
    _add_key(ax, has_empty=bool((is_used & ~is_shown).any()), is_folded=data.folded)
    bar = ax.figure.colorbar(image, ax=ax, label=unit, extend="both" if view == "residuals" else "min")
    if view != "residuals":
        label_logarithms(bar.ax.yaxis, least, most)
    for axis, number in zip((ax.yaxis, ax.xaxis), axes, strict=True):
        axis.set_label_text(shorten(population_names(data.labels)[number]), **LITERAL)
        axis.set_major_locator(MaxNLocator(6, integer=True))
    title = f"{shorten(name)}: {view}" if label is None else label
    set_title(ax, title + " (not converged)" * (view != "data" and not result.converged))
    return ax


def _mark_left_out(ax: Axes, is_used: np.ndarray) -> None:
    """As one shape, with a rectangle for each run of such cells in a row."""
    steps = np.diff(np.pad(~is_used, [(0, 0), (1, 1)]).astype(int), axis=1)
    (rows, firsts), (_, lasts) = np.nonzero(steps == 1), np.nonzero(steps == -1)
    corners = np.array([[firsts, rows], [lasts, rows], [lasts, rows + 1], [firsts, rows + 1]]) - 0.5
    shape = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
    ax.add_artist(PathPatch(shape, gid="left out", **_LEFT_OUT))


def _add_key(ax: Axes, has_empty: bool, is_folded: bool) -> None:
    handles = [Patch(label="masked or folded" if is_folded else "masked", **_LEFT_OUT)]
    if has_empty:
        handles.append(Patch(label="no sites", facecolor=_EMPTY, edgecolor="#8c8c8c", linewidth=0.6))
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=2,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handletextpad=0.4,
    )
