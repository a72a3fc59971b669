"""Spectra of several populations."""

from dataclasses import asdict, replace
from importlib import import_module
from itertools import permutations

import jax
import numpy as np
import pytest
from scipy.stats import hypergeom

from jaxsfs import Spectrum
from jaxsfs._counts import fold_entries

SMALL = np.array([[90, 30, 9], [25, 6, 4], [8, 5, 1]])
SMALL_FOLDED = [[91, 35, 8.5], [29, 6, 0], [8.5, 0, 0]]


def random_spectrum(shape):
    return Spectrum(np.random.default_rng(0).poisson(20, shape), labels=list("ABCD"[: len(shape)]), length=1e6)


def assert_alike(found, expected):
    np.testing.assert_array_equal(found.mask, expected.mask)
    np.testing.assert_allclose(found.counts[~found.mask], np.asarray(expected.counts)[~found.mask], rtol=1e-10)


def test_folding_goes_by_the_total_count_and_averages_at_half():
    folded = Spectrum(SMALL).masked((1, 2)).fold()
    assert folded.counts.tolist() == folded.fold().counts.tolist() == SMALL_FOLDED
    assert np.argwhere(~folded.mask).tolist() == [[0, 1], [0, 2], [1, 1], [2, 0]]
    assert (
        Spectrum([[0, 35, 17], [29, 6, 0], [0, 0, 0]], folded=True).fold().counts[[0, 2], [2, 0]].tolist() == [8.5] * 2
    )


def test_a_traced_array_is_folded_alike_and_keeps_its_precision():
    folded = jax.jit(fold_entries)(SMALL.astype(np.float32))
    assert (folded.tolist(), folded.dtype) == (SMALL_FOLDED, np.float32)


def test_projection_is_hypergeometric_in_each_population():
    spectrum, sizes = random_spectrum((7, 4, 6)), (3, 3, 1)
    draws = [
        hypergeom.pmf(np.arange(m + 1), n, np.arange(n + 1)[:, None], m) for n, m in zip((6, 3, 5), sizes, strict=True)
    ]
    expected = np.einsum("abc,ai,bj,ck->ijk", spectrum.counts, *draws)
    np.testing.assert_allclose(spectrum.project(sizes).counts, expected, rtol=1e-12)
    assert (spectrum.project(2).sample_sizes, spectrum.project(2).labels) == ((2, 2, 2), ("A", "B", "C"))


def test_projection_spreads_a_mask_only_to_what_the_entry_feeds():
    smaller = random_spectrum((5, 5)).masked((4, 1)).project([2, 3])
    assert np.argwhere(smaller.mask).tolist() == [[0, 0], [2, 0], [2, 1], [2, 3]]


@pytest.mark.parametrize("shape", [(5, 7), (4, 7), (3, 5, 4)])
def test_folding_first_changes_no_projection_marginal_or_fst(shape):
    spectrum = random_spectrum(shape)
    for change in (lambda s: s.project(2), lambda s: s.marginal("B"), lambda s: s.marginal("B", "A")):
        assert_alike(change(spectrum.fold()), change(spectrum).fold())
    assert spectrum.fold().fst() == pytest.approx(spectrum.fst())


@pytest.mark.parametrize("kept", [*permutations("ABCD", 3), "DB", "CDAB"])
def test_a_marginal_has_its_axes_in_the_order_asked_for(kept):
    spectrum = random_spectrum((2, 3, 4, 5))
    found = spectrum.marginal(*kept)
    np.testing.assert_array_equal(found.counts, np.einsum("ABCD->" + "".join(kept), spectrum.counts))
    assert (found.labels, found.length) == (tuple(kept), 1e6)


def test_a_masked_entry_of_a_folded_spectrum_is_found_from_either_allele():
    folded = Spectrum(SMALL).fold()
    assert np.argwhere(folded.masked((2, 1)).mask & ~folded.mask).tolist() == [[0, 1]]
    assert np.argwhere(folded.masked((2, 0)).mask & ~folded.mask).tolist() == [[0, 2], [2, 0]]


def test_labels_survive_replacement_and_a_lone_one_may_be_replaced():
    assert replace(random_spectrum((3, 3)), length=5).labels == ("A", "B")
    assert replace(random_spectrum((3,)), label="new").labels == ("new",)
    assert random_spectrum((3, 3)).label == "A, B"


@pytest.mark.parametrize("change", [lambda s: s, lambda s: s.fold().masked(1), lambda s: s.reorder("C", "A", "B")])
def test_a_written_joint_spectrum_reads_back_equal(tmp_path, change):
    spectrum = change(random_spectrum((3, 5, 4)).project((2, 3, 3)))
    spectrum.write(tmp_path / "joint.fs")
    np.testing.assert_equal(asdict(Spectrum.read(tmp_path / "joint.fs")), asdict(spectrum))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.n, r"joint spectrum of 2 populations.*sample_sizes.*0 \(A\), 1 \(B\)"),
        (lambda s: s.pi(), "marginal"),
        (lambda s: s.watterson_theta(), "marginal"),
        (lambda s: s.project((2, 2, 2)), "from 1 to 2 and one from 1 to 4"),
        (lambda s: s.project(3), "cannot be projected to 3"),
        (lambda s: s.masked((3, 0)), r"up to \(2, 4\)"),
        (lambda s: s.masked((-1, 0)), "no entry"),
        (lambda s: s.marginal("A", "a"), "chosen twice"),
        (lambda s: s.marginal("Z"), "no population 'Z'"),
        (lambda s: s.marginal(), "No population"),
        (lambda s: s.reorder("B"), "each population once"),
        (lambda s: s.marginal("B").fst(), "needs a joint spectrum"),
        (lambda s: replace(s, labels="AB"), "a list of 2"),
        (lambda s: replace(s, labels=['"', "B"]).write("unwritten.fs"), "double quote"),
    ],
)
def test_what_a_joint_spectrum_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(random_spectrum((3, 5)))


@pytest.mark.parametrize("shape", [(5, 9), (4, 7, 6)])
@pytest.mark.parametrize("name", ["dadi", "moments"])
def test_other_programs_read_fold_project_and_measure_alike(tmp_path, name, shape):
    peer = import_module(name)
    ours = random_spectrum(shape).masked((1,) * len(shape))
    ours.write(tmp_path / "joint.fs")
    theirs = peer.Spectrum.from_file(str(tmp_path / "joint.fs"))
    assert Spectrum(theirs).labels == ours.labels
    assert ours.fst() == pytest.approx(theirs.Fst(), rel=1e-10)
    sizes = [n - 1 for n in ours.sample_sizes]
    for own, other in ((ours.fold(), theirs.fold()), (ours.fold().project(sizes), theirs.fold().project(sizes))):
        np.testing.assert_array_equal(own.mask, other.mask)
        np.testing.assert_allclose(own.counts[~own.mask], other.compressed(), rtol=1e-10)


def test_a_tree_sequence_gives_the_joint_counts_of_its_genotypes():
    msprime = pytest.importorskip("msprime")
    islands = msprime.Demography.island_model([1000, 1000], 0.001)
    trees = msprime.sim_ancestry({0: 2, 1: 3}, demography=islands, sequence_length=10**7, random_seed=1)
    trees = msprime.sim_mutations(trees, rate=1e-9, random_seed=1, discrete_genome=False)
    groups, expected = [trees.samples(population=1), trees.samples(population=0)], np.zeros((7, 5))
    np.add.at(expected, tuple(trees.genotype_matrix()[:, nodes].sum(axis=1) for nodes in groups), 1)
    spectrum = Spectrum.from_tree_sequence(trees, ["pop_1", 0])
    assert (spectrum.labels, spectrum.counts.tolist()) == (("pop_1", "pop_0"), expected.tolist())
    assert Spectrum.from_tree_sequence(trees, samples=groups).counts.tolist() == expected.tolist()
    with pytest.raises(ValueError, match="different sample nodes"):
        Spectrum.from_tree_sequence(trees, samples=[[0, 1], [1, 2]])
