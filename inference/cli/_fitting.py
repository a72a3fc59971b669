"""The commands that fit one model to one set of spectra: demo, fit and sample.

Each checks its flags before it reads a file, and its files before it computes, so that a mistake is refused at once.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import typer

from jaxsfs import inference

from . import _options as options
from ._inputs import read_inputs
from ._options import SamplerOptions, SearchOptions, SelectionOptions, UnitOptions, chosen_model, chosen_start
from ._reading import Reading
from ._terminal import NOT_CONVERGED, tell, warn

DEMO_FILE = Path(__file__).with_name("demo.fs")
DEMO_TRUTH = {"nu": 3.0, "tau": 0.25, "theta": 10000.0}


def demo(json: options.Json = False, output: options.Output = Path("jaxsfs-demo")) -> None:
    """Fit a bundled, simulated spectrum, and show the truth beside the estimates."""
    inputs = read_inputs(DEMO_FILE, Reading(), SelectionOptions(), SearchOptions(unlinked=True), output=output)
    result = run_verb(inference.fit, model="two-epoch", unlinked=True, **inputs.arguments())
    _deliver(result, DEMO_FILE, inputs.files, json=json, output=output, device="auto", truth=DEMO_TRUTH)


def fit(
    data: options.Data,
    model: options.Model,
    search: SearchOptions,
    selection: SelectionOptions,
    reading: Reading,
    units: UnitOptions,
    parameters: options.Parameters = None,
    start: options.Start = None,
    two_step: options.TwoStep = False,
    bootstraps: options.Bootstraps = None,
    intervals: options.Intervals = "curvature",
    device: options.Device = "auto",
    json: options.Json = False,
    output: options.Output = None,
    figures: options.Figures = None,
) -> None:
    """Find the most likely history and selection, with intervals."""
    arguments = search.arguments() | selection.arguments()
    arguments.update(model=chosen_model(model, parameters), two_step=two_step, intervals=intervals, device=device)
    arguments["start"] = chosen_start(start)
    figures = figures or []
    inputs = read_inputs(data, reading, selection, search, bootstraps, output=output, figures=figures)
    arguments.update(inputs.arguments(), units=inputs.units(units))

    from ._startup import suit_threads_to

    suit_threads_to(inputs.entries(), inputs.populations())

    from ..storage._unfinished import searches_in
    from ..verbs._fit import fit_and_show

    searches = searches_in(output) if output else {}
    estimated = partial(_deliver_estimates, files=inputs.files, output=output)
    result = run_verb(fit_and_show, searches=searches, estimated=estimated, **arguments)
    _deliver(result, data, inputs.files, json=json, output=output, device=device, figures=figures)


def sample(
    data: options.Data,
    model: options.Model,
    search: SearchOptions,
    sampler: SamplerOptions,
    selection: SelectionOptions,
    reading: Reading,
    units: UnitOptions,
    parameters: options.Parameters = None,
    start: options.Start = None,
    two_step: options.TwoStep = False,
    bootstraps: options.Bootstraps = None,
    device: options.Device = "auto",
    json: options.Json = False,
    output: options.Output = None,
    figures: options.Figures = None,
) -> None:
    """Draw from the posterior of history and selection with NUTS."""
    arguments = search.arguments() | selection.arguments() | sampler.arguments()
    arguments.update(model=chosen_model(model, parameters), two_step=two_step, device=device)
    arguments["start"] = chosen_start(start)
    figures = figures or []
    inputs = read_inputs(data, reading, selection, search, bootstraps, output=output, figures=figures)
    arguments.update(inputs.arguments(), units=inputs.units(units))

    result = run_verb(inference.sample, **arguments)
    _deliver(result, data, inputs.files, json=json, output=output, device=device, figures=figures)


def run_verb(verb: Callable[..., Any], **arguments: Any) -> Any:
    """Call a verb with its progress shown and its warnings held back. They are printed after the result, to be seen."""
    with warnings.catch_warnings(action="ignore", category=inference.InferenceWarning):
        return verb(progress=True, **arguments)


def _deliver_estimates(estimates: Any, files: list[Path], output: Path | None) -> None:
    """Store the estimates and tell them, on standard error, since standard output is for the whole result."""
    from ..storage._unfinished import keep_estimates

    if output is not None:
        # If the folder cannot be written, storing the whole result will say so.
        with suppress(ValueError):
            place = keep_estimates(estimates, output, files)
            tell(f"The estimates are stored in {place}. If this is interrupted, the same command goes on from them.")
    values = [f"{name} = {row.estimate:.4g}" for name, row in estimates.parameters.items() if not row.fixed]
    tell(f"Estimates, not yet checked: {', '.join(values)}. Log-likelihood {estimates.log_likelihood:.4f}.")


def _deliver(
    result: Any,
    data: Path,
    files: list[Path],
    json: bool,
    output: Path | None,
    device: str,
    figures: Sequence[str] = (),
    truth: Mapping[str, float] | None = None,
) -> None:
    """Store the result, print it with its warnings, and exit with a status that says whether it converged."""
    from ..runtime._accelerators import ran_on
    from ..storage._unfinished import discard_estimates
    from ._tables import print_result

    # It is stored first, in case nobody reads to the end. If storing fails, it is still printed.
    written = []
    try:
        with warnings.catch_warnings(record=True) as storage_warnings:
            warnings.simplefilter("always", inference.InferenceWarning)
            if output is not None:
                written = result.save(output, inputs=files, figures=figures)
                discard_estimates(output)
    finally:
        if json:
            typer.echo(result.to_json())
        else:
            print_result(result, source=data.name or str(data), truth=truth)
            typer.echo(ran_on(result.options["device"], device))
        for note in result.warnings:
            warn(note)
        for warning in storage_warnings:
            warn(str(warning.message))

    if written:
        names = ", ".join(path.name for path in written)
        tell(f"Wrote {names} in {output}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
