"""The search finds the optimum with no guess, or says that it did not."""

import jax
import numpy as np
import pytest
from reference import sample_of

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(fits the .* poorly|trade off along a ridge)")


def reference_data(name, theta=1e4):
    """Counts without noise, from another program."""
    return Spectrum(theta * np.pad(sample_of(f"{name} S=0", 20), 1))


EXPANSION = reference_data("expansion")


def estimates(result):
    return {name: row.estimate for name, row in result.parameters.items()}


@pytest.mark.parametrize(
    ("name", "model", "truth"),
    [
        ("expansion", "two-epoch", {"nu": 3, "tau": 0.2}),
        ("crash", "two-epoch", {"nu": 0.1, "tau": 0.05}),
        ("explosive", "growth", {"R": 40, "tau": 0.3}),
    ],
)
@pytest.mark.parametrize("fold", [False, True])
def test_the_true_history_is_found_without_a_guess(name, model, truth, fold):
    data = reference_data(name, theta=1e7)
    result = fit(data.fold() if fold else data, model)
    assert result.converged
    assert estimates(result) == pytest.approx(truth | {"theta": 1e7}, rel=1e-3)


@pytest.mark.parametrize("seed", [0, 1, 77, 2**40])
@pytest.mark.parametrize(
    ("file", "model", "best", "truth"),
    [
        ("yri", "two-epoch", -86.0259, [2.26497, 0.60146, 0.024932, 6134.6]),
        ("msl", "step-growth", -689.7400, [2.21542, 0.55448, 5.2981, 0.040867, 0.019759, 6559.8]),
    ],
)
def test_real_data_give_the_known_fits(real_data, file, model, best, truth, seed):
    result = fit(Spectrum.read(real_data / file / "synonymous.fs"), model, misid=True, unlinked=True, seed=seed)
    assert result.converged
    assert list(estimates(result).values()) == pytest.approx(truth, rel=2e-3)
    assert result.log_likelihood == pytest.approx(best, abs=0.002)
    if file == "yri":
        errors = [row.se for row in result.parameters.values()]
        assert errors == pytest.approx([0.0447, 0.0474, 0.00206, 121], rel=0.01)


@pytest.mark.filterwarnings("ignore:tau is at its bound", "ignore:The data do not pin down")
@pytest.mark.parametrize(("name", "bounds", "bound"), [("nu", (0, 2), 2), ("theta", (2e4, np.inf), 2e4)])
def test_a_bound_holds_and_is_reported(name, bounds, bound):
    with pytest.warns(UserWarning, match=f"{name} is at its bound"):
        result = fit(EXPANSION, "two-epoch", bounds={name: bounds})
    assert result.converged
    assert result.parameters[name].estimate == pytest.approx(bound)


def test_a_fit_that_runs_out_of_the_models_range_says_so():
    def cliff(nu):
        return History.step(jax.numpy.where(nu < 2, nu, -1.0), 0.2)

    with pytest.warns(UserWarning, match="did not converge"):
        assert not fit(EXPANSION, cliff, bounds={"nu": (0.1, 10)}).converged


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
def test_a_fit_goes_beyond_a_default_bound_but_not_beyond_the_same_one_if_it_was_asked_for():
    # The size is a fifth of the least that is allowed by default.
    truth = {"nu": 2e-5, "tau": 4e-6, "theta": 1e7}
    data = Spectrum(expected_sfs(History.step(truth["nu"], truth["tau"]), 20, truth["theta"]))
    options = {"fixed": {"tau": truth["tau"]}, "misid": False}
    assert estimates(fit(data, "two-epoch", **options)) == pytest.approx(truth, rel=1e-3)
    assert estimates(fit(data, "two-epoch", bounds={"nu": (1e-4, 1e6)}, **options))["nu"] == 1e-4


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
def test_the_search_goes_on_while_one_start_is_alone_at_the_top():
    def rippled(x):
        """Each whole number has a peak, and their heights vary."""
        unevenness = 0.4 * (1.2 + jax.numpy.sin(x / 3.7) * jax.numpy.cos(x / 11.3))
        return History.step(3 + jax.numpy.sin(jax.numpy.pi * x) ** 2 + unevenness, 0.2)

    data, options = reference_data("expansion", theta=1e6), {"bounds": {"x": (1, 3000)}, "misid": False, "seed": 4}
    by_default, as_asked = fit(data, rippled, **options), fit(data, rippled, starts=40, **options)
    assert as_asked.starts == 40 < by_default.starts
    assert by_default.log_likelihood > as_asked.log_likelihood
