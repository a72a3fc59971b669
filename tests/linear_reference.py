"""Mean coalescence times of two lineages under sizes that change linearly, by SciPy's ODE solver."""

import numpy as np
from scipy.integrate import solve_ivp


def times_to_coalesce(duration, size_a, size_b, into_a=0.0, into_b=0.0):
    """For two lineages in A, one in each, and two in B, which split `duration` ago from an ancestor of size 1.

    The sizes are functions of the time since the split. The results are in 2·N0 generations, so at θ = 1 they are
    also the mean numbers of differences.
    """

    def slopes(time, means):
        both_a, apart, both_b = means
        return [
            1 + 2 * into_a * (apart - both_a) - both_a / size_a(time),
            1 + into_a * (both_b - apart) + into_b * (both_a - apart),
            1 + 2 * into_b * (apart - both_b) - both_b / size_b(time),
        ]

    return solve_ivp(slopes, (0, duration), np.ones(3), method="Radau", rtol=1e-10, atol=1e-12).y[:, -1]


def line(duration, start, end):
    return lambda time: start + (end - start) * time / duration


def differences(spectrum):
    """The mean numbers of differences within A, between A and B, and within B, from a joint spectrum."""
    n, m = (length - 1 for length in spectrum.shape)
    a, b = np.ogrid[: n + 1, : m + 1]
    weights = 2 * a * (n - a) / (n * (n - 1)), (a * (m - b) + b * (n - a)) / (n * m), 2 * b * (m - b) / (m * (m - 1))
    return [(spectrum * weight).sum() for weight in weights]
