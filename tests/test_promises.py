"""What the last release offered still works: its names, arguments, attributes and flags, and what it stored."""

import csv
import json
import shutil

import pytest
import surface
from commands import run
from reference import DATA, ROOT

from jaxsfs import Spectrum
from jaxsfs.inference import Units, batch, load
from jaxsfs.inference.batching import _runners

PROMISED = json.loads((DATA / "released-surface.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

# The one default that has changed on purpose: a misid is now fitted when the data call for it.
VERBS = ("fit", "sample", "compare", "batch")
for verb in VERBS:
    arguments = PROMISED["names"][f"jaxsfs.inference.{verb}"]
    arguments[arguments.index("misid=False")] = "misid=None"
    PROMISED["flags"][f"jaxsfs {verb} --misid"]["default"] = None


def test_the_changelog_says_how_to_keep_the_default_that_changed():
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert "--no-misid" in changelog
    assert "misid=False" in changelog


def by_position(arguments):
    return arguments[: next((k for k, word in enumerate(arguments) if word.startswith("*")), len(arguments))]


def serves(now, then):
    """Whether every call that `then` allowed means the same to `now`."""
    if then is None or now is None:
        return then is None
    # An argument that was required may gain a default.
    now = [word.partition("=")[0] if word.partition("=")[0] in then else word for word in now]
    needs_no_more = all("=" in word or word.startswith("*") for word in now if word not in then)
    is_in_order = by_position(now)[: len(by_position(then))] == by_position(then)
    return needs_no_more and is_in_order and set(then) - {"*"} <= set(now)


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2", True),
        ("a b=1 c=2", True),
        ("a b=2 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
        ("a b * c=2", False),
    ],
)
def test_a_change_that_would_break_a_call_is_noticed(now, is_kept):
    assert serves(now.split(), ["a", "b=1", "*", "c=2"]) == is_kept


def test_every_name_takes_the_arguments_that_it_took():
    now = surface.names()
    assert [name for name in PROMISED["names"] if name not in now] == []
    assert {name: (then, now[name]) for name, then in PROMISED["names"].items() if not serves(now[name], then)} == {}


def test_every_result_has_the_attributes_that_it_had():
    now = surface.attributes()
    assert [(name, own) for name, then in PROMISED["attributes"].items() for own in then if own not in now[name]] == []


def test_every_flag_is_given_as_it_was():
    def is_kept(now, then):
        is_same = now and (now["switch"], now["default"]) == (then["switch"], then["default"])
        return is_same and now["repeats"] >= then["repeats"] and now["required"] <= then["required"]

    now = surface.flags()
    assert {
        flag: (then, now.get(flag)) for flag, then in PROMISED["flags"].items() if not is_kept(now.get(flag), then)
    } == {}


@pytest.mark.parametrize("name", ["stored-fit", "stored-posterior"])
def test_a_stored_result_loads_and_is_saved_again_over_its_own_folder(name, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / name)
    stored, before = load(folder), json.loads((folder / "result.json").read_text())
    stored.save(folder)
    after = json.loads((folder / "result.json").read_text())
    assert load(folder) == stored
    for table in ("parameters", "real_units"):
        assert all(row.items() <= after[table][key].items() for key, row in before[table].items())


@pytest.fixture
def batches(tmp_path, monkeypatch):
    """A copy of the release's folders, in which nothing can be fitted."""

    def refuse(chunk):
        raise AssertionError("A row was fitted again.")

    monkeypatch.setattr(_runners, "run_chunk", refuse)
    monkeypatch.chdir(shutil.copytree(DATA / "stored-batches", tmp_path / "batches"))
    return tmp_path / "batches"


def assert_rows_are_kept(batches, name):
    before, after = (
        list(csv.DictReader((folder / name / "results.csv").read_text().splitlines()))
        for folder in (DATA / "stored-batches", batches)
    )
    assert [{column: row[column] for column in before[0]} for row in after] == before


def test_a_batch_that_the_released_command_made_resumes(batches):
    (batches / "command" / "results.csv").unlink()
    words = "batch inputs --model two-epoch --misid --project 20 --mask 7 --mutation-rate 1e-8 --length 1e7 -o command"
    outcome = run(*words.split(), "--json")
    assert (outcome.exit_code, json.loads(outcome.stdout)["resumed_rows"]) == (0, 3)
    assert_rows_are_kept(batches, "command")


def test_a_batch_that_the_released_function_made_resumes(batches):
    (batches / "python" / "results.csv").unlink()
    rows = [Spectrum([0, 60 + k, 30, 20 - k, 0], length=1e4) for k in range(12)]
    own = {"data": rows[5], "bootstraps": rows, "units": Units(1e-8, 1e6)}
    assert batch([rows[0], own], "constant", output="python").resumed == 2
    assert_rows_are_kept(batches, "python")
