"""How often a fit is called poor, with linked sites: one of the true model, and one of a model that lacks an epoch."""

import os
import warnings
from pathlib import Path

import numpy as np
from linked import linked_data
from report import Check

from jaxsfs import Demography, History, Spectrum
from jaxsfs.inference import Selected, fit, sample

DATA_SETS, POSTERIORS = 400, 100
# 5%, give or take three standard errors.
LIMITS = {DATA_SETS: (0.083, 0.017), POSTERIORS: (0.115, 0.0)}
JOINT_SETS, JOINT_SAMPLE = 100, {"A": 12, "B": 12}


def poor_share(work, results):
    poor = np.mean([result.goodness["neutral"].p_value < 0.05 for result in results])
    return Check("linked sites", work, f"share called poor, of {len(results)}", poor, *LIMITS[len(results)])


def after_a_split(*epochs):
    """Each epoch is a duration, and the rates of migration into A and into B."""
    demography = Demography("ancestor").split("ancestor", "A", "B")
    for duration, into_A, into_B in epochs:
        demography = demography.epoch(duration, {"A": 2.0, "B": 0.7}, {("B", "A"): into_A, ("A", "B"): into_B})
    return demography


def joint_checks():
    """Constant migration is fitted, to data that have it and to data of a secondary contact."""
    truths = {
        "the true model": (after_a_split((0.5, 1.0, 0.5)), LIMITS[JOINT_SETS]),
        "a secondary contact": (after_a_split((0.45, 0.0, 0.0), (0.05, 3.5, 2.5)), (1.0, 0.4)),
    }
    for name, (truth, limits) in truths.items():
        sets = linked_data(truth, JOINT_SAMPLE, 6000.0, count=JOINT_SETS)
        fits = [fit(data, "migration", bootstraps=rows, starts=3, misid=False) for data, rows in sets]
        poor = np.mean([result.goodness["neutral"].p_value < 0.05 for result in fits])
        work = f"`fit` of `migration` to {name}, n = 12 and 12"
        yield Check("linked sites", work, f"share called poor, of {JOINT_SETS}", poor, *limits)


def checks():
    linked = list(linked_data(History.step(2.25, 0.56), 60, 6000.0, count=DATA_SETS))
    with warnings.catch_warnings(action="ignore"):
        for n, work in ((60, "as sampled, n = 60"), (20, "projected from 60 to 20")):
            sets = [(data.project(n), [row.project(n) for row in rows]) for data, rows in linked]
            fits = [fit(data, "two-epoch", bootstraps=rows, starts=6) for data, rows in sets]
            yield poor_share(f"`fit`, {work}", fits)
        short = {"starts": 6, "chains": 2, "warmup": 150, "draws": 150}
        yield poor_share(
            f"`sample`, {work}", [sample(d, "two-epoch", bootstraps=r, **short) for d, r in sets[:POSTERIORS]]
        )
        yield from joint_checks()
        if folder := os.environ.get("JAXSFS_DATA"):
            yri = Path(folder, "yri")
            options = {"selected": [Selected("nonsynonymous", Spectrum.read(yri / "nonsynonymous.fs"), 2.31)]}
            options |= {"misid": True, "bootstraps": yri / "bootstrap-synonymous"}
            data = Spectrum.read(yri / "synonymous.fs")
            both = fit(data, "two-epoch", **options), sample(data, "two-epoch", **options, **short)
            ratios = [np.divide(*(result.goodness[name].p_value for result in both)) for name in both[0].goodness]
            yield Check(
                "the Yoruba",
                "both classes",
                "largest ratio of `fit`'s p and `sample`'s",
                np.exp(np.abs(np.log(ratios)).max()),
                1.1,
            )
