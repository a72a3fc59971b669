"""Ratios free of N0, for two populations and in a posterior."""

import numpy as np
import pytest

from jaxsfs import Demography, History, Spectrum, expected_sfs
from jaxsfs.inference import fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def test_an_old_split_tells_the_ratio_of_the_sizes_and_the_migrants():
    pair = Demography("ancestor").split("ancestor", "A", "B")
    truth = pair.epoch(12.0, {"A": 1.0, "B": 0.4}, {("B", "A"): 0.4, ("A", "B"): 0.8})
    result = fit(Spectrum(expected_sfs(truth, {"A": 4, "B": 6}, 3000.0), labels=("A", "B")), "migration")
    assert not result.parameters["theta"].determined
    told = {name: row for name, row in result.derived.items() if row.determined}
    expected = {"theta*nu1": 3000, "nu2/nu1": 0.4, "m12_migrants": 0.4 / 2, "m21_migrants": 0.8 * 0.4 / 2}
    assert {name: row.estimate for name, row in told.items()} == pytest.approx(expected, rel=0.01)
    assert all(np.ptp(row.interval) < 0.3 * row.estimate for row in told.values())
    assert result.to_frame().loc["nu2/nu1", "meaning"] == "size of B, over N, where N is the size of A"


def test_a_posterior_has_the_ratios_of_its_draws():
    result = sample(Spectrum(expected_sfs(History.step(300.0, 150.0), 20, 10.0)), "two-epoch", draws=300)
    row = result.derived["tau/nu"]
    assert (result.parameters["theta"].determined, row.determined) == (False, True)
    assert row.estimate == pytest.approx(np.median(result.draws["tau"] / result.draws["nu"]))
    assert row.interval[0] < 0.5 < row.interval[1]


def test_growth_and_a_users_function_have_ratios_too():
    def step(nu, tau):
        return History.step(nu, tau)

    data = Spectrum(expected_sfs(History.step(300.0, 150.0), 20, 10.0))
    result = fit(data, step, bounds={"nu": (0.01, 1e9), "tau": (0.01, 5e3), "theta": (1e-6, 1e6)})
    assert result.derived["epoch1.duration/epoch1.start_size"].estimate == pytest.approx(0.5, rel=0.01)
    rows = fit(Spectrum(expected_sfs(History.growth(0.1, 100.0), 20, 0.5)), "growth").derived
    for name, truth in {"theta*nu_today": 0.5 * np.exp(10), "R*nu_today": 0.1 * np.exp(10)}.items():
        assert rows[name].interval[0] < truth < rows[name].interval[1]
