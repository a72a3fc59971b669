"""What the tests of batches share. Most fit two epochs at n = 20, and so share one compiled program."""

import csv
import os
import subprocess
import sys
import time

import commands
import numpy as np
import pytest

from jaxsfs import History, Spectrum, expected_sfs

TWO_EPOCHS = ("--model", "two-epoch", "--misid")


def run(*words):
    return commands.run("batch", *words)


def table(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def draw(nu, tau, theta, seed):
    means = np.asarray(expected_sfs(History.step(nu, tau), 20, theta))
    return Spectrum(np.random.default_rng(seed).poisson(0.98 * means + 0.02 * means[::-1]))


def start(stack, environment, *words):
    process = subprocess.Popen([sys.executable, *map(str, words)], env=os.environ | environment)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def assert_same(row, single):
    """To a thousandth of a standard error. The optimiser stops within about 1e-5 of one."""
    assert row["converged"] == single.converged
    assert row["log_likelihood"] == pytest.approx(single.log_likelihood, abs=1e-7)
    assert row["aic"] == pytest.approx(single.aic, abs=1e-3)
    assert row["warnings"] == " ".join(single.warnings)
    rows = single.parameters | single.derived | single.real_units
    assert row["undetermined"].split() == [name for name, own in rows.items() if not own.determined]
    for name, own in rows.items():
        found = [row[name + suffix] for suffix in ("", "_se", "_low", "_high")]
        if own.determined:
            assert found == pytest.approx([own.estimate, own.se, *own.interval], abs=1e-3 * own.se)
        else:
            assert found[1:] == [None] * 3
