"""One page that ranks the models of a comparison, and draws them."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from urllib.parse import quote

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..reporting._axes import DATA, FAINT, LITERAL, MODEL, plain_number, prepare, shorten
from ..reporting._demography import demography
from ..reporting._history import sizes
from ..reporting._omissions import Omissions
from ..reporting._page import image_of, rendered
from ..reporting._pictures import as_png
from ..reporting._spectra import residuals
from ..results._meanings import tables_of
from ..results._wording import cells, headings, outline_of_the_data, units_line
from ..storage._stored import Fit
from ._ranking import Comparison, aic_gaps, assumption
from ._table import ranking_table, tests_table

# The best so many models are drawn, of those that have intervals.
_MOST_DRAWN = 6
# The axis of the gaps in AIC is linear up to this, where models may be tied, and logarithmic beyond.
_LINEAR_GAPS = 10
_LONGEST_LABEL = 64


def page_of(comparison: Comparison, source: str, reports: Mapping[str, Path], omissions: Omissions) -> bytes:
    """The HTML of the page.

    Args:
        comparison: what to show.
        source: the name of the data's file.
        reports: the path of each model's report that was written, from the page's folder.
        omissions: where a picture that fails is noted. The page goes on without it.
    """
    picture_of_the_ranking = None
    with omissions.attempt("the page's picture of the ranking"):
        picture_of_the_ranking = image_of(as_png(_gaps(comparison)))

    pictures = {}
    with_intervals = [label for label, fit in comparison.fits.items() if fit.has_intervals]
    for label in with_intervals[:_MOST_DRAWN]:
        with omissions.attempt(f"the page's picture of {label}"):
            pictures[label] = image_of(as_png(_model(comparison.fits[label])))

    best = next(iter(comparison.fits.values()))
    return rendered(
        "comparison.html",
        comparison=comparison,
        source=source,
        data=outline_of_the_data(best),
        ranking=ranking_table(comparison),
        tests=tests_table(comparison),
        assumption=assumption(comparison),
        gaps=picture_of_the_ranking,
        drawn=pictures,
        reports={label: quote(path.as_posix()) for label, path in reports.items()},
        tables_of=tables_of,
        headings_of=headings,
        cells_of=lambda fit: partial(cells, fit),
        units=units_line,
    )


def _gaps(comparison: Comparison) -> Figure:
    """A dot for each model, at its criterion above the best. The leaders are in colour."""
    labels = list(comparison.fits)
    gaps = list(aic_gaps(comparison.fits).values())
    rows = range(len(labels))
    colours = [MODEL if label in comparison.leaders else DATA for label in labels]

    figure = Figure((9, 1.0 + 0.24 * len(labels)), layout="constrained")
    ax = prepare(figure.subplots())
    ax.hlines(rows, 0, gaps, color=FAINT, linewidth=0.6)
    ax.scatter(gaps, rows, color=colours, zorder=2)
    ax.set_yticks(rows, [shorten(label, _LONGEST_LABEL) for label in labels], fontsize="small", **LITERAL)
    ax.set_xscale("symlog", linthresh=_LINEAR_GAPS)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))
    ax.set_xlabel(f"{comparison.criterion} above the best")
    ax.set_xlim(-0.5, max(_LINEAR_GAPS, 1.3 * max(gaps)))
    # The best model is at the top.
    ax.set_ylim(len(labels) - 0.4, -0.6)
    return figure


def _model(fit: Fit) -> Figure:
    """One model's fitted history, beside its residuals."""
    figure = Figure((11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(6, 5))
    if fit.sizes:
        sizes(fit, left)
    else:
        demography(fit, left)
    residuals(fit, right)
    return figure
