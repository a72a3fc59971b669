"""Each event has its time before the present."""

import json

import numpy as np
import pytest
from fits import two_populations

from jaxsfs import Demography, Epoch, History, Spectrum, expected_sfs
from jaxsfs.inference import Units, batch, fit, load
from jaxsfs.inference.batching import _fitted
from jaxsfs.inference.models._model import users_model
from jaxsfs.inference.models._splits import split_model
from jaxsfs.inference.uncertainty._dates import summed_dates
from jaxsfs.inference.uncertainty._quantities import dates_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

DURATIONS = {"tau0": 8000, "tau": 500, "tau1": 100, "tau2": 20, "tau3": 3, "tau_pulse": 0.5}
TWO_CHANGES = Spectrum(expected_sfs(History([Epoch(0.3, 0.4), Epoch(0.1, 3.0)]), 20, 1e7))
WIDE = (0.01, 10)


@pytest.mark.parametrize(
    ("name", "populations", "dates"),
    [
        ("panmixia", "AB", {}),
        ("isolation", "AB", {"split": 500}),
        ("migration+ancestor", "AB", {"ancestor_change": 8500, "split": 500}),
        ("migration+shift", "AB", {"split": 120, "shift": 20}),
        ("isolation+resize+pulse", "AB", {"split": 120.5, "resize": 20.5, "pulse": 0.5}),
        ("ancient-migration", "AB", {"split": 120, "migration_end": 20}),
        ("secondary-contact+ended", "AB", {"split": 123, "contact": 23, "migration_end": 3}),
        ("isolation", "ABC", {"split1": 120, "split2": 20}),
        ("migration+simultaneous", "ABC", {"split": 500}),
        ("secondary-contact+early", "ABC", {"split1": 123, "contact": 23, "split2": 3}),
        ("admixture", "ABC", {"split": 120, "admixture": 20}),
    ],
)
def test_each_event_of_a_named_model_is_dated_by_the_epochs_since(name, populations, dates):
    found = dates_of(split_model(name, tuple(populations)), {key: np.array([v]) for key, v in DURATIONS.items()})
    assert {date.name: date.time.item() for date in found} == dates


def test_the_events_of_a_users_demography_are_read_from_its_steps():
    def model(a, b, c):
        pair = Demography("A").epoch(8.0).split("A", "A", "B").epoch(a, migration={("A", "B"): 0.0})
        trio = pair.split("B", "B", "C").epoch(b, migration={("A", "B"): 1.0})
        return trio.pulse("A", "C", 0.1).admix({"A": 0.5, "B": 0.5}, "D").epoch(c)

    wrapped = users_model(model, (), ())
    values = {"a": np.array([4.0]), "b": np.array([2.0]), "c": np.array([1.0]), "theta": np.ones(1)}
    found = {date.name: date.time.item() for date in dates_of(wrapped, values)}
    events = {"B.split": 7, "C.split": 3, "contact": 3, "C.pulse1": 1, "admixture": 1, "migration_end": 1}
    assert found == events | {"epoch1.start": 15, "epoch2.start": 7, "epoch3.start": 3, "epoch4.start": 1}
    assert summed_dates(wrapped, ("a", "b", "c")) == ("epoch1.start", "B.split", "C.split", "contact")


def test_the_date_of_a_split_is_determined_though_its_parts_are_not():
    # The reference has one epoch of 40,000 generations, and no data can tell where two like epochs meet.
    same = {"nu1": 2.0, "nu2": 0.3, "nu1_late": 2.0, "nu2_late": 0.3}
    data, units = two_populations("isolation"), Units(1e-8, 2.5e6, 2)
    result = fit(data, "isolation+resize", fixed=same, units=units)
    whole = fit(data, "isolation", fixed={"nu1": 2.0, "nu2": 0.3}, units=units).real_units["tau_generations"]
    rows = result.real_units
    assert not rows["tau1_generations"].determined
    assert not rows["tau2_generations"].determined
    assert (rows["split_generations"].estimate, rows["split_years"].estimate) == pytest.approx((4e4, 8e4), rel=1e-3)
    assert rows["split_generations"].interval == pytest.approx(whole.interval, abs=0.1 * whole.se)
    assert result.to_frame().loc["split_years", "meaning"] == "time since the split between A and B, in years"


def test_a_summed_date_has_the_interval_that_it_has_as_a_parameter(tmp_path):
    def by_dates(nu1, nu2, first, tau2):
        return History([Epoch(first - tau2, nu1), Epoch(tau2, nu2)])

    bounds = {"nu1": WIDE, "nu2": WIDE, "first": (0.25, 2), "tau2": (0.01, 0.2)}
    direct = fit(TWO_CHANGES, by_dates, bounds=bounds).parameters["first"]
    result = fit(TWO_CHANGES, "three-epoch")
    (row,) = result.derived.values()
    assert row.estimate == pytest.approx(0.4, rel=1e-3)
    assert (row.se, *row.interval) == pytest.approx((direct.se, *direct.interval), abs=0.1 * direct.se)
    assert json.loads(result.to_json())["derived"]["change1"]["estimate"] == row.estimate
    assert "in 2·N0 generations" in result.to_frame().loc["change1", "meaning"]
    result.save(tmp_path)
    assert load(tmp_path).derived == result.derived


def test_a_batch_gives_summed_dates_by_its_quick_way(monkeypatch):
    alone = fit(TWO_CHANGES, "three-epoch").derived["change1"]
    monkeypatch.setattr(_fitted, "fitting", None)
    (row,) = batch([TWO_CHANGES], "three-epoch")
    found = [row[f"change1{suffix}"] for suffix in ("", "_se", "_low", "_high")]
    assert found == pytest.approx([alone.estimate, alone.se, *alone.interval], abs=1e-3 * alone.se)
