"""How often the default intervals hold a known truth where the data determine it badly, derived numbers included."""

import sys
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from report import Check

from jaxsfs import dfe
from jaxsfs.inference import Selected, Units, fit, simulate

N, DATA_SETS, RATIO, LEAST = 20, 300, 2.4, 0.9
# A number that gets an interval in under this share of the data sets may have a wrong one in that share of them.
SELDOM, MOST_MISSES = 0.05, 0.015
# With these, N0 is θ.
UNITS = Units(1e-8, 2.5e7)


class Setting(NamedTuple):
    name: str
    model: str
    truth: dict
    gamma: tuple | None = None


SETTINGS = (
    Setting("three epochs", "three-epoch", {"nu1": 2.1, "tau1": 0.65, "nu2": 5.0, "tau2": 0.02, "theta": 6000.0}),
    Setting("a nearly neutral gamma", "constant", {"theta": 900.0}, (0.3, 0.5)),
    Setting("an old expansion", "two-epoch", {"nu": 900.0, "tau": 150.0, "theta": 18.0}),
)


def true_values(setting):
    """By the definitions in the manual."""
    truth, N0 = dict(setting.truth), setting.truth["theta"]
    truth |= {f"{name}_individuals": value * N0 for name, value in setting.truth.items() if name.startswith("nu")}
    truth |= {f"{name}_generations": 2 * value * N0 for name, value in setting.truth.items() if name.startswith("tau")}
    durations = [truth[f"{name}_generations"] for name in setting.truth if name.startswith("tau")]
    if len(durations) > 1:
        truth |= {f"change{k + 1}_generations": sum(durations[k:]) for k in range(len(durations))}
    if setting.gamma:
        (shape, scale), gamma = setting.gamma, dfe.Gamma(*setting.gamma)
        bins = ("mass(-inf,-100]", "mass(-100,-10]", "mass(-10,-1]", "mass(-1,0]")
        truth |= dict(zip(bins, gamma.mass().tolist(), strict=False))
        truth |= {"a.shape": shape, "a.scale": scale, "a.scale_s": scale / (2 * N0), "mean": -shape * scale}
        truth |= {"a.mean_s": -shape * scale / (2 * N0), "omega_na": float(gamma.substitutions().omega_na)}
    return truth | {"N0": N0}


def fits(setting, count):
    neutral, selected = simulate(setting.model, N, setting.truth, replicates=count, seed=1), [()] * count
    if setting.gamma:
        values = setting.truth | dict(zip(("shape", "scale"), setting.gamma, strict=True))
        values["theta"] *= RATIO
        drawn = simulate(setting.model, N, values, dfe="gamma", replicates=count, seed=2)
        selected = [[Selected("a", spectrum, RATIO)] for spectrum in drawn]
    with warnings.catch_warnings(action="ignore"):
        return [
            fit(data, setting.model, selected=own, units=UNITS) for data, own in zip(neutral, selected, strict=True)
        ]


def band_share(setting, result):
    """The share of the seen times at which the band holds the true size."""
    sizes, unit, truth = result.sizes, result.parameters["theta"].estimate / setting.truth["theta"], setting.truth
    true, ago = np.ones(len(sizes.times)), sum(value for name, value in truth.items() if name.startswith("tau"))
    for name in (name for name in truth if name.startswith("nu")):
        true[unit * sizes.times < ago], ago = truth[name], ago - truth[name.replace("nu", "tau")]
    seen = (sizes.times >= sizes.seen[0]) & (sizes.times <= sizes.seen[1])
    return np.mean(((unit * sizes.low <= true) & (true <= unit * sizes.high))[seen])


def checks(settings=SETTINGS, count=DATA_SETS):
    for setting in settings:
        truth, results = true_values(setting), fits(setting, count)
        # Whether each interval held, and whether each row did: one that is not determined may still print a limit.
        intervals, rows = defaultdict(list), defaultdict(list)
        for result in results:
            summaries = result.selected["a"].summaries if setting.gamma else {}
            for name, row in (result.parameters | summaries | result.real_units).items():
                low, high = row.interval or row.limits or (None, None)
                # A share under 1e-9 is printed as 0.
                rows[name].append(
                    (low is None or low <= truth[name] + 1e-9) and (high is None or truth[name] <= high + 1e-9)
                )
                intervals[name] += rows[name][-1:] if row.interval else []
        printed, work = [held for own in intervals.values() for held in own], f"{count} data sets"
        yield Check(setting.name, work, f"coverage of all {len(printed):,} intervals", np.mean(printed), 1, LEAST)
        worst = min(rows, key=lambda name: np.mean(rows[name]))
        yield Check(
            setting.name, work, f"rows that are right, for the worst number, `{worst}`", np.mean(rows[worst]), 1, LEAST
        )
        # A number that is seldom determined gets an interval only in samples that stray, so those must be rare.
        seldom = [held for held in intervals.values() if len(held) < SELDOM * count]
        most_misses = max((held.count(False) for held in seldom), default=0)
        measure = "share with an interval that misses, for the worst of the numbers that seldom get one"
        yield Check(setting.name, work, measure, most_misses / count, MOST_MISSES)
        for name, held in intervals.items():
            if held and (np.mean(held) < LEAST or "-v" in sys.argv):
                yield Check(
                    setting.name, f"`{name}`", f"coverage in the {len(held)} that give it an interval", np.mean(held)
                )
        held = np.mean([band_share(setting, result) for result in results])
        yield Check(setting.name, work, "share of the seen times in the band", held, 1, LEAST)
