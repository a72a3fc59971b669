"""Where N0 is not determined, the ratios that are free of it have rows."""

import numpy as np
import pytest
from fits import EXPANSION

from jaxsfs import Demography, History, Spectrum, expected_sfs
from jaxsfs.inference import Units, batch, fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

OLD_CHANGE = Spectrum(expected_sfs(History.step(30.0, 15.0), 20, 100.0))


def test_an_old_change_of_size_is_told_in_the_size_since():
    result = fit(OLD_CHANGE, "two-epoch")
    assert not any(row.determined for row in result.parameters.values())
    assert {name: row.estimate for name, row in result.derived.items()} == pytest.approx(
        {"theta*nu": 3000, "tau/nu": 0.5}, rel=0.01
    )
    # With 4 · rate · length = 1, the size in individuals is the same number.
    real = fit(OLD_CHANGE, "two-epoch", units=Units(1e-8, 2.5e7))
    assert list(real.derived) == ["tau/nu"]
    assert result.derived["theta*nu"].interval == pytest.approx(real.real_units["nu_individuals"].interval, rel=1e-3)
    assert batch([OLD_CHANGE], "two-epoch")["tau/nu_low"] == pytest.approx(result.derived["tau/nu"].interval[0], 0.01)


def test_a_fit_that_determines_N0_has_no_ratios():
    assert fit(EXPANSION, "two-epoch").derived == {}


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
