"""A chunk of a batch: how many inputs it takes, and how it is run, here or on a worker.

Each input of a chunk is one piece of `Work`. They advance together, so that their descents share the devices' queues.
They never borrow each other's optima as starts, since no digit of a row may depend on its neighbours.
"""

import threading
from typing import NamedTuple

from ..likelihood._request import Request
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices
from ..runtime._work import Work, run, together
from ._fitted import fitted_row
from ._requests import Arguments, RequestMaker, merged, spectra_of
from ._table import Row

# The host's memory for one chunk.
_CHUNK_BYTES = 2**26
# What an entry of a spectrum takes of that, with its derivatives and the answers kept; and what each replicate adds.
_BYTES_PER_ENTRY = 512
_BYTES_PER_REPLICATED_ENTRY = 24

# A chunk is also what an interruption loses, so slower rows come fewer at a time. These limits are for a CPU. A row is
# costly if it has selection or several populations, and slow if it is sampled, profiled or refitted.
_MOST_ROWS = 512
_MOST_SLOW_ROWS = 16
_MOST_COSTLY_ROWS = 4
_MOST_SLOW_COSTLY_ROWS = 1

# Threads that each make many small NumPy calls lose more in handing Python back and forth than by taking turns.
_reasoning_lock = threading.Lock()


class Chunk(NamedTuple):
    """Some inputs, with all that a worker needs to run them.

    Attributes:
        shared: the arguments of `fit` that hold for the whole batch.
        lengths: the numbers of chains, of warm-up steps and of draws, if posteriors are wanted.
        device: the argument of `fit`.
        inputs: the arguments that each input adds.
    """

    shared: Arguments
    lengths: tuple[int, int, int] | None
    device: str
    inputs: list[Arguments]


class FinishedChunk(NamedTuple):
    """The row of each input of a chunk, and the name of the devices that ran them."""

    device: str
    rows: list[Row]


def rows_per_chunk(arguments: Arguments, is_sampled: bool, is_cpu: bool) -> int:
    """The most inputs for one chunk, if they are of the kind that has these arguments."""
    is_slow = is_sampled or arguments["intervals"] != "curvature"
    if _is_costly(arguments):
        most = _MOST_SLOW_COSTLY_ROWS if is_slow else _MOST_COSTLY_ROWS
    else:
        most = _MOST_SLOW_ROWS if is_slow else _MOST_ROWS
    if not is_cpu:
        most *= accelerators.ROWS_BESIDE_A_CPU

    entries = sum(spectrum.counts.size for spectrum in spectra_of(arguments))
    replicates = len(arguments["bootstraps"] or ())
    bytes_per_row = 1 + entries * (_BYTES_PER_ENTRY + _BYTES_PER_REPLICATED_ENTRY * replicates)
    return max(1, min(most, _CHUNK_BYTES // bytes_per_row))


def _is_costly(arguments: Arguments) -> bool:
    is_joint = any(spectrum.counts.ndim > 1 for spectrum in spectra_of(arguments))
    return is_joint or bool(arguments["selected"])


def run_chunk(chunk: Chunk) -> FinishedChunk:
    """Fit or sample every input. Only a device that is missing raises: any other failure is that of a row."""
    chosen = devices.find(chunk.device)
    maker = RequestMaker(chunk.shared)
    # The inputs of a chunk are of one kind, so the first speaks for all.
    is_quick = not chunk.lengths and not _is_costly(merged(chunk.shared, chunk.inputs[0]))
    with devices.using(chosen):
        work = together(_row(maker, arguments, chunk.lengths) for arguments in chunk.inputs)
        rows = run(work, in_batch=True, lock=_reasoning_lock if is_quick else None)
    return FinishedChunk(devices.describe(chosen), rows)


def _row(maker: RequestMaker, arguments: Arguments, lengths: tuple[int, int, int] | None) -> Work[Row]:
    try:
        request = maker.make(arguments)
        if lengths is None:
            return (yield from fitted_row(request))
        return (yield from _sampled_row(request, lengths))
    except Exception as error:
        return Row.failed(error)


def _sampled_row(request: Request, lengths: tuple[int, int, int]) -> Work[Row]:
    # Only now, so that plain fits never wait for numpyro to load.
    from ..mcmc._nuts import Lengths
    from ..verbs._sample import sampling

    outcome, posterior = yield from sampling(request, Lengths(*lengths))
    totals = {"log_likelihood": sum(outcome.log_likelihoods), "n": request.n, "divergences": posterior.divergences}
    return Row.of(outcome, totals)
