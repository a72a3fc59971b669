"""`jaxsfs show`: what was understood of a file. It never loads JAX."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from ._reading import Reading
from ._terminal import warn


def show(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A spectrum in any known format. Or a folder of several.", show_default=False
        ),
    ],
    reading: Reading,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")] = False,
) -> None:
    """Say what a file holds, with its statistics and a plot, and warn of what looks wrong."""
    # Imported here, since it loads NumPy.
    from ._survey import describe, survey_file, survey_folder

    survey = survey_folder(file, reading) if file.is_dir() else survey_file(file, reading)
    if json:
        typer.echo(dumps(survey.record(), allow_nan=False))
    else:
        typer.echo(describe(survey, file))
    for warning in survey.warnings:
        warn(warning)
