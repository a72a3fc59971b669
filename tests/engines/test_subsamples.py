"""Spectra that are pruned and solved together, beside the plain solve of the whole demography."""

import itertools

import jax
import numpy as np
import pytest

from jaxsfs import Demography
from jaxsfs.engines.joint._solve import JointDiffusion, solve
from jaxsfs.engines.joint._subsamples import _Pruned, spectra_of_subsamples


def tree(size=0.5):
    older = Demography("root").epoch(0.1, {"root": 2.0}).split("root", "AB", "CD").epoch(0.1, {"AB": size, "CD": 1.5})
    younger = older.split("AB", "A", "B").epoch(0.05, {"A": 0.3}).split("CD", "C", "D")
    return younger.epoch(0.04, {"B": 2.0, "D": 0.7})


def tangled(size=0.5):
    mixed = tree(size).pulse("C", "B", 0.2).admix({"A": 0.4, "D": 0.6}, "E").epoch(0.03).end("D")
    return mixed.epoch(0.02, migration={("A", "B"): 2.0}).end("C").epoch(0.02, migration={("A", "B"): 2.0})


def plainly(demography, samples):
    return solve(JointDiffusion.of(demography), tuple(samples.items()), 1)


def test_every_kind_of_step_is_kept_where_it_bears_on_the_sample():
    subsamples = [{"B": 3, "A": 4}, {"D": 2, "E": 3}, {"C": 4}, {"A": 2, "C": 3}, {"C": 3, "A": 2}]
    spectra = jax.jit(lambda: spectra_of_subsamples(tangled(), subsamples, 1, forward_only=True))()
    for samples, spectrum in zip(subsamples, spectra, strict=True):
        np.testing.assert_allclose(spectrum, plainly(tangled(), samples), rtol=1e-6, atol=1e-12)


def test_the_pairs_of_a_tree_have_one_shape_and_their_own_derivatives():
    subsamples = [dict.fromkeys(pair, 3) for pair in itertools.combinations("ABCD", 2)]
    assert len({_Pruned(tree(), samples).shape for samples in subsamples}) == 1

    def one_entry(size):
        return spectra_of_subsamples(tree(size), subsamples, 1, forward_only=False)[1][1, 2]

    above, below = (float(plainly(tree(size), subsamples[1])[1, 2]) for size in (0.5001, 0.4999))
    assert jax.jit(jax.grad(one_entry))(0.5) == pytest.approx((above - below) / 2e-4, rel=1e-5)
