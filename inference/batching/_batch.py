"""`batch`: the same fit of many inputs."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sized
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxsfs._spectrum import Spectrum
from jaxsfs._values import require_choice, whole_number
from jaxsfs.io._listing import files_in

from ..likelihood._bins import Masses
from ..likelihood._request import INTERVALS, MOST_STARTS, shared_names
from ..likelihood._units import Units
from ..models._histories import Choice, require_known
from ..models._selection import Selected
from ..results._provenance import Location, as_path
from ..results._results import InferenceWarning
from ..runtime import _accelerators as accelerators
from ._chunks import Chunk
from ._folder import Folder
from ._requests import Arguments, listed, recorded, with_its_replicates
from ._run import BatchPlan, Input, run_batch
from ._runners import checked_device
from ._table import Batch

Item = Spectrum | Location | Mapping[str, Any]

# The defaults of `chains`, `warmup` and `draws`.
_USUAL_LENGTHS = (4, 500, 1000)
_LARGEST_CHUNK = 10**6


def batch(
    inputs: Location | Iterable[Item] | Mapping[str, Item],
    model: Choice,
    *,
    selected: Iterable[Selected] = (),
    share: Iterable[str] = (),
    two_step: bool = False,
    misid: bool | None = None,
    inbreeding: bool = False,
    auto_mask: bool = True,
    raw_divergence: bool = False,
    unlinked: bool = False,
    intervals: Literal["curvature", "profile", "refit"] = "curvature",
    units: Units | None = None,
    masses: Masses | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Any] | None = None,
    starts: int | None = None,
    seed: int = 0,
    posterior: bool = False,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    output: Location | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> Batch:
    """Fit many inputs as one computation. Arguments not listed here are those of `fit` and `sample`.

    Args:
        inputs: a folder of spectra; or any iterable of inputs; or a dict of them by name. An input is a `Spectrum`,
            a path, or a dict of its `data` and any `selected`, `bootstraps`, `units`, `fixed`, `bounds` and
            `priors` of its own.
        posterior: summarise each input's posterior, as `sample` does, in place of maximising its likelihood.
        output: a folder for results.csv. Chunks are stored there as they end, and the same call resumes.
        device: "cpu", "gpu" or "tpu", or some of them, as in "gpu:0,1". The work is shared among them.
        workers: run on a local Dask cluster of this many processes.
        scheduler: run on the Dask cluster at this address.
        chunk_size: how many inputs are run and stored at a time. By default it suits their size and cost.

    Returns:
        A `Batch`: a row for each input, in the units of `fit`.

    Raises:
        ValueError: for bad options. A bad input does not raise: its row holds the error, and there is a warning.

    Example:
        >>> from jaxsfs import Spectrum
        >>> batch([Spectrum([0, 60, 30, 20, 0]), Spectrum([0, 600, 300, 200, 0])], "constant")["theta"].round().tolist()
        [60.0, 600.0]
    """
    shared: Arguments = {
        "model": model,
        "selected": selected,
        "share": shared_names(share),
        "two_step": two_step,
        "misid": misid,
        "inbreeding": bool(inbreeding),
        "auto_mask": bool(auto_mask),
        "raw_divergence": bool(raw_divergence),
        "unlinked": bool(unlinked),
        "intervals": intervals,
        "units": units,
        "masses": masses,
        "fixed": fixed,
        "bounds": bounds,
        "priors": priors,
        "starts": starts,
        "seed": seed,
    }
    lengths = (chains, warmup, draws)
    if not posterior and lengths != _USUAL_LENGTHS:
        raise ValueError("chains, warmup and draws are for posteriors. Add posterior=True, or leave them out.")
    plan = make_plan(shared, lengths if posterior else None, device, workers, scheduler, chunk_size)

    folder = None
    if output is not None:
        folder = Folder(as_path("output", output), options_of(plan))

    items = _items_of(inputs, folder)
    total = len(items) if isinstance(items, Sized) else None
    result = run_batch(_as_inputs(items, plan, folder), total, plan, folder, progress)
    for note in concerns(result):
        warnings.warn(note, InferenceWarning, stacklevel=2)
    return result


def _items_of(inputs: Any, folder: Folder | None) -> Iterable[Item] | Mapping[str, Item]:
    """The `inputs` of `batch`, with a path replaced by the files that it names."""
    if isinstance(inputs, str | os.PathLike):
        if not Path(inputs).is_dir():
            return [inputs]
        return files_in(Path(inputs), output=folder.path if folder else None)
    if not isinstance(inputs, Iterable):
        raise ValueError(f"inputs takes a folder, or a list of spectra or paths, not a {type(inputs).__name__}.")
    return inputs


def _as_inputs(items: Iterable[Item] | Mapping[str, Item], plan: BatchPlan, folder: Folder | None) -> Iterator[Input]:
    """Name each item: by its key if they are in a dict, or else by its path, or else by its number."""
    pairs: Iterable[tuple[Any, Any]] = items.items() if isinstance(items, Mapping) else enumerate(items)
    for name, item in pairs:
        data = item.get("data") if isinstance(item, Mapping) else item
        if isinstance(data, str | os.PathLike):
            if not isinstance(items, Mapping):
                name = data
            if folder:
                folder.protect([Path(data)])
        yield Input(str(name), load=partial(with_its_replicates, item, plan.chunk.shared))


def make_plan(
    shared: Arguments,
    lengths: tuple[int, int, int] | None,
    device: str,
    workers: int | None,
    scheduler: str | None,
    chunk_size: int | None,
) -> BatchPlan:
    """Check what can be checked of a batch's options without data.

    `shared` has the arguments of `fit` that hold for every input. `lengths` has the numbers of chains, of warm-up steps
    and of draws, if posteriors are wanted. The rest are those of `batch`.
    """
    require_choice("intervals", shared["intervals"], INTERVALS)
    require_known(shared["model"])
    if shared["starts"] is not None:
        whole_number("starts", shared["starts"], 1, MOST_STARTS)
    if lengths:
        from ..mcmc._nuts import Lengths  # Only now, so that plain fits never wait for numpyro to load.

        lengths = Lengths(*lengths).checked()
        if shared["intervals"] != "curvature":
            raise ValueError("A posterior has its own intervals. Leave out --intervals (intervals=).")
    may_keep_to_the_cpu = scheduler is None and accelerators.is_optional(device)
    device, is_cpu = checked_device(device, workers, scheduler)
    if chunk_size is not None:
        chunk_size = whole_number("The chunk size", chunk_size, 1, _LARGEST_CHUNK)

    # Only an input can have bootstraps.
    empty_chunk = Chunk(listed(shared) | {"bootstraps": None}, lengths, device, inputs=[])
    return BatchPlan(empty_chunk, workers, scheduler, chunk_size, is_cpu, may_keep_to_the_cpu)


def options_of(plan: BatchPlan) -> dict[str, Any]:
    """The options that can change a result, as the batch's folder records them."""
    given = {}
    for name, value in plan.chunk.shared.items():
        is_empty = isinstance(value, Sized) and not len(value)
        if not is_empty:
            given[name] = value
    options = recorded(given)
    if plan.chunk.lengths:
        options["chains"], options["warmup"], options["draws"] = plan.chunk.lengths
    return options


def concerns(result: Batch) -> list[str]:
    """The warnings about a whole batch: a line for each sort of row that needs a look."""
    lines = []
    for version, count in result._earlier_versions.items():
        lines.append(
            f"{count:,} of the rows were made by jaxsfs {version}, and are kept as they were. To fit them with this "
            "version, name another folder."
        )
    lines += result._notes

    files = result["file"]
    errors = result["error"]
    notes = result["warnings"]
    has_failed = errors != ""
    has_converged = result["converged"]

    def mention(outcome: str, is_such: np.ndarray, explanations: np.ndarray) -> None:
        if not is_such.any():
            return
        file = files[is_such][0]
        explanation = explanations[is_such][0].removeprefix(f"{file}: ")
        lines.append(f"{is_such.sum():,} of the {len(result):,} rows {outcome}. The first is {file}: {explanation}")

    mention("failed", has_failed, errors)
    mention("did not converge", ~has_failed & ~has_converged, notes)
    mention("converged with warnings", has_converged & (notes != ""), notes)
    return lines
