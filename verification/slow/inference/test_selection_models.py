"""Dominance, a free θ ratio, divergence, and classes without neutral sites."""

import json

import numpy as np
import pytest
from commands import run
from reference import sample_of
from scipy.stats import gamma

from jaxsfs import History, Spectrum, dfe, expected_sfs
from jaxsfs.inference import Selected, fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(fits the .* poorly|trade off along a ridge)")
THETA, EXPANSION = 1e5, History.step(3.0, 0.2)
NEUTRAL = Spectrum(THETA * np.pad(sample_of("expansion S=0", 20), 1))
HELD = {"nu": 3.0, "tau": 0.2, "theta": THETA}


def estimates(result, *names):
    return [result.parameters[name].estimate for name in names]


def from_reference(*shares):
    """Counts without noise from another program, at a θ ratio of 2, for pairs of a share and an S."""
    return Spectrum(2 * THETA * np.pad(sum(share * sample_of(f"expansion S={S}", 20) for share, S in shares), 1))


def test_a_class_alone_gives_the_known_fit_under_a_fixed_history(real_data):
    selected = Selected("sites", Spectrum.read(real_data / "simulated-dfe/selected.fs"), theta_ratio=1.0)
    result = fit(None, "two-epoch", selected=[selected], fixed={"nu": 2, "tau": 0.05, "theta": 4000})
    assert estimates(result, "sites.shape", "sites.scale") == pytest.approx([0.18224, 763.0], rel=0.01)
    assert result.log_likelihood == pytest.approx(-679.041, abs=0.05)


def test_a_single_s_and_its_dominance_are_found_in_a_class_of_another_n():
    data = Spectrum(2 * THETA * np.pad(sample_of("expansion S=10 h=0.9", 20), 1)).project(16)
    result = fit(NEUTRAL, "two-epoch", selected=[Selected("a", data, 2, "single", dominance="free")], starts=4)
    assert estimates(result, "nu", "tau", "a.S", "a.h") == pytest.approx([3, 0.2, 10, 0.9], rel=1e-3)


def fit_held(data, **options):
    return fit(NEUTRAL, "two-epoch", selected=[Selected("a", data, **options)], fixed=HELD, starts=4)


def test_a_folded_class_tells_its_theta_ratio_and_divergence_tells_alpha():
    truth = dfe.Gamma(0.3, 10.0)
    data = Spectrum(expected_sfs(EXPANSION, 20, 2 * THETA, truth), divergence=6000).fold()
    neutral = Spectrum(NEUTRAL.counts, divergence=4000)
    result = fit(
        neutral, "two-epoch", selected=[Selected("a", data, "free")], fixed=HELD, starts=4, raw_divergence=True
    )
    assert estimates(result, "a.shape", "a.scale", "a.theta_ratio") == pytest.approx([0.3, 10, 2], rel=0.01)
    # Kimura's rate of fixation, averaged over the gamma by its quantiles.

    S = gamma.ppf((np.arange(10**5) + 0.5) / 10**5, 0.3, scale=10)
    alpha = result.selected["a"].summaries["alpha_divergence"]
    assert alpha.estimate == pytest.approx(1 - np.mean(2 * S / np.expm1(2 * S)) / (6000 / 4000 / 2), abs=2e-3)
    assert alpha.interval[0] < alpha.estimate < alpha.interval[1]


def test_a_scale_that_runs_to_infinity_is_not_an_estimate():
    # Neutral sites and lethal ones, which a gamma can approach only as its scale grows without end.
    with pytest.warns(UserWarning, match="do not pin down a.scale: values up to infinity"):
        result = fit_held(from_reference((0.15, 0)), theta_ratio=2)
    row = json.loads(result.to_json())["parameters"]["a.scale"]
    assert (row["determined"], row["interval"]) == (False, None)
    assert not result.selected["a"].summaries["mean"].determined


def test_the_yoruba_give_the_known_fit_in_two_steps_and_wider_intervals_jointly(real_data):
    words = ["fit", real_data / "yri/synonymous.fs", "--model", "two-epoch", "--misid", "--unlinked", "--json"]
    words += ["--selected", real_data / "yri/nonsynonymous.fs", "--theta-ratio", 2.31, "--dfe", "gamma"]
    two_step, joint = (json.loads(run(*words, *more).stdout) for more in (["--two-step"], []))
    found = [two_step["parameters"][f"nonsynonymous.{name}"]["estimate"] for name in ("shape", "scale", "misid")]
    assert found == pytest.approx([0.13985, 2520.7, 0.01982], rel=0.01)
    assert two_step["log_likelihood"] == pytest.approx(-86.0259 - 87.604, abs=0.05)
    assert joint["converged"]
    assert joint["log_likelihood"] > two_step["log_likelihood"]

    # Two steps allow for the error of the history too. So it is a history that is taken as exact that gives less.
    history = [f"--fix={name}={two_step['parameters'][name]['estimate']}" for name in ("nu", "tau", "theta")]
    held = json.loads(run(*words, *history).stdout)
    errors = [result["parameters"]["nonsynonymous.shape"]["se"] for result in (joint, held)]
    assert errors[0] > errors[1]
