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
        ((np.ones((3, 3)),), "one row"),
        (("data.fs",), "Spectrum.read"),
        (([0, 1, 0], [1, 0]), "mask"),
        (([0, 5, 4, 3, 0], None, True), "Entry 3 is 3, but a folded"),
        (([0, 1, 0], None, False, "two\nlines"), "label"),
    ],
)
def test_impossible_spectra_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Spectrum(*arguments)
