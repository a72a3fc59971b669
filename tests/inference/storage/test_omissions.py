"""A result is stored even if a picture, a table or the page fails."""

import json
import warnings

import pytest
from commands import run
from fits import EXPANSION
from reference import DATA

from jaxsfs.inference import InferenceWarning, compare, load

PARTS = {
    "sizes.png": "reporting._pictures._sizes",
    "report.html": "reporting._page.methods_of",
    "sizes.csv": "storage._stored.size_rows",
    "history.yaml": "storage._demes.demes_of",
}


def fail(*arguments, **options):
    raise ZeroDivisionError("a fault\nin two lines")


@pytest.fixture
def breaks(monkeypatch):
    """Figures are left blank, which is quick."""
    from matplotlib.figure import Figure

    for name in ("_fit", "_sizes", "_selection", "_pairs"):
        monkeypatch.setattr(f"jaxsfs.inference.reporting._pictures.{name}", lambda result: Figure((1, 1)))
    return lambda part: monkeypatch.setattr(f"jaxsfs.inference.{part}", fail)


@pytest.mark.parametrize("stored", ["stored-fit", "stored-posterior"])
@pytest.mark.parametrize("missing", PARTS)
def test_the_rest_is_written_and_one_line_says_what_is_missing(stored, missing, breaks, tmp_path):
    result = load(DATA / stored)
    whole = {path.name for path in result.save(tmp_path)}
    breaks(PARTS[missing])
    with pytest.warns(InferenceWarning) as caught:
        written = {path.name for path in result.save(tmp_path)}
    (line,) = (str(warning.message) for warning in caught)
    assert line == f"{missing} is not written: ZeroDivisionError: a fault in two lines. The rest is stored."
    assert written == whole - {missing} == {path.name for path in tmp_path.iterdir()}
    assert load(tmp_path) == result


def test_a_warning_that_is_made_an_error_comes_after_the_storing(breaks, tmp_path):
    breaks(PARTS["sizes.png"])
    result = load(DATA / "stored-fit")
    with warnings.catch_warnings(action="error", category=InferenceWarning), pytest.raises(InferenceWarning):
        result.save(tmp_path)
    assert load(tmp_path) == result
    assert "sizes.png could not be drawn" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_posterior_whose_draws_cannot_be_written_keeps_its_tables(breaks, tmp_path):
    breaks("storage._netcdf.netcdf_of")
    result = load(DATA / "stored-posterior")
    with pytest.warns(InferenceWarning, match=r"posterior\.nc is not written"):
        result.save(tmp_path)
    assert list(json.loads((tmp_path / "result.json").read_text())["parameters"]) == list(result.parameters)
    with pytest.raises(ValueError, match="its draws could not be written"):
        load(tmp_path)


def test_the_commands_succeed_without_their_pictures_and_pages(breaks, tmp_path):
    breaks("reporting._pictures._saved")
    breaks("choosing._page.rendered")
    EXPANSION.write(tmp_path / "a.fs")
    fitted = run("fit", tmp_path / "a.fs", "--model", "two-epoch", "-o", tmp_path / "fit")
    assert fitted.exit_code == 0
    assert "Warning: fit.png and sizes.png are not written" in fitted.stderr
    models = ["--model", "constant", "--model", "two-epoch", "--simulations", 0]
    compared = run("compare", tmp_path / "a.fs", *models, "-o", tmp_path / "compared")
    assert compared.exit_code == 0
    (line,) = (line for line in compared.stderr.splitlines() if "comparison.html" in line)
    assert "not written" in line
    ranking = json.loads((tmp_path / "compared/comparison.json").read_text())
    best = ranking["models"][ranking["leaders"][0]]
    assert best["log_likelihood"] == pytest.approx(load(tmp_path / "fit").log_likelihood, abs=1e-4)


def test_a_comparison_keeps_its_page_when_one_model_cannot_be_drawn(breaks, tmp_path):
    breaks("choosing._page._model")
    with pytest.warns(InferenceWarning, match="the page's picture of two-epoch .* not written"):
        compare(EXPANSION, ["constant", "two-epoch"], simulations=0, output=tmp_path)
    assert 'id="gaps"' in (tmp_path / "comparison.html").read_text(encoding="utf-8")
