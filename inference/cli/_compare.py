"""`jaxsfs compare`: which model?"""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsfs.io._printable import printable

from . import _bootstraps as replicates
from . import _options as options
from ._classes import Classes
from ._device import Device, Scheduler, Workers
from ._errors import NOT_CONVERGED, warn
from ._fitting import gather, quietly, suit_threads
from ._options import MODEL, OUTPUT, Scale, Search, option
from ._reading import Reading

_Models = Annotated[
    list[str] | None,
    option("--model", "NAME[/DFE]", "A model to compare: give two or more. With none, jaxsfs searches its own.", MODEL),
]
_Parameters = Annotated[
    list[Path] | None, option("--parameters", "FILE", "The options file of each demes graph, in their order.", MODEL)
]
_Tests = Annotated[
    list[str] | None, option("--test", "NULL,RICHER", "Test this pair by simulation. May be repeated.", MODEL)
]
_Simulations = Annotated[int, option("--simulations", "K", "The most for each test, or 0 for none.", MODEL, shown=True)]
_Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="DIR", help="For every fit and a page, and to resume.", rich_help_panel=OUTPUT
    ),
]


def compare(
    data: options.Data,
    search: Search,
    classes: Classes,
    reading: Reading,
    scale: Scale,
    model: _Models = None,
    parameters: _Parameters = None,
    test: _Tests = None,
    simulations: _Simulations = 199,
    bootstraps: replicates.Folders = None,
    device: Device = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: options.Json = False,
    output: _Output = None,
) -> None:
    """Fit many models, rank them, and say which the data cannot tell apart."""
    chosen = (
        search.arguments()
        | classes.arguments()
        | {
            "simulations": simulations,
            "device": device,
            "workers": workers,
            "scheduler": scheduler,
        }
    )
    inputs = gather(data, reading, classes, bootstraps, search, None)
    chosen |= {"models": options.models(model or [], parameters or []) or None, "units": scale.units(*inputs.scale)}
    tests = [tuple(label.strip() for label in pair.split(",")) for pair in test or []]
    # Joint models are fitted side by side, which one thread in XLA would undo.
    if inputs.arguments["data"] is None or inputs.arguments["data"].counts.ndim == 1:
        suit_threads(inputs)

    from ..choosing._compare import compare_and_show
    from ..choosing._ranking import assumption, simplest
    from ..choosing._table import ranking_table, tests_table
    from ..results._wording import outline
    from ._tables import print_table

    def show_ranking(ranking: Any) -> None:
        if not json:
            best = next(iter(ranking.fits.values()))
            typer.echo(f"{printable(data.name)}: {printable(outline(best.data))}")
            print_table(ranking_table(ranking))
            typer.echo(assumption(ranking))
            typer.echo(f"Ran on {best.options['device']}.")
        for note in ranking.warnings:
            warn(note)
        shown = set()
        for label in (ranking.leaders[0], simplest(ranking.fits, ranking.leaders)):
            for note in (note for note in ranking.fits[label].warnings if note not in shown):
                warn(f"{label}: {note}")
                shown.add(note)

    shown = {"ranked": show_ranking, "tell": warn, "inputs": inputs.files, "output": output}
    comparison = quietly(compare_and_show, tests=tests or None, **shown, **chosen, **inputs.arguments)
    if json:
        typer.echo(comparison.to_json())
    elif comparison.tests:
        print_table(tests_table(comparison))
    if output:
        names = [name for name in ("comparison.html", "comparison.json") if (output / name).exists()]
        typer.echo(printable(f"Wrote {', '.join(names)} and {len(comparison.fits)} fits in {output}"), err=True)
    if not comparison.converged:
        raise typer.Exit(NOT_CONVERGED)
