"""The report: one HTML page that needs no other file, no script and no network.

Its templates are the .html files of this folder. They escape every text, since names come from users' files.
"""

import base64
import struct
from collections.abc import Mapping
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..results._meanings import tables_of
from ..results._provenance import Provenance
from ..results._results import Fitted, Result
from ..results._subjects import classes_of, distributed_classes, has_joint_spectrum
from ..results._wording import (
    cells,
    footer,
    goodness_line,
    headings,
    interval_notes,
    outline,
    outline_of_the_data,
    ratio_text,
    units_line,
)
from ._methods import methods_of, references_in
from ._pictures import DOTS_PER_INCH, MOST_SPECTRA_DRAWN

# As CSS defines them.
_PIXELS_PER_INCH = 96
# A PNG file has its width at this byte, as a big-endian integer of 32 bits.
_PNG_WIDTH_OFFSET = 16


def page_of(result: Result, provenance: Provenance, pictures: Mapping[str, bytes]) -> bytes:
    """The report of a result. `pictures` are by the names of their files, and the page says so where one is missing."""
    images = {}
    for file, contents in pictures.items():
        if file.endswith(".png"):
            images[file.removesuffix(".png")] = image_of(contents)
    methods = methods_of(result, provenance.versions["jaxsfs"])
    return rendered(
        "report.html",
        **_table_context(result),
        is_fit=isinstance(result, Fitted),
        provenance=provenance,
        pictures=images,
        is_joint=has_joint_spectrum(result),
        most_spectra_drawn=MOST_SPECTRA_DRAWN,
        has_distribution=bool(distributed_classes(result)),
        notes=interval_notes(result),
        methods=methods,
        references=references_in(methods),
        units=units_line(result),
        goodness=goodness_line(result),
        ratio=partial(ratio_text, result),
    )


def notebook_table(result: Result) -> str:
    """What the command line prints, as HTML."""
    return rendered("notebook.html", **_table_context(result), footer=footer(result)).decode()


def _table_context(result: Result) -> dict[str, Any]:
    """What a template needs for the outline of the data and for tables.html."""
    return {
        "result": result,
        "classes": classes_of(result),
        "tables": tables_of(result),
        "headings": headings(result),
        "cells": partial(cells, result),
        "outline": outline,
        "outline_of_the_data": outline_of_the_data(result),
    }


def rendered(template: str, **context: Any) -> bytes:
    """One of this folder's templates, filled in, as UTF-8."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(**context)
    # A file's name need not be valid Unicode.
    return page.encode(errors="backslashreplace")


def image_of(png: bytes) -> dict[str, Any]:
    """A picture as a page embeds it: its bytes in base 64, and the width in CSS pixels that gives its true size."""
    (width,) = struct.unpack_from(">I", png, _PNG_WIDTH_OFFSET)
    return {"base64": base64.b64encode(png).decode(), "width": width * _PIXELS_PER_INCH // DOTS_PER_INCH}
