"""A race saves steps, and ends where each start would have ended by itself."""

import math

import numpy as np
from reference import sample_of

from jaxsfs import Spectrum
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.runtime._work import run, together
from jaxsfs.inference.search._descent import descend
from jaxsfs.inference.search._race import race
from jaxsfs.inference.search._starts import SAME_OPTIMUM


def test_the_starts_that_reach_the_best_would_have_reached_it_alone():
    rng = np.random.default_rng(4)
    means = [theta * np.pad(sample_of(f"{name} S=0", 20), 1) for name in ("expansion", "crash") for theta in (300, 3e4)]
    problems = [make_request(Spectrum(rng.poisson(own)), "two-epoch").problem for own in means]
    starts = rng.uniform(-5, 4, (30, 3))
    raced = run(together(race(problem, starts, math.inf) for problem in problems))
    alone = run(together(descend(problem, starts) for problem in problems))

    ours, theirs = (np.array([ends.misfits for ends in found]) for found in (raced, alone))
    np.testing.assert_allclose(ours.min(axis=1), theirs.min(axis=1), atol=1e-7)
    is_counted, is_best = (own < theirs.min(axis=1, keepdims=True) + SAME_OPTIMUM for own in (ours, theirs))
    assert not is_best.all()
    assert not (is_counted & ~is_best).any()
    # A few are given up on a plateau that they would have left in the end.
    assert is_counted.sum() > 0.8 * is_best.sum()
