"""Results as tables for the terminal."""

import math
from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table

from .._results import Estimate, Fit, Marginal, Posterior


def print_result(result: Fit | Posterior, source: str, truth: Mapping[str, float] | None) -> None:
    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    data = result.data
    console.print(
        f"{source}: n = {data.n:,}, {'folded' if data.folded else 'unfolded'}, "
        f"{data.segregating_sites:,.0f} segregating sites, {result.model} model"
    )
    table = _table(result, truth)
    # A narrow terminal may wrap the lines, but must not cut digits.
    console.width = max(console.width, 120)
    console.print(table)
    for line in _footer(result):
        console.print(line)


def _table(result: Fit | Posterior, truth: Mapping[str, float] | None) -> Table:
    headings = ["se", "95% interval"] if isinstance(result, Fit) else ["sd", "95% interval", "ESS", "R-hat"]
    table = Table("parameter", box=box.SIMPLE_HEAD)
    for heading in [*(["truth"] if truth else []), "estimate", *headings]:
        table.add_column(heading, justify="right")
    for name, row in result.parameters.items():
        table.add_row(name, *([f"{truth[name]:g}"] if truth else []), *_cells(row))
    return table


def _cells(row: Estimate | Marginal) -> list[str]:
    error = row.se if isinstance(row, Estimate) else row.sd
    if not error or row.interval is None:
        return [f"{row.estimate:.6g}", "", "fixed" if row.fixed else "not determined"]
    # Three digits of the error, and everything else to the same place.
    decimals = max(0, 2 - math.floor(math.log10(error)))
    low, high = row.interval
    cells = [
        f"{row.estimate:.{decimals}f}",
        f"{error:.{decimals}f}",
        f"{low:.{decimals}f} to {high:.{decimals}f}",
    ]
    if isinstance(row, Marginal) and row.ess is not None:
        cells += [f"{row.ess:.0f}", f"{row.r_hat:.3f}"]
    return cells


def _footer(result: Fit | Posterior) -> list[str]:
    verdict = "Converged" if result.converged else "NOT CONVERGED"
    if isinstance(result, Fit):
        lines = [
            f"Log-likelihood {result.log_likelihood:.4f}",
            f"{verdict}: {result.starts_at_best} of {result.starts} starts reached this value.",
        ]
    else:
        chains, draws = next(iter(result.draws.values())).shape
        lines = [
            "Priors:",
            *(f"  {name} ~ {row.prior}" for name, row in result.parameters.items() if row.prior),
            f"{verdict}: {chains} chains of {draws} draws, {result.divergences} divergences.",
        ]
    return [
        *lines,
        "Sizes are relative to N0, and times in 2*N0 generations. Intervals assume unlinked sites.",
    ]
