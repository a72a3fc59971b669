"""Selected classes on the command line."""

import json

import pytest
from commands import run
from reference import DATA

pytestmark = pytest.mark.filterwarnings("ignore:.*(fits the .* poorly|trade off along a ridge)")
GOOD, FOLDED = DATA / "unfolded.fs", DATA / "folded.fs"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--selected", FOLDED], "needs a --theta-ratio"),
        (["--selected", FOLDED, "--theta-ratio", 0], "above 0"),
        (["--selected", FOLDED, "--theta-ratio", -2], "above 0"),
        (["--selected", FOLDED, "--theta-ratio", "nan"], "finite"),
        (["--selected", FOLDED, "--theta-ratio", "two"], "or 'free'"),
        (["--selected", FOLDED, "--selected", GOOD, "--theta-ratio", 2], "one for each"),
        (["--selected", FOLDED, "--theta-ratio", 2] * 2, "Two selected classes are named folded"),
        (["--selected", FOLDED, "--theta-ratio", 2, "--dfe", "beta"], "gamma, lognormal"),
        (["--selected", FOLDED, "--theta-ratio", "free", "--dfe", "gamma+lethal"], "Give the ratio"),
        (["--selected", FOLDED, "--theta-ratio", 2, "--dominance", "high"], "'free' or 'inverse'"),
        (["--theta-ratio", 2], "Add --selected"),
        (["--two-step"], "a selected class"),
    ],
)
@pytest.mark.parametrize("command", ["fit", "sample"])
def test_bad_selection_gets_one_line_and_status_2(command, words, message):
    outcome = run(command, GOOD, "--model", "constant", *words)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    (line,) = outcome.stderr.splitlines()
    assert message in line


def test_a_file_of_two_classes_gives_their_lengths_and_divergence_to_the_fit():
    words = ["--model", "constant", "--dfe", "gamma", "--raw-divergence", "--json"]
    record = json.loads(run("fit", DATA / "polydfe.txt", *words).stdout)
    (selected,) = record["selected"].values()
    assert selected["theta_ratio"] == pytest.approx(210953 / 91000)
    assert selected["summaries"]["omega"]["estimate"] == pytest.approx(30 / 210953 / (50 / 91000))
