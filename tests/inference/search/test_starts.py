"""The screening of starts saves steps, and ends where each start would have ended by itself."""

import math

import numpy as np
from reference import sample_of

from jaxsfs import Spectrum
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.runtime._work import run, together
from jaxsfs.inference.search._descent import descend
from jaxsfs.inference.search._starts import SAME_OPTIMUM, screen_and_descend


def test_the_starts_that_reach_the_best_would_have_reached_it_alone():
    rng = np.random.default_rng(4)
    problems = []
    for name in ("expansion", "crash"):
        for theta in (300, 3e4):
            means = theta * np.pad(sample_of(f"{name} S=0", 20), 1)
            problems.append(make_request(Spectrum(rng.poisson(means)), "two-epoch").problem)
    starts = rng.uniform(-5, 4, (30, 3))

    screened_ends = run(together(screen_and_descend(problem, starts, math.inf) for problem in problems))
    unscreened_ends = run(together(descend(problem, starts) for problem in problems))
    screened = np.array([ends.misfits for ends in screened_ends])
    unscreened = np.array([ends.misfits for ends in unscreened_ends])
    np.testing.assert_allclose(screened.min(axis=1), unscreened.min(axis=1), atol=1e-7)

    at_best = unscreened.min(axis=1, keepdims=True) + SAME_OPTIMUM
    is_counted, is_best = screened < at_best, unscreened < at_best
    assert not is_best.all()
    assert not (is_counted & ~is_best).any()
    # A few are given up on a plateau that they would have left in the end.
    assert is_counted.sum() > 0.8 * is_best.sum()
