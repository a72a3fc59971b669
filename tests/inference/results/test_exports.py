"""A result for other programs: the table of sizes, and the data frame."""

import csv
from dataclasses import replace

import demes
import numpy as np
import pytest
from reference import DATA

from jaxsfs.inference import Estimate, load
from jaxsfs.inference.storage._stored import save

CLASS = r"<i>$\no{$</i>"


@pytest.fixture(scope="module")
def fitted():
    return load(DATA / "stored-fit")


def table_of(result, folder):
    save(result, folder, (), with_report=False)
    with (folder / "sizes.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_table_of_sizes_runs_from_todays_to_the_ancestors(fitted, tmp_path):
    named = replace(fitted, data=replace(fitted.data, label="=Cape Town"))
    rows, real = table_of(named, tmp_path), fitted.real_units
    for row in rows:
        is_recent = float(row["years"]) < real["tau_years"].estimate
        assert float(row["individuals"]) == pytest.approx(real["nu_individuals" if is_recent else "N0"].estimate)
        assert float(row["years"]) == pytest.approx(29 * float(row["generations"]))
        assert float(row["individuals_low"]) < float(row["individuals"]) < float(row["individuals_high"])
    assert [rows[k]["seen"] for k in (0, 80, -1)] == ["false", "true", "false"]
    assert rows[0]["population"] == "'=Cape Town"
    (deme,) = demes.load(tmp_path / "history.yaml").demes
    assert (deme.name, deme.description) == ("_Cape_Town", "=Cape Town")


def test_each_population_has_the_sizes_and_intervals_of_its_rows(tmp_path):
    result = load(DATA / "stored-joint-fit")
    rows = table_of(result, tmp_path)
    for name, key in zip(result.data.labels, ("nu1", "nu2"), strict=True):
        lines = [line for line in rows if line["population"].lstrip("'") == name]
        row = result.parameters[key]
        assert [float(lines[k]["time"]) for k in (0, -1)] == [0, result.parameters["tau"].estimate]
        assert [float(lines[0][column]) for column in ("size", "low", "high")] == [row.estimate, *row.interval]


def test_a_frame_gives_no_estimate_that_the_table_withholds(fitted):
    undetermined = Estimate(5e5, None, None, determined=False, limits=(25.0, None))
    frame = replace(fitted, parameters=fitted.parameters | {"nu": undetermined}).to_frame()
    np.testing.assert_array_equal(frame.loc["nu", ["estimate", "low", "high"]].to_numpy(float), [np.nan, 25, np.nan])
    assert frame.loc[f"{CLASS}.omega_na", "estimate"] == fitted.selected[CLASS].summaries["omega_na"].estimate
