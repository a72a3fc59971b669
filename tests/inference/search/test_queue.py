"""The queue of descents stays on the accelerator."""

import re

import jax
import numpy as np

from jaxsfs import Spectrum
from jaxsfs.inference import Selected
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.search._objective import Task
from jaxsfs.inference.search._queue import run_queue


def test_with_selection_it_lowers_for_cuda_without_the_host():
    data = Spectrum(np.ones(9))
    problem = make_request(data, "two-epoch", selected=[Selected("missense", data, 2.0)], misid=True).problem
    problems = jax.tree.map(lambda leaf: np.stack([leaf] * 8), problem)
    rows = np.zeros((8, Task.width(len(problem.free))))
    lowered = jax.export.export(jax.jit(run_queue, static_argnames="width"), platforms=["cuda"])
    text = re.sub(r"loc\(.*", "", lowered(problems, rows, 8, True, width=4).mlir_module())
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not re.search(r"callback|stablehlo\.(infeed|outfeed|send|recv)\b", text)
    # Only the accelerator's form of the banded solves factorises blocks, so the selected class is in the program.
    assert "cusolver_getrf_ffi" in calls
    assert all(call.startswith("cu") for call in calls)
