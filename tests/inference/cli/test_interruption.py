"""A slow fit stores its estimates before its intervals, and goes on from them."""

import pytest
from commands import run

from jaxsfs import Demography, Spectrum, expected_sfs
from jaxsfs.inference import compare, load
from jaxsfs.inference.search import _starts
from jaxsfs.inference.verbs import _fit

SPLIT = Demography("root").split("root", "A", "B").epoch(0.2, {"A": 2.0, "B": 0.5})
WORDS = ["fit", "a.fs", "--model", "isolation", "--no-misid", "--unlinked"]


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spectrum = Spectrum(expected_sfs(SPLIT, {"A": 4, "B": 4}, theta=5000.0), labels=["A", "B"])
    spectrum.write("a.fs")
    return spectrum


def interrupt(*arguments, **keywords):
    raise KeyboardInterrupt


def run_until_the_intervals(*words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_fit, "find", interrupt)
        outcome = run(*words)
    assert outcome.exit_code != 0
    return outcome


def test_an_interrupted_fit_keeps_its_estimates_and_resumes_to_the_same_digits(tmp_path, monkeypatch):
    run(*WORDS, "-o", "whole")
    outcome = run_until_the_intervals(*WORDS, "-o", "out")
    assert "Estimates, not yet checked: nu1 = 2, nu2 = 0.5, tau = 0.2, theta = 5000." in outcome.stderr
    assert outcome.stdout == ""

    estimates = load("out")
    assert (estimates.has_intervals, estimates.checked) == (False, False)
    assert not any(row.determined or row.interval for row in estimates.parameters.values())
    estimates.save("with-report")
    report = (tmp_path / "with-report" / "report.html").read_text()
    assert "These estimates are unchecked" in report
    assert "did not determine" not in report

    monkeypatch.setattr(_starts, "screen_and_descend", interrupt)
    assert run(*WORDS, "-o", "out").exit_code == 0
    assert load("out") == load("whole")


def test_an_earlier_result_stays_until_its_successor_is_whole(tmp_path):
    run(*WORDS, "-o", "out")
    earlier = load("out")
    run_until_the_intervals(*WORDS, "--fix", "nu1=3", "-o", "out")
    assert load("out") == earlier
    assert load("out/unfinished").parameters["nu1"].estimate == 3

    # Other options than the interrupted run's, whose search must not be taken for this one's.
    run(*WORDS, "--fix", "nu1=2", "-o", "out")
    assert load("out").parameters["tau"].estimate == pytest.approx(0.2, rel=1e-3)
    assert not (tmp_path / "out" / "unfinished").exists()


def test_a_search_finds_the_intervals_of_the_models_that_it_reports(data, monkeypatch):
    from jaxsfs.inference.choosing import _compare

    names = ["panmixia", "isolation", "migration+symmetric"]
    monkeypatch.setattr(_compare, "standard_set", lambda populations: names)
    monkeypatch.setattr(_compare, "neighbours", lambda name, populations: [])
    monkeypatch.setattr(_compare, "MOST_REPORTS", 1)
    options = {"misid": False, "unlinked": True, "output": "models"}
    fits = compare(data, **options).fits
    assert [label for label, fit in fits.items() if fit.has_intervals] == ["isolation"]

    monkeypatch.setattr(_starts, "screen_and_descend", interrupt)
    finished = compare(data, **options, all_intervals=True).fits
    assert all(fit.has_intervals for fit in finished.values())
    assert finished["isolation"] == fits["isolation"]
