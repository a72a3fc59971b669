"""`batch`: the same fit of many inputs."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sized
from pathlib import Path
from typing import Any, Literal

from jaxsfs._spectrum import Spectrum
from jaxsfs._values import require_choice, whole_number

from ..likelihood._bins import Masses
from ..likelihood._request import INTERVALS, MOST_STARTS
from ..likelihood._units import Units
from ..models._histories import Choice, require_known
from ..models._selection import Selected
from ..results._provenance import Location, as_path
from ..results._results import InferenceWarning
from ._chunks import Chunk
from ._cluster import checked_device
from ._folder import Folder
from ._listing import files_in
from ._requests import Arguments, listed, recorded, with_its_replicates
from ._run import Input, Plan, run_batch
from ._table import Batch

Item = Spectrum | Location | Mapping[str, Any]


def batch(
    inputs: Location | Iterable[Item] | Mapping[str, Item],
    model: Choice,
    *,
    selected: Iterable[Selected] = (),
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
    shared: Arguments = {"model": model, "selected": selected, "two_step": two_step, "misid": misid, "units": units}
    shared |= {"intervals": intervals, "fixed": fixed, "bounds": bounds, "priors": priors}
    shared |= {"starts": starts, "seed": seed, "inbreeding": bool(inbreeding), "masses": masses}
    shared |= {"auto_mask": bool(auto_mask), "raw_divergence": bool(raw_divergence), "unlinked": bool(unlinked)}
    if not posterior and (chains, warmup, draws) != (4, 500, 1000):
        raise ValueError("chains, warmup and draws are for posteriors. Add posterior=True, or leave them out.")
    plan = make_plan(shared, (chains, warmup, draws) if posterior else None, device, workers, scheduler, chunk_size)
    path = None if output is None else as_path("output", output)
    folder = None if path is None else Folder(path, options_of(plan))
    if isinstance(inputs, str | os.PathLike):
        inputs = files_in(Path(inputs), path) if Path(inputs).is_dir() else [inputs]
    if not isinstance(inputs, Iterable):
        raise ValueError(f"inputs takes a folder, or a list of spectra or paths, not a {type(inputs).__name__}.")

    def as_input(name: Any, item: Item) -> Input:
        data = item.get("data") if isinstance(item, Mapping) else item
        if isinstance(data, str | os.PathLike):
            name = name if isinstance(inputs, Mapping) else data
            if folder:
                folder.protect([Path(data)])
        return Input(str(name), lambda: with_its_replicates(item, plan.chunk.shared))

    pairs = inputs.items() if isinstance(inputs, Mapping) else enumerate(inputs)
    total = len(inputs) if isinstance(inputs, Sized) else None
    result = run_batch((as_input(*pair) for pair in pairs), total, plan, folder, progress)
    for note in concerns(result):
        warnings.warn(note, InferenceWarning, stacklevel=2)
    return result


def make_plan(
    shared: Arguments,
    lengths: tuple[int, int, int] | None,
    device: str,
    workers: int | None,
    scheduler: str | None,
    chunk_size: int | None,
) -> Plan:
    require_choice("intervals", shared["intervals"], INTERVALS)
    require_known(shared["model"])
    if shared["starts"] is not None:
        whole_number("starts", shared["starts"], 1, MOST_STARTS)
    if lengths:
        from ..mcmc._nuts import Lengths  # Only now, so that plain fits never wait for numpyro to load.

        lengths = Lengths(*lengths).checked()
        if shared["intervals"] != "curvature":
            raise ValueError("A posterior has its own intervals. Leave out --intervals (intervals=).")
    device, is_cpu = checked_device(device, workers, scheduler)
    chunk_size = None if chunk_size is None else whole_number("The chunk size", chunk_size, 1, 10**6)
    chunk = Chunk(listed(shared) | {"bootstraps": None}, lengths, device, [])
    return Plan(chunk, workers, scheduler, chunk_size, is_cpu)


def options_of(plan: Plan) -> dict[str, Any]:
    """Those that can change a result."""
    given = {name: value for name, value in plan.chunk.shared.items() if not isinstance(value, Sized) or len(value)}
    lengths = dict(zip(("chains", "warmup", "draws"), plan.chunk.lengths or (), strict=False))
    return recorded(given) | lengths


def concerns(result: Batch) -> list[str]:
    """A line for each sort of row that needs a look."""
    files, errors, notes = result["file"], result["error"], result["warnings"]
    has_error, converged = errors != "", result["converged"]
    sorts = {
        "failed": (has_error, errors),
        "did not converge": (~has_error & ~converged, notes),
        "converged with warnings": (converged & (notes != ""), notes),
    }
    earlier = [
        f"{count:,} of the rows were made by jaxsfs {version}, and are kept as they were. To fit them with this "
        "version, name another folder."
        for version, count in result._versions.items()
    ]
    return (
        earlier
        + result._notes
        + [
            f"{rows.sum():,} of the {len(result):,} rows {sort}. The first is {files[rows][0]}: "
            + texts[rows][0].removeprefix(f"{files[rows][0]}: ")
            for sort, (rows, texts) in sorts.items()
            if rows.any()
        ]
    )
