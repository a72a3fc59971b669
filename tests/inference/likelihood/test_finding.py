"""Replicates that nobody names: those in the data's file, or in a folder beside it."""

import csv
import dataclasses
import shutil

import numpy as np
import pytest
from commands import run
from fits import EQUILIBRIUM, HARMONIC, linked, record_of, refusal, two_populations

from jaxsfs import Spectrum
from jaxsfs.inference import Selected, batch, compare, fit, sample
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.io._fs import replicate_mark

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
DATA = Spectrum(EQUILIBRIUM.round())
REPLICATES = linked(DATA, 30)
# Watterson's estimate is the number of sites over the harmonic sum, so its error is that number's.
LINKED_ERROR = np.std([replicate.segregating_sites for replicate in REPLICATES], ddof=1) / HARMONIC
POISSON_ERROR = np.sqrt(DATA.segregating_sites) / HARMONIC


def write(data, replicates, path, folder=None, is_marked=False):
    data.write(path)
    for k, replicate in enumerate(replicates):
        file = path.parent / (folder or f"bootstrap-{path.stem}") / f"{k}.fs"
        replicate.write(file)
        if is_marked:
            file.write_bytes(replicate_mark(data.counts) + file.read_bytes())
    return path


@pytest.fixture
def path(tmp_path):
    return write(DATA, REPLICATES, tmp_path / "pop.fs")


def test_the_command_and_the_function_use_the_folder_beside_the_file(path):
    printed = record_of("fit", path, "--model", "constant")
    result = fit(Spectrum.read(path), "constant")
    assert printed["bootstraps"] == result.bootstraps == 30
    assert printed["parameters"]["theta"]["se"] == pytest.approx(LINKED_ERROR, rel=1e-3)
    assert result.parameters["theta"].se == pytest.approx(LINKED_ERROR, rel=1e-3)
    table = run("fit", path, "--model", "constant").stdout
    assert "bootstrap-pop (--unlinked declines)" in table
    assert "too narrow" not in table


def test_they_can_be_declined(path):
    printed = record_of("fit", path, "--model", "constant", "--unlinked")
    assert printed["parameters"]["theta"]["se"] == pytest.approx(POISSON_ERROR, rel=1e-3)
    assert fit(Spectrum.read(path), "constant", unlinked=True).bootstraps == 0
    assert "Drop one" in refusal(
        "fit", path, "--model", "constant", "--unlinked", "--bootstraps", path.parent / "bootstrap-pop"
    )


def test_every_other_verb_uses_them_too(path, tmp_path):
    data = Spectrum.read(path)
    assert sample(data, "constant", chains=1, warmup=50, draws=50).bootstraps == 30
    assert compare(data, ["constant", "two-epoch"], simulations=0).criterion == "composite AIC"
    assert batch([path, data], "constant")["theta_se"] == pytest.approx([LINKED_ERROR] * 2, rel=1e-3)
    assert batch([path], "constant", unlinked=True)["theta_se"] == pytest.approx([POISSON_ERROR], rel=1e-3)
    assert run("batch", path, "--model", "constant", "-o", tmp_path / "rows").exit_code == 0
    (row,) = csv.DictReader((tmp_path / "rows" / "results.csv").read_text(encoding="utf-8").splitlines())
    assert float(row["theta_se"]) == pytest.approx(LINKED_ERROR, rel=1e-3)


def test_with_none_the_heading_says_that_the_intervals_are_too_narrow(tmp_path):
    lines = run("fit", write(DATA, [], tmp_path / "alone.fs"), "--model", "constant").stdout.splitlines()
    (heading,) = (line for line in lines if "95% interval" in line)
    assert "too narrow" in heading


def test_they_follow_the_spectrum_through_its_methods_and_a_change_of_folder(tmp_path, monkeypatch):
    joint = Spectrum(two_populations("migration").counts.round(), labels=["A", "B"])
    replicates = linked(joint, 20)
    write(joint, replicates, tmp_path / "joint.fs", is_marked=True)
    monkeypatch.chdir(tmp_path)
    whole, chosen = Spectrum.read("joint.fs"), Spectrum.read("joint.fs", population="B")
    monkeypatch.chdir(tmp_path.parent)
    sums = np.array([replicate.counts.sum(axis=0) for replicate in replicates])
    for data in (whole.reorder("B", "A").marginal("B"), chosen):
        rows = make_request(data.fold().masked(1), "constant").replicates["neutral"]
        np.testing.assert_allclose(rows[:, 2], sums[:, 2] + sums[:, 4])


def test_a_spectrum_with_other_counts_does_not_inherit_them(path):
    data = Spectrum.read(path)
    assert not make_request(dataclasses.replace(data, counts=data.counts + 1), "constant").replicates


@pytest.mark.parametrize(
    ("is_marked", "newer"),
    [(True, DATA.counts + 1), (False, DATA.counts * 1.2), (False, DATA.project(12).counts)],
    ids=["marked, and barely changed", "unmarked, with more sites", "of another n"],
)
def test_stale_ones_are_not_used(is_marked, newer, tmp_path):
    path = write(DATA, REPLICATES, tmp_path / "pop.fs", is_marked=is_marked)
    Spectrum(newer).write(path)
    printed = record_of("fit", path, "--model", "constant")
    assert printed["bootstraps"] == 0
    assert "bootstrap-pop" in printed["warnings"][0]
    assert list(make_request(Spectrum.read(path), "constant").notes) == printed["warnings"][:1]


def test_stale_ones_that_are_named_are_refused(tmp_path):
    path = write(DATA, REPLICATES, tmp_path / "pop.fs", is_marked=True)
    Spectrum(DATA.counts + 1).write(path)
    assert "stale" in refusal("fit", path, "--model", "constant", "--bootstraps", tmp_path / "bootstrap-pop")
    with pytest.raises(ValueError, match="stale"):
        make_request(Spectrum.read(path), "constant", bootstraps=tmp_path / "bootstrap-pop")


@pytest.mark.parametrize("fault", ["too few", "a stray file"])
def test_a_folder_that_cannot_serve_does_not_stop_the_fit(fault, tmp_path):
    path = write(DATA, REPLICATES[: 5 if fault == "too few" else 30], tmp_path / "pop.fs")
    if fault == "a stray file":
        (tmp_path / "bootstrap-pop" / "notes.txt").write_text("made on Monday\n")
    request = make_request(Spectrum.read(path), "constant")
    assert not request.replicates
    assert "bootstrap-pop" in request.notes[0]


def test_a_folder_without_a_name_serves_only_the_spectrum_that_it_resamples(tmp_path):
    path = write(DATA, REPLICATES, tmp_path / "pop.fs", folder="bootstraps")
    other = write(linked(DATA, 1, seed=9)[0], [], tmp_path / "other.fs")
    assert len(make_request(Spectrum.read(path), "constant").replicates["neutral"]) == 30
    request = make_request(Spectrum.read(other), "constant")
    assert (request.replicates, request.notes) == ({}, ())


def test_a_link_to_the_file_finds_them(path, tmp_path):
    (tmp_path / "staged").mkdir()
    (tmp_path / "staged" / "input.fs").symlink_to(path)
    assert make_request(Spectrum.read(tmp_path / "staged" / "input.fs"), "constant").replicates


def test_each_class_needs_its_own(path, tmp_path):
    selected = Spectrum((EQUILIBRIUM**1.5 / 20).round())
    write(selected, linked(selected, 30), tmp_path / "genes.fs")

    def request():
        chosen = Selected("missense", Spectrum.read(tmp_path / "genes.fs"), 2.0)
        return make_request(Spectrum.read(path), "constant", selected=[chosen])

    assert list(request().replicates) == ["neutral", "missense"]
    shutil.rmtree(tmp_path / "bootstrap-genes")
    assert not request().replicates
    assert "missense sites have none" in request().notes[0]


def test_the_blocks_in_a_file_are_resampled_from_python_too(tmp_path):
    blocks = np.random.default_rng(0).poisson(np.linspace(0.2, 1.8, 40)[:, None] * EQUILIBRIUM / 10)
    blocks[:, 0] = 100_000
    np.savetxt(tmp_path / "chunks.sfs", blocks, "%d")
    result = fit(Spectrum.read(tmp_path / "chunks.sfs", rows="blocks"), "constant")
    # The variance of a sum of blocks is their number times that of one.
    error = np.sqrt(40 * blocks[:, 1:-1].sum(axis=1).var()) / HARMONIC
    assert result.parameters["theta"].se == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("intervals", ["curvature", "refit"])
@pytest.mark.parametrize("n", [20, 12])
def test_replicates_with_a_fixed_number_of_sites_give_theta_its_poisson_error(intervals, n):
    rows = np.random.default_rng(0).multinomial(DATA.segregating_sites, DATA.counts / DATA.counts.sum(), 60)
    data, replicates = DATA.project(n), [Spectrum(row).project(n) for row in rows]
    theta = fit(data, "constant", bootstraps=replicates, intervals=intervals).parameters["theta"]
    assert theta.se == pytest.approx(np.sqrt(data.segregating_sites) / np.sum(1 / np.arange(1, n)), rel=0.01)


def test_no_error_of_whole_counts_is_below_the_poisson_one():
    data = Spectrum((EQUILIBRIUM * np.linspace(1.3, 0.7, 21) ** 2).round())
    rng = np.random.default_rng(0)
    too_alike = [Spectrum(data.counts + (rng.poisson(data.counts) - data.counts) / 3) for _ in range(40)]
    fisher, godambe = (fit(data, "two-epoch", bootstraps=given).covariance for given in (None, too_alike))
    assert np.all(np.diag(godambe) >= 0.999 * np.diag(fisher))
