"""The commands that fit: demo, fit and sample."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxsfs import inference
from jaxsfs.io._files import check_folder
from jaxsfs.io._printable import printable

from . import _bootstraps as replicates
from . import _options as options
from ._classes import Classes, Source
from ._device import Device
from ._errors import NOT_CONVERGED, warn
from ._options import UNCERTAINTY, Sampler, Scale, Search, option
from ._reading import Reading

DEMO_FILE = Path(__file__).with_name("demo.fs")
DEMO_TRUTH = {"nu": 3.0, "tau": 0.25, "theta": 10000.0}

Intervals = Annotated[
    str,
    option(
        "--intervals",
        "METHOD",
        "curvature (checked, and profiled where it fails), profile or refit.",
        UNCERTAINTY,
        shown=True,
    ),
]


class _Inputs(NamedTuple):
    """The spectra as arguments of `fit`, and every file that they came from, DATA first.

    `scale` has the length, the mutation rate and the generation time that DATA holds.
    """

    arguments: dict[str, Any]
    files: list[Path]
    scale: tuple[float | None, float | None, float | None]


def demo(json: options.Json = False, output: options.Output = Path("jaxsfs-demo")) -> None:
    """Fit a bundled, simulated spectrum, and show the truth beside the estimates."""
    inputs = gather(DEMO_FILE, Reading(), Classes(), None, Search(unlinked=True), output)
    result = quietly(inference.fit, model="two-epoch", unlinked=True, **inputs.arguments)
    _deliver(result, inputs.files, json, output, [], DEMO_TRUTH)


def fit(
    data: options.Data,
    model: options.Model,
    search: Search,
    classes: Classes,
    reading: Reading,
    scale: Scale,
    parameters: options.Parameters = None,
    two_step: options.TwoStep = False,
    bootstraps: replicates.Folders = None,
    intervals: Intervals = "curvature",
    device: Device = "auto",
    json: options.Json = False,
    output: options.Output = None,
    figures: options.Figures = None,
) -> None:
    """Find the most likely history and selection, with intervals."""
    chosen = (
        search.arguments()
        | classes.arguments()
        | {
            "model": options.model(model, parameters),
            "two_step": two_step,
            "intervals": intervals,
            "device": device,
        }
    )
    inputs = gather(data, reading, classes, bootstraps, search, output, figures or [])
    units = scale.units(*inputs.scale)
    suit_threads(inputs)
    _deliver(
        quietly(inference.fit, units=units, **chosen, **inputs.arguments), inputs.files, json, output, figures or []
    )


def sample(
    data: options.Data,
    model: options.Model,
    search: Search,
    sampler: Sampler,
    classes: Classes,
    reading: Reading,
    scale: Scale,
    parameters: options.Parameters = None,
    two_step: options.TwoStep = False,
    bootstraps: replicates.Folders = None,
    device: Device = "auto",
    json: options.Json = False,
    output: options.Output = None,
    figures: options.Figures = None,
) -> None:
    """Draw from the posterior of history and selection with NUTS."""
    chosen = (
        search.arguments()
        | classes.arguments()
        | sampler.arguments()
        | {"model": options.model(model, parameters), "two_step": two_step, "device": device}
    )
    inputs = gather(data, reading, classes, bootstraps, search, output, figures or [])
    units = scale.units(*inputs.scale)
    _deliver(
        quietly(inference.sample, units=units, **chosen, **inputs.arguments), inputs.files, json, output, figures or []
    )


def gather(
    data: Path,
    reading: Reading,
    classes: Classes,
    folders: list[Path] | None,
    search: Search,
    output: Path | None,
    figures: Sequence[str] = (),
) -> _Inputs:
    if figures and output is None:
        raise ValueError("--figures says how to write the pictures of a result's folder. Add -o DIR.")
    if output is not None:
        check_folder(output)
    inputs = spectra_from(classes.sources(data, reading), reading, classes, folders)
    inputs = _with_replicates(inputs, search)
    if output is not None:
        from ..storage._folder import check_destination, checked_formats

        # Now, so that a long run is not lost to a file that is in the way.
        check_destination(output, inputs.files, checked_formats(figures))
    return inputs


def spectra_from(sources: list[Source], reading: Reading, classes: Classes, folders: list[Path] | None) -> _Inputs:
    spectra, choices = classes.spectra(sources), classes.choices(len(sources) - 1)
    given: list[Any] = replicates.from_folders(folders, sources, reading) if folders else [None] * len(sources)
    selected = [
        inference.Selected(source.name, spectrum, bootstraps=bootstraps, **choice)
        for source, spectrum, bootstraps, choice in zip(sources[1:], spectra[1:], given[1:], choices, strict=True)
    ]
    files = list(dict.fromkeys(source.path for source in sources))
    scale = spectra[0].length, sources[0].dataset.mutation_rate, sources[0].dataset.generation_time
    return _Inputs({"data": spectra[0], "selected": selected, "bootstraps": given[0]}, files, scale)


def _with_replicates(inputs: _Inputs, search: Search) -> _Inputs:
    """The verb would find them itself, but their files must be known first, so that no output replaces one."""
    from ..likelihood._finding import with_found_replicates

    found = with_found_replicates(inputs.arguments | {"unlinked": search.unlinked, "seed": search.seed})
    every = [found["bootstraps"], *(choice.bootstraps for choice in found["selected"])]
    files = [path for bootstraps in every for path in getattr(bootstraps, "files", ())]
    arguments = {name: found[name] for name in inputs.arguments}
    return inputs._replace(arguments=arguments, files=list(dict.fromkeys([*inputs.files, *files])))


def suit_threads(inputs: _Inputs) -> None:
    from ._startup import suit_threads_to

    suit_threads_to(
        sum(own.counts.size for own in [inputs.arguments["data"], *(c.data for c in inputs.arguments["selected"])])
    )


def quietly(verb: Callable[..., Any], **arguments: Any) -> Any:
    """Warnings are printed after the result, where they are seen."""
    from ..results._results import InferenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        return verb(progress=True, **arguments)


def _deliver(
    result: Any,
    files: list[Path],
    json: bool,
    output: Path | None,
    figures: list[str],
    truth: Mapping[str, float] | None = None,
) -> None:
    from ..results._results import InferenceWarning
    from ._tables import print_result

    # Stored first, in case nobody reads to the end. If storing fails, the result is still printed.
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InferenceWarning)
            written = [] if output is None else result.save(output, inputs=files, figures=figures)
    finally:
        if json:
            typer.echo(result.to_json())
        else:
            print_result(result, files[0].name, truth)
            typer.echo(f"Ran on {result.options['device']}.")
        for note in (*result.warnings, *(str(own.message) for own in caught)):
            warn(note)
    if written:
        typer.echo(printable(f"Wrote {', '.join(path.name for path in written)} in {output}"), err=True)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
