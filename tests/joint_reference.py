"""The reference spectra of several populations, and the measure of their error."""

import json

import demes
import numpy as np
from reference import DATA

from jaxsfs import Demography
from jaxsfs.engines.joint import JointEngine

JOINT_CASES = {case["name"]: case for case in json.loads((DATA / "joint-spectra.json").read_text())}
SELECTED_CASES = {case["name"]: case for case in json.loads((DATA / "joint-selection.json").read_text())}


def demography_of(case):
    return Demography.from_demes(demes.Graph.fromdict(case["graph"]))[0]


def at_level(demography, samples, level):
    """The neutral spectrum at one resolution, with no check of its error."""
    return JointEngine.of(demography, samples, None, 0.5, "default").solve(level).values


def joint_error(spectrum, truth, total=None):
    """The largest relative error, where no entry counts as under a millionth of the whole."""
    truth = np.asarray(truth)
    return np.max(np.abs(np.asarray(spectrum) - truth) / (truth + 1e-6 * (truth.sum() if total is None else total)))


def error_against(case, spectrum):
    return joint_error(np.ravel(spectrum)[case["index"]], case["f"], case["total"])
