"""What the quick and the slow tests of fitting share. Most have n = 20, or 4 and 6, and so share compiled programs."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from commands import run
from reference import DATA, sample_of

from jaxsfs import Spectrum

REPORTS = DATA / "reports"
EQUILIBRIUM = np.pad(1000 / np.arange(1, 20), 1)
HARMONIC = np.sum(1 / np.arange(1, 20))

JOINT = {name: np.array(own) for name, own in json.loads((DATA / "two-populations.json").read_text()).items()}
ISOLATION = {"nu1": 2.0, "nu2": 0.3, "tau": 0.2}
MIGRATION = {"nu1": 2.0, "nu2": 0.5, "tau": 0.5, "m12": 1.0, "m21": 0.5}

# Left to itself, Chromium calls home.
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def reference_data(name, theta=1e4):
    """Counts without noise, from another program."""
    return Spectrum(theta * np.pad(sample_of(f"{name} S=0", 20), 1))


EXPANSION = reference_data("expansion")


def two_populations(name, theta=1e4, misid=0.0, labels=("A", "B")):
    """Counts without noise, from another program."""
    means = theta * JOINT[name]
    return Spectrum((1 - misid) * means + misid * means[::-1, ::-1], labels=labels)


def linked(data, count, clump=4, seed=0):
    """Replicates whose sites come in clumps, and so have that many times the variance."""
    rows = np.random.default_rng(seed).poisson(data.counts / clump, (count, *data.counts.shape))
    return [Spectrum(clump * row, labels=data.labels) for row in rows]


def estimates(result):
    return {name: row.estimate for name, row in result.parameters.items()}


def record_of(*words):
    """What a command that succeeds prints with --json."""
    outcome = run(*words, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def column(rows, key="estimate"):
    return {name: row[key] for name, row in rows.items()}


def refusal(*words):
    """The one line with which a command refuses bad input."""
    outcome = run(*words)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    (line,) = outcome.stderr.splitlines()
    return line


def yoruba(real_data, selected=False):
    words = [real_data / "yri/synonymous.fs", "--misid", "--bootstraps", real_data / "yri/bootstrap-synonymous"]
    return words + ["--selected", real_data / "yri/nonsynonymous.fs", "--theta-ratio", 2.31] * selected


def frogs(real_data, folder):
    words = ["--population", "North", "--population", "South", "--project", "16,32", "--fold"]
    assert run("vcf", real_data / "frogs/two-populations.txt", *words, "-o", folder / "frogs.fs").exit_code == 0
    return folder / "frogs.fs"


def start_with_cache(home, *words, **settings):
    """The real command, with its own cache in `home`."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")} | {"XDG_CACHE_HOME": str(home)}
    command = [sys.executable, "-m", "jaxsfs.inference.cli", *map(str, words), "--json"]
    return subprocess.Popen(
        command, env=environment | settings, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def printed_by(process):
    record, messages = process.communicate()
    assert process.returncode == 0, messages
    # A step that happens to take long tells how much time has gone, so those lines differ from run to run.
    return json.loads(record), re.sub(r".*\d:\d\d:\d\d gone.*\n", "", messages)


def through_every_state_of_a_cache(home, *words):
    """Yields the name of each state, and what the command then prints."""

    def entries():
        return list(home.glob("jaxsfs/*/*-cache"))

    for process in [start_with_cache(home, *words) for _ in range(2)]:
        yield "empty, and two runs at once", printed_by(process)
    assert entries()
    yield "warm", printed_by(start_with_cache(home, *words))

    # Version 0.1 kept pickles under such names, and any JAX_ variable made it write a faulty one.
    for digit, junk in zip("0af", [b"", b"junk", entries()[0].read_bytes()], strict=True):
        entries()[0].with_name(f"{digit * 64}-cache").write_bytes(junk)
    for _ in range(2):
        yield "stale", printed_by(start_with_cache(home, *words, JAX_PLATFORMS="cpu"))

    for k, entry in enumerate(entries()):
        entry.write_bytes(entry.read_bytes()[:100] if k % 2 else entry.read_bytes()[::-1])
    yield "damaged", printed_by(start_with_cache(home, *words))


def in_the_browser(path, parts):
    """The texts of those parts of a page, and its figures' widths. It must run no script and ask for nothing."""
    from playwright.sync_api import sync_playwright

    browser_path = os.environ.get("JAXSFS_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not browser_path:
        pytest.skip("Chromium is not on the PATH, and JAXSFS_CHROMIUM does not name it")
    requests, faults = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path, args=_QUIET).new_page()
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(str(fault)))
        page.goto(path.as_uri())
        widths = {
            figure.get_attribute("id"): figure.locator("img").evaluate("image => image.naturalWidth")
            for figure in page.locator("figure").all()
        }
        texts = {part: page.inner_text(part) for part in parts}
        injected = page.locator("script, i").count()
    assert (requests, faults, injected) == ([path.as_uri()], [], 0)
    return texts, widths
