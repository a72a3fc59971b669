"""Warnings are true, agree with each other, and lead somewhere."""

import jax.numpy as jnp
import numpy as np
import pytest
from commands import run
from fits import EQUILIBRIUM, EXPANSION, REPORTS, record_of

from jaxsfs import History, Spectrum
from jaxsfs.inference import fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


@pytest.mark.parametrize(
    ("name", "advice", "theta"),
    [("maf-filtered.fs", "--mask 1-3", 1795), ("few-singletons.fs", "--mask-singletons", 1194)],
)
def test_fit_gives_the_warnings_of_show_and_following_them_mends_the_fit(name, advice, theta):
    words = ["fit", REPORTS / name, "--model", "constant"]
    shown, fitted = run("show", REPORTS / name).stderr, run(*words, "--no-auto-mask").stderr
    mended = record_of(*words, *advice.split())
    assert advice in shown
    assert set(shown.splitlines()) <= set(fitted.splitlines())
    assert "--misid" not in fitted
    assert (round(mended["parameters"]["theta"]["estimate"]), mended["warnings"]) == (theta, [])


def test_misidentification_is_advised_only_where_it_is_off_and_can_be_fitted():
    data = Spectrum(10 * (0.9 * EQUILIBRIUM + 0.1 * EQUILIBRIUM[::-1]))
    assert "--misid" in " ".join(fit(data, "two-epoch", misid=False).warnings)
    assert fit(data, "two-epoch", misid=True).goodness["neutral"].p_value > 0.99
    jagged = Spectrum(data.counts * (1 + 0.3 * (np.arange(21) % 2)))
    for result in (fit(jagged, "two-epoch", misid=True), fit(jagged.fold(), "two-epoch")):
        assert "poorly" in " ".join(result.warnings)
        assert "--misid" not in " ".join(result.warnings)


def test_no_run_advises_both_a_simpler_and_a_richer_model():
    # No history gives a jagged spectrum, so two epochs fit it poorly, and no better than one.
    notes = " ".join(
        fit(Spectrum(EQUILIBRIUM * (1 + 0.5 * (-1) ** np.arange(21) * (np.arange(21) > 7))), "two-epoch").warnings
    )
    assert "poorly" in notes
    assert "a constant size fits about as well" in notes
    assert "--model constant" not in notes
    assert "--model constant" in " ".join(fit(Spectrum(EQUILIBRIUM), "two-epoch").warnings)


def test_the_richer_model_that_is_advised_fits():
    (note,) = fit(EXPANSION, "constant").warnings
    assert "two-epoch" in note
    assert fit(EXPANSION, "two-epoch").warnings == ()


def test_a_rival_optimum_is_named_and_lies_within_the_interval():
    def mirrored(x):
        return History.step(3 * jnp.exp(x**2 - 1), 0.2)

    result = fit(EXPANSION, mirrored, bounds={"x": (-2, 2)})
    x = result.parameters["x"]
    (note,) = result.warnings
    assert abs(x.estimate) == pytest.approx(1, abs=1e-4)
    assert f"several optima. Another, with x = {-round(x.estimate)}," in note
    assert x.interval[0] < -1 < 1 < x.interval[1]

    chosen = fit(EXPANSION, mirrored, bounds={"x": (0, 2)})
    assert (chosen.warnings, chosen.parameters["x"].estimate) == ((), pytest.approx(1, abs=1e-4))


def test_a_ridge_is_named():
    # Long after an expansion, a spectrum tells only nu · theta and tau / nu.
    (note,) = fit(Spectrum.read(REPORTS / "old-expansion.fs"), "two-epoch").warnings
    assert "nu, tau and theta trade off along a ridge" in note


@pytest.fixture(scope="module")
def sparrows(real_data, tmp_path_factory):
    source, folder = real_data / "vcf-sparrow", tmp_path_factory.mktemp("sparrows")
    words = ["--populations", source / "populations.txt", "--population", "nuttalli", "--fold", "--project", 50]
    words += ["--outbred", "--no-auto-mask"]
    assert run("vcf", source / "radseq.vcf.gz", *words, "--bootstraps", 100, "-o", folder / "birds.fs").exit_code == 0
    units = ["--mutation-rate", 4.6e-9, "--length", 2e5, "--generation-time", 2]
    return ["fit", folder / "birds.fs", "--bootstraps", folder / "bootstrap-birds", *units, "--model", "two-epoch"]


def test_the_sparrows_tell_their_present_size_though_no_parameter(sparrows):
    record = record_of(*sparrows)
    size = record["real_units"]["nu_individuals"]
    assert not any(row["determined"] for row in record["parameters"].values())
    assert [size["estimate"], *size["interval"]] == pytest.approx([58_700, 46_800, 73_600], rel=0.015)


def test_the_sparrows_are_told_to_mask_singletons_which_mends_the_fit(sparrows):
    notes = " ".join(record_of(*sparrows)["warnings"])
    assert "--mask-singletons" in notes
    assert "--misid" not in notes
    assert "--model" not in notes
    assert record_of(*sparrows, "--mask-singletons")["goodness"]["neutral"]["p_value"] > 0.05


def test_refits_on_a_flat_ridge_do_not_rule_out_what_fits_as_well(sparrows):
    refitted, held = record_of(*sparrows, "--intervals", "refit"), record_of(*sparrows, "--bound", "tau=1:3")
    assert held["log_likelihood"] > refitted["log_likelihood"] - 0.1
    row = refitted["parameters"]["tau"]
    low, _ = row["interval"] or row.get("limits") or (None, None)
    assert (low or 0) < 3


def test_a_poor_fit_at_a_users_bound_is_blamed_on_the_bound():
    words = ["fit", REPORTS / "old-expansion.fs", "--model", "two-epoch", "--bound", "tau=1e-6:20"]
    notes = record_of(*words)["warnings"]
    (poor,) = (note for note in notes if "poorly" in note)
    assert "bound" in poor
    assert "--model" not in " ".join(notes)
