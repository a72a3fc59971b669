"""A named model as a diagram, with the name of each parameter where it acts.

The past is at the top, and nothing is to scale. Each epoch is one unit high: the ancestor's runs from 1 down to 0, and
epoch k after it from −k down to −k − 1. A population is a tube, and a parameter that has no place is listed below.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsfs._history import Timeline

from ..models._model import ModelSpec
from ..models._split_history import ADMIXTURE_SHARE, ANCESTOR, Direction, Era, SplitEpoch, SplitHistory, sampled_keys
from ._axes import DATA, FAINT, LITERAL, MODEL

_PARAMETER: dict[str, Any] = {"color": MODEL, "family": "monospace", "fontsize": 8, "ha": "center", "va": "center"}
_POPULATION: dict[str, Any] = _PARAMETER | {"color": DATA, "fontsize": 9}
_TUBE: dict[str, Any] = {"facecolor": "#dfe5eb", "edgecolor": DATA, "linewidth": 0.8}
_ARROW: dict[str, Any] = {"color": FAINT, "shrinkA": 0, "shrinkB": 0}

# The distance between neighbouring populations.
_SPACING = 3.0
# Half the width of a tube: as a rule, after a sudden change of size, and at the end of exponential growth.
_HALF_WIDTH = 0.55
_CHANGED_HALF_WIDTH = 0.75
_GROWN_HALF_WIDTH = 0.95


def diagrams(models: Sequence[ModelSpec]) -> Figure:
    """A figure with a diagram of each model, three to a row."""
    columns = min(len(models), 3)
    rows = math.ceil(len(models) / columns)
    figure = Figure((4.2 * columns, 3.0 * rows), layout="constrained")
    for number, model in enumerate(models, 1):
        ax = figure.add_subplot(rows, columns, number)
        ax.set_axis_off()
        ax.set_title(model.name, fontsize="medium", **LITERAL)
        diagram = _Diagram(ax)
        if model.splits:
            _draw_splits(diagram, model.splits)
        else:
            _draw_one_population(diagram, model)
        diagram.list_the_rest(list(model.kinds))
    return figure


class _Diagram:
    """An axis, and the names of the parameters that have been written on it."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.written: set[str] = set()

    def write(self, name: str, x: float, y: float, **style: Any) -> None:
        """Write a parameter's name, unless it has been written already."""
        if name not in self.written:
            self.ax.text(x, y, name, **(_PARAMETER | style))
            self.written.add(name)

    def tube(self, x: float, top: float, start: float, end: float) -> None:
        """A population through one epoch, in which its half-width changes exponentially from `start` to `end`."""
        half_widths = np.geomspace(start, end, 12)
        heights = np.linspace(top, top - 1, 12)
        self.ax.fill_betweenx(heights, x - half_widths, x + half_widths, **_TUBE)

    def ancestor(self, x: float) -> None:
        self.tube(x, top=1, start=_HALF_WIDTH, end=_HALF_WIDTH)
        self.ax.text(x, 0.5, "N0", **_POPULATION)

    def duration(self, name: str, x: float, top: float) -> None:
        """A double arrow beside one epoch."""
        self.ax.annotate("", (x, top), (x, top - 1), arrowprops={"arrowstyle": "<->", **_ARROW})
        self.write(name, x - 0.1, top - 0.5, ha="right")

    def list_the_rest(self, names: list[str]) -> None:
        rest = [name for name in names if name not in self.written]
        if not rest:
            return
        text = ", ".join(rest) if len(rest) < 6 else f"{rest[0]} to {rest[-1]}"
        if self.written:
            text = f"also {text}"
        self.ax.text(0.5, -0.03, text, transform=self.ax.transAxes, **_PARAMETER)


def _draw_one_population(diagram: _Diagram, model: ModelSpec) -> None:
    diagram.ancestor(0)
    if model.kinds:
        # The tubes are those of an example, whose values all differ so that every change of size shows.
        example = {name: 0.5 + 0.37 * number for number, name in enumerate(model.kinds, 1)}
        _, start_sizes, end_sizes = Timeline.of(model(example))
        for index, (start, end) in enumerate(zip(start_sizes.tolist(), end_sizes.tolist(), strict=True)):
            diagram.tube(0, top=-index, start=_half_width(start), end=_half_width(end))

    for index, epoch in enumerate(model.epochs):
        top = -index
        if epoch.start_size:
            diagram.write(epoch.start_size, 0, top - 0.5)
        if epoch.end_size:
            diagram.write(epoch.end_size, 0, top - 0.85)
        if epoch.growth_rate:
            diagram.write(epoch.growth_rate, 0, top - 0.5)
        if epoch.duration:
            diagram.duration(epoch.duration, -1.7, top)
    diagram.ax.set_xlim(-3.2, 2.4)


def _half_width(size: float) -> float:
    """Half the width of a tube of this relative size, damped and capped so that it stays clear of the arrows."""
    return _HALF_WIDTH * min(size, 4) ** 0.7


def _draw_splits(diagram: _Diagram, history: SplitHistory) -> None:
    sampled = list(sampled_keys(len(history.names)))
    centres = _centres(history, sampled)
    diagram.ancestor(centres[ANCESTOR])

    # The half-width at which each size's tube last ended, by the size's name.
    half_widths: dict[str, float] = {}
    populations_above = {ANCESTOR}
    for index, epoch in enumerate(history.epochs):
        top = -index
        diagram.duration(epoch.duration, -1.3, top)

        populations = set(epoch.sizes)
        founded = [centres[population] for population in populations - populations_above]
        is_admixture = epoch.era == Era.AFTER and history.hybrid and ANCESTOR not in populations_above
        if founded and is_admixture:
            diagram.ax.hlines(top, 0, 2 * _SPACING, color=DATA, linewidth=1.6)
            diagram.write(ADMIXTURE_SHARE, _SPACING / 2, top + 0.12)
        elif founded:
            diagram.ax.hlines(top, min(founded), max(founded), color=DATA, linewidth=1.6)
        populations_above = populations

        growing_epochs = sum(1 for later in history.epochs[index:] if later.final_sizes)
        _draw_sizes(diagram, epoch, top, centres, half_widths, growing_epochs)
        for direction, rate in epoch.rates.items():
            _draw_gene_flow(diagram, epoch, top, centres, direction, rate, is_pulse=False)
        for direction, share in epoch.pulses.items():
            _draw_gene_flow(diagram, epoch, top, centres, direction, share, is_pulse=True)

    bottom = -len(history.epochs)
    has_split = any(epoch.era != Era.BEFORE for epoch in history.epochs)
    for number, population in enumerate(sampled, 1):
        x = centres[population]
        if not has_split:
            # All the samples come from the ancestor's tube.
            x = centres[ANCESTOR] + 0.5 * (number - (len(sampled) + 1) / 2)
        diagram.ax.text(x, bottom - 0.18, population, **_POPULATION)
    diagram.ax.set(xlim=(-2.9, _SPACING * (len(sampled) - 1) + 1.4), ylim=(bottom - 0.35, 1.05))


def _centres(history: SplitHistory, sampled: list[str]) -> dict[str, float]:
    """Where each population stands. Sisters are side by side, and an admixed population is between its parents."""
    order = [population for population in sampled if population not in history.sisters + history.hybrid]
    order += list(history.sisters)
    if history.hybrid:
        order.insert(1, history.hybrid)
    centres = {population: _SPACING * place for place, population in enumerate(order)}
    centres[ANCESTOR] = _SPACING * (len(sampled) - 1) / 2
    if history.sisters:
        # Their ancestor is midway between the second place and the third.
        centres[history.sisters] = 1.5 * _SPACING
    return centres


def _draw_sizes(
    diagram: _Diagram,
    epoch: SplitEpoch,
    top: float,
    centres: dict[str, float],
    half_widths: dict[str, float],
    growing_epochs: int,
) -> None:
    """The tubes of one epoch. Exponential growth is shared evenly among the `growing_epochs` from this one on."""
    final_sizes = epoch.final_sizes
    for population, name in epoch.sizes.items():
        x = centres[population]
        has_changed = name.endswith("_late") or population == ANCESTOR
        start = half_widths.get(name, _CHANGED_HALF_WIDTH if has_changed else _HALF_WIDTH)
        end = start
        if final_sizes:
            end *= (_GROWN_HALF_WIDTH / start) ** (1 / growing_epochs)
        half_widths[name] = end

        diagram.tube(x, top, start, end)
        diagram.write(name, x, top - (0.2 if final_sizes else 0.5))
        if final_sizes and growing_epochs == 1:
            diagram.write(final_sizes[population], x, top - 0.85)


def _draw_gene_flow(
    diagram: _Diagram,
    epoch: SplitEpoch,
    top: float,
    centres: dict[str, float],
    direction: Direction,
    name: str,
    is_pulse: bool,
) -> None:
    """An arrow from source to destination. Each kind and each direction has its height, so that none overlap."""
    destination, source = direction
    tail = centres[source]
    head = centres[destination]
    passes_a_tube = abs(head - tail) > 1.6 * _SPACING
    if is_pulse:
        height = top - 0.04
    elif passes_a_tube:
        height = top - 0.74
    else:
        height = top - 0.4
    if tail < head:
        height -= 0.17

    # The arrow stops short of both centres.
    inset = math.copysign(0.9, head - tail)
    if epoch.era == Era.BETWEEN:
        inset *= 0.7
    style = {"arrowstyle": "->", "linestyle": "--" if is_pulse else "-", **_ARROW}
    diagram.ax.annotate("", (head - inset, height), (tail + inset, height), arrowprops=style)

    # The middle of a long arrow is over the tube that it passes.
    x = 0.75 * tail + 0.25 * head if passes_a_tube else (tail + head) / 2
    diagram.write(name, x, height, bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5})
