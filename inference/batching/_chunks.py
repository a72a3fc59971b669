"""A chunk of a batch: how many inputs it takes, and how it is run, here or on a worker."""

import threading
from typing import NamedTuple

from ..runtime import _devices as devices
from ..runtime._work import Work, run, together
from ._fitted import fitted_row
from ._requests import Arguments, Requests, merged, spectra_of
from ._row import Row

# The host's memory for one chunk, and what an entry takes of it, with its derivatives and the answers kept.
_CHUNK_BYTES, _BYTES_PER_ENTRY = 2**26, 512
# A chunk is also what an interruption loses, so slower rows come fewer at a time.
_MOST_ROWS = {"fit": 512, "fit, costly": 4, "sample": 16, "sample, costly": 1}
_WIDER_ON_AN_ACCELERATOR = 16

# Threads that each make many small NumPy calls lose more in handing Python back and forth than by taking turns.
_turn = threading.Lock()


class Chunk(NamedTuple):
    """`lengths` holds the numbers of chains, of warm-up steps and of draws, if posteriors are wanted."""

    shared: Arguments
    lengths: tuple[int, int, int] | None
    device: str
    inputs: list[Arguments]


class Finished(NamedTuple):
    device: str
    rows: list[Row]


def rows_per_chunk(arguments: Arguments, is_sampled: bool, is_cpu: bool) -> int:
    """For inputs of the kind that has these arguments."""
    is_slow = is_sampled or arguments["intervals"] != "curvature"
    most = _MOST_ROWS[("sample" if is_slow else "fit") + (", costly" if _is_costly(arguments) else "")]
    entries = sum(spectrum.counts.size for spectrum in spectra_of(arguments))
    size = 1 + entries * (_BYTES_PER_ENTRY + 24 * len(arguments["bootstraps"] or ()))
    return max(1, min(most * (1 if is_cpu else _WIDER_ON_AN_ACCELERATOR), _CHUNK_BYTES // size))


def _is_costly(arguments: Arguments) -> bool:
    return bool(arguments["selected"]) or any(spectrum.counts.ndim > 1 for spectrum in spectra_of(arguments))


def run_chunk(chunk: Chunk) -> Finished:
    """Only a device that is missing raises. Any other failure is that of a row."""
    chosen = devices.find(chunk.device)
    requests = Requests(chunk.shared)
    is_quick = not (chunk.lengths or any(_is_costly(merged(chunk.shared, own)) for own in chunk.inputs[:1]))
    with devices.using(chosen):
        works = (_row(requests, own, chunk.lengths) for own in chunk.inputs)
        return Finished(devices.describe(chosen), run(together(works), True, _turn if is_quick else None))


def _row(requests: Requests, own: Arguments, lengths: tuple[int, int, int] | None) -> Work[Row]:
    try:
        request = requests.make(own)
        if lengths is None:
            return (yield from fitted_row(request))
        # Only now, so that plain fits never wait for numpyro to load.
        from ..mcmc._nuts import Lengths
        from ..verbs._sample import sampling

        outcome, posterior = yield from sampling(request, Lengths(*lengths))
        whole = {"log_likelihood": sum(outcome.log_likelihoods), "n": request.n}
        return Row.of(outcome, whole | {"divergences": posterior.divergences})
    except Exception as error:
        return Row.failed(error)
