"""Selection in several populations, beside the reference spectra, the one-population engines and theory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from joint_reference import SELECTED_CASES, demography_of, error_against

from jaxsfs import Demography, History, dfe, expected_sfs
from jaxsfs._expected import spectrum_at
from jaxsfs.engines import FixedLevel, genotypes_in, joint_density_engine
from jaxsfs.engines.joint._exponentials import KroneckerSum

SAMPLES = {"A": 4, "B": 3}


def pair(size=2.0, duration=0.1, rate=1.0):
    migration = {("A", "B"): rate, ("B", "A"): rate}
    return Demography("root").split("root", "A", "B").epoch(duration, {"A": size, "B": 0.5}, migration)


def of_A(joint):
    return np.sum(np.asarray(joint), axis=1)[1:-1]


@pytest.mark.parametrize(
    "name",
    [
        "migration, S = -50",
        "migration, S = -3000",
        "migration, S = -200, h = 0.2",
        "migration, S = (-2, -40)",
        "migration, S = (-300, 0)",
    ],
)
def test_the_reference_spectra(name):
    case = SELECTED_CASES[name]
    spectrum = expected_sfs(demography_of(case), case["samples"], S=case["S"], h=case["h"])
    assert error_against(case, spectrum) < 1e-3


def test_lethals_are_singletons_at_the_balance_of_mutation_and_selection():
    """Their mean frequency is θ / (4·h·|S|), whatever the history."""
    spectrum = expected_sfs(pair(), SAMPLES, S=-1e7, h=0.3)
    assert [spectrum[1, 0], spectrum[0, 1]] == pytest.approx(np.array([4, 3]) / (4 * 0.3 * 1e7), rel=1e-4)


def test_strong_migration_under_selection_keeps_the_steps_stable():
    """Immigrants sweep at a rate of 4·ρ·M·|S|, which is far beyond the steps. Rare alleles keep Haldane's balance."""
    migration = {("A", "B"): 2.9, ("B", "A"): 5.6}
    demography = Demography("root").split("root", "A", "B").epoch(1.1, {"A": 2.0, "B": 6.0}, migration)
    for level in range(3):
        spectrum = spectrum_at(demography, SAMPLES, -200.0, 0.5, FixedLevel(level, forward_only=True))
        mean_frequency = np.arange(5) @ np.sum(spectrum, axis=1) / 4
        assert mean_frequency == pytest.approx(1 / (2 * 200), rel=2e-3)


@pytest.mark.parametrize(("h", "load"), [(0.5, 1.0), (0.0, 0.5)])
def test_strong_selection_has_haldanes_load(h, load):
    """A death removes one heterozygous allele, or two recessive ones."""
    engine = joint_density_engine(pair(duration=1.0), {"A": 20, "B": 20}, dfe.Lognormal(9.0, 0.3), h)
    assert engine.burdens(0, genotypes_in(engine.inner_table(0))).load == pytest.approx([load] * 2, rel=3e-2)


def test_strong_recessive_selection_is_that_of_one_population():
    S, h = -500.0, 0.0
    alone = np.asarray(expected_sfs(History.step(2.0, 0.1), 4, S=S, h=h))[1:-1]
    assert of_A(expected_sfs(pair(rate=0.0), SAMPLES, S=S, h=h)) == pytest.approx(alone, rel=1e-3, abs=1e-9 * alone[0])


MIXED = dfe.Mixture([(0.7, dfe.Gamma(0.2, 500.0)), (0.2, dfe.Neutral()), (0.1, dfe.Lethal())])


@pytest.mark.parametrize(
    ("S", "h"),
    [
        (MIXED, 0.2),
        (MIXED, 0.0),
        (dfe.Mixture([(0.9, dfe.Gamma(0.2, 500.0)), (0.1, dfe.Beneficial(dfe.Exponential(8.0)))]), 0.5),
        (
            dfe.Mixture([(0.9, dfe.Points([3.0, 300.0], [0.5, 0.5])), (0.1, dfe.Beneficial(dfe.Points([2.0], [1.0])))]),
            0.5,
        ),
    ],
)
def test_an_isolated_population_has_its_own_spectrum_under_a_distribution(S, h):
    joint = expected_sfs(pair(rate=0.0), SAMPLES, S=S, h=h)
    assert of_A(joint) == pytest.approx(np.asarray(expected_sfs(History.step(2.0, 0.1), 4, S=S, h=h))[1:-1], rel=1e-3)


@pytest.mark.parametrize(
    ("differing", "share_redrawn"),
    [
        (dfe.Redrawn(dfe.Lognormal(1.0, 0.6), 0.3, population="A"), 0.3),
        (dfe.Correlated(dfe.Lognormal(1.0, 0.6), 0.0, population="A"), 1.0),
        (dfe.Correlated(dfe.Lognormal(1.0, 0.6), 1.0, population="A"), 0.0),
    ],
)
def test_two_strengths_are_summed_as_by_gausss_rule(differing, share_redrawn, kept_tables):
    def at(S, S_in_A):
        return spectrum_at(pair(), SAMPLES, {"root": S, "A": S_in_A}, 0.5, FixedLevel(0, forward_only=True))

    deviates, weights = np.polynomial.hermite_e.hermegauss(10)
    strengths, weights = -np.exp(1.0 + 0.6 * deviates), weights / weights.sum()
    table = np.array([[at(S, S_in_A) for S_in_A in strengths] for S in strengths])
    pair_weights = (1 - share_redrawn) * np.diag(weights) + share_redrawn * np.outer(weights, weights)

    spectrum = spectrum_at(pair(), SAMPLES, differing, 0.5, kept_tables)
    assert np.asarray(spectrum) == pytest.approx(np.tensordot(pair_weights, table), rel=1e-3)


@pytest.fixture(scope="module")
def kept_tables():
    return FixedLevel(0, forward_only=True)


def test_an_allele_takes_the_selection_of_its_population():
    joint = expected_sfs(pair(rate=0.0), SAMPLES, S={"root": -4.0, "B": -30.0}, h={"root": 0.1, "B": 0.5})
    alone = expected_sfs(History.step(2.0, 0.1), 4, S=-4.0, h=0.1)
    assert of_A(joint) == pytest.approx(np.asarray(alone)[1:-1], rel=1e-3)


def test_derivatives_agree_with_differences_in_both_modes():
    def score(logs):
        size, duration, rate, S, S_in_B, h = jnp.exp(logs)
        spectrum = expected_sfs(pair(size, duration, rate), SAMPLES, S={"root": -S, "B": -S_in_B}, h=h)
        return jnp.log(spectrum + 1e-4).sum()

    logs = np.log([2.0, 0.1, 1.0, 20.0, 200.0, 0.3])
    differences = np.array([(score(logs + step) - score(logs - step)) / 2e-3 for step in 1e-3 * np.eye(6)])
    for derivative in (jax.grad, jax.jacfwd):
        assert derivative(score)(logs) == pytest.approx(differences, abs=1e-4 * np.linalg.norm(differences))


@pytest.mark.parametrize("is_half", [False, True])
def test_the_response_of_a_kronecker_sum_is_that_of_the_whole_matrix(is_half):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(3, 3)) - 1e4 * np.eye(3) * [0, 1, 2], rng.normal(size=(2, 2))
    forcing = rng.normal(size=(3, 3, 2))
    # The forcing's three terms are three more unknowns, each the derivative of the one before.
    whole = np.zeros((9, 9))
    whole[:6, :6] = np.kron(first, np.eye(2)) + np.kron(np.eye(3), second)
    whole[:6, 6:] = forcing.reshape(3, 6).T
    whole[7, 6] = whole[8, 7] = 1
    truth = scipy.linalg.expm(whole / (1 + is_half))[:6, 6]

    # The error of Simpson's rule falls as the fourth power of this bound, which is 25 times the fastest rate.
    operator = KroneckerSum.of({0: jnp.asarray(first), 1: jnp.asarray(second)}, jnp.asarray(5e5), reversible=False)
    assert np.ravel(operator.response(tuple(forcing), jnp.asarray(is_half))) == pytest.approx(truth, rel=1e-6)


ADMIXED = pair().admix({"A": 0.5, "B": 0.5}, "C")


@pytest.mark.parametrize(
    ("history", "n", "selection", "message"),
    [
        (pair(), SAMPLES, {"S": {"root": -1.0, "C": -2.0}}, "'C', which the demography lacks"),
        (pair(), SAMPLES, {"S": {"A": -1.0}}, "S must name the root, 'root'"),
        (pair(), SAMPLES, {"S": -1.0, "h": {"B": 0.1}}, "h must name the root"),
        (pair(), SAMPLES, {"S": {"root": np.nan}}, "S of root must be a finite number"),
        (ADMIXED, {"C": 4}, {"S": {"root": -1.0, "B": -2.0}}, "'C' is admixed from 'A' and 'B'"),
        (pair(), SAMPLES, {"S": dfe.Redrawn(dfe.Exponential(5.0), 0.1, "root")}, "cannot have another S"),
        (pair(), SAMPLES, {"S": dfe.Redrawn(dfe.Exponential(5.0), 0.1, "C")}, "'C', which the demography lacks"),
        (pair(), SAMPLES, {"S": dfe.Beneficial(dfe.Exponential(100.0))}, "only up to S = 200"),
        (History(), 4, {"S": {"root": -1.0}}, "needs a Demography"),
    ],
)
def test_selection_that_does_not_suit_the_populations_is_refused(history, n, selection, message):
    with pytest.raises(ValueError, match=message):
        expected_sfs(history, n, **selection)
