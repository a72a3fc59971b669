"""Inbreeding, against genotypes drawn one individual at a time."""

import jax
import numpy as np
import pytest
from commands import run
from fits import column, record_of, refusal
from scipy import stats

from jaxsfs import History, Spectrum
from jaxsfs.inference import (
    InferenceWarning,
    Selected,
    SpectrumDistribution,
    expected_spectra,
    fit,
    log_likelihood,
    simulate,
)
from jaxsfs.inference.likelihood._inbreeding import inbreed
from jaxsfs.inference.likelihood._request import make_request

NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)
X = (NODES + 1) / 2


def sampled(x, n, F):
    """The chance of each count among n / 2 individuals with Wright's genotype frequencies."""
    genotypes = np.array([(1 - x) ** 2, 2 * x * (1 - x), x**2]) + F * x * (1 - x) * np.array([1, -2, 1])
    chances = np.ones(1)
    for _ in range(n // 2):
        chances = np.convolve(chances, genotypes)
    return chances


def equilibrium(sizes, F, theta=1.0):
    """Samples from one population, whose density of frequencies is θ / x."""
    total = 0
    for x, weight in zip(X, WEIGHTS, strict=True):
        rows = [sampled(x, n, coefficient) for n, coefficient in zip(sizes, F, strict=True)]
        total = total + weight / 2 * theta / x * (rows[0] if len(rows) == 1 else np.outer(*rows))
    return np.pad(total.ravel()[1:-1], 1).reshape(total.shape)


INBRED = Spectrum(equilibrium([20], [0.3], 1e5).round())


@pytest.mark.parametrize(("n", "F"), [(2, 0.4), (20, 0.0), (20, 1.0), (300, 0.85)])
def test_it_gives_the_spectrum_of_wrights_genotypes(n, F):
    made = simulate("constant", n, {"theta": 1.0, "F": F}, expected=True)
    np.testing.assert_allclose(made.counts, equilibrium([n], [F]), rtol=1e-9, atol=1e-300)


def test_no_digits_are_lost_at_the_largest_sample():
    outbred = stats.binom.pmf(np.arange(1001), 1000, 0.3)
    np.testing.assert_allclose(inbreed(outbred, 0.6, 0)[100:600], sampled(0.3, 1000, 0.6)[100:600], rtol=1e-9)


def test_each_population_has_its_own():
    outbred, truth = equilibrium([4, 6], [0, 0], 100), equilibrium([4, 6], [0.2, 0.7], 100)
    both = SpectrumDistribution(outbred, populations=2, folded=False, F=[[0.2, 0.7], [0.0, 0.0]])
    np.testing.assert_allclose(both.mean, [truth, outbred], rtol=1e-9)
    data = Spectrum(truth.round())
    wanted = stats.poisson.logpmf(data.counts, truth)[~data.mask].sum()
    assert jax.jit(lambda F: log_likelihood(outbred, data, F=F))(np.array([0.2, 0.7])) == pytest.approx(wanted)


def test_a_grid_takes_it():
    grid = expected_spectra("constant", 4, {"theta": 1.0, "F": [0.1, 0.9]}, inbreeding=True)
    np.testing.assert_allclose(grid, [equilibrium([4], [F]) for F in (0.1, 0.9)], rtol=1e-9)


def test_the_command_finds_it_and_names_it_when_it_is_left_out(tmp_path):
    INBRED.write(path := tmp_path / "a.fs")
    record = record_of("fit", path, "--model", "constant", "--inbreeding")
    assert column(record["parameters"]) == pytest.approx({"F": 0.3, "theta": 1e5}, rel=1e-3)
    assert record["warnings"] == []
    assert "point to inbreeding. Try --inbreeding." in run("fit", path, "--model", "constant").stderr


def test_a_projected_spectrum_is_warned_of_but_not_its_replicates():
    with pytest.warns(InferenceWarning, match=r"projected.*--subsample"):
        fit(Spectrum(INBRED.counts, projected=True), "constant", inbreeding=True)
    rows = np.random.default_rng(0).poisson(INBRED.counts, (30, 21)) + 0.25
    assert fit(INBRED, "constant", inbreeding=True, bootstraps=list(map(Spectrum, rows))).warnings == ()


def test_all_classes_share_it():
    selected = [Selected("missense", INBRED, 2.0)]
    request = make_request(INBRED, "constant", selected=selected, inbreeding=True, misid=True)
    assert [name for name in request.kinds if name.endswith(("F", "misid"))] == ["F", "misid", "missense.misid"]
    assert request.problem.classes[1].forward.observation.means(np.arange(21.0), {"F": 1, "missense.misid": 0})[3] == 0


def test_a_models_own_parameter_of_that_name_stays_its_own():
    def model_with_F(F):
        return History.step(F, 0.1)

    made = simulate(model_with_F, 5, {"F": 1.0, "theta": 12.0}, expected=True)
    np.testing.assert_allclose(made.counts[1:-1], [12, 6, 4, 3])
    assert make_request(made, model_with_F, fixed={"F": 2.0}).problem.classes[0].forward.observation.steps == ()
    with pytest.raises(ValueError, match="has a parameter F, which"):
        fit(INBRED, model_with_F, inbreeding=True, bounds={"F": (0.1, 2)})


def test_a_sample_that_is_odd_or_too_large_is_refused(tmp_path):
    Spectrum(np.ones((5, 6))).write(tmp_path / "a.fs")
    line = refusal("fit", tmp_path / "a.fs", "--model", "isolation", "--inbreeding")
    assert all(part in line for part in ("F2", "n = 5 is odd", "--subsample"))
    with pytest.raises(ValueError, match="up to 1,000 chromosomes"):
        fit(Spectrum(np.ones(1003)), "constant", inbreeding=True)
    with pytest.raises(ValueError, match="no value for F"):
        simulate("constant", 4, {"theta": 1.0}, inbreeding=True)


def test_a_fixed_value_needs_no_flag():
    assert list(make_request(INBRED, "constant", fixed={"F": 0.3}).kinds) == ["F", "theta"]
