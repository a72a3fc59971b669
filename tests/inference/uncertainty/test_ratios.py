"""Where N0 is not determined, the ratios that are free of it have rows."""

import pytest
from fits import EXPANSION

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import Units, batch, fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

OLD_CHANGE = Spectrum(expected_sfs(History.step(300.0, 150.0), 20, 10.0))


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
