"""The batches and comparisons of jaxsfs 0.2.0 resume, and none of their fits is lost or mixed with unlike ones."""

import csv
import json
import re
import shutil
import sys

import pytest
import stored_runs
from commands import run
from fits import linked
from reference import DATA

from jaxsfs import Spectrum
from jaxsfs.inference import InferenceWarning, batch, load
from jaxsfs.inference.choosing import _page

RELEASED = DATA / "stored-runs"
pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A copy to work in. The pictures are slow, and are tested elsewhere."""
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "runs"))
    monkeypatch.setattr("jaxsfs.inference.storage._stored._report_of", lambda *arguments: {})
    monkeypatch.setattr(_page, "page_of", lambda *arguments: b"")
    return tmp_path / "runs"


def rows_in(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def as_if_under_another_python(record):
    """Another Python compiles the same function to other bytecode."""
    text, changes = re.subn(r'sudden [0-9a-f]{12}"', 'sudden 0123456789ab"', record.read_text())
    assert changes == 1
    record.write_text(text)


@pytest.mark.parametrize("kind", ["named", "demes", "function", "dfe"])
def test_a_batch_keeps_its_rows_and_says_so(kind, folder):
    if kind == "function":
        as_if_under_another_python(folder / "function-batch/batch.json")
    if kind == "dfe" and sys.version_info[:2] != (3, 11):
        pytest.skip("a row with a function of its own is stored under that function's bytecode on Python 3.11")
    with pytest.warns(InferenceWarning, match="1 of the rows were made by jaxsfs 0.2.0, and are kept"):
        assert getattr(stored_runs, f"{kind}_batch")().resumed == 1
    assert rows_in(folder / f"{kind}-batch") == rows_in(RELEASED / f"{kind}-batch")


def test_a_batch_is_refused_if_its_function_reads_another_value_by_now(folder, monkeypatch):
    def sudden(nu):
        return stored_runs.History.step(nu, 0.5)

    sudden.__qualname__ = "sudden"
    monkeypatch.setattr(stored_runs, "sudden", sudden)
    with pytest.raises(ValueError, match="model was another function, or read other values"):
        stored_runs.function_batch()
    assert rows_in(folder / "function-batch") == rows_in(RELEASED / "function-batch")


def test_rows_in_individuals_are_not_mixed_with_rows_relative_to_N0():
    (before,) = rows_in(RELEASED / "demes-batch")
    inputs = ["inputs/a.fs", Spectrum(2 * Spectrum.read("inputs/a.fs").counts)]
    table = batch(inputs, stored_runs.graph(), output="demes-batch")
    # The graph's ancestor has 1,000 individuals.
    assert table["N"] == pytest.approx([float(before["N"]) / 1000] * 2, rel=1e-3)
    assert batch(inputs, stored_runs.graph(), output="demes-batch").resumed == 2


def test_a_comparison_keeps_its_fits_and_says_so(folder):
    outcome = run(*stored_runs.NAMED.split())
    assert outcome.exit_code == 0
    assert "fits of constant and two-epoch were made by jaxsfs 0.2.0, and kept" in outcome.stderr
    for name in ("constant", "two-epoch"):
        assert load(f"named-comparison/fits/{name}") == load(RELEASED / f"named-comparison/fits/{name}")
    assert not (folder / "named-comparison/earlier-1").exists()


def test_fits_without_bootstraps_are_set_aside_once_some_are_found(folder):
    def write_replicates(seed):
        for k, replicate in enumerate(linked(Spectrum.read("inputs/a.fs"), 30, seed=seed)):
            replicate.write(f"inputs/bootstrap-a/{k}.fs")

    shutil.rmtree("named-comparison/fits/two-epoch")
    write_replicates(seed=0)
    outcome = run(*stored_runs.NAMED.split(), "--json")
    assert [fit["bootstraps"] for fit in json.loads(outcome.stdout)["models"].values()] == [30, 30], outcome.stderr
    assert "fit of constant was made with no bootstraps, and so done again" in outcome.stderr
    for name in ("comparison.json", "fits/constant/result.json"):
        kept = folder / "named-comparison/earlier-1" / name
        assert kept.read_bytes() == (RELEASED / "named-comparison" / name).read_bytes()

    assert "done again" not in run(*stored_runs.NAMED.split()).stderr
    write_replicates(seed=1)
    assert "were made with other bootstraps" in run(*stored_runs.NAMED.split()).stderr


def test_a_comparison_holds_the_fits_of_functions_and_graphs_against_them(folder):
    as_if_under_another_python(folder / "mixed-comparison/options.json")
    with pytest.warns(InferenceWarning) as caught:
        fits = stored_runs.mixed_comparison().fits
    lines = " ".join(str(warning.message) for warning in caught)
    assert "fits of constant and sudden were made by jaxsfs 0.2.0" in lines
    assert "fit of graph.yaml was made with a model that has changed" in lines
    before = load("mixed-comparison/earlier-1/fits/graph.yaml")
    assert fits["graph.yaml"].log_likelihood == pytest.approx(before.log_likelihood, abs=1e-4)
