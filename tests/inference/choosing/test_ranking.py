"""Several models of two populations: the ranking, its ties, its folder and its page."""

import json
import shutil
from itertools import pairwise

import pytest
from commands import run
from fits import in_the_browser, linked, refusal, two_populations

from jaxsfs import Demography
from jaxsfs.inference import InferenceWarning, compare, load
from jaxsfs.inference.choosing import _candidates

MODELS = ["panmixia", "isolation", "migration+symmetric", "migration"]
WORDS = [word for name in MODELS for word in ("--model", name)]
LABELS = ("<i>A", "B&amp;")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Data of `isolation`, which both models with migration contain."""
    folder, data = tmp_path_factory.mktemp("compared"), two_populations("isolation", labels=LABELS)
    data.write(folder / "a.fs")
    for k, replicate in enumerate(linked(data, 30)):
        replicate.write(folder / f"bootstraps/{k}.fs")
    words = ["compare", folder / "a.fs", *WORDS, "--bootstraps", folder / "bootstraps"]
    outcome = run(*words, "-o", folder / "out")
    assert outcome.exit_code == 0, outcome.stderr
    return words, folder / "out", outcome


def test_the_truth_leads_and_no_model_scores_below_one_that_it_contains(stored):
    _, out, outcome = stored
    record = json.loads((out / "comparison.json").read_text())
    scores = [record["models"][name]["log_likelihood"] for name in MODELS]
    assert all(richer > simpler - 1e-3 for simpler, richer in pairwise(scores))
    assert (record["leaders"][0], record["criterion"]) == ("isolation", "composite AIC")
    assert "panmixia" not in record["leaders"]
    wins = {name: own["wins"] for name, own in record["models"].items()}
    assert (sum(wins.values()), wins["panmixia"]) == (pytest.approx(1), 0)
    assert "allow for linkage, from 30 bootstraps" in outcome.stdout
    assert "Fitting isolation" in outcome.stderr
    assert "panmixia:" not in outcome.stderr.replace("Fitting panmixia:", "")
    assert load(out / "fits/migration").log_likelihood == scores[-1]


def test_only_missing_and_damaged_fits_are_redone(stored, tmp_path, monkeypatch):
    words, out, first = stored
    again = shutil.copytree(out, tmp_path / "out")
    fitted, fit_model = [], _candidates.fit_model

    def watch(order):
        fitted.append(order.arguments["model"])
        return fit_model(order)

    monkeypatch.setattr(_candidates, "fit_model", watch)
    shutil.rmtree(again / "fits/migration")
    (again / "fits/panmixia/result.json").write_text("{")
    resumed = run(*words, "-o", again)
    assert resumed.stdout == first.stdout, resumed.stderr
    assert sorted(fitted) == ["migration", "panmixia"]
    assert (again / "earlier-1/fits/panmixia/result.json").read_text() == "{"
    assert "other options (seed" in refusal(*words, "--seed", 1, "-o", again)


def test_chromium_shows_the_ranking_and_the_models_with_names_as_text(stored):
    texts, widths = in_the_browser(stored[1] / "comparison.html", ("header", "#ranking"))
    assert all(label in texts["header"] for label in LABELS)
    assert all(name in texts["#ranking"] for name in MODELS)
    assert len(widths) == 1 + len(MODELS)
    assert min(widths.values()) > 500


def test_few_sites_tie_and_wrong_models_are_all_called_poor():
    few = compare(two_populations("migration", theta=3000), MODELS[2:])
    assert len(few.leaders) > 1
    assert any("cannot tell" in note for note in few.warnings)
    many = compare(two_populations("migration", theta=1e6), MODELS[:2])
    assert (many.leaders, many.wins) == (("isolation",), {})
    assert any("Even the best model, isolation, fits poorly" in note for note in many.warnings)


def test_a_model_that_fails_does_not_end_the_comparison():
    def undefined(tau):
        return Demography("root").split("root", "A", "B").epoch(tau, {"A": tau * float("nan")})

    with pytest.warns(InferenceWarning, match="undefined could not be fitted"):
        found = compare(two_populations("isolation"), ["isolation", undefined], bounds={"tau": (0.01, 1)})
    assert (list(found.fits), list(found.failures), found.converged) == (["isolation"], ["undefined"], False)
