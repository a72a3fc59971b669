"""Sections of the manual, whose commands and Python are run as they are printed."""

import re
import shlex

import pytest
from commands import run
from reference import ROOT, run_example

from jaxsfs.inference import load, simulate

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


@pytest.fixture(autouse=True)
def neutral(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate("two-epoch", 20, {"nu": 3.0, "tau": 0.25, "theta": 10_000.0}, expected=True).write("neutral.fs")


def follow(page, heading):
    """Run the blocks under a heading. Return what the last command printed, and the variables that Python left."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8").replace("\\\n", "")
    section = re.search(rf"^#+ {heading}\n(.*?)(?=^#+ |\Z)", text, re.MULTILINE | re.DOTALL)[1]
    printed, variables = "", {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", section, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(block, variables)
        for command in re.findall(r"^(?:\$ )?jaxsfs (.*)", block, re.MULTILINE):
            outcome = run(*shlex.split(command))
            assert outcome.exit_code == 0, outcome.stderr
            printed = outcome.stdout
    return printed, variables


def test_six_populations_are_fitted_from_their_pairs_and_from_python(monkeypatch):
    run_example("make_many_populations.py", monkeypatch)
    follow("several-spectra.md", "Many populations, from their pairs")
    rows = load("villages").parameters
    for name, truth in {"N": 10_000, "T_valleys": 6000, "T_north": 3000, "T_south": 1500, "share": 0.2}.items():
        assert abs(rows[name].estimate - truth) < 3 * rows[name].se < 0.5 * truth, name

    printed, _ = follow("several-spectra.md", "One deme at several times")
    assert "4 (2: A@800)" in printed
    _, variables = follow("vcf.md", "From Python")
    assert variables["data"].sample_sizes == (4, 4)


def test_an_x_chromosome():
    _, variables = follow("several-spectra.md", "An X chromosome")
    assert variables["result"].parameters["X.size_ratio"].estimate == pytest.approx(0.3 / 0.4, rel=1e-3)


def test_a_model_of_your_own():
    _, variables = follow("models.md", "A model of your own")
    assert list(variables["result"].parameters) == ["depth", "since", "theta"]


def test_data_from_a_result(tmp_path):
    follow("models.md", "From a result")
    assert (tmp_path / "larger.fs").read_text().count("41 unfolded") == 1
    assert len(list((tmp_path / "linked").iterdir())) == 2


def test_planning_a_study():
    printed, _ = follow("models.md", "Planning a study")
    assert re.search(r"tau +0\.25", printed)


def test_uncertain_units():
    follow("uncertainty.md", "Real units")
    low, high = load("dated").real_units["tau_years"].interval
    # 5,000 generations of 25 to 30 years, which the errors of the data and of the mutation rate widen.
    assert low < 0.9 * 125_000 < 1.1 * 150_000 < high
