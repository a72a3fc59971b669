import dataclasses
import pickle
from fractions import Fraction
from math import comb

import numpy as np
import pytest

from jaxsfs import Spectrum


@pytest.mark.parametrize(
    ("counts", "folded"), [([9, 5, 4, 3, 1], [10, 8, 4, 0, 0]), ([9, 5, 4, 3, 2, 1], [10, 7, 7, 0, 0, 0])]
)
def test_folding_counts_the_middle_entry_once(counts, folded):
    spectrum = Spectrum(counts).fold()
    assert spectrum.counts.tolist() == folded
    assert np.flatnonzero(~spectrum.mask).tolist() == [1, 2]
    assert spectrum.fold().counts.tolist() == folded


def test_folding_masks_an_entry_if_either_part_was_masked():
    spectrum = Spectrum(np.ones(7), mask=[0, 0, 0, 0, 0, 1, 0]).fold()
    assert np.flatnonzero(~spectrum.mask).tolist() == [2, 3]


def test_a_masked_array_keeps_its_mask_and_is_not_changed():
    counts = np.ma.array([1.0, np.nan, 3.0, 4.0], mask=[0, 1, 0, 0])
    assert Spectrum(counts).segregating_sites == 3
    assert counts.mask.tolist() == [False, True, False, False]
    assert np.isnan(counts.data[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, -1, 0],), "Entry 1 is -1, which is negative"),
        (([0, np.inf, 0],), "finite"),
        (([0, 1],), "n of 2 or more"),
        ((np.ones((1, 5)),), r"shape \(1, 5\)"),
        ((np.ones((3, 3)), None, False, "A"), "labels= a list of 2"),
        (("data.fs",), "Spectrum.read"),
        (([0, 1, 0], [1, 0]), "mask"),
        (([0, 5, 4, 3, 0], None, True), "Entry 3 is 3, but a folded"),
        (([0, 1, 0], None, False, "two\nlines"), "label"),
    ],
)
def test_impossible_spectra_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Spectrum(*arguments)


@pytest.mark.parametrize("totals", [{"length": 0}, {"divergence": -1}, {"divergence_length": np.nan}, {"length": "x"}])
def test_impossible_totals_are_refused(totals):
    with pytest.raises(ValueError, match=f"The {next(iter(totals))} is"):
        Spectrum([0, 1, 0], **totals)


def test_operations_keep_the_label_and_the_totals():
    changed = Spectrum(np.ones(9), label="A", length=90, divergence=0, divergence_length=80).masked(1).project(6).fold()
    assert (changed.label, changed.length, changed.divergence, changed.divergence_length) == ("A", 90, 0, 80)


def equilibrium(n, theta=7.0):
    return Spectrum([0, *theta / np.arange(1, n), 0])


@pytest.mark.parametrize(("n", "smaller"), [(9, 9), (9, 2), (10, 7), (4000, 1500)])
def test_theta_over_i_projects_to_theta_over_i_folded_or_not(n, smaller):
    for form in (lambda spectrum: spectrum, Spectrum.fold):
        found, expected = form(equilibrium(n)).project(smaller), form(equilibrium(smaller))
        np.testing.assert_allclose(found.counts[1:-1], expected.counts[1:-1], rtol=1e-9)
        assert (found.folded, found.mask.tolist()) == (expected.folded, expected.mask.tolist())


def test_projection_is_hypergeometric_and_spreads_the_mask():
    spectrum = Spectrum(np.arange(13) == 9)
    exact = [Fraction(comb(9, j) * comb(3, 6 - j), comb(12, 6)) for j in range(7)]
    np.testing.assert_allclose(spectrum.project(6).counts, np.array(exact, float), rtol=1e-12)
    assert np.flatnonzero(~spectrum.masked(2).project(6).mask).tolist() == [3, 4, 5]
    assert np.flatnonzero(~spectrum.fold().masked(11).project(6).mask).tolist() == [2, 3]


@pytest.mark.parametrize("change", [lambda s: s, Spectrum.fold, lambda s: s.masked(1, 4), lambda s: s.fold().masked(1)])
@pytest.mark.parametrize("n", [10, 11])
def test_every_estimate_of_theta_is_right_at_equilibrium(change, n):
    spectrum = change(equilibrium(n))
    assert [spectrum.watterson_theta(), spectrum.pi()] == pytest.approx([7, 7])
    assert spectrum.folded or spectrum.fay_wu_h() == pytest.approx(0, abs=1e-12)


def test_fay_and_wu_h_of_one_common_derived_allele():
    # One site with 3 of 4 derived: pi = 2 * 3 * 1 / 12 and theta_H = 2 * 9 / 12.
    assert Spectrum([0, 0, 0, 1, 0]).fay_wu_h() == pytest.approx(-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.project(11), "from 2 to 10"),
        (lambda s: s.project(4.5), "whole number"),
        (lambda s: s.masked(11), "no entry 11"),
        (lambda s: s.masked([1, 2]), "whole numbers"),
        (lambda s: s.masked(1).tajima_d(), "every entry"),
        (lambda s: s.project(3).tajima_d(), "4 or more"),
        (lambda s: s.fold().fay_wu_h(), "unfolded"),
        (lambda s: s.masked(*range(10)).pi(), "Every entry is masked"),
    ],
)
def test_what_is_not_defined_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(equilibrium(10))


def like_dadi(counts, mask, folded, names):
    spectrum = np.ma.array(counts, mask=mask)
    spectrum.folded, spectrum.pop_ids = folded, names
    return spectrum


def test_a_dadi_spectrum_brings_its_folding_and_its_name():
    spectrum = Spectrum(like_dadi([9, 5, 4, 0, 0], False, True, ["YRI"]))
    assert (spectrum.folded, spectrum.label) == (True, "YRI")


def test_one_population_of_a_joint_spectrum_is_masked_where_a_part_was():
    counts = np.arange(15.0).reshape(3, 5)
    spectrum = Spectrum.from_joint(like_dadi(counts, counts == 7, False, ["A", "B"]), "B")
    assert (spectrum.label, spectrum.counts[~spectrum.mask].tolist()) == ("B", [18, 24])
    with pytest.raises(ValueError, match=r"no population 'C'. Choose from 0 \(A\), 1 \(B\)"):
        Spectrum.from_joint(like_dadi(counts, False, False, ["A", "B"]), "C")


def test_a_folded_joint_spectrum_is_folded_again_for_one_population():
    # The allele that is rarer overall is in 3 of the first population's 4 chromosomes, so there the other is rarer.
    counts = np.zeros((5, 7))
    counts[3, 0], counts[1, 2], counts[2, 3] = 5, 2, 1
    assert Spectrum.from_joint(counts, 0, folded=True).counts.tolist() == [0, 7, 1, 0, 0]


def test_a_tree_sequence_gives_its_genotypes_counts_and_the_statistics_of_tskit():
    msprime = pytest.importorskip("msprime")
    islands = msprime.Demography.island_model([1000, 1000], 0.01)
    trees = msprime.sim_ancestry({0: 3, 1: 5}, demography=islands, sequence_length=10**7, random_seed=1)
    trees = msprime.sim_mutations(trees, rate=1e-9, random_seed=1, discrete_genome=False)
    nodes = trees.samples(population=1)
    spectrum = Spectrum.from_tree_sequence(trees, "pop_1")
    expected = np.bincount(trees.genotype_matrix()[:, nodes].sum(axis=1), minlength=11)
    assert spectrum.segregating_sites > 20
    assert (spectrum.label, spectrum.counts[1:-1].tolist()) == ("pop_1", expected[1:-1].tolist())
    assert spectrum.pi() == pytest.approx(trees.diversity(nodes, span_normalise=False))
    assert [spectrum.tajima_d(), spectrum.fold().tajima_d()] == pytest.approx([trees.Tajimas_D(nodes)] * 2)
    assert Spectrum.from_tree_sequence(trees, samples=range(4)).n == 4
    with pytest.raises(ValueError, match="2 populations"):
        Spectrum.from_tree_sequence(trees)
    with pytest.raises(ValueError, match="different sample nodes"):
        Spectrum.from_tree_sequence(trees, samples=[0, 0, 99])


def test_deleted_intervals_are_no_part_of_a_tree_sequences_length():
    msprime = pytest.importorskip("msprime")
    trees = msprime.sim_ancestry(3, sequence_length=1000, recombination_rate=0.01, random_seed=1)
    assert Spectrum.from_tree_sequence(trees).length == 1000
    assert Spectrum.from_tree_sequence(trees.delete_intervals([[0, 100], [450, 700]])).length == 650


def test_where_a_sample_is_missing_neither_the_sites_nor_the_length_count():
    msprime = pytest.importorskip("msprime")
    trees = msprime.sim_ancestry(3, sequence_length=1000, random_seed=1)
    trees = msprime.sim_mutations(trees, rate=0.01, random_seed=1, discrete_genome=False)
    expected = np.bincount(trees.genotype_matrix()[trees.sites_position >= 400].sum(axis=1), minlength=7)
    tables = trees.dump_tables()
    tables.edges.left = np.where(tables.edges.child == 0, 400, tables.edges.left)
    tables.sort()
    with pytest.warns(UserWarning, match="missing over 40.0% of the sequence.*Node 0"):
        assert Spectrum.from_tree_sequence(tables.tree_sequence()).counts.tolist() == expected.tolist()
    tables.sites.clear(), tables.mutations.clear()
    with pytest.warns(UserWarning, match="missing"):
        assert Spectrum.from_tree_sequence(tables.tree_sequence()).length == 600
    tables.edges.keep_rows(tables.edges.child != 0)
    with pytest.raises(ValueError, match=r"missing at every position.*Node 0"):
        Spectrum.from_tree_sequence(tables.tree_sequence())
    assert Spectrum.from_tree_sequence(tables.tree_sequence(), samples=range(1, 6)).length == 1000


def sampled_at(*ages):
    """Two diploids of each age, in generations, from a population of 10,000."""
    msprime = pytest.importorskip("msprime")
    samples = [msprime.SampleSet(2, time=age) for age in ages]
    trees = msprime.sim_ancestry(samples, population_size=10_000, sequence_length=10**5, random_seed=1)
    return msprime.sim_mutations(trees, rate=1e-8, random_seed=1, discrete_genome=False)


def test_each_age_of_samples_has_its_own_axis():
    trees, expected = sampled_at(0, 3, 5000), np.zeros((9, 5))
    genotypes = trees.genotype_matrix()
    np.add.at(expected, (genotypes[:, :8].sum(axis=1), genotypes[:, 8:].sum(axis=1)), 1)
    with pytest.warns(UserWarning, match="each age has its own axis: pop_0, pop_0_at_5000"):
        spectrum = Spectrum.from_tree_sequence(trees)
    assert (spectrum.labels, spectrum.counts.tolist()) == (("pop_0", "pop_0_at_5000"), expected.tolist())


@pytest.mark.filterwarnings("error")
def test_ages_that_are_near_beside_the_branches_are_one():
    assert Spectrum.from_tree_sequence(sampled_at(0, 1, 3)).n == 12


@pytest.mark.filterwarnings("error")
def test_ages_that_cannot_each_have_an_axis_are_refused():
    trees = sampled_at(*range(0, 30_000, 5000))
    for arguments in ({}, {"samples": range(8)}):
        with pytest.raises(ValueError, match=r"ages, from 0 to .*ts.samples\(time=0\)"):
            Spectrum.from_tree_sequence(trees, **arguments)
    by_age = [trees.samples(time=0), trees.samples(time=25_000)]
    assert Spectrum.from_tree_sequence(trees, samples=by_age).sample_sizes == (4, 4)


def test_replace_keeps_changes_or_clears_the_labels():
    spectrum = Spectrum([0, 40, 17, 12, 0], label="YRI")
    assert dataclasses.replace(spectrum, labels=[None]).label is None
    assert dataclasses.replace(spectrum, label="CEU").labels == ("CEU",)
    assert dataclasses.replace(spectrum, length=100).label == "YRI"
    joint = Spectrum(np.ones((3, 3, 3)), labels=["a, b", None, "c"])
    for copy in (dataclasses.replace(joint), Spectrum(**dataclasses.asdict(joint)), pickle.loads(pickle.dumps(joint))):
        assert copy.labels == ("a, b", None, "c")


def test_an_ascertainment_is_kept_only_by_what_keeps_the_sample():
    joint = Spectrum(np.ones((4, 4)), ascertainment="read depths")
    assert joint.fold().masked(1).ascertainment == "read depths"
    with pytest.raises(ValueError, match="only for its own sample"):
        joint.project(2)
    with pytest.raises(ValueError, match="only for its own sample"):
        joint.marginal(0)


def test_a_projection_is_remembered_even_where_its_counts_are_whole(tmp_path):
    whole = Spectrum([0, 12, 6, 4, 0], length=900, length_source="a count, by hand")
    assert [whole.projected, whole.project(4).projected, whole.project(3).fold().projected] == [False, False, True]
    Spectrum([3, 12, 6, 1], projected=True, length=900, length_source=whole.length_source).write(tmp_path / "a.fs")
    read = Spectrum.read(tmp_path / "a.fs", population=0)
    assert (read.projected, read.length_source) == (True, "a count, by hand")
    # Folding averages the 3 and the 0 at half of the chromosomes.
    assert not Spectrum([[0, 5, 3], [4, 1, 0], [0, 0, 0]]).fold().projected


def test_one_that_was_read_can_be_sent_to_a_worker(tmp_path):
    Spectrum([0, 40, 17, 12, 0]).write(tmp_path / "a.fs")
    sent = pickle.loads(pickle.dumps(Spectrum.read(tmp_path / "a.fs").fold()))
    assert sent.counts.tolist() == [0, 52, 17, 0, 0]
