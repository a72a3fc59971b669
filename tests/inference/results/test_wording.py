"""The numbers in a result's tables, and the lines below them."""

import pytest
from fits import EQUILIBRIUM
from reference import DATA

from jaxsfs import Spectrum
from jaxsfs.inference import Estimate, Units, fit, load
from jaxsfs.inference.results._wording import cells, footer


@pytest.mark.parametrize(
    ("kept_share", "scale_length", "is_scaled"), [(0.625, True, True), (0.625, False, False), (None, True, False)]
)
def test_the_footer_names_the_flag_that_declines_a_scaled_length(kept_share, scale_length, is_scaled):
    data = Spectrum(EQUILIBRIUM, kept_share=kept_share)
    result = fit(data, "constant", units=Units(1e-8, 2e6, scale_length=scale_length))
    (line,) = [line for line in footer(result) if "a length of" in line]
    assert ("1,250,000 neutral sites" in line) == is_scaled
    assert ("--no-scale-length" in line) == is_scaled


def test_large_numbers_are_rounded_to_their_error():
    fitted = load(DATA / "stored-fit")
    row = Estimate(162_323.0, 9_480.0, (12.3, 182_009.0))
    assert cells(fitted, row) == ["162,300", "9,500", "12 to 182,000"]
