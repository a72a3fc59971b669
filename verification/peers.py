"""Both engines against dadi and moments, where those are accurate: mild selection, with fine settings."""

import dadi
import moments
import numpy as np
from reference import error
from report import Check

from jaxsfs import Epoch, History, expected_sfs

N_SAMPLED = 20
NU, TAU, NU_FINAL, TAU_GROWTH = 0.5, 0.2, 4.0, 0.1
HISTORY = History([Epoch(TAU, NU), Epoch(TAU_GROWTH, end_size=NU_FINAL)])


def growing(t):
    return NU * (NU_FINAL / NU) ** (t / TAU_GROWTH)


def by_dadi(S, h):
    def model(_, sample_sizes, points):
        grid = dadi.Numerics.default_grid(points)
        density = dadi.PhiManip.phi_1D(grid, gamma=S, h=h)
        density = dadi.Integration.one_pop(density, grid, TAU, NU, gamma=S, h=h)
        density = dadi.Integration.one_pop(density, grid, TAU_GROWTH, growing, gamma=S, h=h)
        return dadi.Spectrum.from_phi(density, sample_sizes, (grid,))

    dadi.Integration.timescale_factor = 1e-5
    return dadi.Numerics.make_extrap_func(model)(None, (N_SAMPLED,), [400, 500, 600]).data


def by_moments(S, h):
    # Its closure is better in a larger sample, which is then projected down.
    spectrum = moments.Spectrum(moments.LinearSystem_1D.steady_state_1D(10 * N_SAMPLED, gamma=S, h=h))
    spectrum.integrate([NU], TAU, dt_fac=0.002, gamma=S, h=h)
    spectrum.integrate(lambda t: [growing(t)], TAU_GROWTH, dt_fac=0.002, gamma=S, h=h)
    return np.asarray(spectrum.project([N_SAMPLED]).data)


def checks():
    for name, peer in {"dadi": by_dadi, "moments": by_moments}.items():
        for S, h in [(0.0, 0.5), (-5.0, 0.2), (3.0, 0.5)]:
            theirs = peer(S, h)[1:-1]
            found = max(error(expected_sfs(HISTORY, N_SAMPLED, S=S, h=h, method=m), theirs) for m in ("moments", "pde"))
            yield Check(name, f"decline, then growth, S = {S:g}, h = {h}", "error, worse engine", found, 1e-3)
