"""What a user gives beside the counts: the length, the θ ratio, the bins of the masses, and replicates."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fits import EQUILIBRIUM, HARMONIC, linked, record_of, refusal
from reference import DATA
from scipy import stats

from jaxsfs import Spectrum, dfe
from jaxsfs.inference import Selected, Units, fit, linkage_factor, load
from jaxsfs.inference.likelihood._bins import MassBins
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.storage._stored import save

NEUTRAL = Spectrum(EQUILIBRIUM.round())


def test_a_blueprints_rates_are_used_unless_a_flag_overrules_them(tmp_path):
    counts = "\t".join(f"{count:g}" for count in NEUTRAL.counts[1:-1])
    text = f"nseq: 20\nL: 1000000\nwhether_folded: false\nSFS: {counts}\nmu: 1e-8\nyear_per_generation: 3\n"
    (path := tmp_path / "a.blueprint").write_text(text)
    record = record_of("fit", path, "--model", "constant")
    assert record["real_units"]["N0"]["estimate"] == pytest.approx(NEUTRAL.segregating_sites / HARMONIC / 0.04)
    assert (record["units"]["generation_time"], record["length_source"]) == (3, "from the blueprint's L")
    record = record_of("fit", path, "--model", "constant", "--mutation-rate", 2e-8, "--length", 5e5)
    assert record["units"] == {"mutation_rate": 2e-8, "length": 5e5, "generation_time": 3}
    assert record["length_source"] == "as given, in place of the data's own 1,000,000"


def test_a_length_below_the_number_of_sites_is_refused_unless_it_is_1():
    words = "fit", DATA / "stairway.blueprint", "--model", "constant", "--length"
    assert all(part in refusal(*words, 949) for part in ("949", "950 segregating sites", "--length"))
    assert "--length" not in " ".join(record_of(*words, 1)["warnings"])


def test_the_source_and_the_projection_are_stored(tmp_path):
    data = replace(NEUTRAL, length=1e6, length_source="a BED", projected=True)
    save(fit(data, "constant", units=Units(1e-8, 1e6)), tmp_path, (), with_report=False)
    stored = load(tmp_path)
    assert (stored.length_source, stored.data.length_source, stored.data.projected) == ("from a BED", "a BED", True)


@pytest.mark.parametrize(
    ("ratio", "options", "message"),
    [
        ("2.6:2", {}, "the smaller first"),
        ((0, 2), {}, "above 0"),
        ("beta(2, 2)", {}, "cannot have the prior"),
        ("normal(-1, 1)", {}, "lies outside"),
        ("2:3", {"bounds": {"a.theta_ratio": (1, 5)}}, "Keep one"),
        ("2:3", {"intervals": "refit"}, "leave out the uncertainty"),
        (2, {"masses": {"Ns": [-1]}}, "S, 4Ns or s"),
        (2, {"masses": {"s": [-0.01]}}, "depend on N0"),
        (2, {"masses": {"4Ns": [0, 1, 10]}}, "Write -10 for 10"),
        (2, {"masses": {"S": [math.nan]}}, "Give a list"),
    ],
)
def test_a_bad_ratio_or_bin_is_refused(ratio, options, message):
    with pytest.raises(ValueError, match=message):
        make_request(NEUTRAL, "constant", selected=[Selected("a", NEUTRAL, ratio, "exponential")], **options)


def test_masses_need_a_distribution():
    with pytest.raises(ValueError, match="Add a selected class"):
        make_request(NEUTRAL, "constant", masses={"S": [-1]})


@pytest.mark.parametrize(("unit", "edge", "uL"), [("S", -20, None), ("4Ns", -40, None), ("s", -1e-3, 0.25)])
def test_an_edge_is_the_same_strength_in_each_unit(unit, edge, uL):
    """With θ = 10,000, N0 is 10,000."""
    mixture = dfe.Mixture([(0.5, dfe.Gamma(0.3, 90.0)), (0.3, dfe.Lognormal(2.0, 1.5)), (0.2, dfe.Lethal())])
    weak = 0.5 * stats.gamma.cdf(20, 0.3, scale=90) + 0.3 * stats.norm.cdf(math.log(20), 2, 1.5)
    masses = MassBins(unit, (-math.inf, edge, 0.0, math.inf), uL).masses(mixture, 1e4, False)
    np.testing.assert_allclose(list(masses.values()), [1 - weak, weak], rtol=1e-6)


def test_the_factor_for_linkage_is_the_size_of_the_clumps():
    def means(theta, tilt):
        return theta * EQUILIBRIUM * (1 + tilt * np.arange(21))

    factor = linkage_factor(means, {"theta": 1.0, "tilt": 0.0}, NEUTRAL, linked(NEUTRAL, 1000, clump=6))
    assert factor == pytest.approx(6, rel=0.15)
