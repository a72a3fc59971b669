"""The report: one HTML page that needs no other file, no script and no network."""

import base64
import struct
from collections.abc import Mapping
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..results._meanings import tables_of
from ..results._provenance import Provenance
from ..results._results import Fitted, Result
from ..results._subjects import classes_of, distributed_classes, populations_of
from ..results._wording import cells, footer, goodness_line, headings, interval_notes, outline, ratio_text, units_line
from ._methods import methods_of
from ._pictures import DOTS_PER_INCH
from ._references import references_in

_PIXELS_PER_INCH = 96


def page_of(result: Result, provenance: Provenance, pictures: Mapping[str, bytes]) -> bytes:
    """`pictures` are by the names of their files. The page says so where one is missing."""
    methods = methods_of(result, provenance.versions["jaxsfs"])
    return rendered(
        "report.html",
        **_of_the_tables(result),
        is_fit=isinstance(result, Fitted),
        provenance=provenance,
        pictures={file.removesuffix(".png"): image_of(png) for file, png in pictures.items() if file.endswith(".png")},
        is_joint=len(populations_of(result)) > 1,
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
    return rendered("notebook.html", **_of_the_tables(result), footer=footer(result)).decode()


def _of_the_tables(result: Result) -> dict[str, Any]:
    return {
        "result": result,
        "classes": classes_of(result),
        "tables": tables_of(result),
        "headings": headings(result),
        "cells": partial(cells, result),
        "outline": outline,
    }


def rendered(template: str, **context: Any) -> bytes:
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
    (width,) = struct.unpack_from(">I", png, 16)
    return {"base64": base64.b64encode(png).decode(), "width": width * _PIXELS_PER_INCH // DOTS_PER_INCH}
