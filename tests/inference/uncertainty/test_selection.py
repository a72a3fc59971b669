"""Intervals for selection."""

import numpy as np
import pytest
from fits import EQUILIBRIUM, REPORTS, linked, record_of
from images import METHODS, assert_is_image, by_method
from scipy import integrate, special, stats

from jaxsfs import Spectrum
from jaxsfs.inference import Selected, Units, fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

NEUTRAL, UNITS = Spectrum(EQUILIBRIUM).project(8), Units(1e-8, 1e6)


def wrights(scales):
    """For each scale of an exponential distribution, the entries at equilibrium for θ = 1 and n = 8."""
    logs, i = np.linspace(-12, 14, 521), np.arange(1, 8)[:, None]
    twice = 2 * np.exp(logs)
    by_strength = 8 / (i * (8 - i)) * (special.hyp1f1(i, 8, -twice) - np.exp(-twice)) / -np.expm1(-twice)
    ratios = np.exp(logs) / np.reshape(scales, (-1, 1, 1))
    return integrate.trapezoid(by_strength * ratios * np.exp(-ratios), logs)


def selected(ratio, seed):
    return Spectrum(np.pad(np.random.default_rng(seed).poisson(1000 * ratio * wrights(20.0)[0]), 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ratio", [0.05, 30])
def test_the_exponentials_mean_and_masses_follow_its_scale(method, ratio):
    data = selected(ratio, seed=2)
    own = Selected("a", data, ratio, "exponential", bootstraps=linked(data, 20, 1) if method == "refit" else None)
    options = {"selected": [own], "fixed": {"theta": 1000}, "units": UNITS}
    result = by_method(method, NEUTRAL, linked(NEUTRAL, 20, 1), "constant", **options)
    scale, rows = result.parameters["a.scale"], result.selected["a"].summaries
    assert scale.determined
    assert_is_image(rows["mean"], scale, lambda scale: -scale)
    assert_is_image(rows["mass(-inf,-100]"], scale, lambda scale: np.exp(-100 / scale))
    assert_is_image(rows["mass(-1,0]"], scale, lambda scale: -np.expm1(-1 / scale))
    assert_is_image(result.real_units["a.mean_s"], scale, lambda scale: -scale / 50_000)


def test_the_posterior_of_a_scale_is_that_of_quadrature_on_wrights_formula():
    data, logs = selected(0.5, seed=0), np.linspace(1.5, 5, 400)
    options = {"selected": [Selected("a", data, 0.5, "exponential")], "fixed": {"theta": 1000}}
    result = sample(NEUTRAL, "constant", warmup=100, draws=2000, **options)
    density = stats.poisson.pmf(data.counts[1:-1], 500 * wrights(np.exp(logs))).prod(axis=1) * stats.norm.pdf(
        logs, 5, 4
    )
    below = integrate.cumulative_trapezoid(density, initial=0)
    row = result.parameters["a.scale"]
    assert (result.converged, row.prior.split(" from")[0]) == (True, "lognormal(5, 4)")
    assert (
        stats.kstest(np.log(result.draws["a.scale"]).ravel(), lambda x: np.interp(x, logs, below / below[-1])).statistic
        < 0.03
    )


def test_in_two_steps_theta_follows_each_replicate():
    record = record_of("fit", REPORTS / "paired-blocks.txt", "--model", "constant", "--dfe", "gamma", "--two-step")
    found = (
        record["selected"]["selected"]["summaries"]["mass(-1,0]"]["se"],
        record["parameters"]["selected.scale"]["se"],
    )
    # Refitting both steps gives these. With θ held they would be 0.028 and 65.
    assert found == pytest.approx((0.0049, 30), rel=0.2)


def looking_fixed(n, scale=20.0):
    """Wright's ∫ xⁿ f(x) dx at θ = 1, averaged over an exponential distribution of harm."""
    strengths = stats.expon.ppf((np.arange(4000) + 0.5) / 4000, scale=scale)[:, None]
    x = (np.arange(2000) + 0.5) / 2000
    density = np.exp(-2 * strengths * x) * np.expm1(-2 * strengths * (1 - x)) / np.expm1(-2 * strengths) / (x * (1 - x))
    return np.mean(x**n * density)


def with_divergence(verb, counts, replicates=(None, None), neutral=NEUTRAL, **options):
    """The selected class of a fit whose history and distribution are the true ones."""
    data = Spectrum(np.pad(2000 * wrights(20.0)[0], 1), divergence=counts[1])
    sites = Selected("a", data, 2, "exponential", bootstraps=replicates[1])
    options |= {"selected": [sites], "bootstraps": replicates[0], "fixed": {"theta": 1000}, "misid": False}
    return verb(Spectrum(neutral.counts, divergence=counts[0]).project(8), "constant", **options).selected["a"]


@pytest.mark.parametrize("counted_in", [8, 20])
def test_polymorphism_that_looks_fixed_is_no_substitution(counted_in):
    # 300 neutral substitutions, and 240 at twice the mutation rate. A neutral sample adds θ / n.
    counts = 300 + 1000 / counted_in, 240 + 2000 * looking_fixed(8)
    neutral = Spectrum(EQUILIBRIUM).project(counted_in)
    assert with_divergence(fit, counts, neutral=neutral).summaries["omega"].estimate == pytest.approx(0.4, rel=1e-3)
    raw = with_divergence(fit, counts, neutral=neutral, raw_divergence=True)
    assert raw.summaries["omega"].estimate == pytest.approx(counts[1] / counts[0] / 2)


def test_divergence_that_polymorphism_accounts_for_tells_no_rate():
    rows = with_divergence(fit, (100, 50)).summaries
    assert not any(rows[name].determined for name in ("omega", "omega_a_divergence", "alpha_divergence"))
    assert rows["omega_na"].determined


@pytest.mark.parametrize(
    ("verb", "options"), [(fit, {}), (fit, {"intervals": "refit"}), (sample, {"warmup": 100, "draws": 2000})]
)
@pytest.mark.parametrize("spread", [0.0, 0.05])
def test_the_error_of_omega_is_that_of_the_replicates_and_never_below_poissons(verb, options, spread):
    counts, signs = (1e5, 4e4), np.resize([-1, 1], 40)
    # What both classes share cancels in their ratio, so only the selected sites' own spread is left.
    shared = 1 + 0.02 * np.repeat([-1, 1], 20)
    divergences = counts[0] * shared, counts[1] * (shared + spread * signs)
    spectra = NEUTRAL, Spectrum(np.pad(2000 * wrights(20.0)[0], 1))
    replicates = [
        [Spectrum(row.counts, divergence=count) for row, count in zip(linked(data, 40, 1, seed), column, strict=True)]
        for seed, (data, column) in enumerate(zip(spectra, divergences, strict=True))
    ]
    omega = with_divergence(verb, counts, replicates, **options).summaries["omega"]
    error = 0.2 * max(spread, np.sqrt(1 / counts[0] + 1 / counts[1]))
    assert np.ptp(omega.interval) / (2 * 1.96) == pytest.approx(error, rel=0.05)
