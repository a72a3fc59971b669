"""The ways to a table of strengths that have no grid, against Wright's equilibrium and against the grid."""

import jax
import numpy as np
import pytest
from scipy.special import hyp1f1

from jaxsfs import Epoch, History, dfe, expected_sfs
from jaxsfs.engines._entries import anchors
from jaxsfs.engines._sample_counts import SampleCounts


def wrights_mean(S, i, n):
    """Of g = (exp(2Sx) − exp(2S)) / (1 − exp(2S)), under a Beta(i, n − i) distribution."""
    return (hyp1f1(i, n, 2 * S) - np.exp(2 * S)) / -np.expm1(2 * S)


@pytest.mark.parametrize(("counts", "n", "S"), [(36, 20, -20.0), (60, 78, -20.0), (60, 170, -1e5), (200, 1000, -60.0)])
def test_a_samples_first_counts_settle_at_wrights_equilibrium(counts, n, S):
    counted = SampleCounts(counts, n)
    mass, drift, selection = (
        sum(np.diag(band[max(-d, 0) : counts - max(d, 0)], d) for d, band in enumerate(bands, -1))
        for bands in counted.matrices()
    )
    means = counted.sampling_matrix() @ np.linalg.solve(drift + S * selection, -mass @ counted.influx())
    places = np.unique(np.geomspace(1, len(means), 12).astype(int)) - 1
    np.testing.assert_allclose(means[places], [wrights_mean(S, i, n) for i in anchors(n)[places]], atol=1e-8)


@pytest.mark.parametrize(
    "sizes", [(2.2, 5.3), (0.05, 1.0), (30.0, 0.3), (3000.0, 0.01)], ids=["growth", "bottleneck", "decline", "extreme"]
)
def test_the_moments_agree_with_the_grid_and_so_do_their_derivatives(sizes):
    def spectrum(sizes, h):
        return expected_sfs(
            History([Epoch(0.3, sizes[0]), Epoch(0.04, end_size=sizes[1])]), 12, S=dfe.Gamma(0.2, 500.0), h=h
        )

    # Any h but a half takes the grid.
    found, expected = (jax.jvp(lambda own, h=h: spectrum(own, h), (sizes,), (sizes,)) for h in (0.5, 0.5 + 1e-12))
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-4)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-3 * np.max(expected[0]))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("n", [20, 100_000])
def test_the_closed_form_is_what_an_epoch_of_no_change_gives(sign, n):
    S = dfe.Gamma(0.4, 3000.0) if sign < 0 else dfe.Beneficial(dfe.Gamma(0.4, 3000.0))
    found, expected = expected_sfs(History(), n, S=S), expected_sfs(History.step(1.0, 0.1), n, S=S, accuracy="high")
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=1e-8 / n)
    assert not expected_sfs(History(), n, S=S, alleles="new").any()
