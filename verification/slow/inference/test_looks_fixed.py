"""Polymorphism that looks fixed, after a change of size, against msprime."""

import msprime
import numpy as np
import pytest

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import Selected, fit

N0, POPULATION, SAMPLE, THETA = 10_000, 400, 4, 1000.0


@pytest.mark.parametrize(("nu", "tau"), [(4.0, 0.6), (0.2, 0.05)])
def test_the_neutral_sites_that_look_fixed_lie_between_the_samples_ancestor_and_the_populations(nu, tau):
    history = History.step(nu, tau)
    demography = msprime.Demography.from_demes(history.to_demes(N0))
    gaps = []
    for trees in msprime.sim_ancestry(POPULATION // 2, demography=demography, num_replicates=8000, random_seed=1):
        tree = trees.first()
        gaps.append(tree.time(tree.root) - tree.tmrca(*range(SAMPLE)))
    truth, error = THETA / (4 * N0) * np.array([np.mean(gaps), np.std(gaps) / np.sqrt(len(gaps))])

    data = Spectrum(expected_sfs(history, SAMPLE, THETA), divergence=5000)
    fixed = {"nu": nu, "tau": tau, "a.S": 0.0}
    result = fit(data, "two-epoch", selected=[Selected("a", data, 1.0, "single")], fixed=fixed, misid=False)
    assert error < 0.03 * truth
    # The simulated population is itself a sample, which lacks about 1% of these sites.
    assert result.options["looks_fixed"] == pytest.approx({"neutral": truth, "a": truth}, abs=3 * error + 0.01 * truth)
