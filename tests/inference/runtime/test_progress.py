"""The progress of long steps, and the early end of a test by simulation."""

import re
import time

import numpy as np
import pytest
from fits import EQUILIBRIUM, linked

from jaxsfs import Spectrum
from jaxsfs.inference import fit
from jaxsfs.inference.runtime import _progress
from jaxsfs.inference.runtime._progress import Meter, reporter, track
from jaxsfs.inference.runtime._work import ask, run
from jaxsfs.inference.uncertainty._nesting import sequential_p_value


@pytest.fixture
def frequent_lines(monkeypatch):
    monkeypatch.setattr(_progress, "_SHORTEST_GAP", 0.02)
    monkeypatch.setattr(_progress, "_LONGEST_GAP", 0.02)


def test_the_time_left_goes_by_the_work_done_since_compiling():
    meter = Meter("Fitting", begun=0.0)
    meter.update(300, 1000, skipped=200, now=20.0)
    assert meter.line(20.0) == "Fitting: 300 of 1,000, 0:00:20 gone, about 0:02:20 left"
    meter.update(600, 1000, skipped=200, now=23.0)
    assert meter.line(23.0) == "Fitting: 600 of 1,000, 0:00:23 gone, about 0:00:04 left"


def test_rounds_add_up_and_give_only_a_least_time():
    meter = Meter("Searching", begun=time.monotonic() - 60)
    for done, total in [(0, 8), (8, 8), (0, 16), (4, 16)]:
        meter.update_round(done, total)
    assert meter.line(meter.begun + 60) == "Searching: 12 of 24 climbs so far, 0:01:00 gone, at least 0:01:00 left"


def test_a_log_gets_one_line_of_a_short_step(capsys):
    with track("Reading [b]", shown=True) as meter:
        meter.update(1, 2)
    assert capsys.readouterr().err == "Reading [b]...\n"


def test_a_log_gets_the_count_and_the_time_left_while_nothing_reports(capsys, frequent_lines):
    with track("Sampling", shown=True):
        reporter(is_whole_step=True)(1, 1000)
        deadline, text = time.monotonic() + 30, ""
        while "left" not in text and time.monotonic() < deadline:
            time.sleep(0.02)
            text += capsys.readouterr().err
    assert re.search(r"Sampling: 1 of 1,000, .*about \d+:\d\d:\d\d left", text)


def test_an_interrupted_step_stops_writing(capsys, frequent_lines):
    class Interrupted:
        shape = None

        def run_all(self, jobs, in_batch):
            raise KeyboardInterrupt

    def work():
        with track("Searching", shown=True):
            yield from ask(Interrupted())

    # A notebook keeps the traceback, and with it the work.
    with pytest.raises(KeyboardInterrupt) as _kept:
        run(work())
    capsys.readouterr()
    time.sleep(0.2)
    assert capsys.readouterr().err == ""


def test_refits_are_counted_in_bootstraps(monkeypatch):
    lines, update = [], Meter.update

    def noting(meter, *counts):
        update(meter, *counts)
        lines.append(meter.line(meter.begun))

    monkeypatch.setattr(Meter, "update", noting)
    data = Spectrum(EQUILIBRIUM)
    fit(data, "constant", bootstraps=linked(data, 40), intervals="refit", misid=False, progress=True)
    counts = [int(found[1]) for line in lines if (found := re.match(r"Refitting the bootstraps: (\d+) of 40", line))]
    assert counts == sorted(counts)
    assert 0 < counts[-2] < counts[-1] == 40


def test_a_test_beyond_doubt_stops_early_with_the_bound_that_it_has():
    null = np.random.default_rng(0).chisquare(2, 999).tolist()
    assert sequential_p_value(210, iter(null), 199) == (1 / 25, 24)
    assert sequential_p_value(210, iter(null), 999) == (1 / 100, 99)
    assert sequential_p_value(210, iter(null), 19) == (1 / 20, 19)
    assert sequential_p_value(12, iter(null), 199)[1] == 199


@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_stopping_early_keeps_the_size_of_the_test(sigma):
    """With large statistics, as under linkage, and with a tail far heavier than any chi-square's."""
    tests = 20_000
    draws = np.random.default_rng(1).lognormal(4, sigma, (tests, 200)).tolist()
    p_values = np.array([sequential_p_value(row[0], iter(row[1:]), 199)[0] for row in draws])
    for level in (0.01, 0.05, 0.1):
        error = np.sqrt(level * (1 - level) / tests)
        assert np.mean(p_values <= level) < level + 3 * error
    assert np.mean(p_values <= 0.05) > 0.045
