"""`compare` with no model named, and demes files, on real data."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest
from batches import start, wait_until
from commands import run
from fits import column, frogs, record_of, two_populations
from graphs import TRUTH, written

FROG_ROWS = {
    "isolation": -607.714,
    "migration+symmetric": -591.217,
    "migration": -591.183,
    "secondary-contact": -580.397,
}
# Portik et al. (2017), as dadi_pipeline gives them.
PUBLISHED = {
    "migration+symmetric+resize": -504.73,
    "migration+resize": -508.15,
    "isolation+resize": -581.33,
    "ancient-migration+symmetric+resize": -583.32,
    "ancient-migration+resize": -606.08,
}


def test_the_search_on_two_frogs_meets_every_known_fit_and_flags_the_ridge(real_data, tmp_path):
    models = record_of("compare", frogs(real_data, tmp_path))["models"]
    scores = column(models, "log_likelihood")
    assert len(scores) >= 12
    assert {name: scores[name] for name in FROG_ROWS} == pytest.approx(FROG_ROWS, abs=0.02)
    assert all(scores[name] >= published for name, published in PUBLISHED.items())
    assert scores["migration+symmetric+resize"] >= -484.3
    assert not models["migration+symmetric+resize"]["parameters"]["tau1"]["determined"]


def test_three_frogs(real_data, tmp_path):
    words = ["--population", "CVLS,CVLN,Cross", "--project", "14,30,18", "--fold", "-o", tmp_path / "a.fs"]
    assert run("vcf", real_data / "frogs/three-populations.txt", *words).exit_code == 0
    record = record_of("fit", tmp_path / "a.fs", "--model", "migration+symmetric+adjacent")
    assert record["log_likelihood"] >= -1560.53
    # The ancestor's size is lost, and every parameter with it. What is free of it is not.
    assert not any(row["determined"] for row in record["parameters"].values())
    assert all(record["derived"][f"m{pair}_migrants"]["determined"] for pair in (12, 21, 23, 32))


def test_a_killed_comparison_resumes_to_the_same_ranking_and_workers_agree(tmp_path):
    two_populations("migration").write(tmp_path / "a.fs")
    names = ["isolation", "migration+symmetric", "migration", "secondary-contact"]
    words = ["compare", tmp_path / "a.fs", *(word for name in names for word in ("--model", name))]
    with ExitStack() as stack:
        process = start(stack, {}, "-m", "jaxsfs.inference.cli", *words, "-o", tmp_path / "out")
        wait_until(lambda: len(list(tmp_path.glob("out/fits/*/result.json"))) >= 2, process)
    finished = {path.parent.name for path in tmp_path.glob("out/fits/*/result.json")}
    assert not (tmp_path / "out/comparison.json").exists()

    resumed = run(*words, "-o", tmp_path / "out", "--json")
    assert not any(f"Fitting {name}:" in resumed.stderr for name in finished)
    assert "Fitting secondary-contact:" in resumed.stderr
    command = [sys.executable, "-m", "jaxsfs.inference.cli", *map(str, words), "--workers", "2", "--json"]
    on_workers = subprocess.run(command, capture_output=True, check=True, text=True)
    one, other = (column(json.loads(own.stdout)["models"], "aic") for own in (resumed, on_workers))
    assert (list(one), one) == (list(other), pytest.approx(other, abs=1e-3))


def test_a_demes_file_can_be_sampled_and_compared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_populations("migration", theta=1e4).write("a.fs")
    ranking = record_of("compare", "a.fs", "--model", "isolation", "--unlinked", *written())
    assert ranking["leaders"] == ["graph.yaml"]
    posterior = record_of("sample", "a.fs", *written())
    intervals = column(posterior["parameters"], "interval")
    assert all(intervals[name][0] < value < intervals[name][1] for name, value in TRUTH.items())


def test_the_search_finds_the_tree_of_three_populations(tmp_path):
    values = ["nu1=1.5", "nu2=0.6", "nu3=1", "nu12=0.8", "tau1=0.2", "tau2=0.1", "theta=30000"]
    assert run("simulate", "--model", "isolation+out3", "--n", "4,4,4", *values, "-o", tmp_path / "a.fs").exit_code == 0
    record = record_of("compare", tmp_path / "a.fs", "--unlinked")
    assert "isolation+out3" in record["leaders"]
    assert all("+out3" in name for name in record["leaders"])
