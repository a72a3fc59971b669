"""Several spectra under one history, on data that are the means of known values."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from jaxsfs import Demography, History, Spectra, Spectrum, expected_sfs
from jaxsfs.inference import DemesModel, Selected, Units, batch, compare, fit, load, sample, simulate

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def estimates(result):
    return {name: row.estimate for name, row in result.parameters.items()}


def constant(theta, n, **facts):
    return Spectrum(expected_sfs(History([]), n, theta=theta), **facts)


def test_chromosomes_share_theta_in_proportion_to_their_lengths_and_their_information_adds():
    data = Spectra({"chr1": constant(600.0, 4, length=1e5), "chr2": constant(1200.0, 3, length=2e5)})
    result = fit(data, "constant", misid=False)
    sites = 600 * (1 + 1 / 2 + 1 / 3) + 1200 * (1 + 1 / 2)
    row = result.parameters["theta"]
    assert (row.estimate, row.se) == pytest.approx((600, 600 / np.sqrt(sites)), rel=1e-4)
    assert result.spectra["chr2"].expected == pytest.approx([0, 1200, 600, 0])
    assert result.simulate(name="chr2", expected=True).counts == pytest.approx([0, 1200, 600, 0])


def test_without_lengths_each_has_its_own_theta_in_every_verb():
    data = Spectra({"chr1": constant(600.0, 4), "chr2": constant(1200.0, 4)})
    truth = {"theta": 600, "chr2.theta_ratio": 2}
    assert estimates(fit(data, "constant")) == pytest.approx(truth, rel=1e-4)
    assert estimates(sample(data, "constant", chains=1, warmup=100, draws=200)) == pytest.approx(truth, rel=0.02)
    assert batch([data], "constant")["chr2.theta_ratio"] == pytest.approx([2], rel=1e-4)
    assert next(iter(compare(data, ["two-epoch", "constant"], fixed={"tau": 0.1}, simulations=0).fits)) == "constant"


def test_an_x_chromosome_drifts_faster_and_mutates_at_its_own_rate(tmp_path):
    autosomes = Spectrum(expected_sfs(History.step(3.0, 0.3), 12, theta=4e4), length=1e7)
    # In units of its own N0 the same generations are a longer time, and θ has both ratios and that of the lengths.
    x = Spectrum(expected_sfs(History.step(3.0, 0.3 / 0.75), 8, theta=4e4 * 0.75 * 0.8 * 0.5), length=5e6)
    result = fit(Spectra({"chrX": x, "autosomes": autosomes}), "two-epoch")
    truth = {"nu": 3, "tau": 0.3, "theta": 4e4, "X.size_ratio": 0.75, "X.mutation_ratio": 0.8}
    assert estimates(result) == pytest.approx(truth, rel=1e-3)
    assert result.simulate(name="chrX", expected=True).counts == pytest.approx(x.counts, rel=1e-3)
    result.save(tmp_path)
    assert load(tmp_path) == result
    assert "every size on the X chromosome" in (tmp_path / "report.html").read_text()


def trio(tau=0.1):
    older = Demography("root").split("root", "A", "BC").epoch(0.2, {"A": 2.0, "BC": 0.5})
    return older.split("BC", "B", "C").epoch(tau, {"B": 1.5})


def pairs_of(whole):
    return {f"{a}-{b}": whole.marginal(a, b) for a, b in itertools.combinations(whole.labels, 2)}


TRIO = {"A": 4, "B": 4, "C": 2}


def test_pairs_without_bootstraps_have_errors_that_are_no_smaller_than_their_scatter():
    """Each pair counts the same sites, so a fit that took the pairs as independent would be too sure."""
    means = simulate(trio, TRIO, {"tau": 0.1, "theta": 5000.0}, expected=True)
    result = fit(Spectra(pairs_of(means)), trio, fixed={"tau": 0.1}, misid=False)
    assert result.parameters["theta"].estimate == pytest.approx(5000, rel=1e-4)

    # With the history known, the estimate of θ is in proportion to the sites of all the pairs together.
    draws = np.random.default_rng(1).poisson(means.counts, (2000, *means.counts.shape))
    totals = [sum(pair.segregating_sites for pair in pairs_of(replace(means, counts=draw)).values()) for draw in draws]
    scatter = 5000 * np.std(totals) / np.mean(totals)
    as_if_independent = 5000 / np.sqrt(np.mean(totals))
    assert 1.3 * as_if_independent < scatter < result.parameters["theta"].se < 1.3 * scatter


def test_pairs_that_kept_different_shares_of_the_sites_are_scaled_and_share_one_misid_and_each_f():
    values = {"tau": 0.1, "theta": 5e4, "misid": 0.04, "F2": 0.3}
    pairs = pairs_of(simulate(trio, TRIO, values, expected=True))
    pairs["B-C"] = replace(pairs["B-C"], counts=0.6 * pairs["B-C"].counts)
    pairs = {name: replace(pair, projected=False) for name, pair in pairs.items()}
    result = fit(Spectra(pairs), trio, bounds={"tau": (0.01, 1)}, inbreeding=True, fixed={"F1": 0, "F3": 0})
    assert estimates(result) == pytest.approx(values | {"F1": 0, "F3": 0}, rel=1e-3)


def test_replicates_of_pairs_must_be_drawn_from_the_same_blocks():
    means = simulate(trio, TRIO, {"tau": 0.1, "theta": 5000.0}, expected=True)
    draws = [
        pairs_of(replace(means, counts=draw)) for draw in np.random.default_rng(1).poisson(means.counts, (40, 5, 5, 3))
    ]
    replicates = {name: [draw[name] for draw in draws] for name in draws[0]}
    data = Spectra(pairs_of(means))
    with pytest.raises(ValueError, match="diversity of B does not rise and fall together"):
        fit(data, trio, fixed={"tau": 0.1}, bootstraps=replicates | {"B-C": replicates["B-C"][::-1]})
    with pytest.raises(ValueError, match="A-B has 40 replicates, but B-C has 30"):
        fit(data, trio, fixed={"tau": 0.1}, bootstraps=replicates | {"B-C": replicates["B-C"][:30]})


def demes_files(folder, graph, places):
    (folder / "graph.yaml").write_text(graph)
    lines = [f"- {{name: {name}, values: [demes: {{{place}}}]}}" for name, place in places.items()]
    (folder / "options.yaml").write_text("\n".join(["parameters:", *lines]))
    return DemesModel(folder / "graph.yaml", folder / "options.yaml")


UNITS = Units(1e-8, 1e8)
ONE_DEME = """
time_units: generations
demes:
- {name: A, epochs: [{start_size: 8000, end_time: 4000}, {start_size: 9000}]}
"""


def test_one_deme_is_sampled_at_several_times(tmp_path):
    """A population of 10,000 tripled 5,000 generations ago. The old sample has seen 2,000 of those."""
    now = Spectrum(expected_sfs(History.step(3.0, 0.25), 8, theta=4e4), label="A", length=1e8)
    then = Spectrum(expected_sfs(History.step(3.0, 0.1), 6, theta=4e4), label="A@3000", length=1e8)
    places = {
        "N0": "A: {epochs: {0: start_size}}",
        "T": "A: {epochs: {0: end_time}}",
        "N": "A: {epochs: {1: start_size}}",
    }
    model = demes_files(tmp_path, ONE_DEME, places)
    result = fit(Spectra({"now": now, "then": then}), model, units=UNITS, misid=False)
    assert estimates(result) == pytest.approx({"N0": 1e4, "T": 5000, "N": 3e4, "theta": 4e4}, rel=1e-3)
    assert not any("split" in name for name in result.real_units)
    assert {"fit.png", "demography.png", "history.yaml"} <= {path.name for path in result.save(tmp_path / "out")}


FOUR_DEMES = """
time_units: generations
defaults: {epoch: {start_size: 10000}}
demes:
- {name: root, epochs: [end_time: 8000]}
- {name: AB, ancestors: [root], epochs: [{start_size: 2000, end_time: 4000}]}
- {name: CD, ancestors: [root], epochs: [{start_size: 3000, end_time: 2000}]}
- {name: A, ancestors: [AB]}
- {name: B, ancestors: [AB]}
- {name: C, ancestors: [CD]}
- {name: D, ancestors: [CD]}
"""


def test_unrelated_splits_pass_one_another(tmp_path):
    """In the graph A and B part first, but in truth C and D do."""
    older = Demography("root").split("root", "AB", "CD").epoch(0.15, {"AB": 0.2, "CD": 0.3}).split("CD", "C", "D")
    truth = older.epoch(0.2, {"C": 1.0, "D": 1.0}).split("AB", "A", "B").epoch(0.05, {"A": 1.0, "B": 1.0})
    whole = Spectrum(expected_sfs(truth, dict.fromkeys("ABCD", 4), theta=4e4), labels=list("ABCD"), length=1e8)
    model = demes_files(
        tmp_path, FOUR_DEMES, {"T_AB": "AB: {epochs: {0: end_time}}", "T_CD": "CD: {epochs: {0: end_time}}"}
    )
    result = fit(Spectra(pairs_of(whole)), model, units=UNITS, misid=False)
    assert estimates(result) == pytest.approx({"T_AB": 1000, "T_CD": 5000, "theta": 4e4}, rel=1e-4)
    assert result.real_units["C.split_generations"].estimate == pytest.approx(5000, rel=1e-4)
    assert expected_sfs(result.history, dict.fromkeys("ABCD", 4), theta=4e4) == pytest.approx(whole.counts, rel=1e-3)


A, B = constant(600.0, 4, label="A"), constant(900.0, 4, label="B")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Spectra([A, B]), "each Spectrum by name"),
        (lambda: Spectra({"a": A, "b": constant(600.0, 4)}), "b does not name its populations"),
        (lambda: Spectra({"a": A, "b": B}, x_linked=["c"]), "names 'c', but the spectra are: a, b"),
        (lambda: Spectra({"a": A}, x_linked="a"), "one spectrum must be of those"),
        (lambda: fit(Spectra({"a": A, "b": A.fold()}), "constant"), "a and b hold the same sites"),
        (lambda: fit(Spectra({"a": A, "b": B}), "constant"), "is of one population"),
        (lambda: fit(Spectra({"a": A, "b": B}), lambda: History([])), "Return a Demography"),
        (lambda: fit(Spectra({"a": A, "b": B}), "isolation", selected=[Selected("s", A, 2.0)]), "one neutral spectrum"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_population_that_is_called_x_is_no_chromosome():
    assert Spectra({"X": replace(A, labels=["X"]), "B": B}).x_linked == ()
