"""Saving a result, and loading it again."""

import hashlib
import json
import os
import shutil
from dataclasses import replace

import demes
import jax
import numpy as np
import pytest
from reference import DATA

import jaxsfs
from jaxsfs import Epoch, History, Spectrum
from jaxsfs.inference import Units, fit, load, sample

GOOD = DATA / "unfolded.fs"
pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def fitted():
    data = Spectrum(Spectrum.read(GOOD).counts, label="A", length=1e6).masked(9)
    return fit(data, "growth", fixed={"tau": 0.25}, units=Units(1e-8, 1e6, 20), seed=5)


@pytest.fixture(scope="module")
def saved(fitted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    fitted.save(folder, inputs=GOOD)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


def test_a_fit_loads_whole_in_32_bit_mode_too(fitted, saved):
    with jax.enable_x64(False):
        loaded = load(saved)
    assert loaded == fitted
    assert loaded.to_json() == fitted.to_json()
    assert loaded != replace(fitted, covariance=fitted.covariance * (1 + 1e-15))


def test_inputs_options_seed_and_versions_are_recorded(saved):
    record = json.loads((saved / "result.json").read_text())
    assert record["inputs"] == {str(GOOD): hashlib.sha256(GOOD.read_bytes()).hexdigest()}
    assert (record["format_version"], record["seed"], record["options"]["fixed"]) == (1, 5, {"tau": 0.25})
    assert (record["versions"]["jaxsfs"], record["versions"]["jax"]) == (jaxsfs.__version__, jax.__version__)
    assert load(saved).provenance.inputs == record["inputs"]


def test_demes_reads_the_history_in_individuals_and_years(fitted, saved):
    N0, R = fitted.parameters["theta"].estimate / (4 * 1e-8 * 1e6), fitted.parameters["R"].estimate
    graph = demes.load(saved / "history.yaml")
    ancestral, growing = graph.demes[0].epochs
    assert (graph.time_units, graph.generation_time) == ("years", 20)
    assert (ancestral.end_size, ancestral.end_time) == pytest.approx((N0, 0.25 * 2 * N0 * 20))
    assert (growing.start_size, growing.end_size) == pytest.approx((N0, N0 * np.exp(R * 0.25)))


def test_what_is_not_determined_or_not_finite_survives(fitted, tmp_path):
    loose = replace(fitted.parameters["R"], se=None, interval=None, determined=False)
    covariance = np.array([[np.inf, np.nan], [np.nan, 1.0]])
    result = replace(fitted, parameters=fitted.parameters | {"R": loose}, covariance=covariance)
    result.save(tmp_path)
    assert load(tmp_path) == result
    assert "do not determine R" in demes.load(tmp_path / "history.yaml").description


def test_a_history_that_overflows_costs_only_its_own_file(fitted, tmp_path):
    result = replace(fitted, history=History([Epoch(1.0, 1e308)]))
    with pytest.warns(UserWarning, match="history.yaml is not written"):
        result.save(tmp_path)
    assert load(tmp_path) == result


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_a_posterior_and_a_fit_then_replaces_all_of_it(fitted, tmp_path, tmp_path_factory):
    import arviz

    posterior = sample(fitted.data, "constant", chains=2, warmup=30, draws=25)
    posterior.save(tmp_path)
    assert load(tmp_path) == posterior
    # ArviZ holds its file open, so it gets a copy that the fit below does not replace.
    opened = arviz.from_netcdf(shutil.copy(tmp_path / "posterior.nc", tmp_path_factory.mktemp("arviz")))
    assert opened.posterior["theta"].dims == ("chain", "draw")
    np.testing.assert_array_equal(opened.posterior["theta"], posterior.draws["theta"])
    np.testing.assert_array_equal(opened.observed_data["neutral"][[0, 1, 8, 9]], [np.nan, 412, 30, np.nan])
    assert arviz.summary(opened).index.tolist() == ["theta"]

    (tmp_path / "notes.txt").write_text("mine")
    written = fitted.save(tmp_path)
    assert set(contents(tmp_path)) == {"notes.txt", *(path.name for path in written)}
    assert not (tmp_path / "posterior.nc").exists()


def test_other_line_ends_and_indents_do_no_harm(fitted, copy):
    path = copy / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()), indent="\t"), newline="\r\n")
    assert load(copy) == load(path) == fitted


@pytest.mark.parametrize(
    "name", ["result.json", "history.yaml", "report.html", "sizes.csv", "fit.png", "pairs.png", "fit.pdf"]
)
def test_a_file_that_the_user_made_or_edited_is_kept(name, fitted, copy):
    path = copy / name
    path.write_bytes(path.read_bytes().replace(b'"seed"', b'"note"') + b" " if path.exists() else b"mine")
    before = contents(copy)
    with pytest.raises(ValueError, match=f"{name}: .*Move it away"):
        fitted.save(copy)
    assert contents(copy) == before


def test_a_summary_that_the_user_redirected_is_kept(fitted, tmp_path):
    (tmp_path / "result.json").write_text(fitted.to_json())
    with pytest.raises(ValueError, match="Move it away"):
        fitted.save(tmp_path)


def test_a_full_disk_leaves_the_earlier_result_as_it_was(fitted, copy, monkeypatch):
    before, room = contents(copy), [None] * 3

    def fsync(descriptor):
        if not room:
            raise OSError(28, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ValueError, match="No space left"):
        replace(fitted, seed=6).save(copy)
    assert contents(copy) == before


def test_an_input_that_cannot_be_read_is_refused(fitted, tmp_path):
    with pytest.raises(ValueError, match=r"absent\.fs: this input cannot be read"):
        fitted.save(tmp_path, inputs=[tmp_path / "absent.fs"])
    assert not contents(tmp_path)
