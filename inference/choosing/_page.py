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
from ..results._subjects import classes_of
from ..results._wording import cells, headings, outline, units_line
from ..storage._stored import Fit
from ._ranking import Comparison, assumption
from ._table import ranking_table, tests_table

_MOST_DRAWN = 6


def page_of(comparison: Comparison, source: str, reports: Mapping[str, Path], omissions: Omissions) -> bytes:
    """`reports` has the path of each report that was written. A picture that fails goes into `omissions`."""
    best = next(iter(comparison.fits.values()))
    gaps, drawn = None, {}
    with omissions.attempt("the page's picture of the ranking"):
        gaps = image_of(as_png(_gaps(comparison)))
    for label, fit in list(comparison.fits.items())[:_MOST_DRAWN]:
        with omissions.attempt(f"the page's picture of {label}"):
            drawn[label] = image_of(as_png(_model(fit)))
    return rendered(
        "comparison.html",
        comparison=comparison,
        source=source,
        data=outline(next(iter(classes_of(best).values())).data),
        ranking=ranking_table(comparison),
        tests=tests_table(comparison),
        assumption=assumption(comparison),
        gaps=gaps,
        drawn=drawn,
        reports={label: quote(place.as_posix()) for label, place in reports.items()},
        tables_of=tables_of,
        headings_of=headings,
        cells_of=lambda fit: partial(cells, fit),
        units=units_line,
    )


def _gaps(comparison: Comparison) -> Figure:
    labels, least = list(comparison.fits), min(fit.aic for fit in comparison.fits.values())
    figure = Figure((9, 1.0 + 0.24 * len(labels)), layout="constrained")
    ax, gaps = prepare(figure.subplots()), [fit.aic - least for fit in comparison.fits.values()]
    ax.hlines(range(len(labels)), 0, gaps, color=FAINT, linewidth=0.6)
    ax.scatter(gaps, range(len(labels)), color=[MODEL if k in comparison.leaders else DATA for k in labels], zorder=2)
    ax.set_yticks(range(len(labels)), [shorten(label, 64) for label in labels], fontsize="small", **LITERAL)
    ax.set_xscale("symlog", linthresh=10)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))
    ax.set(
        xlabel=f"{comparison.criterion} above the best",
        xlim=(-0.5, max(10, 1.3 * max(gaps))),
        ylim=(len(labels) - 0.4, -0.6),
    )
    return figure


def _model(fit: Fit) -> Figure:
    figure = Figure((11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(6, 5))
    (sizes if fit.sizes else demography)(fit, left)
    residuals(fit, right)
    return figure
