"""The lines below a result's tables."""

import pytest
from fits import EQUILIBRIUM

from jaxsfs import Spectrum
from jaxsfs.inference import Units, fit
from jaxsfs.inference.results._wording import footer


@pytest.mark.parametrize(
    ("kept_share", "scale_length", "is_scaled"), [(0.625, True, True), (0.625, False, False), (None, True, False)]
)
def test_the_footer_names_the_flag_that_declines_a_scaled_length(kept_share, scale_length, is_scaled):
    data = Spectrum(EQUILIBRIUM, kept_share=kept_share)
    result = fit(data, "constant", units=Units(1e-8, 2e6, scale_length=scale_length))
    (line,) = [line for line in footer(result) if "a length of" in line]
    assert ("1,250,000 neutral sites" in line) == is_scaled
    assert ("--no-scale-length" in line) == is_scaled
