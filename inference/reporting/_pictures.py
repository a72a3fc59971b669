"""The figures of a result, laid out and saved."""

import io
import itertools
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from ..results._results import Result, Sampled
from ..results._subjects import classes_of, distributed_classes, populations_of, unit_of_sizes
from ._demography import demography
from ._history import sizes
from ._joint import VIEWS, joint
from ._masses import selection
from ._omissions import Omissions
from ._pairs import MOST_PARAMETERS, pairs, side_of
from ._spectra import residuals, spectrum

DOTS_PER_INCH = 130
# Text stays text that a journal can edit, and nothing records the date, so one result always gives the same bytes.
_FOR_PRINT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "jaxsfs"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def pictures_of(result: Result, formats: Iterable[str], omissions: Omissions) -> dict[str, bytes]:
    """By the names of their files: in PNG, and in any other formats. Those that fail go into `omissions`."""
    pictures: dict[str, bytes] = {}
    for name, draw in _drawings(result).items():
        files = {f"{name}.{format}": format for format in ("png", *formats)}
        with omissions.attempt(*files):
            figure = draw(result)
            pictures |= {file: _saved(figure, format) for file, format in files.items()}
    return pictures


def _drawings(result: Result) -> dict[str, Callable[[Any], Figure]]:
    """The function that draws each picture that this result has."""
    drawings: dict[str, Callable[[Any], Figure]]
    if result.sizes:
        drawings = {"fit": _fit, "sizes": _sizes}
    elif len(populations_of(result)) > 1:
        drawings = {"joint": _heat_maps, "fit": _marginal_fits, "demography": _demography}
    else:
        drawings = {"fit": _fit, "demography": _demography}
    if distributed_classes(result):
        drawings["selection"] = _selection
    if isinstance(result, Sampled):
        drawings["pairs"] = _pairs
    return drawings


def _fit(result: Result) -> Figure:
    figure, cells = _grid(list(classes_of(result)), height=5.2)
    for name, cell in cells.items():
        top, bottom = cell.subgridspec(2, 1, height_ratios=(5, 2)).subplots(sharex=True)
        spectrum(result, top, name=name).set_xlabel("")
        residuals(result, bottom, name=name)
    return figure


def _sizes(result: Result) -> Figure:
    figure = Figure((7, 4.8), layout="constrained")
    sizes(result, figure.subplots(), units="real" if unit_of_sizes(result) else "relative")
    return figure


def _heat_maps(result: Result) -> Figure:
    """A row for each class and each pair of populations."""
    axes = range(len(populations_of(result)))
    rows = list(itertools.product(classes_of(result), itertools.combinations(axes, 2)))
    figure = Figure((13, 4 * len(rows)), layout="constrained")
    for (name, pair), row in zip(rows, figure.subplots(len(rows), len(VIEWS), squeeze=False), strict=True):
        for view, ax in zip(VIEWS, row, strict=True):
            joint(result, ax, view=view, populations=pair, name=name)  # type: ignore[arg-type]
    return figure


def _marginal_fits(result: Result) -> Figure:
    panels = []
    for name, observed in classes_of(result).items():
        # A population sampled at one chromosome has no spectrum of its own.
        panels += [(name, axis) for axis, n in enumerate(observed.data.sample_sizes) if n > 1]
    figure, cells = _grid(panels, height=3.6)
    for (name, axis), cell in cells.items():
        spectrum(result, figure.add_subplot(cell), name=name, population=axis)
    return figure


def _demography(result: Result) -> Figure:
    figure = Figure((7, 5.2), layout="constrained")
    demography(result, figure.subplots())
    return figure


def _selection(result: Result) -> Figure:
    figure, cells = _grid(distributed_classes(result), height=4.2)
    for name, cell in cells.items():
        selection(result, figure.add_subplot(cell), name=name)
    return figure


def _pairs(result: Sampled) -> Figure:
    side = side_of(min(len(result.draws), MOST_PARAMETERS))
    figure = Figure((side, side), layout="constrained")
    pairs(result, figure.subplots())
    return figure


def _grid(names: list[Any], height: float) -> tuple[Figure, dict[Any, Any]]:
    columns = max(min(len(names), 2), math.isqrt(len(names)), 1)
    rows = math.ceil(len(names) / columns) or 1
    figure = Figure((7 if columns == 1 else 6.2 * columns, height * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return figure, {name: grid[k] for k, name in enumerate(names)}


def as_png(figure: Figure) -> bytes:
    return _saved(figure, "png")


def _saved(figure: Figure, format: str) -> bytes:
    with warnings.catch_warnings(), rc_context(_FOR_PRINT):
        # A label in a script that the font lacks is still whole in the report's text.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(
            buffer := io.BytesIO(),
            format=format,
            dpi=DOTS_PER_INCH if format == "png" else 300,
            metadata=_UNDATED.get(format),
        )
    return buffer.getvalue()
