"""How often the intervals of joint and of two-step fits hold a known truth."""

import warnings

import numpy as np
from report import coverage_check

from jaxsfs import History, Spectrum, dfe, expected_sfs
from jaxsfs.inference import Selected, fit

N, RATIO, DATA_SETS = 20, 2.31, 300
TRUTH = {"nu": 2.25, "tau": 0.56, "theta": 6200.0, "selected.shape": 0.2, "selected.scale": 500.0}
GAMMA = dfe.Gamma(TRUTH["selected.shape"], TRUTH["selected.scale"])


def checks():
    history, rng = History.step(TRUTH["nu"], TRUTH["tau"]), np.random.default_rng(1)
    means = (
        expected_sfs(history, N, TRUTH["theta"]),
        expected_sfs(history, N, RATIO * TRUTH["theta"], GAMMA, accuracy="high"),
    )
    truth = TRUTH | {"mean": float(GAMMA.mean), "mass(-1,0]": float(GAMMA.mass([-1, 0])[0])}
    intervals = {"joint": [], "two-step": []}
    for _ in range(DATA_SETS):
        neutral, selected = (Spectrum(rng.poisson(own)) for own in means)
        for way, found in intervals.items():
            with warnings.catch_warnings(action="ignore"):
                result = fit(
                    neutral,
                    "two-epoch",
                    selected=[Selected("selected", selected, RATIO)],
                    two_step=way != "joint",
                    starts=5,
                )
            found.append(
                {k: row.interval for k, row in (result.parameters | result.selected["selected"].summaries).items()}
            )
    for name, value in truth.items():
        joint, two_step = ([found[name] for found in intervals[way]] for way in intervals)
        # 95%, give or take 2.5 standard errors.
        yield coverage_check("a known truth", f"joint, `{name}`", joint, value, 0.918, 0.982)
        if name not in ("nu", "tau", "theta"):
            yield coverage_check("a known truth", f"two-step, `{name}`", two_step, value, 0.918, 0.982)
