"""The pictures of a result's folder: which figures it has, how each is laid out, and its bytes in each format.

They are drawn on bare `Figure`s, without pyplot, so that saving needs no display and leaves no figure open.
"""

import io
import itertools
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..results._results import Result, Sampled
from ..results._subjects import (
    classes_of,
    distributed_classes,
    has_joint_spectrum,
    populations_of,
    portions_of,
    unit_of_sizes,
)
from ._demography import demography
from ._history import sizes
from ._joint import VIEWS, joint
from ._masses import selection
from ._omissions import Omissions
from ._pairs import MOST_PARAMETERS, pairs, side_of
from ._spectra import residuals, spectrum

DOTS_PER_INCH = 130
MOST_SPECTRA_DRAWN = 6
# For the rasterised parts of a PDF or an SVG.
_DOTS_PER_INCH_IN_PRINT = 300
# Text stays text that a journal can edit. With a fixed salt and no date, one result always gives the same bytes.
_FOR_PRINT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "jaxsfs"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def pictures_of(result: Result, formats: Iterable[str], omissions: Omissions) -> dict[str, bytes]:
    """The result's pictures by the names of their files: as PNG, and in any other `formats`.

    A picture that fails is left out, and noted in `omissions`.
    """
    pictures: dict[str, bytes] = {}
    for name, draw in _drawings(result).items():
        files = {f"{name}.{format}": format for format in ("png", *formats)}
        with omissions.attempt(*files):
            figure = draw(result)
            # A picture is stored in all its formats or in none.
            pictures.update({file: _saved(figure, format) for file, format in files.items()})
    return pictures


def as_png(figure: Figure) -> bytes:
    return _saved(figure, "png")


def _saved(figure: Figure, format: str) -> bytes:
    dpi = DOTS_PER_INCH if format == "png" else _DOTS_PER_INCH_IN_PRINT
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context(_FOR_PRINT):
        # A label in a script that the font lacks is still whole in the report's text.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    return buffer.getvalue()


def _drawings(result: Result) -> dict[str, Callable[[Any], Figure]]:
    """The function that draws each picture that this result has, by the picture's name."""
    drawings: dict[str, Callable[[Any], Figure]]
    if result.sizes:
        drawings = {"fit": _fit, "sizes": _sizes}
    elif len(populations_of(result)) > 1:
        drawings = {"joint": _heat_maps} if has_joint_spectrum(result) else {}
        drawings |= {"fit": _marginal_fits, "demography": _demography}
    else:
        # One population was sampled from a history of several.
        drawings = {"fit": _fit, "demography": _demography}
    if distributed_classes(result):
        drawings["selection"] = _selection
    if isinstance(result, Sampled):
        drawings["pairs"] = _pairs
    return drawings


def _worst_fitting(result: Result, names: Iterable[str]) -> list[str]:
    """All the `names`, unless they are of more spectra than a picture can hold."""
    names = list(names)
    if not result.spectra or len(names) <= MOST_SPECTRA_DRAWN:
        return names
    p_values = {name: test.p_value for name, test in result.goodness.items()}
    return sorted(names, key=lambda name: p_values.get(name, 1.0))[:MOST_SPECTRA_DRAWN]


def _fit(result: Result) -> Figure:
    """Each class's spectrum, above its residuals."""
    names = _worst_fitting(result, classes_of(result))
    figure, cells = _grid(len(names), row_height=5.2)
    for name, cell in zip(names, cells, strict=True):
        panels: Any = cell.subgridspec(2, 1, height_ratios=(5, 2)).subplots(sharex=True)
        top, bottom = panels
        spectrum(result, top, name=name)
        top.set_xlabel("")
        residuals(result, bottom, name=name)
    return figure


def _sizes(result: Result) -> Figure:
    figure = Figure((7, 4.8), layout="constrained")
    sizes(result, figure.subplots(), units="real" if unit_of_sizes(result) else "relative")
    return figure


def _heat_maps(result: Result) -> Figure:
    """A row of data, fit and residuals for each class and each pair of populations."""
    axes_by_name = {name: fitted.data.counts.ndim for name, fitted in classes_of(result).items()}
    rows = []
    for name in _worst_fitting(result, [name for name, axes in axes_by_name.items() if axes > 1]):
        rows += [(name, pair) for pair in itertools.combinations(range(axes_by_name[name]), 2)]
    figure = Figure((13, 4 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), len(VIEWS), squeeze=False)
    for row, (name, pair) in enumerate(rows):
        for column, view in enumerate(VIEWS):
            joint(result, axes[row, column], view=view, populations=pair, name=name)
    return figure


def _marginal_fits(result: Result) -> Figure:
    """The spectrum of each class in each population alone."""
    portions = portions_of(result)
    panels: dict[Any, tuple[str, int]] = {}
    for name, fitted in classes_of(result).items():
        for population, n in enumerate(fitted.data.sample_sizes):
            # Many pairs have the same population, which is drawn once for each kind of chromosome.
            key = (
                (portions[name].size_ratio, fitted.data.labels[population] or population)
                if portions
                else (name, population)
            )
            # Nothing segregates in one chromosome.
            if n > 1:
                panels.setdefault(key, (name, population))
    figure, cells = _grid(len(panels), row_height=3.6)
    for (name, population), cell in zip(panels.values(), cells, strict=True):
        spectrum(result, figure.add_subplot(cell), name=name, population=population)
    return figure


def _demography(result: Result) -> Figure:
    figure = Figure((max(7, len(populations_of(result))), 5.2), layout="constrained")
    demography(result, figure.subplots())
    return figure


def _selection(result: Result) -> Figure:
    names = distributed_classes(result)
    figure, cells = _grid(len(names), row_height=4.2)
    for name, cell in zip(names, cells, strict=True):
        selection(result, figure.add_subplot(cell), name=name)
    return figure


def _pairs(result: Sampled) -> Figure:
    side = side_of(min(len(result.draws), MOST_PARAMETERS))
    figure = Figure((side, side), layout="constrained")
    pairs(result, figure.subplots())
    return figure


def _grid(panels: int, row_height: float) -> tuple[Figure, list[SubplotSpec]]:
    """A figure with a cell for each panel. Several stand in two columns, or in a near square if there are many."""
    if panels <= 1:
        rows = columns = 1
        width = 7.0
    else:
        columns = max(2, math.isqrt(panels))
        rows = math.ceil(panels / columns)
        width = 6.2 * columns
    figure = Figure((width, row_height * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return figure, [grid[index] for index in range(panels)]
