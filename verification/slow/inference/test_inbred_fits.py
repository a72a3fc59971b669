"""Inbreeding in the verbs that take long to compile."""

import json

import numpy as np
import pytest
from fits import ISOLATION, estimates, two_populations

from jaxsfs import Spectrum
from jaxsfs.inference import batch, compare, fit, load, sample, simulate
from jaxsfs.inference.likelihood._inbreeding import inbreed

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
# Two individuals at equilibrium, with F = ½ and θ = 48,000: the integrals of their genotypes' chances over θ / x.
INBRED = Spectrum([0, 28_000, 30_000, 12_000, 0])


def test_in_a_batch_an_odd_sample_fails_alone(tmp_path):
    odd, even = batch([Spectrum(np.ones(54)), INBRED], "constant", inbreeding=True, output=tmp_path)
    assert "n = 53 is odd" in odd["error"]
    assert even["F"] == pytest.approx(0.5, rel=1e-4)
    assert json.loads((tmp_path / "batch.json").read_text())["options"]["inbreeding"] is True


def test_the_posterior_holds_it():
    row = sample(INBRED, "constant", inbreeding=True).parameters["F"]
    assert abs(row.estimate - 0.5) < 0.3 * row.sd < 0.003


def test_every_model_of_a_comparison_has_it():
    ranking = compare(INBRED, ["constant", "two-epoch"], inbreeding=True, fixed={"tau": 0.1}, simulations=0)
    assert [one.parameters["F"].estimate for one in ranking.fits.values()] == pytest.approx([0.5, 0.5], rel=1e-3)


def test_two_populations_have_one_each(tmp_path):
    data = Spectrum(inbreed(inbreed(two_populations("isolation").counts, 0.2, 0), 0.6, 1), labels=["A", "B"])
    result = fit(data, "isolation", inbreeding=True)
    assert estimates(result) == pytest.approx(ISOLATION | {"F1": 0.2, "F2": 0.6, "theta": 1e4}, rel=1e-3)
    result.save(tmp_path)
    assert load(tmp_path) == result
    assert "allowed for inbreeding (F1, F2;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_in_a_large_sample_it_is_named_when_it_is_left_out():
    data = simulate("two-epoch", 300, {"nu": 3, "tau": 0.2, "theta": 3000, "F": 0.3})
    assert any("--inbreeding" in note for note in fit(data, "two-epoch").warnings)
