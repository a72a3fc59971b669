"""Posteriors that are their priors, that have two modes, and of real data."""

import numpy as np
import pytest
from scipy import stats

from jaxsfs import History, Spectrum
from jaxsfs.inference import sample

FEW_SITES = Spectrum([0, 4, 1, 2, 0, 0])


@pytest.mark.filterwarnings("ignore:The data do not pin down")
def test_parameters_without_effect_keep_their_priors_cut_to_their_bounds():
    result = sample(
        FEW_SITES,
        lambda a, b, c: History([]),
        fixed={"theta": 3},
        bounds={"a": (0.01, 10), "b": (-1, 3), "c": (0.5, np.inf)},
        priors={"c": "normal(0, 1)"},
        draws=2000,
    )
    truths = {"a": stats.loguniform(0.01, 10), "b": stats.uniform(-1, 4), "c": stats.truncnorm(0.5, np.inf)}
    for name, truth in truths.items():
        assert stats.kstest(result.draws[name].ravel(), truth.cdf).statistic < 0.04


def test_real_data_give_a_posterior_as_wide_as_the_fisher_errors(real_data):
    result = sample(Spectrum.read(real_data / "yri" / "synonymous.fs"), "two-epoch", unlinked=True)
    assert result.converged
    assert result.divergences == 0
    assert min(row.ess for row in result.parameters.values()) >= 400
    assert [row.sd for row in result.parameters.values()] == pytest.approx([0.0447, 0.0474, 0.00206, 121], rel=0.2)
