"""A figure for a paper, 7 inches wide: the histories and the selection of two populations, side by side.

python examples/four_panels.py [FILE ...]
"""

import sys

from matplotlib import pyplot

from jaxsfs.inference import Selected, Units, fit, plot, simulate

UNITS = Units(mutation_rate=1.25e-8, length=2e7, generation_time=29)
THETA_RATIO = 2.3
# Bins of s, unlike those of S = 2·N0·s, mean the same in populations of different size.
MASSES = {"s": [-1e-2, -1e-3, -1e-4]}
COLOURS = {"mainland": "#d55e00", "island": "#0072b2"}


def simulate_and_fit(nu, tau, theta, seed):
    """Fit history and selection to spectra drawn from these values."""
    # With your own data, read the two spectra with Spectrum.read, or load the folder of a fit.
    neutral = simulate("two-epoch", 20, {"nu": nu, "tau": tau, "theta": theta}, seed=seed)
    # The scale of S is in proportion to θ, and so to N0. Every population then has the same distribution of s.
    parameters = {"nu": nu, "tau": tau, "theta": THETA_RATIO * theta, "shape": 0.2, "scale": 0.05 * theta}
    missense = simulate("two-epoch", 20, parameters, dfe="gamma", seed=seed + 2)

    selected = Selected("missense", missense, theta_ratio=THETA_RATIO)
    return fit(neutral, "two-epoch", selected=[selected], units=UNITS, masses=MASSES)


results = {
    "mainland": simulate_and_fit(nu=3.0, tau=0.25, theta=10_000, seed=0),  # grew from 10,000 to 30,000
    "island": simulate_and_fit(nu=0.4, tau=0.08, theta=16_000, seed=1),  # shrank from 16,000 to 6,400
}

# Font type 42 keeps a PDF's text editable.
pyplot.rcParams.update({"font.size": 8, "pdf.fonttype": 42})
figure, panels = pyplot.subplot_mosaic("AB;CD", figsize=(7, 5.2), layout="constrained")
for name, result in results.items():
    colour = COLOURS[name]
    plot.spectrum(result, panels["A"], units="share", color=colour, label=name)
    plot.residuals(result, panels["B"], color=colour, label=name)
    plot.sizes(result, panels["C"], units="years", color=colour, label=name)
    plot.selection(result, panels["D"], units="s", color=colour, label=name)

for letter, panel in panels.items():
    panel.text(-0.2, 1.03, letter, transform=panel.transAxes, fontsize=11, fontweight="bold")

paths = sys.argv[1:] or ["four-panels.pdf"]
for path in paths:
    figure.savefig(path, dpi=130)
