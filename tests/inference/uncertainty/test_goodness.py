"""The goodness of fit."""

import numpy as np
import pytest
from reference import sample_of
from scipy import stats

from jaxsfs import Spectrum
from jaxsfs.inference import fit
from jaxsfs.inference.likelihood._linear import Linear
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.uncertainty._curvature import curvature_at
from jaxsfs.inference.uncertainty._goodness import Residuals, freedom_of

pytestmark = pytest.mark.filterwarnings("ignore:.*fits the .* poorly")
EQUILIBRIUM = np.pad(1000 / np.arange(1, 20), 1)
EXPANSION = Spectrum(1e4 * np.pad(sample_of("expansion S=0", 20), 1))


def test_the_goodness_of_fit_is_pearsons_test():
    data = Spectrum(np.random.default_rng(1).poisson(EQUILIBRIUM))
    truth = stats.chisquare(data.counts[1:-1], EQUILIBRIUM[1:-1] * data.segregating_sites / EQUILIBRIUM.sum())
    found = fit(data, "constant").goodness["neutral"]
    assert (found.statistic, found.p_value) == pytest.approx(tuple(truth), rel=1e-4)
    with pytest.warns(UserWarning, match="fits the neutral spectrum poorly"):
        fit(EXPANSION, "constant")


def drawn_in_blocks(means, rng, blocks=100):
    """Data and their replicates. Each block has its own excess in every entry, as its own genealogy gives it."""
    counts = rng.poisson(means / blocks * rng.gamma(1.0, size=(blocks, len(means))))
    replicates = rng.multinomial(blocks, np.full(blocks, 1 / blocks), 100) @ counts
    return Spectrum(counts.sum(axis=0)), [Spectrum(row) for row in replicates]


def test_with_replicates_a_smooth_misfit_is_found_under_noise_that_hides_it_from_pearsons_test():
    rng = np.random.default_rng(0)
    # Common alleles vary so much among the blocks that they swamp the statistic, and the misfit is in the rare ones.
    spreads = np.where(np.arange(21) > 15, 0.3, 0.0)
    counts = 100 * EQUILIBRIUM * (1 + 0.05 * (np.arange(21) == 1))
    replicates = [Spectrum(rng.poisson(counts * rng.lognormal(-(spreads**2) / 2, spreads))) for _ in range(100)]
    found = fit(Spectrum(counts.round()), "constant", bootstraps=replicates, misid=False).goodness["neutral"]
    assert found.statistic < found.expected
    assert found.p_value < 1e-3


def test_with_replicates_about_one_true_model_in_twenty_is_called_poor():
    rng = np.random.default_rng(0)
    problem = make_request(Spectrum(10 * EQUILIBRIUM), "constant").problem
    p_values = []
    for _ in range(300):
        data, replicates = drawn_in_blocks(10 * EQUILIBRIUM, rng)
        # A constant size has one parameter, log θ, and its best fit matches the total.
        means = EQUILIBRIUM * data.segregating_sites / EQUILIBRIUM.sum()
        drawn, rows = problem.with_counts(data.counts), np.array([row.counts for row in replicates])
        linear = Linear(means, means[:, None], np.zeros(0), np.zeros((0, 1)))
        curvature = curvature_at(drawn, np.zeros(1), linear, rows)
        p_values.append(Residuals(drawn, curvature, rows).tests()["neutral"].p_value)
    low, high = stats.binom.interval(0.99, 300, 0.05)
    assert low <= np.sum(np.array(p_values) < 0.05) <= high


@pytest.mark.parametrize(("blocks", "expected"), [(12, 11), (5000, 99)])
def test_replicates_of_few_blocks_show_how_few(blocks, expected):
    _, replicates = drawn_in_blocks(10 * EQUILIBRIUM, np.random.default_rng(0), blocks)
    rows = np.array([row.counts for row in replicates])
    assert 1 / freedom_of(rows - rows.mean(axis=0)) == pytest.approx(1 / 99 + 1 / expected)
