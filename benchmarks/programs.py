"""Each program's way to one spectrum at θ = 1. A function here imports its program and returns the work to time."""

from importlib import import_module
from typing import NamedTuple

import numpy as np

# As fitted to the Mende and to the Yoruba of the 1000 Genomes Project.
MENDE, YORUBA = (2.21542, 0.55448, 5.2981, 0.040867), (2.26497, 0.60146)
GAMMA = (0.13985, 2520.7)


class Work(NamedTuple):
    """`history` holds the parameters of step-growth, of two epochs or of none. `S` is a pair for a gamma."""

    name: str
    history: tuple
    n: int
    S: float | tuple | None


def our_spectrum(history, n, S, **options):
    from jaxsfs import Epoch, History, dfe, expected_sfs

    epochs = [Epoch(history[1], history[0])] if len(history) else []
    epochs += [Epoch(history[3], end_size=history[2])] if len(history) == 4 else []
    return expected_sfs(History(epochs), n, S=dfe.Gamma(*S) if np.ndim(S) else S, **options)


def ours(work, accuracy="default", order=0):
    """The spectrum, or the derivative of that order of its sum.

    The history and S are arguments, so nothing that depends on them is kept from one call to the next.
    """
    import jax

    from jaxsfs import expected_sfs  # noqa: F401 (as in a user's program, it is loaded before anything is traced)

    def spectrum(history, S):
        return our_spectrum(history, work.n, S, accuracy=accuracy)

    compiled = jax.jit(
        [None, jax.grad, jax.hessian][order](lambda both: spectrum(*both).sum())
        if order
        else lambda both: spectrum(*both)
    )
    both = jax.device_put((np.array(work.history), None if work.S is None else np.array(work.S)))
    return lambda: compiled(both)


def without_jit(work):
    import_module("jax")
    return lambda: our_spectrum(work.history, work.n, work.S)


def truth(work):
    """From the method of lines at its finest, one S at a time, and for a gamma by a dense quadrature of those."""
    from scipy import stats

    def single(S):
        return np.asarray(our_spectrum(work.history, work.n, S, method="pde", accuracy="high"))

    if not np.ndim(work.S):
        return single(work.S)
    magnitudes = np.exp(np.arange(-14, 12, 0.25))
    masses = 0.25 * magnitudes * stats.gamma.pdf(magnitudes, work.S[0], scale=work.S[1])
    return masses @ np.array([single(-S) for S in magnitudes]) + (1 - masses.sum()) * single(0.0)


def by_moments(work, dt_fac=0.02):
    from moments_script import spectrum

    return lambda: spectrum(work.history, work.n, work.S, dt_fac).data


def step_growth(parameters, sizes, points):
    import dadi

    (nu, tau, nu_final, tau_growth, S), grid = parameters, dadi.Numerics.default_grid(points)
    phi = dadi.Integration.one_pop(dadi.PhiManip.phi_1D(grid, gamma=S), grid, tau, nu, gamma=S)
    phi = dadi.Integration.one_pop(phi, grid, tau_growth, lambda t: nu * (nu_final / nu) ** (t / tau_growth), S)
    return dadi.Spectrum.from_phi(phi, sizes, (grid,))


def by_dadi(work, extra=10, timescale=1e-3):
    """Its manual asks for three grids, the smallest a little larger than the sample."""
    import dadi

    dadi.Integration.timescale_factor = timescale
    grids = [work.n + extra + more for more in (0, 10, 20)]
    return lambda: dadi.Numerics.make_extrap_func(step_growth)([*work.history, work.S or 0], [work.n], grids).data


def dadis_cache(work, strengths=50):
    from dadi import DFE

    model = {0: DFE.DemogSelModels.equil, 2: DFE.DemogSelModels.two_epoch_sel, 4: step_growth}[len(work.history)]
    grids = [max(work.n + 10, 140) + more for more in (0, 10, 20)]
    return DFE.Cache1D(list(work.history), [work.n], model, grids, (1e-4, 2000), strengths, cpus=1)


def by_dadis_cache(work, strengths=50, keep=False):
    from dadi import DFE

    kept = keep and dadis_cache(work, strengths)
    return lambda: (kept or dadis_cache(work, strengths)).integrate(list(work.S), None, DFE.PDFs.gamma, 1.0).data


def by_fastdfe(work):
    """It keeps its table from the first call, as it can at constant size. Its S is twice ours."""
    import fastdfe
    from fastdfe.discretization import Discretization

    fastdfe.logger.setLevel("ERROR")
    table, family, (shape, scale) = Discretization(n=work.n), fastdfe.GammaExpParametrization(), work.S
    parameters = {"S_d": -2 * shape * scale, "b": shape, "p_b": 0, "S_b": 1, "h": 0.5}
    return lambda: np.pad(table.model_selection_sfs(family, parameters), 1)
