"""The pictures of several populations."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from reference import DATA

from jaxsfs import Demography, Spectrum
from jaxsfs.inference import load, plot


@pytest.fixture(scope="module")
def fitted():
    """Of `migration` with nu1 = 2, nu2 = 0.5, tau = 0.5, m12 = 1 and m21 = 0.5, named by numbers."""
    stored = load(DATA / "stored-joint-fit")
    history = Demography("0").split("0", "2", "1").epoch(0.5, {"2": 2.0, "1": 0.5}, {("1", "2"): 1.2, ("2", "1"): 0.5})
    data = Spectrum(stored.data.counts, stored.data.mask, True, labels=["2", "1"])
    return replace(stored, history=history, data=data, model="a model")


def undetermined(rows, *names):
    return rows | {name: replace(rows[name], se=None, interval=None, determined=False) for name in names}


def with_loose_N0(result):
    parameters = undetermined(result.parameters, *result.parameters)
    return replace(result, parameters=parameters, real_units=undetermined(result.real_units, "N0"))


def sizes_under(ax):
    return [label.get_text().split("\n")[1] for label in ax.get_xticklabels()]


def test_sizes_and_dates_are_real_though_N0_is_not_determined(fitted):
    N0 = fitted.real_units["N0"].estimate
    ax = plot.demography(with_loose_N0(fitted), Figure().subplots())
    assert ax.get_ylabel() in ("years ago", "generations ago")
    assert [float(text.replace(",", "")) for text in sizes_under(ax)] == pytest.approx([2 * N0, N0 / 2], rel=5e-3)
    assert "N0" not in ax.get_title(loc="left")
    assert "Not determined" not in ax.get_title(loc="left")
    assert "size not\ndetermined" in [text.get_text() for text in ax.texts]


def test_with_no_real_units_a_loose_N0_gives_way_to_a_size_of_today(fitted):
    ax = plot.demography(replace(with_loose_N0(fitted), real_units={}, units=None), Figure().subplots())
    assert sizes_under(ax) == ["1", "0.25"]
    assert ax.get_xlabel().endswith("relative to N, that of 2")


def test_arrows_go_from_source_to_destination_and_are_thicker_for_more_migrants(fitted):
    ax = plot.demography(fitted, Figure().subplots())
    centres = dict(zip(("_2", "_1"), ax.get_xticks(), strict=True))
    arrows = {arrow.get_gid(): arrow for arrow in ax.patches if arrow.get_gid()}
    # A half of 2·N0·m times the size: 1.2 individuals a generation into 2, and 0.125 into 1.
    assert arrows["_1 to _2"].get_linewidth() > arrows["_2 to _1"].get_linewidth() >= 1
    for name, arrow in arrows.items():
        source, destination = name.split(" to ")
        (tail, _), (head, _) = arrow._posA_posB
        assert (head > tail) == (centres[destination] > centres[source])
        assert arrow.get_edgecolor()[3] == 1


def test_an_empty_cell_is_white_and_a_masked_one_is_not(fitted):
    counts = fitted.data.counts.copy()
    counts[2, 1] = 0
    data = Spectrum(counts, fitted.data.mask, True, labels=fitted.data.labels)
    ax = plot.joint(replace(fitted, data=data), Figure().subplots(), view="data")
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]

    def colour_of(row, column):
        x, y = ax.transData.transform((column, row)).astype(int)
        return pixels[y - 5 : y + 5, x - 5 : x + 5].mean(axis=(0, 1))

    assert data.mask[1, 0]
    assert colour_of(2, 1).min() == 255
    for masked in (colour_of(1, 0), colour_of(4, 5)):
        assert np.ptp(masked) < 1
        assert masked.max() < 220
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["masked or folded", "no sites"]
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("2", "1")
