"""A θ ratio that is uncertain, masses in s, and the times of the flexible model's epochs."""

import numpy as np
import pytest
from commands import run
from fits import EQUILIBRIUM, EXPANSION
from scipy import stats

from jaxsfs import Spectrum, dfe
from jaxsfs.inference import Selected, Units, compare, fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
NEUTRAL, FIXED = Spectrum(1e3 * EQUILIBRIUM), {"theta": 1e6}
Z = stats.norm.ppf([0.025, 0.975])


def some_lethal(lost):
    return dfe.Mixture([(1 - lost, dfe.Neutral()), (lost, dfe.Lethal())])


def lethal(ratio):
    """As many sites as the neutral ones, so the data say only that ratio · (1 − lost) = 1, and say it precisely."""
    return {"selected": [Selected("a", NEUTRAL, ratio, some_lethal)], "bounds": {"a.lost": (0.01, 1)}, "fixed": FIXED}


@pytest.mark.parametrize(
    ("ratio", "ends"),
    [("lognormal(0.84, 0.05)", np.exp(0.84 + 0.05 * Z)), ("normal(2.3, 0.1)", 2.3 + 0.1 * Z), ((2, 2.6), [2, 2.6])],
)
def test_the_ratios_uncertainty_becomes_that_of_the_lethal_share(ratio, ends):
    rows = fit(NEUTRAL, "constant", intervals="profile", **lethal(ratio)).parameters
    np.testing.assert_allclose(rows["a.theta_ratio"].interval, ends, rtol=1e-3)
    np.testing.assert_allclose(rows["a.lost"].interval, 1 - 1 / np.array(ends), atol=2e-3)


def test_a_posterior_counts_the_prior_once():
    # Chains move slowly along so thin and bent a ridge. The default draws leave an error of 0.003 in the mean.
    posterior = sample(NEUTRAL, "constant", draws=20_000, **lethal("lognormal(0.84, 0.05)"))
    assert posterior.parameters["a.theta_ratio"].ess > 2000
    logs = np.log(posterior.draws["a.theta_ratio"])
    # A uniform share weighs each ratio by its inverse, which shifts the mean by the variance.
    assert logs.mean() == pytest.approx(0.84 - 0.05**2, abs=0.005)
    assert logs.std() == pytest.approx(0.05, rel=0.08)
    assert posterior.parameters["a.theta_ratio"].prior.startswith("lognormal(0.84, 0.05)")


def test_a_prior_that_the_data_refuse_is_warned_of():
    result = fit(NEUTRAL, "constant", **lethal("lognormal(-1, 0.05)"))
    assert any("standard deviations from the centre of its prior" in note for note in result.warnings)


def test_a_test_by_simulation_cannot_take_a_prior():
    with pytest.raises(ValueError, match="cannot allow for a prior"):
        compare(NEUTRAL, ["constant", "two-epoch"], tests=[("constant", "two-epoch")], **lethal("normal(2, 0.1)"))


def test_a_mass_in_s_has_the_interval_that_N0_gives_it():
    options = {"units": Units(1e-8, 1e6), "masses": {"s": [-1e-5]}, "fixed": {"a.scale": 1.0}}
    result = fit(
        Spectrum(EQUILIBRIUM), "constant", selected=[Selected("a", Spectrum(EQUILIBRIUM), 1, "exponential")], **options
    )
    rows, N0 = result.selected["a"].summaries, np.array(result.real_units["N0"].interval)
    assert rows["mass(-1,0]"].fixed
    np.testing.assert_allclose(rows["mass_s(-1e-05,0]"].interval, stats.expon.cdf(2e-5 * N0), rtol=1e-5)


def test_the_flexible_models_rows_say_when_each_epoch_is(tmp_path):
    EXPANSION.write(tmp_path / "a.fs")
    printed = run("fit", tmp_path / "a.fs", "--model", "flexible").stdout.splitlines()
    rows = [line.split() for line in printed if line.split()[4:5] == ["ago"]]
    # The truth is 3 for the last 0.2, and 1 before.
    assert [float(row[5]) for row in rows if float(row[1]) <= 0.05 < float(row[3])] == [pytest.approx(3, rel=0.2)]
    assert [float(row[5]) for row in rows if float(row[1]) <= 0.8 < float(row[3])] == [pytest.approx(1, rel=0.2)]
