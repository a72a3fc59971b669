"""`jaxsfs power`: how well would a planned study determine each number?"""

from dataclasses import asdict
from json import dumps
from typing import Annotated

import typer

from jaxsfs import inference

from . import _options as options
from ._options import MODEL, SELECTION, UnitOptions, chosen_model, option, parse_assignments
from ._simulate import Names, Sizes, sample_of


def power(
    model: options.Model,
    n: Sizes,
    units: UnitOptions,
    given: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE...", help="The supposed theta, parameters of the model, and any misid."),
    ] = None,
    parameters: options.Parameters = None,
    names: Names = None,
    fix: Annotated[list[str] | None, option("--fix", "NAME=VALUE", "A parameter that would be held.", MODEL)] = None,
    fold: Annotated[bool, option("--fold", None, "Minor alleles would be counted.", MODEL)] = False,
    dfe: Annotated[
        str | None, option("--dfe", "NAME", "Add a class of sites, with values as in selected.shape=0.2.", SELECTION)
    ] = None,
    theta_ratio: Annotated[
        float | None, option("--theta-ratio", "X", "That class's θ over the neutral θ.", SELECTION)
    ] = None,
    json: options.Json = False,
) -> None:
    """Say how well a planned sample would determine each number of a model."""
    rows = inference.power(
        chosen_model(model, parameters),
        sample_of(n, names),
        parse_assignments("power", given, float, example="nu=2"),
        fixed=parse_assignments("--fix", fix, float, example="nu=2"),
        folded=fold,
        dfe=dfe,
        theta_ratio=theta_ratio,
        units=units.combined_with_file(length=None),
    )
    if json:
        typer.echo(dumps({name: asdict(row) for name, row in rows.items()}, indent=2))
        return

    from ._tables import print_table

    table = [["number", "value", "se", "as a share", "95% interval"]]
    for name, row in rows.items():
        cells = ["", "", "fixed" if row.fixed else "poorly determined"]
        if row.se and row.interval:
            share = f"{row.se / abs(row.estimate):.1%}" if row.estimate else ""
            cells = [_rounded(row.se, 3), share, " to ".join(_rounded(end, 4) for end in row.interval)]
        table.append([name, _rounded(row.estimate, 4), *cells])
    print_table(table)
    typer.echo("These errors are for unlinked sites. Linkage makes them larger, and most of all that of theta.")


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"
