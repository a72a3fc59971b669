"""Joint results in a folder: the record, the demes file and the page."""

import csv
import json

import demes
import msprime
import numpy as np
import pytest
from fits import JOINT, in_the_browser, two_populations
from reference import DATA

from jaxsfs import Demography, expected_sfs
from jaxsfs.inference import Units, batch, fit, load, plot

HOSTILE = ("<script>alert(1)</script>", "=1+1: {a} #$\\no{$")
# With these, θ = 10,000 is the reference's own N0 of 100,000.
UNITS = Units(1e-8, 2.5e6, 2)


@pytest.fixture(scope="module")
def fitted():
    return fit(two_populations("migration", misid=0.03, labels=HOSTILE), "migration", misid=True, units=UNITS)


@pytest.fixture(scope="module")
def saved(fitted, tmp_path_factory):
    fitted.save(folder := tmp_path_factory.mktemp("saved"))
    return folder


def test_real_units_are_those_of_the_references_graph(fitted):
    truth = {"N0": 1e5, "nu1_individuals": 2e5, "nu2_individuals": 5e4, "tau_generations": 1e5, "tau_years": 2e5}
    truth |= {"split_generations": 1e5, "split_years": 2e5}
    truth |= {"m12_per_generation": 5e-6, "m21_per_generation": 2.5e-6}
    truth |= {"m12_migrants": 5e-6 * 2e5, "m21_migrants": 2.5e-6 * 5e4}
    assert {name: row.estimate for name, row in fitted.real_units.items()} == pytest.approx(truth, rel=1e-3)


def test_a_fit_loads_whole(fitted, saved):
    loaded = load(saved)
    assert (loaded, loaded.to_json(), loaded.data.labels) == (fitted, fitted.to_json(), HOSTILE)


def test_the_demes_file_keeps_the_names_as_text_and_gives_the_data_in_msprime(saved):
    graph = demes.load(saved / "history.yaml")
    names = [next(deme.name for deme in graph.demes if deme.description == label) for label in HOSTILE]
    samples = [msprime.SampleSet(n, population=name, ploidy=1) for name, n in zip(names, (4, 6), strict=True)]
    trees = msprime.sim_ancestry(
        samples, demography=msprime.Demography.from_demes(graph), num_replicates=3000, random_seed=1
    )
    options = {"mode": "branch", "polarised": True, "span_normalise": False}
    lengths = np.array([tree.allele_frequency_spectrum([range(4), range(4, 10)], **options) for tree in trees]) / 4e5
    assert np.all(np.abs(lengths.mean(axis=0) - JOINT["migration"]) <= 4 * lengths.std(axis=0) / np.sqrt(3000))


def test_chromium_shows_the_heat_maps_and_the_names_as_text(fitted, saved):
    texts, widths = in_the_browser(saved / "report.html", ("header", "#estimates", "#methods"))
    assert list(widths) == ["joint", "fit", "demography"]
    assert min(widths.values()) > 500
    assert all(label in texts["header"] for label in HOSTILE)
    assert all(name in texts["#estimates"] for name in [*fitted.parameters, *fitted.real_units])


def test_a_heat_map_has_the_first_population_running_up_it(fitted):
    from matplotlib.figure import Figure

    ax = plot.joint(fitted, Figure().subplots(), view="data")
    np.testing.assert_allclose(ax.images[0].get_array().filled(0), fitted.data.counts)
    assert (ax.get_ylabel(), ax.get_xlabel()) == HOSTILE


def test_a_name_is_never_a_formula_in_a_batchs_table(tmp_path):
    def model(tau):
        return (
            Demography("root").split("root", "=A1", "+B1").epoch(tau, {"=A1": 2.0, "+B1": 0.3}).pulse("=A1", "+B1", 0.0)
        )

    data = two_populations("isolation", labels=("=A1", "+B1"))
    batch([data], model, bounds={"tau": (0.01, 1)}, units=UNITS, output=tmp_path)
    names, cells = csv.reader((tmp_path / "results.csv").read_text().splitlines())
    row = dict(zip(names, cells, strict=True))
    assert [name for name in names if name.startswith(("=", "+"))] == []
    assert "'+B1.pulse1_generations" in names
    assert (float(row["tau"]), float(row["epoch1.=A1.size_individuals"])) == pytest.approx((0.2, 2e5), rel=1e-4)


def test_a_joint_fit_of_format_version_1_still_loads_whole(tmp_path):
    result, stored = load(DATA / "stored-joint-fit"), json.loads((DATA / "stored-joint-fit/result.json").read_text())
    now = json.loads(result.to_json())
    for table in ("parameters", "real_units"):
        assert all(row.items() <= now[table][name].items() for name, row in stored[table].items())
    assert (result.data.labels, result.data.folded, result.bootstraps) == (HOSTILE, True, 20)
    assert result.data.mask[1, 0]
    np.testing.assert_allclose(result.data.counts, two_populations("migration").fold().counts)
    theta, sizes = result.parameters["theta"].estimate, dict(zip(HOSTILE, (4, 6), strict=True))
    np.testing.assert_allclose(expected_sfs(result.history, sizes, theta), 1e4 * JOINT["migration"], rtol=1e-3)
    result.save(tmp_path)
    assert load(tmp_path) == result
