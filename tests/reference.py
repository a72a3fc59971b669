"""The reference spectra, and the measure of error that the project uses."""

import json
from pathlib import Path

import numpy as np
from scipy.integrate import quad

from jaxsfs import Epoch, History

DATA = Path(__file__).parent / "data"
CASES = json.loads((DATA / "reference-spectra.json").read_text())


def error(spectrum, truth, entries=None):
    """The largest relative error at θ = 1, where no entry counts as under a thousandth of its neutral value."""
    entries = np.arange(1, len(spectrum) - 1) if entries is None else np.asarray(entries)
    return np.max(np.abs(np.asarray(spectrum)[entries] - truth) / (np.asarray(truth) + 1e-3 / entries))


def wrights_density(x, S, h):
    """f(x) at equilibrium for θ = 1, by quadrature."""

    def potential(y):
        return 2 * S * (2 * h * y + (1 - 2 * h) * y * y)

    def area(start, shift):
        return quad(lambda y: np.exp(shift - potential(y) + min(potential(1), 0)), start, 1, epsabs=0, limit=200)[0]

    return area(x, potential(x)) / area(0, 0) / (x * (1 - x))


def sample_of(name, n):
    """The reference spectrum of that name, for entries 1 to n − 1."""
    case = next(case for case in CASES if case["name"] == name)
    return np.array(next(sample["f"] for sample in case["samples"] if sample["n"] == n))


def arguments_of(case):
    history, S = History([Epoch(**epoch) for epoch in case["epochs"]]), case["S"]
    if isinstance(S, list):
        return {"history": history, "S": lambda t: S[0] + (S[1] - S[0]) * t / history.duration, "h": case["h"]}
    return {"history": history, "S": S, "h": case["h"]}
