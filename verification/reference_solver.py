"""An independent solver of the forward equation, which shares no code and no scheme with jaxsfs.

Second-order finite volumes in logit(x), SciPy's adaptive Radau in time, and Richardson extrapolation over three grids.
"""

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


def _operator(y, size, S, h):
    """The matrix over all nodes, and so with boundary columns, of exponentially fitted fluxes."""
    x, rest = expit(y), expit(-y)
    gaps = np.where(y[1:] < 0, np.diff(x), -np.diff(rest))
    middle = (x[1:] + x[:-1]) / 2
    peclet = 4 * size * S * (h + (1 - 2 * h) * middle) * gaps
    # Fitting costs an order where selection dominates, so it is blended in only beyond the sample's sight.
    unseen = expit(-(y[1:] + 24)) + expit(y[1:] - 20)
    with np.errstate(over="ignore"):
        backward = unseen / exprel(peclet) + (1 - unseen) * (1 - peclet / 2)
    left, right = (backward + peclet) / gaps, backward / gaps
    scale = (x * rest)[1:-1] / (size * (gaps[1:] + gaps[:-1]))
    bands = [scale * left[:-1], -scale * (right[:-1] + left[1:]), scale * right[1:]]
    return sparse.diags(bands, [0, 1, 2], shape=(len(y) - 2, len(y)), format="csc")


def _solve(y, epochs, S, h):
    ancestral = _operator(y, 1.0, S, h)
    g = spsolve(ancestral[:, 1:-1], -ancestral[:, 0].toarray().ravel())
    for duration, start, end in epochs:

        def size(t, duration=duration, start=start, end=end):
            return start * (end / start) ** (t / duration)

        solution = solve_ivp(
            lambda t, g: _operator(y, size(t), S, h) @ np.concatenate([[size(t)], g, [0]]),
            (0, duration),
            g,
            method="Radau",
            jac=lambda t, g: _operator(y, size(t), S, h)[:, 1:-1],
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
