"""Faults that show in the counts, and a length that is given for more SNPs than were kept."""

import numpy as np
import pytest
from commands import run
from fits import EQUILIBRIUM, record_of, refusal

from jaxsfs import Spectrum
from jaxsfs.inference import Selected, Units, batch, fit
from jaxsfs.inference.likelihood._request import make_request

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
MINOR = np.minimum(np.arange(21), 20 - np.arange(21))
FILTERED = Spectrum(EQUILIBRIUM * (MINOR > 2))


def test_entries_that_a_filter_has_emptied_are_left_out(tmp_path):
    result = fit(FILTERED, "constant")
    assert (result.parameters["theta"].estimate, result.warnings) == (pytest.approx(1000), ())
    FILTERED.write(tmp_path / "filtered.fs")
    assert "1-2,18-19 copies are left out" in run("fit", tmp_path / "filtered.fs", "--model", "constant").stdout
    assert batch([Spectrum(EQUILIBRIUM), FILTERED, Spectrum(EQUILIBRIUM)], "constant")["theta"] == pytest.approx(1000)
    assert batch([FILTERED, Spectrum(2 * EQUILIBRIUM)], "constant")["theta"] == pytest.approx([1000, 2000])


def test_that_can_be_declined(tmp_path):
    FILTERED.write(tmp_path / "filtered.fs")
    printed = record_of("fit", tmp_path / "filtered.fs", "--model", "constant", "--no-auto-mask", "--no-misid")
    watterson = FILTERED.segregating_sites / np.sum(1 / np.arange(1, 20))
    assert printed["parameters"]["theta"]["estimate"] == pytest.approx(watterson)


def test_entries_that_are_only_thin_are_kept_since_the_cause_cannot_be_told():
    thinned = Spectrum(EQUILIBRIUM * np.where(np.arange(21) == 1, 0.3, 1))
    result = fit(thinned, "constant")
    assert not result.data.mask[1]
    assert "low coverage" in result.warnings[0]


def test_a_selected_class_loses_what_the_neutral_one_has_lost():
    steep = Spectrum(EQUILIBRIUM**2 / 100 * np.where(MINOR > 2, 1, 0.6))
    request = make_request(FILTERED, "constant", selected=[Selected("missense", steep, 2.0)])
    assert np.flatnonzero(request.spectra["missense"].mask).tolist() == [0, 1, 2, 18, 19, 20]


def test_counts_that_would_spoil_any_fit_are_refused():
    with pytest.raises(ValueError, match="--total-sites"):
        fit(Spectrum(EQUILIBRIUM / EQUILIBRIUM.sum()), "constant")
    homozygous = Spectrum(EQUILIBRIUM * (np.arange(21) % 2 == 0))
    with pytest.raises(ValueError, match="--haploid"):
        fit(homozygous, "constant")
    assert "F" in make_request(homozygous, "constant", inbreeding=True).kinds


# θ = 4 · N0 · rate · length · share is 1,000 for N0 = 20,000.
RATE, LENGTH, SHARE = 1e-8, 2e6, 0.625


@pytest.mark.parametrize("stored", [None, LENGTH * SHARE])
def test_a_length_is_scaled_for_the_snps_that_were_dropped(stored, tmp_path):
    Spectrum(EQUILIBRIUM, kept_share=SHARE, length=stored).write(tmp_path / "pop.fs")
    words = "fit", tmp_path / "pop.fs", "--model", "constant", "--mutation-rate", RATE, "--length", LENGTH
    assert record_of(*words)["real_units"]["N0"]["estimate"] == pytest.approx(20_000)
    assert "times the 62.5% of SNPs" in run(*words).stdout
    assert record_of(*words, "--no-scale-length")["real_units"]["N0"]["estimate"] == pytest.approx(12_500)


def test_a_length_is_never_scaled_twice():
    data = Spectrum(EQUILIBRIUM, kept_share=SHARE)
    first = fit(data, "constant", units=Units(RATE, LENGTH))
    assert fit(data, "constant", units=first.units).real_units["N0"].estimate == pytest.approx(20_000)
    data = Spectrum(EQUILIBRIUM, kept_share=SHARE, length=LENGTH * SHARE)
    assert fit(data, "constant", units=Units(RATE, data.length)).real_units["N0"].estimate == pytest.approx(20_000)


def test_each_row_of_a_batch_has_its_own_share():
    spectra = [Spectrum(EQUILIBRIUM * share / SHARE, kept_share=share) for share in (SHARE, 0.3, 1.0)]
    assert batch(spectra, "constant", units=Units(RATE, LENGTH))["N0"] == pytest.approx(20_000)


def test_a_length_with_fewer_sites_than_vary_is_refused(tmp_path):
    Spectrum(EQUILIBRIUM).write(tmp_path / "pop.fs")
    words = "--model", "constant", "--mutation-rate", RATE, "--length", 2000
    assert "all the sites surveyed" in refusal("fit", tmp_path / "pop.fs", *words)
