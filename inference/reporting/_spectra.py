"""The figures of one population's spectrum: the data against the fit, and the residuals.

Both draw the same points. Masked entries are left out, and in a large sample neighbouring entries are pooled, as
they are for the goodness of fit.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import ndtri, pdtrik

from jaxsfs._counts import positions
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import require_choice

from ..likelihood._forward import population_names
from ..likelihood._observation import LARGEST_UNPOOLED_N, Observation
from ..results._results import Result, Sampled
from ..results._subjects import choose_class, classes_of, require_result
from ._axes import (
    DATA,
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
from ._joint import joint, summed_to

# The probabilities at the ends of a 95% band.
_BAND_ENDS = np.array([0.025, 0.975])
# Above this mean, a Poisson count's quantiles are taken from the normal distribution.
_NORMAL_ABOVE = 1e4
# So many points or more get the smallest dots.
_MANY_POINTS = 60


class _FigurePoints(NamedTuple):
    """The points of one class's figure. Each is a sum over one or more neighbouring entries.

    Attributes:
        data: the spectrum that the entries are of.
        allele_counts: the mean allele count of each point's entries.
        widths: the number of entries in each point.
        counts: the observed sites in each point.
        means: the fitted sites in each point.
        predictive_band: for a posterior, a row of lower ends and a row of upper ends.
        scatter: with bootstraps, the standard deviation of each Pearson residual.
    """

    class_name: str
    data: Spectrum
    allele_counts: np.ndarray
    widths: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    predictive_band: np.ndarray | None
    scatter: np.ndarray | None


def spectrum(
    result: Result,
    ax: Axes | None = None,
    *,
    name: str | None = None,
    population: str | int = 0,
    color: Any = None,
    label: str | None = None,
    units: Literal["sites", "share"] = "sites",
) -> Axes:
    """A class's counts and their fitted means, with the 95% predictive band of a posterior.

    `name` is "neutral" or that of a selected class, and by default the first. Masked entries are left out.
    Above 300 chromosomes, neighbouring entries are averaged. Of a joint spectrum, it draws one `population`, summed
    over the others. `units` is numbers of "sites", or their "share" of all that are drawn. `color` and `label` are as
    for `sizes`.

    Returns:
        The axis.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> spectrum(fit(Spectrum([0, 600, 300, 200, 0]), "constant")).get_ylabel()
        'sites'
    """
    require_choice("units", units, ("sites", "share"))
    points = _points_of(result, name, population)
    ax = prepare(ax)
    earlier = earlier_layers(ax, "spectrum", units)
    check_style(color, label)
    is_alone = color is None and label is None and not earlier
    color = layer_color(color, earlier)

    total = points.counts.sum() if units == "share" else 1.0
    divisors = points.widths * total
    dots = _draw_dots(ax, points, points.counts / divisors, color=DATA if is_alone else color, label=label or "data")

    # A labelled result has one entry in the legend, so the title must say if it did not converge.
    cautions = []
    fit_label = band_label = None
    if not label:
        fit_label = "fit" if result.converged else "fit (not converged)"
        band_label = "95% predictive band"
    elif not result.converged:
        cautions.append("Not converged.")
    line_width = 1 if is_small(ax) else 1.5
    ax.plot(points.allele_counts, points.means / divisors, color=color, label=fit_label, linewidth=line_width)
    if points.predictive_band is not None:
        low, high = points.predictive_band / divisors
        ax.fill_between(points.allele_counts, low, high, **band_style(color, band_label))

    _scale_sites(ax, points, divisors, is_shared=bool(earlier))
    ax.set_ylabel(_sites_label(ax, points, units))
    add_legend(ax, loc="upper right")

    title = shorten(points.class_name)
    if points.data.label and points.data.label != points.class_name:
        title += f" ({shorten(points.data.label)})"
    layer = Layer(figure="spectrum", units=units, label=label, cautions=cautions)
    add_layer(ax, dots, layer, earlier, title=f"{title}, n = {points.data.n:,}")
    _label_allele_counts(ax, points.data)
    return ax


def residuals(
    result: Result, ax: Axes | None = None, *, name: str | None = None, color: Any = None, label: str | None = None
) -> Axes:
    """A class's Pearson residuals, over the range that should hold 95% of them. `name` is as for `spectrum`.

    The unit is a Poisson count's standard deviation. The range has the noise that the goodness of fit assumes: that
    of the bootstraps if there are any, and else that of Poisson counts. A joint spectrum gets `joint`'s map.
    `color` and `label` are as for `sizes`.

    Returns:
        The axis.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> residuals(fit(Spectrum([0, 600, 300, 200, 0]), "constant")).get_xlabel()
        'derived-allele count'
    """
    points = _points_of(result, name)
    if classes_of(result)[points.class_name].data.counts.ndim > 1:
        return joint(result, ax, name=name, color=color, label=label)
    ax = prepare(ax, (7, 2.6))
    earlier = earlier_layers(ax, "residuals", "Pearson's")
    check_style(color, label)
    is_alone = color is None and label is None and not earlier
    color = layer_color(color, earlier)

    poisson_sd = np.sqrt(np.maximum(points.means, 1e-12))
    pearson = (points.counts - points.means) / poisson_sd
    dots = _draw_dots(ax, points, pearson, color=DATA if is_alone else color, label=label)

    if points.scatter is None:
        low, high = (_poisson_band(points.means) - points.means) / poisson_sd
        style = band_style(color, "95% of Poisson counts")
    else:
        low, high = ndtri(_BAND_ENDS[:, None]) * points.scatter
        style = band_style(color, "95% by the bootstraps")
    if label:
        # Bands that lie on one another must not hide the dots.
        style = band_style(color, label=None, alpha=0.08)
    ax.fill_between(points.allele_counts, low, high, **style)
    ax.axhline(0, color=color if is_alone else FAINT, linewidth=1)

    ax.set_ylabel("(data − fit) / √fit")
    add_legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.1, ncols=3)
    add_layer(ax, dots, Layer(figure="residuals", units="Pearson's", label=label, cautions=[]), earlier, title="")
    _label_allele_counts(ax, points.data)
    return ax


def _points_of(result: Result, name: str | None, population: str | int = 0) -> _FigurePoints:
    """The points of a class. Those of a joint spectrum are of one `population`, summed over the others."""
    require_result(result)
    classes = classes_of(result)
    name = choose_class(name, classes)
    data, expected = classes[name]
    scatter = result.scatter.get(name)
    simulated = result.predictive.get(name) if isinstance(result, Sampled) else None

    if data.counts.ndim > 1:
        axes = positions([population], data.labels)
        counts = summed_to(data, data.counts, axes)
        expected = summed_to(data, expected, axes)
        if simulated is not None:
            simulated = np.array([summed_to(data, draw, axes) for draw in simulated])
        # The scatter of a sum would need the covariances of its entries, which a result does not keep.
        scatter = None
        data = Spectrum(counts, mask=expected == 0, folded=data.folded, label=population_names(data.labels)[axes[0]])

    used, starts = Observation(data.counts.shape, data.folded).points(expected, ~data.mask)
    widths = np.diff(starts, append=len(used))

    def pooled(entries: np.ndarray) -> np.ndarray:
        return np.add.reduceat(entries[..., used], starts, axis=-1)

    predictive_band = None
    if simulated is not None:
        # With few simulations, the default definition of a quantile covers too little.
        predictive_band = np.quantile(pooled(simulated), _BAND_ENDS, axis=0, method="weibull")
    if scatter is not None:
        scatter = pooled(scatter) / widths
    return _FigurePoints(
        class_name=name,
        data=data,
        allele_counts=pooled(np.arange(data.n + 1)) / widths,
        widths=widths,
        counts=pooled(data.counts),
        means=pooled(expected),
        predictive_band=predictive_band,
        scatter=scatter,
    )


def _poisson_band(means: np.ndarray) -> np.ndarray:
    """The ends of the central 95% of Poisson counts. They are exact, since ±1.96 SD is far off for a small mean."""
    probabilities = _BAND_ENDS[:, None]
    exact = np.ceil(pdtrik(probabilities, np.clip(means, 1e-12, _NORMAL_ABOVE)))
    normal = means + ndtri(probabilities) * np.sqrt(np.abs(means))
    return np.where(means < _NORMAL_ABOVE, exact, normal)


def _draw_dots(ax: Axes, points: _FigurePoints, heights: np.ndarray, color: Any, label: str | None) -> Any:
    if len(heights) >= _MANY_POINTS:
        size = 2.5
    elif is_small(ax):
        size = 3.2
    else:
        size = 4.5
    (dots,) = ax.plot(
        points.allele_counts, heights, color=color, label=label, marker="o", linestyle="", markersize=size
    )
    return dots


def _scale_sites(ax: Axes, points: _FigurePoints, divisors: np.ndarray, is_shared: bool) -> None:
    """Make the vertical axis logarithmic, but linear near 0 if any point on it has next to no sites."""
    fewest = min(points.counts.min(), points.means.min())
    if points.predictive_band is not None:
        fewest = min(fewest, points.predictive_band.min())
    if is_shared:
        # The earlier result fixed the limits.
        ax.set_autoscaley_on(True)
    earlier_has_zeros = is_shared and ax.get_yscale() == "symlog"

    if fewest >= 0.5 and not earlier_has_zeros:
        ax.set_yscale("log")
        ax.autoscale_view()
        low, high = ax.get_ylim()
        # A nearly flat spectrum would fall between two ticks, so the axis spans at least a factor of 5.
        margin = max(1.0, (5 * low / high) ** 0.5)
        ax.set_ylim(low / margin, high * margin)
        label_logarithms(ax.yaxis, *ax.get_ylim())
    else:
        # The height of one site in the widest point, rounded down to a power of ten.
        one_site = 10 ** -np.ceil(np.log10(divisors.max()))
        ax.set_yscale("symlog", linthresh=one_site, linscale=0.4)
        ax.autoscale_view()
        ax.set_ylim(bottom=-0.2 * one_site)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))


def _sites_label(ax: Axes, points: _FigurePoints, units: str) -> str:
    label = "sites" if units == "sites" else "share of sites"
    if points.widths.max() > 1:
        label += " per entry"
        if not is_small(ax):
            label += ", with neighbours pooled"
    return label


def _label_allele_counts(ax: Axes, data: Spectrum) -> None:
    label = "minor-allele count" if data.folded else "derived-allele count"
    ax.set_xlabel(f"{label} in the reads" if data._is_from_reads else label)
    if data.n > LARGEST_UNPOOLED_N:
        ax.set_xscale("log")
        label_logarithms(ax.xaxis, *ax.get_xlim())
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto" if is_small(ax) else 10, integer=True, min_n_ticks=1))
