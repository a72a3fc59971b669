"""A model in a file of the user's, on data that are the means of known values."""

import json

import pytest
from commands import run

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import Model, Parameter, fit, load

MODELS = """
from jaxsfs import History
from jaxsfs.inference import Model, Parameter


def history(size, age):
    return History.step(size, age)


numbers = {"size": Parameter("size", "size <since> the change"), "age": Parameter("time", "time since it")}
change = Model(history, numbers)


def faulty(size, age):
    return History.step(size, age / len([]) if [][0] else age)


broken = Model(faulty, numbers)
"""
FIT = ["fit", "a.fs", "--no-misid", "--unlinked", "--model"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Spectrum(expected_sfs(History.step(3.0, 0.25), 12, theta=8000.0)).write("a.fs")
    (tmp_path / "models.py").write_text(MODELS)


def test_it_needs_no_bounds_and_gets_the_rows_and_meanings_of_a_named_model(tmp_path):
    assert run(*FIT, "models.py:change", "--mutation-rate", 1e-8, "--length", 2e7, "-o", "out").exit_code == 0
    result = load("out")
    assert result.model == "change"
    rows = {name: row.estimate for name, row in result.real_units.items()}
    assert rows == pytest.approx({"N0": 10_000, "size_individuals": 30_000, "age_generations": 5000}, rel=1e-4)
    meanings = result.to_frame()["meaning"]
    assert meanings["age"] == "time since it, in 2·N0 generations"
    assert "size &lt;since&gt; the change, in diploid individuals" in (tmp_path / "out/report.html").read_text()


def test_the_other_verbs_take_it(tmp_path):
    model = ["--model", "models.py:change"]
    assert (
        run("simulate", *model, "--n", 12, "size=3", "age=0.25", "theta=8000", "--expected", "-o", "b.fs").exit_code
        == 0
    )
    assert Spectrum.read("b.fs").counts == pytest.approx(Spectrum.read("a.fs").counts)
    ranking = json.loads(run("compare", "a.fs", *model, "--model", "constant", "--json", "-o", "models").stdout)
    assert ranking["leaders"] == ["change"]

    assert run("batch", "a.fs", *model, "-o", "rows").exit_code == 0
    assert run("batch", "a.fs", *model, "-o", "rows").exit_code == 0
    (tmp_path / "models.py").write_text(MODELS.replace("step(size, age)", "step(size, 2 * age)"))
    assert run("batch", "a.fs", *model, "-o", "rows").exit_code == 2


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        (MODELS, "models.py:broken", "models.py, line 15: return History.step(size, age / len([])"),
        (MODELS, "models.py:broken", "IndexError: list index out of range"),
        ("import no_such_module", "models.py:change", "models.py, line 1: import no_such_module"),
        ("\ndef f(:", "models.py:change", "models.py, line 2: SyntaxError"),
        (MODELS.replace('"time"', '"date"'), "models.py:change", "line 10"),
        (MODELS, "models.py:other", "Its models are: change, broken"),
        (MODELS, "models.py", "needs the name of a model"),
        (MODELS, "absent.py:change", "there is no such file"),
    ],
)
def test_a_fault_is_told_with_the_users_own_line(text, choice, message, tmp_path):
    (tmp_path / "models.py").write_text(text)
    outcome = run(*FIT, choice)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert "Traceback" not in outcome.stderr


def test_parameters_must_be_the_functions_arguments():
    with pytest.raises(ValueError, match="not its function's arguments"):
        Model(History.step, {"nu": Parameter("size")})


def test_a_start_is_one_more_and_may_be_an_earlier_result():
    words = [*FIT, "two-epoch", "--starts", 2, "--json"]
    run(*words, "-o", "earlier")
    for start in (["nu=3", "--start", "tau=0.25"], ["earlier"]):
        record = json.loads(run(*words, "--start", *start).stdout)
        assert record["starts"] == 3
        assert record["options"]["start"]["nu"] == pytest.approx(3, rel=1e-4)
    with pytest.raises(ValueError, match="the free parameters are: nu, tau, theta"):
        fit(Spectrum.read("a.fs"), "two-epoch", start={"size": 2})
