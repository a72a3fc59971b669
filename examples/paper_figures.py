"""Figures 1 to 7 of Evans, Shvets and Slatkin, for their model of human history.

python examples/paper_figures.py [FOLDER]
"""

import argparse
import math
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

from jaxsfs import History, expected_sfs
from jaxsfs.theory import Diffusion, power_moment_sfs, simulate_coalescent

jax.config.update("jax_enable_x64", True)

# A population of 10,000 has grown exponentially for 6,000 generations.
R = 40.0
NOW = 0.3
HISTORY = History.growth(R, NOW)
CONSTANT_SIZE = History([])
STRENGTHS = (0.0, 2.0, -2.0)

GREY = "#7f7f7f"
ORANGE = "#d95f02"
BLUE = "#1f3b57"


def new_figure(title, panels):
    """A figure with a row of axes."""
    figure = Figure(figsize=(5 * panels, 3.7), layout="constrained")
    figure.suptitle(title, fontsize=11)
    figure.subplots(1, panels)
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def population_figure(S):
    """Figures 1 to 3: the population's spectrum before the growth and today."""
    rare = np.geomspace(1e-9, 0.01, 200)
    common = np.linspace(0.01, 0.999, 300)
    x = np.union1d(rare, common)
    solution = Diffusion.wright_fisher(HISTORY, S).solve([0.0, NOW])

    figure = new_figure(f"The population's spectrum, R = {R:g}, S = {S:g}", panels=2)
    linear, logarithmic = figure.axes

    f_before, f_today = solution.f(x)
    linear.plot(x, f_before, color=GREY, label="t = 0")
    linear.plot(x, f_today, color=ORANGE, label=f"t = {NOW}")
    linear.set(xlim=(0, 1), ylim=(0, 100), xlabel="frequency x", ylabel="f(x, t)")
    linear.legend(frameon=False)

    g_before, g_today = solution.g(x)
    logarithmic.loglog(x, g_before, color=GREY)
    logarithmic.loglog(x, g_today, color=ORANGE)
    logarithmic.set(ylim=(1e-2, 1e6), xlabel="frequency x", ylabel="g(x, t) = x (1 − x) f(x, t)")
    return figure


def sample_figure(S, n=20):
    """Figures 4 to 6: a sample's spectrum before the growth and today, with the paper's own method as dots."""
    i = np.arange(1, n)
    before = expected_sfs(CONSTANT_SIZE, n, S=S)[i]
    today = expected_sfs(HISTORY, n, S=S)[i]
    # With no tolerance, the power moments show their rounding error and are not refused.
    by_power_moments = power_moment_sfs(HISTORY, n, S=S, tolerance=math.inf).spectrum[i]

    figure = new_figure(f"A sample of {n}, R = {R:g}, S = {S:g}", panels=1)
    axis = figure.axes[0]
    axis.semilogy(i, before, color=GREY, label="t = 0")
    axis.semilogy(i, today, color=ORANGE, label=f"t = {NOW}")
    axis.plot(i, by_power_moments, "o", color=BLUE, markersize=3.5, label=f"t = {NOW}, power moments")
    axis.set(xticks=i[::2], xlabel="derived-allele count i", ylabel="expected sites")
    axis.legend(frameon=False)
    return figure


def simulation_figure(n=40):
    """Figure 7: a neutral sample by the paper's method, by `expected_sfs` and by simulation."""
    i = np.arange(1, n)
    exact = np.asarray(expected_sfs(HISTORY, n))[i]
    by_power_moments = power_moment_sfs(HISTORY, n, tolerance=math.inf).spectrum[i]
    simulation = simulate_coalescent(HISTORY, n)
    simulated = simulation.spectrum[i]
    half_interval = 1.96 * simulation.se[i]

    figure = new_figure(f"A neutral sample of {n} at t = {NOW}, R = {R:g}", panels=2)
    spectra, gaps = figure.axes
    dots = {"fmt": "o", "color": BLUE, "markersize": 3, "elinewidth": 0.8}

    spectra.plot(i, by_power_moments, color=GREY, linewidth=0.8, label="power moments, as in the paper")
    spectra.plot(i, exact, color=ORANGE, label="expected_sfs")
    spectra.errorbar(i, simulated, yerr=half_interval, label="Griffiths–Tavaré simulation", **dots)
    spectra.set(ylim=(-0.05, 0.4), xlabel="derived-allele count i", ylabel="expected sites (first two off the scale)")
    spectra.legend(frameon=False, fontsize=9)

    gap_in_percent = 100 * (simulated / exact - 1)
    gaps.axhline(0, color=ORANGE)
    gaps.errorbar(i, gap_in_percent, yerr=100 * half_interval / exact, **dots)
    gaps.set(xlabel="derived-allele count i", ylabel="simulation − expected_sfs (%), 95% bars")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default="paper-figures")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    figures = [population_figure(S) for S in STRENGTHS]
    figures += [sample_figure(S) for S in STRENGTHS]
    figures.append(simulation_figure())
    for number, figure in enumerate(figures, start=1):
        figure.savefig(folder / f"figure-{number}.png", dpi=100)
    print(f"Wrote seven figures to {folder}")
