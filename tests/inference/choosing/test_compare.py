"""Model choice."""

import numpy as np
import pytest
from reference import sample_of

from jaxsfs import Spectrum
from jaxsfs.inference import compare, fit
from jaxsfs.inference.choosing import _compare

pytestmark = pytest.mark.filterwarnings("ignore:.*fits the .* poorly")
EQUILIBRIUM = np.pad(1000 / np.arange(1, 20), 1)
HARMONIC = np.sum(1 / np.arange(1, 20))
EXPANSION = Spectrum(1e4 * np.pad(sample_of("expansion S=0", 20), 1))
# Sites that come in fours have four times the variance.
LINKED = [Spectrum(4 * row) for row in np.random.default_rng(0).poisson(EQUILIBRIUM / 4, (400, 21))]
LINKED_ERROR = np.std([replicate.segregating_sites for replicate in LINKED], ddof=1) / HARMONIC


def test_compare_prefers_the_true_model_and_rejects_only_a_false_null():
    grown, steady = (
        compare(data, ["constant", "two-epoch"], simulations=19, starts=4)
        for data in (EXPANSION, Spectrum(EQUILIBRIUM))
    )
    assert (list(grown.fits), grown.tests[0].p_value) == (["two-epoch", "constant"], 0.05)
    assert (list(steady.fits), steady.tests[0].p_value) == (["constant", "two-epoch"], 1)
    best = grown.fits["two-epoch"]
    assert best.aic == pytest.approx(2 * 3 - 2 * best.log_likelihood)


def test_the_composite_aic_charges_for_linkage():
    result = fit(Spectrum(EQUILIBRIUM), "constant", bootstraps=LINKED)
    assert result.aic / 2 + result.log_likelihood == pytest.approx(LINKED_ERROR**2 / (1000 / HARMONIC), rel=1e-3)


def test_without_bootstraps_no_winner_is_named_that_linkage_could_overturn():
    # A constant size, whose sites come in clumps of 10. Such noise can give a richer model a clear lead in plain AIC.
    draws = 10 * np.random.default_rng(0).poisson(EQUILIBRIUM / 10, (4, 21))
    models = ["constant", "two-epoch"]
    by_default, as_unlinked = (
        [compare(Spectrum(row), models, simulations=0, misid=False, unlinked=unlinked).leaders for row in draws]
        for unlinked in (False, True)
    )
    assert all("constant" in leaders for leaders in by_default)
    assert ("two-epoch",) in as_unlinked
    assert compare(EXPANSION, models, simulations=0).leaders == ("two-epoch",)


def test_a_search_says_so_if_every_model_is_too_rich_for_the_data():
    # Two chromosomes have one entry, and even a constant size with a misid has two parameters.
    with pytest.raises(ValueError, match="more parameters than entries"):
        compare(Spectrum([0, 100, 0]), misid=True)


def test_a_search_passes_over_a_neighbour_that_a_richer_fit_shows_cannot_lead(monkeypatch):
    monkeypatch.setattr(_compare, "standard_set", lambda populations: ["constant", "three-epoch"])
    monkeypatch.setattr(_compare, "neighbours", lambda name, populations: ["two-epoch"])
    # Three epochs gain nothing on a constant size, so two cannot. Where three gain much, two may gain as much.
    assert "two-epoch" not in compare(Spectrum(EQUILIBRIUM), misid=False, unlinked=True).fits
    assert next(iter(compare(EXPANSION, misid=False, unlinked=True).fits)) == "two-epoch"
