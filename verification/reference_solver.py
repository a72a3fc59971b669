"""An independent solver of the forward equation, which shares no code and no scheme with jaxsfs.

Second-order finite volumes in logit(x), SciPy's adaptive Radau in time, and Richardson extrapolation over three grids.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve
from scipy.special import expit, exprel
from scipy.stats import beta


def _nodes(cells):
    """logit(x) from about −34 to 29, closest together where a sample can see."""
    u = np.linspace(-1, 1, cells + 1)
    return -2.5 + 9 * u + 22.5 * u**5


def _bands(y, S, h):
    """For a size, the weights of exponentially fitted fluxes on the node below, the node and the one above."""
    x, rest = expit(y), expit(-y)
    gaps = np.where(y[1:] < 0, np.diff(x), -np.diff(rest))
    middle = (x[1:] + x[:-1]) / 2
    unit_peclet = 4 * S * (h + (1 - 2 * h) * middle) * gaps
    unit_scale = (x * rest)[1:-1] / (gaps[1:] + gaps[:-1])
    # Fitting costs an order where selection dominates, so it is blended in only beyond the sample's sight.
    unseen = expit(-(y[1:] + 24)) + expit(y[1:] - 20)

    # Radau asks for the same three times in each round of Newton's method.
    @lru_cache(maxsize=4)
    def at(size):
        peclet, scale = size * unit_peclet, unit_scale / size
        with np.errstate(over="ignore"):
            backward = unseen / exprel(peclet) + (1 - unseen) * (1 - peclet / 2)
        left, right = (backward + peclet) / gaps, backward / gaps
        return scale * left[:-1], -scale * (right[:-1] + left[1:]), scale * right[1:]

    return at


def _rate(bands, boundary, g):
    below, own, above = bands
    padded = np.concatenate([[boundary], g, [0]])
    return below * padded[:-2] + own * g + above * padded[2:]


def _jacobian(bands):
    below, own, above = bands
    return sparse.diags([below[1:], own, above[:-1]], [-1, 0, 1], format="csc")


def _solve(y, epochs, S, h):
    bands = _bands(y, S, h)
    g = spsolve(_jacobian(bands(1.0)), -_rate(bands(1.0), 1.0, np.zeros(len(y) - 2)))
    for duration, start, end in epochs:

        def size(t, duration=duration, start=start, end=end):
            return start * (end / start) ** (t / duration)

        solution = solve_ivp(
            lambda t, g: _rate(bands(size(t)), size(t), g),
            (0, duration),
            g,
            method="Radau",
            jac=lambda t, g: _jacobian(bands(size(t))),
            first_step=1e-20,
            rtol=1e-7,
            atol=1e-10 * expit(-y[1:-1]) + 1e-6 * (y[1:-1] < -20),
            t_eval=[duration],
        )
        if not solution.success:
            raise RuntimeError(solution.message)
        g = solution.y[:, -1]
    return np.concatenate([[epochs[-1][2]], g, [0]])


def _sample(y, g, n, entries):
    spline = CubicSpline(y, g)
    values = []
    for i in entries:
        low = np.log(beta.ppf(1e-15, i, n - i)) - np.log(beta.isf(1e-15, n - i, i))
        high = np.log(beta.isf(1e-15, i, n - i)) - np.log(beta.ppf(1e-15, n - i, i))
        points = np.linspace(max(low, y[0]), min(high, y[-1]), 4000)
        log_mass = -i * np.logaddexp(0, -points) - (n - i) * np.logaddexp(0, points)
        values.append(np.average(spline(points), weights=np.exp(log_mass - log_mass.max())) * n / (i * (n - i)))
    return np.array(values)


def reference_spectra(epochs, S, h, entries_by_n, cells=1000):
    """For each n, the spectrum at the given entries for θ = 1.

    `epochs` has rows of (duration, start size, end size).
    """
    grids = [_nodes(cells * factor) for factor in (1, 2, 4)]
    solutions = [_solve(y, epochs, S, h) for y in grids]
    spectra = {}
    for n, entries in entries_by_n.items():
        coarse, medium, fine = (_sample(y, g, n, entries) for y, g in zip(grids, solutions, strict=True))
        lower, upper = (4 * medium - coarse) / 3, (4 * fine - medium) / 3
        spectra[n] = (16 * upper - lower) / 15
    return spectra
