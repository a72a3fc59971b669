"""Bootstraps that are short, swapped, unpaired, or in a folder."""

import numpy as np
import pytest
from fits import EQUILIBRIUM, HARMONIC, REPORTS, linked, record_of

from jaxsfs import History, Spectrum
from jaxsfs.inference import Selected, fit
from jaxsfs.inference.likelihood._request import make_request

DATA = Spectrum(EQUILIBRIUM)


def test_replicates_of_too_few_blocks_are_rescaled_with_a_warning():
    record = record_of("fit", REPORTS / "short-replicates.sfs", "--rows", "replicates", "--model", "constant")
    theta, (note,) = record["parameters"]["theta"], record["warnings"]
    assert (round(theta["estimate"]), round(theta["se"])) == (3229, 108)
    assert "0.57 times as many sites" in note


@pytest.mark.parametrize("share", [0.01, 3])
def test_single_blocks_or_replicates_of_a_larger_set_are_refused(share):
    with pytest.raises(ValueError, match="times as many sites as the data"):
        fit(DATA, "constant", bootstraps=linked(Spectrum(share * EQUILIBRIUM), 20))


@pytest.fixture(scope="module")
def classes():
    """Two classes of the same size and other shapes, and their replicates, from blocks whose mutation rates vary."""
    rng, shapes = (
        np.random.default_rng(0),
        [EQUILIBRIUM, EQUILIBRIUM**1.5 * EQUILIBRIUM.sum() / np.sum(EQUILIBRIUM**1.5)],
    )
    rates, weights = rng.gamma(2, 0.05, (100, 1)), rng.multinomial(100, np.full(100, 0.01), 50)
    blocks = [rng.poisson(rates * shape) for shape in shapes]
    return [(Spectrum(counts.sum(axis=0)), [Spectrum(row) for row in weights @ counts]) for counts in blocks]


def notes_on(classes, neutral, selected):
    chosen = [Selected("missense", classes[1][0], 2.0, bootstraps=selected)]
    return make_request(classes[0][0], "constant", selected=chosen, bootstraps=neutral).notes


def test_replicates_that_are_swapped_between_classes_are_refused(classes):
    with pytest.raises(ValueError, match="given for the neutral sites are those of the missense sites"):
        notes_on(classes, classes[1][1], classes[0][1])


def test_replicates_that_are_not_paired_get_a_warning_and_paired_ones_none(classes):
    (_, neutral), (_, selected) = classes
    assert notes_on(classes, neutral, selected) == ()
    (note,) = notes_on(classes, neutral, selected[::-1])
    assert "not paired" in note
    with pytest.raises(ValueError, match="different numbers of bootstrap replicates, 49 and 50"):
        notes_on(classes, neutral, selected[1:])


@pytest.mark.parametrize("as_given", [str, lambda folder: folder, lambda folder: sorted(folder.iterdir())])
def test_a_folder_serves_from_python(as_given, tmp_path):
    for k, replicate in enumerate(replicates := linked(DATA, 30)):
        replicate.write(tmp_path / f"{k}.fs")
    result = fit(DATA, "constant", bootstraps=as_given(tmp_path))
    spread = np.std([replicate.segregating_sites for replicate in replicates], ddof=1) / HARMONIC
    assert (result.bootstraps, result.parameters["theta"].se) == (30, pytest.approx(spread, rel=1e-3))


def test_a_folder_is_projected_and_folded_as_the_data_are_and_a_class_finds_its_own_beside_it(classes, tmp_path):
    for name, (_, replicates) in zip(("neutral", "missense"), classes, strict=True):
        for k, replicate in enumerate(replicates):
            replicate.write(tmp_path / f"bootstrap-{name}" / f"{k}.fs")
    neutral, selected = (data.project(8).fold() for data, _ in classes)
    chosen = [Selected("missense", selected, 2.0)]
    rows = make_request(neutral, "constant", selected=chosen, bootstraps=tmp_path / "bootstrap-neutral").replicates
    np.testing.assert_allclose(rows["missense"], [replicate.project(8).fold().counts for replicate in classes[1][1]])


def test_a_folder_that_is_absent_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent: .*takes a folder"):
        fit(DATA, "constant", bootstraps=tmp_path / "absent")


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
def test_a_ridge_of_projected_counts_costs_no_more_parameters_than_it_has():
    """Projected counts vary less than Poisson ones, so the criterion cannot charge much more than the plain AIC."""

    def ancient_change(nu):
        # It is so old that little but the product of θ and nu is seen.
        return History.step(nu, 3 * nu)

    means = 2000 / np.arange(1, 40)
    draws = np.random.default_rng(0).poisson(np.pad(means, 1), (60, 41))
    replicates = [Spectrum(draw).project(6) for draw in draws]
    data = Spectrum(np.mean([replicate.counts for replicate in replicates], axis=0))
    result = fit(data, ancient_change, bounds={"nu": (0.1, 10)}, bootstraps=replicates, misid=False)
    assert result.aic / 2 + result.log_likelihood < 3
