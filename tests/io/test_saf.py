"""`jaxsfs saf`, on files that are written here and on ANGSD's own."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import run
from reads import bgzf, constant, genotypes_of, sequenced, site_likelihoods, write_saf
from scipy.optimize import minimize_scalar

from jaxsfs import Spectrum
from jaxsfs.inference import fit, load, simulate
from jaxsfs.io.saf import _cells, _files

SITES, THETA = 60_000, 400.0


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def likelihoods(means, depth=3.0, seed=1, shared_depth=False):
    """Those of each population, at all the sites."""
    rng = np.random.default_rng(seed)
    snps = genotypes_of(means, rng)
    genotypes = rng.permutation(np.pad(snps, ((0, SITES - len(snps)), (0, 0))))
    depths, alt = sequenced(genotypes, depth * (rng.gamma(3, 1 / 3, (SITES, 1)) if shared_depth else 1), rng)
    edges = np.cumsum([entries // 2 for entries in means.shape])[:-1]
    return list(map(site_likelihoods, np.split(depths, edges, axis=1), np.split(alt, edges, axis=1)))


def contigs_of(logs, kept=slice(None)):
    places = np.arange(len(logs))[kept]
    return {f"c{k}": (part % 20_000, logs[part]) for k in range(3) if len(part := places[places // 20_000 == k])}


(LOGS,) = likelihoods(constant(THETA, 12))


def made(*words):
    result = run("saf", *words, "-o", "out.fs", "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), Spectrum.read("out.fs")


def refusal(*words):
    result = run("saf", *words, "-o", "out.fs")
    assert result.exit_code == 2
    assert not Path("out.fs").exists()
    return result.stderr


def exact_theta(logs, shape):
    """The peak of the sites' own likelihood, for a spectrum of this shape at θ = 1."""
    of_snps = np.exp(logs[0].astype(float)) @ shape.reshape(len(shape), -1)
    of_none = np.exp(logs[0][:, 0].astype(float))
    if len(logs) == 2:
        of_snps, of_none = of_snps * np.exp(logs[1]), of_none * np.exp(logs[1][:, 0])

    def misfit(theta):
        return -np.log(theta * of_snps.sum(axis=1) + (SITES - theta * shape.sum()) * of_none).sum()

    return minimize_scalar(misfit, bounds=(10, 2000)).x


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("is_streamed", [False, True])
def test_a_fit_is_that_of_the_sites_own_likelihoods(version, is_streamed, monkeypatch):
    if is_streamed:
        monkeypatch.setattr(_files, "_VALUES_PER_CHUNK", 2**14)
        monkeypatch.setattr(_cells, "_MOST_HELD", 2**17)
    record, spectrum = made(write_saf("pop", contigs_of(LOGS), version))
    assert (spectrum.label, spectrum.length, record["blocks"]) == ("pop", SITES, 20)
    result = fit(spectrum, "constant")
    theta = result.parameters["theta"]
    assert theta.estimate == pytest.approx(exact_theta([LOGS], constant(1, 12)), abs=0.2 * theta.se)
    assert theta.se == pytest.approx(THETA / np.sqrt(3 * THETA), rel=0.5)
    assert result.bootstraps == 100


def test_folding_does_not_mind_which_allele_was_called_ancestral():
    is_swapped = np.random.default_rng(2).random(SITES) < 0.3
    _, plain = made(write_saf("plain", contigs_of(LOGS)), "--fold", "--bootstraps", 0)
    _, swapped = made(write_saf("pop", contigs_of(np.where(is_swapped[:, None], LOGS[:, ::-1], LOGS))), "--fold")
    np.testing.assert_allclose(swapped.counts, plain.counts, rtol=0.01, atol=0.5)
    theta = fit(swapped, "constant").parameters["theta"]
    assert theta.estimate == pytest.approx(exact_theta([LOGS], constant(1, 12)), abs=0.5 * theta.se)


def test_two_populations_whose_depths_rise_and_fall_together():
    split = {"nu1": 2.0, "nu2": 0.5, "tau": 0.2}
    shape = simulate("isolation", [8, 6], split | {"theta": 1.0}, expected=True).counts
    logs = likelihoods(THETA * shape, shared_depth=True)
    made(write_saf("A", contigs_of(logs[0])), write_saf("B", contigs_of(logs[1]), 3), "--bootstraps", 20)
    words = [word for name, value in split.items() for word in ("--fix", f"{name}={value}")]
    assert run("fit", "out.fs", "--model", "isolation", *words, "-o", "result").exit_code == 0

    stored = load("result")
    theta = stored.parameters["theta"]
    assert theta.estimate == pytest.approx(exact_theta(logs, shape), abs=0.4 * theta.se)
    assert stored.data.counts.shape == stored.expected.shape == (9, 7)
    again = fit(stored.data, "isolation", fixed=split)
    assert again.parameters["theta"].estimate == pytest.approx(theta.estimate, rel=1e-6)


def test_only_the_sites_of_all_populations_and_of_the_regions_count(monkeypatch):
    monkeypatch.setattr(_files, "_VALUES_PER_CHUNK", 2**13)
    places = np.arange(SITES)
    first = write_saf("A", contigs_of(LOGS, places % 3 > 0))
    second = write_saf("B", dict(reversed(contigs_of(LOGS, (places % 5 > 0) & (places > 25_000)).items())))
    is_shared = (places % 3 > 0) & (places % 5 > 0) & (places > 25_000)
    assert made(first, second, "--bootstraps", 0)[1].length == is_shared.sum()
    Path("some.bed").write_text("c0 0 500\nc2 100 9000\n")
    _, spectrum = made(first, second, "--regions", "some.bed", "--names", "x,y", "--bootstraps", 0)
    assert (spectrum.length, spectrum.labels) == (is_shared[40_100:49_000].sum(), ("x", "y"))


def changed(name, change):
    Path(name).write_bytes(change(Path(name).read_bytes()))


FEW = LOGS[:3000]
OTHER = {"c0": (np.arange(3000), FEW[:, :9] - FEW[:, :9].max(axis=1, keepdims=True))}


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("damage", "file", "cause"),
    [
        (lambda: changed("pop.saf.idx", lambda raw: raw[:-5]), "pop.saf.idx", "contig 1"),
        (lambda: changed("pop.saf.idx", lambda raw: b"safv2" + raw[5:]), "pop.saf.idx", "version 3 or 4"),
        (lambda: changed("pop.saf.idx", lambda raw: raw[:8] + b"\xff" * 8 + raw[16:]), "pop.saf.idx", "n is"),
        (lambda: changed("pop.saf.idx", lambda raw: raw[:26] + b"\xff" * 7 + raw[33:]), "pop.saf", "'c0'"),
        (lambda: changed("pop.saf.idx", lambda raw: raw[:-8] + b"\xff" * 8), "pop.saf.gz", "'c0'"),
        (lambda: changed("pop.saf.gz", lambda raw: raw[:-900]), "pop.saf.gz", "cut short"),
        (lambda: changed("pop.saf.gz", lambda raw: raw[:900] + b"xx" + raw[902:]), "pop.saf.gz", "damaged"),
        (lambda: changed("pop.saf.pos.gz", lambda raw: bgzf(b"other...") + bgzf(b"")), "pop.saf.pos.gz", "not a SAF"),
        (lambda: Path("pop.saf.pos.gz").unlink(), "pop.saf.pos.gz", "no such file"),
        (lambda: Path("other.saf.gz").replace("pop.saf.gz"), "pop.saf.gz", "c0"),
    ],
)
def test_a_damaged_or_mismatched_file_is_named(version, damage, file, cause):
    write_saf("other", OTHER, version)
    index = write_saf("pop", contigs_of(FEW), version)
    damage()
    message = refusal(index)
    assert f"Error: {file}" in message
    assert cause in message


def test_a_site_that_cannot_be_right_is_named():
    logs = FEW.copy()
    logs[41] = np.nan
    assert "pop.saf.gz, site 'c0:42'" in refusal(write_saf("pop", contigs_of(logs), 3))
    assert "pop.saf.pos.gz, site 'c0:8'" in refusal(write_saf("pop", {"c0": ([5, 9, 7], FEW[:3])}))


def test_files_that_do_not_belong_together_are_refused():
    first = write_saf("A", contigs_of(FEW))
    assert "shares no contig" in refusal(first, write_saf("B", {"chr0": (np.arange(3000), FEW)}))
    assert "no site is in every" in refusal(first, write_saf("B", {"c0": (np.arange(3000) + 5000, FEW)}))
    assert "named twice" in refusal(first, first)
    assert "ends in .saf.idx" in refusal("A.saf.gz")
    assert "`jaxsfs saf" in run("show", first).stderr


def test_files_of_called_snps_alone_are_refused():
    assert "only SNPs" in refusal(write_saf("pop", contigs_of(LOGS[LOGS[:, 0] < -14])))


def test_angsds_own_files_give_the_known_fit(real_data):
    _, spectrum = made(real_data / "saf/A.saf.idx", real_data / "saf/B.saf.idx", "--bootstraps", 0)
    assert spectrum.length == 499_045
    estimates = [row.estimate for row in fit(spectrum, "isolation").parameters.values()]
    assert estimates == pytest.approx([2.073, 0.527, 0.1858, 1968], rel=0.01)


def test_version_3_gives_the_known_free_spectrum(real_data):
    index = real_data / "angsd/version3.saf.idx"
    _, spectrum = made(index, "--bootstraps", 0)
    np.testing.assert_allclose(spectrum.counts[:3], [219_285.8, 235.8, 149.4], atol=0.5)
    with _files.opened([index]) as (file,):
        logs = np.concatenate([chunk.logs for chunk in file.chunks(file.contigs["chr1"])]).astype(float)
    assert np.log(np.exp(logs) @ spectrum.counts / 220_000).sum() == pytest.approx(-17_377.21, abs=0.01)
