"""Selection in several populations: the reference spectra, fits to human data, and the coverage of intervals."""

import os
import warnings
from pathlib import Path

import jax
import numpy as np
from joint_reference import SELECTED_CASES, demography_of, error_against
from report import Check, coverage_check

from jaxsfs import Spectrum, expected_sfs
from jaxsfs.inference import Selected, fit, simulate

# An independent solver's fits to the Yoruba and Europeans of 1000 Genomes, with this history held.
HISTORY = {"nu1": 2.19569, "nu2": 0.51517, "tau": 0.28404, "m": 1.23718, "theta": 6774.3}
FITS = {
    "gamma": ({"shape": 0.17387, "scale": 790.0, "misid": 0.01668}, -1416.558),
    "lognormal": ({"mean_log": 2.0938, "sd_log": 5.1037, "misid": 0.01736}, -1457.688),
    "gamma+redrawn": ({"shape": 0.17344, "scale": 797.6, "p_redrawn": 0.0080}, -1416.021),
    "lognormal+redrawn": ({"mean_log": 2.0930, "sd_log": 5.1162, "p_redrawn": 0.0087}, -1457.076),
    "lognormal+correlated": ({"mean_log": 2.0919, "sd_log": 5.1179, "correlation": 0.9943}, -1457.466),
}
DATA_SETS = 150


def reference_checks():
    errors = []
    for case in SELECTED_CASES.values():
        errors.append(error_against(case, expected_sfs(demography_of(case), case["samples"], S=case["S"], h=case["h"])))
    yield Check("reference spectra", f"{len(errors)} under selection", "median error", np.median(errors), 1e-4)
    yield Check("reference spectra", f"{len(errors)} under selection", "largest error", np.max(errors), 1e-3)
    jax.clear_caches()


def human_checks():
    if "JAXSFS_DATA" not in os.environ:
        return
    data = Spectrum.read(Path(os.environ["JAXSFS_DATA"], "yri-ceu", "nonsynonymous.fs"))
    for dfe, (truth, log_likelihood) in FITS.items():
        with warnings.catch_warnings(action="ignore"):
            selected = [Selected("sites", data, theta_ratio=2.31, dfe=dfe)]
            result = fit(None, "migration+symmetric", selected=selected, fixed=HISTORY, misid=True, unlinked=True)
        gaps = [abs(result.parameters[f"sites.{name}"].estimate / value - 1) for name, value in truth.items()]
        yield Check("an independent solver", f"`{dfe}`", "largest relative gap", max(gaps), 0.01)
        gap = abs(result.log_likelihood - log_likelihood)
        yield Check("an independent solver", f"`{dfe}`", "gap in log-likelihood", gap, 0.05)


def coverage_checks():
    """The shape is fitted together with the history. `p_redrawn` has it held, since its tables take seconds each."""
    sample = {"A": 8, "B": 8}
    history = {"nu1": 2.0, "nu2": 0.5, "tau": 0.3, "m": 1.0}
    neutral = simulate("migration+symmetric", sample, history | {"theta": 5000.0}, replicates=DATA_SETS, seed=1)
    cases = {
        "shape": ("gamma", {"shape": 0.2, "scale": 500.0}, {}),
        "p_redrawn": ("gamma+redrawn", {"shape": 0.2, "scale": 500.0, "p_redrawn": 0.3}, history),
    }
    for name, (dfe, truth, fixed) in cases.items():
        values = history | truth | {"theta": 2.3 * 5000.0}
        selected = simulate("migration+symmetric", sample, values, dfe=dfe, replicates=DATA_SETS, seed=2)
        intervals = []
        for data, sites in zip(neutral, selected, strict=True):
            options = {"fixed": fixed, "misid": False, "unlinked": True}
            with warnings.catch_warnings(action="ignore"):
                result = fit(data, "migration+symmetric", selected=[Selected("sites", sites, 2.3, dfe)], **options)
            intervals.append(result.parameters[f"sites.{name}"].interval)
        yield coverage_check("simulated truth", f"`{name}` in two populations", intervals, truth[name], 0.90, 0.98)


def checks():
    yield from reference_checks()
    yield from human_checks()
    yield from coverage_checks()
