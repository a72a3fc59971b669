"""Figures for a paper: units, upright steps, and several results on one axis."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from reference import DATA

from jaxsfs.inference import load, plot


@pytest.fixture(scope="module")
def fitted():
    return load(DATA / "stored-fit")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(("units", "years"), [("generations", 1), ("years", 29), ("real", 29)])
def test_a_sudden_step_is_upright_at_its_time_in_real_units(fitted, ax, units, years):
    nu, tau, theta = (fitted.parameters[name].estimate for name in ("nu", "tau", "theta"))
    N0 = theta / (4 * fitted.units.mutation_rate * fitted.units.length)
    times, sizes = plot.sizes(fitted, ax, units=units).lines[0].get_data()
    (step,) = np.flatnonzero(np.abs(np.diff(sizes)) > 1e-6)
    np.testing.assert_allclose(times[step : step + 2], 2 * N0 * tau * years)
    np.testing.assert_allclose(sizes[[0, -1]], [nu * N0, N0])
    assert (ax.get_ylabel(), ax.child_axes) == ("individuals", [])


def test_two_histories_share_an_axis_only_in_one_unit(fitted, ax):
    N0 = fitted.real_units["N0"]
    larger = replace(fitted, real_units={"N0": replace(N0, estimate=100 * N0.estimate)})
    plot.sizes(larger, ax, color="teal", label=r"$\no{$")
    plot.sizes(fitted, ax, label="small").figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"$\no{$", "small"]
    assert same_color(ax.lines[0].get_color(), "teal")
    assert ax.get_ylim()[0] < N0.estimate < 100 * N0.estimate < ax.get_ylim()[1]
    with pytest.raises(ValueError, match="same units="):
        plot.sizes(fitted, ax, units="generations")
    ax.clear()
    assert plot.sizes(fitted, ax, units="generations").get_xlabel() == "generations ago"


def test_the_other_sides_go_when_a_second_result_comes(fitted, ax):
    assert plot.sizes(fitted, ax).child_axes
    assert not plot.sizes(fitted, ax).child_axes


def test_shares_of_sites_sum_to_one(fitted, ax):
    assert plot.spectrum(fitted, ax, units="share").lines[0].get_ydata().sum() == pytest.approx(1)


def test_the_bars_of_two_results_do_not_overlap(fitted, ax):
    for label in "ab":
        plot.selection(fitted, ax, label=label)
    spans = sorted((bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches)
    assert len(spans) == 8
    assert all(left[1] <= right[0] + 1e-9 for left, right in pairwise(spans))
    assert sorted(line.get_xdata()[0] for line in ax.lines) == pytest.approx(np.mean(spans, axis=1))


def test_four_panels_in_seven_inches_keep_their_labels_apart(fitted):
    figure = Figure((7, 5.5), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    for draw, ax in zip((plot.spectrum, plot.residuals, plot.sizes, plot.selection), panels, strict=True):
        draw(fitted, ax, label="one")
    figure.draw_without_rendering()
    for ax in panels:
        low, high = ax.get_xlim()
        boxes = [text.get_window_extent() for text in ax.get_xticklabels() if low <= text.get_position()[0] <= high]
        assert len(boxes) > 1
        assert not any(left.overlaps(right) for left, right in pairwise(boxes))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda result, ax: plot.sizes(replace(result, real_units={}), ax, units="years"), "--mutation-rate"),
        (lambda result, ax: plot.selection(result, ax, units="s"), "--masses"),
        (lambda result, ax: plot.spectrum(result, ax, color="nocolour"), "color must be"),
    ],
)
def test_what_cannot_be_drawn_is_refused(fitted, ax, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(fitted, ax)
