"""The heat maps of a joint spectrum, two populations at a time."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from jaxsfs._counts import always_masked, fold_entries, positions
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import require_choice

from ..likelihood._forward import population_names
from ..results._results import Result
from ..results._subjects import choose_class, classes_of, require_result
from ._axes import BELOW, LITERAL, check_style, is_small, label_logarithms, prepare, set_title, shorten, tinted

VIEWS: tuple[Literal["data", "fit", "residuals"], ...] = ("data", "fit", "residuals")

# The colours of counts span a factor between these two.
_NARROWEST_RANGE = 10.0
_WIDEST_RANGE = 1e6
# The colours of residuals reach between these two numbers of standard deviations each way.
_LEAST_REACH = 3.0
_MOST_REACH = 10.0

_EMPTY = "white"
_LEFT_OUT: dict[str, Any] = {"facecolor": "#d4d4d4", "edgecolor": "#8c8c8c", "hatch": "////", "linewidth": 0}


class _HeatMap(NamedTuple):
    """The value of each cell, whether it has a colour, and how values become colours."""

    values: np.ndarray
    is_coloured: np.ndarray
    colormap: str | Colormap
    norm: Any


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
    check_style(color, label)
    classes = classes_of(result)
    name = choose_class(name, classes)
    data, expected = classes[name]
    axes = positions(populations, data.labels) if data.counts.ndim > 1 else []
    if len(axes) != 2:
        raise ValueError("A heat map takes two populations of a joint spectrum. For one, use plot.spectrum.")
    ax = prepare(ax, (5, 4.2))

    counts = summed_to(data, data.counts, axes)
    means = summed_to(data, expected, axes)
    # A cell that sums several entries is left out only if they all are.
    is_used = summed_to(data, np.ones(data.counts.shape), axes) > 0
    has_sites = is_used & (means + counts > 0)
    if view == "residuals":
        variances = summed_to(data, expected * result.scatter.get(name, 1.0) ** 2, axes)
        heat_map = _map_of_residuals(counts - means, variances, has_sites)
    else:
        heat_map = _map_of_sites(view, counts, means, has_sites, color)

    ax.set_facecolor(_EMPTY)
    cells = np.ma.array(heat_map.values, mask=~heat_map.is_coloured)
    image = ax.imshow(cells, origin="lower", aspect="auto", cmap=heat_map.colormap, norm=heat_map.norm)
    _hatch_cells(ax, ~is_used)
    is_empty = is_used & ~heat_map.is_coloured
    _add_key(ax, has_empty=bool(is_empty.any()), is_folded=data.folded)
    if view == "residuals":
        unit = "SD" if is_small(ax) else "standard deviations"
        ax.figure.colorbar(image, ax=ax, label=f"data − fit, in {unit}", extend="both")
    else:
        bar = ax.figure.colorbar(image, ax=ax, label="sites", extend="min")
        label_logarithms(bar.ax.yaxis, heat_map.norm.vmin, heat_map.norm.vmax)

    names = population_names(data.labels)
    for axis, population in zip([ax.yaxis, ax.xaxis], axes, strict=True):
        axis.set_label_text(shorten(names[population]), **LITERAL)
        axis.set_major_locator(MaxNLocator(6, integer=True))
    title = f"{shorten(name)}: {view}" if label is None else label
    if view != "data" and not result.converged:
        title += " (not converged)"
    set_title(ax, title)
    return ax


def summed_to(data: Spectrum, entries: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """An array like the data's counts, summed over the populations that are not in `axes`, and in the order of those.

    Masked entries count as 0.
    """
    others = tuple(set(range(entries.ndim)) - set(axes))
    sums = np.where(data.mask, 0.0, entries).sum(axis=others)
    # The sum leaves its axes in rising order, so each goes to the place of its rank.
    ranks = np.argsort(np.argsort(axes)).tolist()
    sums = sums.transpose(ranks)
    if data.folded:
        # The allele that is rarer over all the populations may be the commoner in these.
        sums = fold_entries(sums)
    return np.where(always_masked(sums.shape, data.folded), 0.0, sums)


def _map_of_residuals(differences: np.ndarray, variances: np.ndarray, has_sites: np.ndarray) -> _HeatMap:
    residuals = differences / np.sqrt(np.maximum(variances, 1e-300))
    # A few outliers must not wash out the rest.
    nearly_all = np.quantile(np.abs(residuals[has_sites]), 0.99)
    reach = float(np.clip(nearly_all, _LEAST_REACH, _MOST_REACH))
    return _HeatMap(residuals, is_coloured=has_sites, colormap="RdBu_r", norm=Normalize(-reach, reach))


def _map_of_sites(view: str, counts: np.ndarray, means: np.ndarray, has_sites: np.ndarray, color: Any) -> _HeatMap:
    """The map of the data or of the fit. Both have the same scale, so that they can be compared."""
    most = max(counts.max(), means.max())
    least = np.clip(means[has_sites].min(), most / _WIDEST_RANGE, most / _NARROWEST_RANGE)
    colormap: str | Colormap = "viridis"
    if color is not None:
        # The lightest shade must differ from the white of an empty cell.
        colormap = LinearSegmentedColormap.from_list("shades", [tinted(color, 0.15), color])
    sites = counts if view == "data" else means
    return _HeatMap(sites, is_coloured=has_sites & (sites > 0), colormap=colormap, norm=LogNorm(least, most))


def _hatch_cells(ax: Axes, is_left_out: np.ndarray) -> None:
    """Hatch these cells as one shape, with a rectangle for each run of them in a row."""
    padded = np.pad(is_left_out, [(0, 0), (1, 1)]).astype(int)
    changes = np.diff(padded, axis=1)
    rows, starts = np.nonzero(changes == 1)
    _, stops = np.nonzero(changes == -1)
    # A cell's centre is at its index, so its corners are half a cell away.
    corners = np.array([[starts, rows], [stops, rows], [stops, rows + 1], [starts, rows + 1]]) - 0.5
    shape = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
    ax.add_artist(PathPatch(shape, gid="left out", **_LEFT_OUT))


def _add_key(ax: Axes, has_empty: bool, is_folded: bool) -> None:
    handles = [Patch(label="masked or folded" if is_folded else "masked", **_LEFT_OUT)]
    if has_empty:
        handles.append(Patch(label="no sites", facecolor=_EMPTY, edgecolor="#8c8c8c", linewidth=0.6))
    ax.legend(
        handles=handles,
        **BELOW,
        borderaxespad=4,
        ncols=2,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handletextpad=0.4,
    )
