"""A gamma distribution with a beneficial part, fitted at constant size by jaxsfs and by fastDFE."""

import fastdfe
import numpy as np
from report import Check

from jaxsfs import History, Spectrum, dfe, expected_sfs
from jaxsfs.inference import Selected, fit

N, THETA, LENGTHS, DIVERGENCE = 20, 2e4, (2e6, 5e6), (1e5, 9e4)
TRUTH = dfe.Mixture([(0.98, dfe.Gamma(0.35, 500.0)), (0.02, dfe.Beneficial(dfe.Exponential(2.5)))])


def theirs(neutral, selected):
    fastdfe.Settings.disable_pbar = True
    fastdfe.logger.setLevel("ERROR")

    def spectrum(counts, length):
        return fastdfe.Spectrum([length - counts.sum(), *counts[1:-1], 0])

    inference = fastdfe.BaseInference(
        spectrum(neutral, LENGTHS[0]),
        spectrum(selected, LENGTHS[1]),
        fixed_params={"all": {"eps": 0, "h": 0.5}},
        do_bootstrap=False,
        parallelize=False,
    )
    inference.run()
    found = inference.params_mle
    # Its S is twice ours, and S_d is the gamma's mean.
    return {
        "shape": found["b"],
        "scale": -found["S_d"] / found["b"] / 2,
        "p_beneficial": found["p_b"],
        "scale_beneficial": found["S_b"] / 2,
        "alpha": inference.get_alpha(),
        "omega_a": inference.get_omega_a(),
        "alpha_divergence": inference.discretization.get_alpha_divergence(
            inference.model, found, *DIVERGENCE, *LENGTHS
        ),
    }


def checks():
    # fastDFE takes the neutral spectrum's noise for history, so only the selected one is given any.
    neutral = np.asarray(expected_sfs(History([]), N, THETA))
    means = expected_sfs(History([]), N, THETA * LENGTHS[1] / LENGTHS[0], TRUTH)
    for seed in (1, 2):
        selected = np.random.default_rng(seed).poisson(means).astype(float)
        data, own = (
            Spectrum(c, length=L, divergence=D)
            for c, L, D in zip((neutral, selected), LENGTHS, DIVERGENCE, strict=True)
        )
        sites = Selected("sites", own, dfe="gamma+beneficial")
        # fastDFE's α takes the counts of divergence as they are.
        result = fit(data, "constant", selected=[sites], two_step=True, raw_divergence=True)
        ours = {name.removeprefix("sites."): row for name, row in result.parameters.items()}
        ours |= result.selected["sites"].summaries
        gaps = {name: abs(value / ours[name].estimate - 1) for name, value in theirs(neutral, selected).items()}
        alphas = [gaps.pop(name) for name in ("alpha", "omega_a", "alpha_divergence")]
        yield Check(
            "fastDFE", f"data set {seed}, the four parameters", "largest relative gap", max(gaps.values()), 0.02
        )
        yield Check("fastDFE", f"data set {seed}, both α and ω_a", "largest relative gap", max(alphas), 0.02)
