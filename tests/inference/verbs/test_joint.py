"""Joint spectra through `fit` and `sample`. Most have isolation at n = 4 and 6, and so share compiled programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fits import ISOLATION, JOINT, estimates, linked, two_populations
from profiles import profile_ends
from scipy import stats

from jaxsfs import Demography, History, Spectrum, expected_sfs
from jaxsfs.inference import Selected, Units, fit, load, log_likelihood, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

DATA, TRUTH = two_populations("isolation"), ISOLATION | {"theta": 1e4}


def isolation(nu1, nu2, tau):
    return Demography("root").split("root", "A", "B").epoch(tau, {"A": nu1, "B": nu2})


@pytest.mark.parametrize("fold", [False, True])
def test_the_truth_is_found_and_masked_entries_have_no_say(fold):
    # So few entries are left, once folded, that it takes many sites to rule out an infinite nu1.
    counts = 3 * DATA.counts
    counts[[0, 1], [1, 0]] *= 0.3
    data = Spectrum(counts, labels=DATA.labels)
    result = fit((data.fold() if fold else data).masked((0, 1), (1, 0)), "isolation")
    assert (result.converged, result.warnings) == (True, ())
    assert estimates(result) == pytest.approx(TRUTH | {"theta": 3e4}, rel=1e-4)


def test_folded_counts_that_were_not_averaged_at_one_half_give_the_same_fit():
    i, j = np.indices((5, 7))
    counts = DATA.fold().counts * np.where(i + j == 5, 1 + np.sign(2 - i), 1)
    assert estimates(fit(Spectrum(counts, folded=True), "isolation")) == pytest.approx(TRUTH, rel=1e-4)


def test_the_order_of_the_axes_decides_which_population_is_the_first():
    data = two_populations("isolation").project((4, 4)).marginal("B", "A")
    assert estimates(fit(data, "isolation")) == pytest.approx(TRUTH | {"nu1": 0.3, "nu2": 2.0}, rel=1e-4)


@pytest.mark.parametrize("method", ["curvature", "refit"])
def test_sites_that_come_in_fours_double_every_error(method):
    plain, widened = fit(DATA, "isolation"), fit(DATA, "isolation", bootstraps=linked(DATA, 300), intervals=method)
    for name, row in plain.parameters.items():
        assert widened.parameters[name].se == pytest.approx(2 * row.se, rel=0.15)


def test_a_profile_has_the_ends_that_brute_force_finds():
    data = two_populations("isolation", theta=200)

    @jax.jit
    def at(nu1, nu2, tau, theta):
        return log_likelihood(expected_sfs(isolation(nu1, nu2, tau), {"A": 4, "B": 6}, theta), data)

    row = fit(data, "isolation", intervals="profile").parameters["nu1"]
    assert row.interval == pytest.approx(profile_ends(at, [2.0, 0.3, 0.2, 200]), rel=0.01)


def test_a_count_where_isolation_expects_none_leaves_the_likelihood_finite_and_the_search_a_way_out():
    # Long apart, each is at its own equilibrium and has its own fixed differences. They share one site.
    counts = np.zeros((5, 7))
    counts[1:4, 0], counts[0, 1:6] = 1200 / np.arange(1, 4), 1200 / np.arange(1, 6)
    counts[4, 0] = counts[0, 6] = 1e5
    clean = fit(Spectrum(counts), "isolation")
    counts[2, 3] = 1
    result, used = fit(Spectrum(counts), "isolation"), ~clean.data.mask
    assert clean.expected[2, 3] < 1e-6
    assert result.converged
    assert result.expected[used].sum() == pytest.approx(counts.sum())
    truth = stats.poisson.logpmf(counts[used], result.expected[used]).sum()
    assert result.log_likelihood == pytest.approx(truth, abs=0.01)
    assert clean.log_likelihood - 100 < result.log_likelihood < clean.log_likelihood


def test_shared_sites_that_a_held_isolation_rules_out_give_a_finite_and_poor_fit():
    # Their expected number is of the order of exp(−1000), so all that is computed is rounding error of either sign.
    result = fit(DATA, "isolation", fixed={"nu1": 0.01, "nu2": 0.01, "tau": 5})
    assert -np.inf < result.log_likelihood < -20 * DATA.counts[1:-1, 1:-1].sum()
    assert (result.expected >= 0).all()
    assert "poorly" in " ".join(result.warnings)


def test_a_posterior_agrees_with_the_fit_and_is_stored_whole(tmp_path):
    units = Units(1e-8, 2.5e6)
    fitted, posterior = fit(DATA, "isolation"), sample(DATA, "isolation", units=units, chains=2, warmup=200, draws=600)
    assert posterior.converged
    for name, row in posterior.parameters.items():
        assert row.estimate == pytest.approx(TRUTH[name], abs=row.sd / 4)
        assert row.sd == pytest.approx(fitted.parameters[name].se, rel=0.15)
    assert posterior.real_units["tau_generations"].estimate == pytest.approx(40_000, rel=0.01)
    assert stats.ttest_1samp(posterior.predictive["neutral"][:, 1, 2], 1e4 * JOINT["isolation"][1, 2]).pvalue > 1e-3
    posterior.save(tmp_path)
    assert load(tmp_path) == posterior


BOUNDS = {"bounds": {"x": (0.1, 1)}}
ROOT = Demography("root").split("root", "A", "B")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "two-epoch"}, "two-epoch is of one population, but this is a joint spectrum of 2"),
        ({"data": DATA.marginal("A")}, "isolation: it is of 2 populations, but the spectrum has 1"),
        ({"model": "migration+symetric"}, r"no modifier \+symetric"),
        ({"model": "migration", "fixed": {"m12": -1}}, "m12 cannot be fixed at -1"),
        ({"model": lambda x: History.step(x, 1.0), **BOUNDS}, "Return a Demography"),
        ({"model": lambda x: ROOT.epoch(x, {"C": 1.0}), **BOUNDS}, "'C'"),
        ({"model": lambda x: Demography("A").split("A", "B", "B").epoch(x), **BOUNDS}, "'B'"),
        ({"model": lambda x: ROOT.epoch(x, migration={("A", "B"): -1.0}), **BOUNDS}, "(?i)migration.*-1"),
        ({"model": lambda x: ROOT.epoch(x).admix({"A": 0.5, "B": 0.6}, "C"), **BOUNDS}, "sum to"),
        ({"model": lambda x: Demography("A").split("A", "A", "C").epoch(x), **BOUNDS}, "'B'"),
        ({"selected": [Selected("a", DATA, 2.0, "changing")]}, "cannot change with time"),
        ({"selected": [Selected("a", DATA.marginal("B", "A"), 2.0, "single")]}, "in another order"),
        ({"bootstraps": [replicate.project((4, 4)) for replicate in linked(DATA, 10)]}, "has n = 4 and 4"),
        ({"data": DATA.fold(), "misid": True}, "folded spectrum says nothing"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"data": DATA, "model": "isolation"} | arguments)


def test_an_end_that_only_the_range_of_the_solver_sets_is_open():
    def with_a_ridge(long, short):
        """The data tell only the product, and below a certain `short` there is no spectrum."""
        return isolation(ISOLATION["nu1"], ISOLATION["nu2"], long * jnp.where(short < 1e-3, jnp.nan, short))

    with pytest.warns(UserWarning, match="do not pin down"):
        result = fit(DATA, with_a_ridge, bounds={"long": (0.01, 1e5), "short": (1e-6, 1)})
    assert result.parameters["long"].limits[1] is None
