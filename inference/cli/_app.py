"""The command and its subcommands. They load JAX only once they run, which keeps `--help` and refusals quick."""

from typing import Annotated

import typer

import jaxsfs

from ._batch import batch
from ._compare import compare
from ._fitting import demo, fit, sample
from ._groups import AppWithoutTypes, CommandWithoutTypes, as_command
from ._models import models
from ._power import power
from ._saf import saf
from ._show import show
from ._simulate import simulate
from ._vcf import vcf

app = typer.Typer(
    cls=AppWithoutTypes,
    help="Fit population histories and selection to site frequency spectra.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxsfs {jaxsfs.__version__}")
        raise typer.Exit


@app.callback()
def _options_before_a_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


# In the order in which the help lists them.
for _function in (demo, fit, sample, compare, models, batch, simulate, power, show, vcf, saf):
    app.command(cls=CommandWithoutTypes)(as_command(_function))
