"""A new model, with its own penalty and sampler settings, is one entry in a list."""

import jax.numpy as jnp
import numpy as np
import pytest
from fits import EXPANSION, record_of
from scipy import optimize

from jaxsfs import History, expected_sfs
from jaxsfs.inference import fit, sample
from jaxsfs.inference.mcmc import _nuts
from jaxsfs.inference.models import _histories
from jaxsfs.inference.models._kinds import ROUGHNESS, SIZE
from jaxsfs.inference.models._model import ModelSpec, Penalty, Sampling

pytestmark = pytest.mark.filterwarnings("ignore:.*fits the .* poorly")

TETHERED = ModelSpec(
    "tethered",
    lambda nu: History.step(nu, 0.2),
    {"nu": SIZE},
    description="a step that is drawn towards no change",
    penalty=Penalty(
        "the tether",
        lambda values: jnp.log(values["nu"])[None] / values["slack"],
        ("nu",),
        {"slack": (ROUGHNESS, 0.03)},
    ),
    sampling=Sampling(acceptance=0.77),
)


@pytest.fixture(autouse=True)
def _one_more_model():
    _histories.NAMED.append(TETHERED)
    yield
    _histories.NAMED.pop()


def penalised_optimum(slack):
    def misfit(log_nu):
        means, counts = np.asarray(expected_sfs(History.step(np.exp(log_nu), 0.2), 20))[1:-1], EXPANSION.counts[1:-1]
        return -counts @ np.log(means / means.sum()) + (log_nu / slack) ** 2 / 2

    return np.exp(optimize.minimize_scalar(misfit, (0, 1)).x)


def test_a_fit_is_held_by_its_penalty_whose_setting_the_command_takes(tmp_path):
    tight = fit(EXPANSION, "tethered").parameters["nu"].estimate
    assert tight == pytest.approx(penalised_optimum(0.03), rel=1e-4)
    assert tight < 2.7
    EXPANSION.write(tmp_path / "a.fs")
    loose = record_of("fit", tmp_path / "a.fs", "--model", "tethered", "--fix", "slack=10")["parameters"]["nu"]
    assert loose["estimate"] == pytest.approx(3, rel=1e-3)


def test_nuts_takes_its_penalty_and_its_settings(monkeypatch):
    asked, hmc = [], _nuts.hmc

    def watched(*arguments, **options):
        begin, step = hmc(*arguments, **options)

        def watched_begin(*arguments, **options):
            asked.append(options["target_accept_prob"])
            return begin(*arguments, **options)

        return watched_begin, step

    monkeypatch.setattr(_nuts, "hmc", watched)
    result = sample(EXPANSION, "tethered", chains=2, draws=500)
    nu = result.parameters["nu"]
    assert set(asked) == {0.77}
    assert "times the tether" in nu.prior
    assert nu.estimate == pytest.approx(penalised_optimum(0.03), abs=nu.sd / 4)
