"""Peaks that the data cannot tell apart, and shelves: where the top of one peak does not tell all."""

import pytest
from fits import record_of
from profiles import ends_of
from reference import DATA

from jaxsfs import Spectrum
from jaxsfs.inference import Units, fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

# With these, N0 is θ.
UNITS = Units(1e-8, 2.5e7)


def test_the_intervals_span_a_lower_peak_that_is_within_the_replicates_noise():
    faults = DATA / "faults"
    words = ["--model", "isolation", "--bootstraps", faults / "bootstrap-two-peaks", "--mask", "1-3"]
    record = record_of("fit", faults / "two-peaks.fs", *words)
    # The history from which msprime drew these data lies on the lower peak.
    for name, truth in {"nu1": 2.0, "nu2": 0.667, "tau": 0.3}.items():
        row = record["parameters"][name]
        low, high = row["interval"] or row["limits"]
        assert low < min(truth, row["estimate"])
        assert high is None or high > max(truth, row["estimate"])
    assert "several optima" in " ".join(record["warnings"])


def test_a_size_that_chance_alone_closes_gets_no_interval_that_leaves_out_the_truth():
    # Poisson counts from three epochs. The last has 30,000 individuals, and is too short to tell that.
    counts = [11743, 5061, 2986, 2003, 1565, 1268, 1042, 890, 726, 631, 586, 537, 502, 452, 399, 377, 381, 329, 298]
    row = fit(Spectrum([0, *counts, 0]), "three-epoch", misid=False, units=UNITS).real_units["nu2_individuals"]
    low, high = ends_of(row)
    assert 0 < low < 30_000 < high
