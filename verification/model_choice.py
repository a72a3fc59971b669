"""How often `compare` finds the true one of the four split models, from linked sites."""

import warnings

import numpy as np
from linked import linked_data
from report import Check

from jaxsfs import Demography, History
from jaxsfs.inference import compare

SAMPLES, THETA, RUNS = {"A": 6, "B": 6}, 10_000.0, 20
SPLIT, SIZES = Demography("root").split("root", "A", "B"), {"A": 1.5, "B": 0.5}
RATES = {("B", "A"): 1.0, ("A", "B"): 0.5}
TRUTHS = {
    "isolation": SPLIT.epoch(0.4, SIZES),
    "migration": SPLIT.epoch(0.8, SIZES, RATES),
    "ancient-migration": SPLIT.epoch(1.0, SIZES, RATES).epoch(0.15, SIZES),
    "secondary-contact": SPLIT.epoch(0.8, SIZES).epoch(0.15, SIZES, RATES),
}


def verdicts(truth, data, replicates):
    """Whether the truth is first, and whether it is first or tied: by `compare`, and then by plain AIC."""
    with warnings.catch_warnings(action="ignore"):
        found = compare(data, list(TRUTHS), bootstraps=replicates)
    plain = {label: 2 * len(fit.parameters) - 2 * fit.log_likelihood for label, fit in found.fits.items()}
    gap = plain[truth] - min(plain.values())
    return found.leaders[0] == truth, truth in found.leaders, gap == 0, gap <= 2, len(found.leaders)


def without_bootstraps():
    """A constant size, from blocks with many sites in each. Linkage then favours a richer model by far."""
    models, leads = ["constant", "two-epoch", "three-epoch"], []
    for data, _ in linked_data(History([]), 20, THETA, 2 * RUNS):
        with warnings.catch_warnings(action="ignore"):
            ways = (compare(data, models, simulations=0, unlinked=unlinked) for unlinked in (False, True))
            leads.append(["constant" in comparison.leaders for comparison in ways])
    by_default, as_unlinked = np.mean(leads, axis=0)
    work = f"`constant`, {2 * RUNS} data sets, no bootstraps"
    yield Check("linked sites", work, "chosen or tied", by_default, 1, 0.9)
    yield Check("linked sites", work, "chosen or tied with `--unlinked`", as_unlinked)


def checks():
    yield from without_bootstraps()
    for truth, demography in TRUTHS.items():
        runs = [verdicts(truth, *pair) for pair in linked_data(demography, SAMPLES, THETA, RUNS)]
        first, leading, plain_first, plain_leading, leaders = np.mean(runs, axis=0)
        work = f"`{truth}`, {RUNS} data sets"
        yield Check("linked sites", work, "chosen or tied", leading, 1, 0.9)
        yield Check("linked sites", work, "chosen", first)
        yield Check("linked sites", work, "models named as leaders", leaders)
        yield Check("linked sites", work, "plain AIC: within 2 of the least", plain_leading)
        yield Check("linked sites", work, "plain AIC: the least", plain_first)
