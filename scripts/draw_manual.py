"""Draw the pictures of the manual's first page, and a diagram of each named model.

python scripts/draw_manual.py [FOLDER]
"""

import argparse
import io
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

from jaxsfs import Demography, History, dfe, expected_sfs
from jaxsfs.inference import fit, simulate
from jaxsfs.inference.models._histories import lone_models
from jaxsfs.inference.models._splits import split_model
from jaxsfs.inference.reporting._diagrams import diagrams

FIGURES = Path(__file__).parents[1] / "docs" / "figures"

BLUE = "#1f3b57"
ORANGE = "#d95f02"
GREEN = "#1b9e77"
GREY = "#8c8c8c"

N = 20  # sampled chromosomes
COPIES = np.arange(1, N)  # the entries whose sites vary
THETA = 10_000.0
POINTS_PER_EPOCH = 30

# The values with which each model of one population is drawn.
EXAMPLE_VALUES = {
    "constant": {},
    "two-epoch": {"nu": 3.0, "tau": 0.3},
    "growth": {"R": 5.0, "tau": 0.3},
    "step-growth": {"nu": 0.5, "tau": 0.25, "nu_final": 4.0, "tau_growth": 0.15},
    "three-epoch": {"nu1": 0.3, "tau1": 0.15, "nu2": 2.5, "tau2": 0.2},
}
MODELS_OF_TWO = ("panmixia", "isolation", "migration", "ancient-migration", "secondary-contact")
MODELS_OF_THREE = ("isolation", "migration+symmetric+adjacent", "admixture")


class DatedEpoch(NamedTuple):
    """An epoch whose start and end are times before the present, in 2·N0 generations."""

    start: float
    end: float
    start_size: float
    end_size: float


def dated_epochs(history: History) -> list[DatedEpoch]:
    """A history's epochs, oldest first, with their default sizes filled in."""
    epochs = []
    start = float(history.duration)
    size = 1.0
    for epoch in history.epochs:
        if epoch.start_size is not None:
            size = float(epoch.start_size)
        start_size = size
        if epoch.end_size is not None:
            size = float(epoch.end_size)
        end = start - float(epoch.duration)
        epochs.append(DatedEpoch(start, end, start_size=start_size, end_size=size))
        start = end
    return epochs


def size_curve(history: History, oldest: float) -> tuple[np.ndarray, np.ndarray]:
    """Times from `oldest` ago to the present, and the size at each."""
    ancestral = DatedEpoch(start=oldest, end=float(history.duration), start_size=1.0, end_size=1.0)
    times = []
    sizes = []
    for epoch in [ancestral, *dated_epochs(history)]:
        times.append(np.linspace(epoch.start, epoch.end, POINTS_PER_EPOCH))
        sizes.append(np.geomspace(epoch.start_size, epoch.end_size, POINTS_PER_EPOCH))
    return np.concatenate(times), np.concatenate(sizes)


def two_panels(height: float = 2.7) -> Figure:
    figure = Figure(figsize=(8, height), layout="constrained")
    for axis in figure.subplots(1, 2):
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def label_time_axis(axis: Axes, oldest: float) -> None:
    axis.set(xlim=(oldest, 0), xlabel="time ago, in 2·N0 generations", ylabel="size / N0")


def label_copies_axis(axis: Axes, ylabel: str) -> None:
    axis.set(xticks=[1, 5, 10, 15, 19], xlabel=f"copies of the derived allele, among {N}", ylabel=ylabel)


def draw_spectrum(axis: Axes, spectrum: jax.Array, colour: str, label: str | None = None) -> None:
    axis.plot(COPIES, spectrum[COPIES], "o-", color=colour, markersize=3, label=label)


# The pictures of the first page.


def from_genotypes() -> Figure:
    """Six chromosomes at twelve sites, and their spectrum."""
    # The chromosomes that carry the derived allele at each site.
    carriers = [[1], [0, 3], [4], [0, 2, 3], [2], [1, 5], [0, 1, 2, 3, 5], [5], [0, 2, 3], [0], [1, 5], [3]]
    is_derived = np.zeros((6, len(carriers)), dtype=bool)
    for site, chromosomes in enumerate(carriers):
        is_derived[chromosomes, site] = True
    copies = is_derived.sum(axis=0)

    figure = two_panels()
    genotypes, bars = figure.axes

    rows, columns = np.indices(is_derived.shape)
    colours = np.where(is_derived, ORANGE, "white")
    genotypes.hlines(range(6), -0.6, len(carriers) - 0.4, color=GREY, linewidth=0.8, zorder=0)
    genotypes.scatter(columns.ravel(), rows.ravel(), s=90, c=colours.ravel(), edgecolors=GREY, linewidths=0.8)
    genotypes.set_xticks(range(len(carriers)), labels=copies)
    genotypes.set(yticks=[], ylim=(-0.6, 5.6), ylabel="6 chromosomes", xlabel="copies of the derived allele (orange)")
    genotypes.set_title(f"{len(carriers)} sites that vary", loc="left", fontsize="medium")
    genotypes.spines[["left", "bottom"]].set_visible(False)
    genotypes.tick_params(length=0)

    spectrum = np.bincount(copies)
    bars.bar(range(1, 6), spectrum[1:], color=BLUE)
    bars.set(xlabel="copies of the derived allele", ylabel="sites")
    bars.set_title("Their spectrum", loc="left", fontsize="medium")
    return figure


def effect_of_history() -> Figure:
    """Growth, decline and a constant size, and the shape of the spectrum under each."""
    cases = [("grew fivefold", 5.0, ORANGE), ("shrank fivefold", 0.2, GREEN), ("constant", 1.0, GREY)]
    oldest = 0.5

    figure = two_panels()
    size_axis, share_axis = figure.axes
    for label, nu, colour in cases:
        history = History.step(nu, tau=0.2)
        times, sizes = size_curve(history, oldest)
        size_axis.plot(times, sizes, color=colour, linewidth=2)
        spectrum = expected_sfs(history, N)
        draw_spectrum(share_axis, spectrum / spectrum.sum(), colour, label)

    label_time_axis(size_axis, oldest)
    size_axis.set_ylim(bottom=0)
    label_copies_axis(share_axis, "share of the sites that vary")
    share_axis.set_ylim(bottom=0)
    share_axis.legend(frameon=False)
    return figure


def effect_of_selection() -> Figure:
    """The height and the shape of the spectrum under four kinds of selection."""
    cases = [
        ("beneficial, S = 5", 5.0, GREEN),
        ("neutral", None, GREY),
        ("harmful, S = −5", -5.0, ORANGE),
        ("harmful, a gamma distribution", dfe.Gamma(shape=0.2, scale=500.0), BLUE),
    ]

    figure = two_panels()
    site_axis, share_axis = figure.axes
    for label, S, colour in cases:
        spectrum = expected_sfs(History([]), N, theta=1000.0, S=S)
        draw_spectrum(site_axis, spectrum, colour, label)
        draw_spectrum(share_axis, spectrum / spectrum.sum(), colour, label)

    label_copies_axis(site_axis, "sites, for θ = 1,000")
    site_axis.set_ylim(bottom=0)
    label_copies_axis(share_axis, "share of the sites that vary")
    share_axis.set_ylim(bottom=0)
    share_axis.legend(frameon=False)
    return figure


def effect_of_a_split() -> Figure:
    """Three joint spectra as heat maps."""
    cases = [("a recent split", 0.02, 0.0), ("an old split", 1.0, 0.0), ("an old split, with migration", 1.0, 2.0)]
    split = Demography("ancestor").split("ancestor", "A", "B")

    figure = Figure(figsize=(8, 2.7), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for axis, (title, tau, rate) in zip(axes, cases, strict=True):
        demography = split.epoch(tau, migration={("A", "B"): rate, ("B", "A"): rate})
        spectrum = np.asarray(expected_sfs(demography, {"A": N, "B": N}, theta=THETA))
        image = axis.imshow(np.ma.masked_less(spectrum, 1), origin="lower", norm=LogNorm(1, THETA))
        axis.set(xticks=[0, 10, 20], yticks=[0, 10, 20], xlabel="derived copies in B", facecolor="#eeeeee")
        axis.set_title(title, loc="left", fontsize="medium")

    axes[0].set_ylabel("derived copies in A")
    figure.colorbar(image, ax=axes, label="sites; grey is under 1", format="{x:,.0f}", shrink=0.85)
    return figure


# The diagrams of the models.


def history_and_spectrum(history: History, oldest: float) -> Figure:
    """A history's size through time, beside its spectrum over that of a constant size."""
    figure = two_panels(height=2.5)
    size_axis, spectrum_axis = figure.axes

    times, sizes = size_curve(history, oldest)
    size_axis.fill_between(times, sizes, color=BLUE, alpha=0.12, linewidth=0)
    size_axis.plot(times, sizes, color=BLUE)
    label_time_axis(size_axis, oldest)

    # At a constant size, entry i is θ / i.
    ratios = expected_sfs(history, N) * np.arange(N + 1)
    spectrum_axis.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    draw_spectrum(spectrum_axis, ratios, BLUE)
    label_copies_axis(spectrum_axis, "sites / those at constant N0")
    spectrum_axis.set_ylim(0, 2.5)
    return figure


def write_parameter(
    axis: Axes, name: str, time: float, size: float, offset: tuple[int, int] = (0, 5), align: str = "center"
) -> None:
    """Write a parameter's name near a point of the history. `offset` is in points, to the right and up."""
    style = {"color": ORANGE, "family": "monospace", "weight": "bold"}
    axis.annotate(name, xy=(time, size), xytext=offset, textcoords="offset points", ha=align, **style)


def named_model(name: str, values: dict[str, float]) -> Figure:
    """A model of one population, with the name of each parameter where it acts."""
    model = lone_models(N)[name]
    history = model(values)

    figure = history_and_spectrum(history, oldest=0.55)
    axis = figure.axes[0]
    # The durations are arrows below the size 0.
    arrow_level = -0.3
    axis.set(ylim=(-1.05, 5), yticks=range(6))
    axis.annotate("N0", xy=(0.5, 1), xytext=(0, 5), textcoords="offset points", ha="center", color=BLUE)

    for epoch, parameters in zip(dated_epochs(history), model.epochs, strict=True):
        middle = (epoch.start + epoch.end) / 2
        arrow = {"arrowstyle": "<->", "color": ORANGE, "shrinkA": 0, "shrinkB": 0}
        axis.annotate("", xy=(epoch.start, arrow_level), xytext=(epoch.end, arrow_level), arrowprops=arrow)
        write_parameter(axis, parameters.duration, middle, arrow_level, offset=(0, -13))

        if parameters.start_size:
            write_parameter(axis, parameters.start_size, middle, epoch.start_size)
        if parameters.end_size:
            write_parameter(axis, parameters.end_size, epoch.end, epoch.end_size, offset=(-7, -2), align="right")
        if parameters.growth_rate:
            middle_size = np.sqrt(epoch.start_size * epoch.end_size)
            write_parameter(axis, parameters.growth_rate, middle, middle_size, offset=(-7, 5), align="right")
    return figure


def flexible_model() -> Figure:
    """The flexible model's fit to the spectrum of the three-epoch diagram."""
    truth = EXAMPLE_VALUES["three-epoch"] | {"theta": THETA}
    data = simulate("three-epoch", N, truth, expected=True)
    history = fit(data, "flexible").history
    epochs = dated_epochs(history)

    # Time is on a log scale, so the axis must stop short of the present.
    oldest = 2 * epochs[0].start
    newest = epochs[-1].start / 3
    largest = max(epoch.end_size for epoch in epochs)
    figure = history_and_spectrum(history, oldest)
    axis = figure.axes[0]
    axis.set(xscale="log", xlim=(oldest, newest), ylim=(0, 1.25 * largest))
    axis.xaxis.set_major_formatter("{x:g}")

    # There is room to name only the first two sizes and the last.
    for number in (1, 2, len(epochs)):
        epoch = epochs[number - 1]
        middle = np.sqrt(epoch.start * max(epoch.end, newest))
        write_parameter(axis, f"nu{number}", middle, epoch.start_size)
    return figure


def models_of_splits() -> Figure:
    """The diagrams that `jaxsfs models` draws, for the bases of two populations and some of three."""
    models = [split_model(name, ("1", "2")) for name in MODELS_OF_TWO]
    models += [split_model(name, ("1", "2", "3")) for name in MODELS_OF_THREE]
    return diagrams(models)


def save(figure: Figure, path: Path, is_heat_map: bool = False) -> None:
    """Write a figure with a palette of colours, which makes the file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    image = Image.open(drawn).convert("RGB")

    # A heat map needs more colours, and the method that suits it would tint the white of the others.
    if is_heat_map:
        image = image.quantize(colors=256, method=Image.Quantize.FASTOCTREE)
    else:
        image = image.quantize(colors=128, method=Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FIGURES)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)

    save(from_genotypes(), folder / "spectrum.png")
    save(effect_of_history(), folder / "effect-of-history.png")
    save(effect_of_selection(), folder / "effect-of-selection.png")
    save(effect_of_a_split(), folder / "effect-of-a-split.png", is_heat_map=True)
    for name, values in EXAMPLE_VALUES.items():
        save(named_model(name, values), folder / f"model-{name}.png")
    save(flexible_model(), folder / "model-flexible.png")
    save(models_of_splits(), folder / "models-of-splits.png")


if __name__ == "__main__":
    main()
