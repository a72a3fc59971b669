"""`jaxsfs compare`: which model?

The ranking is printed as soon as it is known, since the tests by simulation that follow it may take much longer.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsfs.io._printable import printable

from . import _options as options
from ._fitting import run_verb
from ._inputs import read_inputs
from ._options import MODEL, OUTPUT, SearchOptions, SelectionOptions, UnitOptions, chosen_models, option
from ._reading import Reading
from ._terminal import NOT_CONVERGED, tell, warn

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
_Simulations = Annotated[
    int, option("--simulations", "K", "The most for each test, or 0 for none.", MODEL, show_default=True)
]
_AllIntervals = Annotated[
    bool, option("--all-intervals", None, "In a search of joint models, for all and not only the best.", MODEL)
]
_Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="DIR", help="For every fit and a page, and to resume.", rich_help_panel=OUTPUT
    ),
]


def compare(
    data: options.Data,
    search: SearchOptions,
    selection: SelectionOptions,
    reading: Reading,
    units: UnitOptions,
    model: _Models = None,
    parameters: _Parameters = None,
    test: _Tests = None,
    simulations: _Simulations = 199,
    all_intervals: _AllIntervals = False,
    bootstraps: options.Bootstraps = None,
    device: options.Device = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    output: _Output = None,
) -> None:
    """Fit many models, rank them, and say which the data cannot tell apart."""
    arguments = search.arguments() | selection.arguments()
    arguments.update(simulations=simulations, device=device, workers=workers, scheduler=scheduler)
    arguments["all_intervals"] = all_intervals
    inputs = read_inputs(data, reading, selection, search, bootstraps)
    arguments.update(inputs.arguments())
    arguments["models"] = chosen_models(model or [], parameters or []) or None
    arguments["units"] = inputs.units(units)
    arguments["tests"] = [_parse_pair(pair) for pair in test] if test else None

    from ._startup import suit_threads_to

    suit_threads_to(inputs.entries(), inputs.populations())

    from ..choosing._compare import compare_and_show
    from ..choosing._table import tests_table
    from ._tables import print_table

    def show_ranking(ranking: Any) -> None:
        if not json:
            _print_ranking(ranking, source=data.name, device=device)
        _print_warnings(ranking)

    comparison = run_verb(
        compare_and_show, ranked=show_ranking, tell=warn, inputs=inputs.files, output=output, **arguments
    )
    if json:
        typer.echo(comparison.to_json())
    elif comparison.tests:
        print_table(tests_table(comparison))
    if output:
        written = [name for name in ("comparison.html", "comparison.json") if (output / name).exists()]
        tell(f"Wrote {', '.join(written)} and {len(comparison.fits)} fits in {output}")
    if not comparison.converged:
        raise typer.Exit(NOT_CONVERGED)


def _parse_pair(text: str) -> tuple[str, ...]:
    return tuple(label.strip() for label in text.split(","))


def _print_ranking(ranking: Any, source: str, device: str) -> None:
    from ..choosing._ranking import assumption
    from ..choosing._table import ranking_table
    from ..results._wording import outline_of_the_data
    from ..runtime._accelerators import ran_on
    from ._tables import print_table

    best = next(iter(ranking.fits.values()))
    typer.echo(printable(f"{source}: {outline_of_the_data(best)}"))
    print_table(ranking_table(ranking))
    typer.echo(assumption(ranking))
    typer.echo(ran_on(best.options["device"], device))


def _print_warnings(ranking: Any) -> None:
    """The ranking's warnings, and those of the two fits that a user would choose: the best, and the simplest tied."""
    from ..choosing._ranking import simplest

    for note in ranking.warnings:
        warn(note)
    printed = set()
    for label in (ranking.leaders[0], simplest(ranking.fits, ranking.leaders)):
        for note in ranking.fits[label].warnings:
            if note not in printed:
                warn(f"{label}: {note}")
                printed.add(note)
