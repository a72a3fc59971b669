"""The reference spectra, and the measure of error that the project uses."""

import json
from pathlib import Path

import numpy as np

from jaxsfs import Epoch, History

DATA = Path(__file__).parent / "data"
CASES = json.loads((DATA / "reference-spectra.json").read_text())


def error(spectrum, truth, entries=None):
    """The largest relative error at θ = 1, where no entry counts as under a thousandth of its neutral value."""
    entries = np.arange(1, len(spectrum) - 1) if entries is None else np.asarray(entries)
    return np.max(np.abs(np.asarray(spectrum)[entries] - truth) / (np.asarray(truth) + 1e-3 / entries))


def arguments_of(case):
    history, S = History([Epoch(**epoch) for epoch in case["epochs"]]), case["S"]
    if isinstance(S, list):
        return {"history": history, "S": lambda t: S[0] + (S[1] - S[0]) * t / history.duration, "h": case["h"]}
    return {"history": history, "S": S, "h": case["h"]}
