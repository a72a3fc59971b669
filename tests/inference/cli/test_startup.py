"""The command's cache of compiled programs."""

import sys

import pytest
from fits import column, printed_by, start_with_cache, through_every_state_of_a_cache
from reference import DATA

from jaxsfs.inference.cli._startup import _processor_id

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache only on Linux")


def fit_with_cache(home):
    return printed_by(start_with_cache(home, "fit", DATA / "unfolded.fs", "--model", "constant"))


def test_the_yoruba_give_their_known_fit_whatever_the_state_of_the_cache(real_data, tmp_path):
    words = ["fit", real_data / "yri/synonymous.fs", "--model", "two-epoch", "--misid"]
    states, printed = zip(*through_every_state_of_a_cache(tmp_path, *words), strict=True)
    record, _ = printed[0]
    assert [state for state, output in zip(states, printed, strict=True) if output != printed[0]] == []
    assert list(column(record["parameters"]).values()) == pytest.approx([2.26497, 0.60146, 0.024932, 6134.6], rel=1e-4)
    assert record["log_likelihood"] == pytest.approx(-86.0259, abs=1e-4)


def test_a_damaged_or_unusable_cache_changes_nothing_that_is_printed(tmp_path):
    first = fit_with_cache(tmp_path)
    assert fit_with_cache(tmp_path) == first
    entries = list(tmp_path.glob("jaxsfs/*/*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert fit_with_cache(tmp_path) == first
    assert not any(entry.exists() and entry.stat().st_size == 100 for entry in entries)
    (tmp_path / "a file").touch()
    assert fit_with_cache(tmp_path / "a file") == first


def test_the_entries_used_longest_ago_make_room(tmp_path):
    folder = tmp_path / "jaxsfs" / f"programs-{_processor_id()}"
    folder.mkdir(parents=True)
    # Sparse files, which take no room on the disk. Together they fill the 500 MB that the manual allows.
    for name, last_used in (("older", 1), ("newer", 2)):
        with (folder / f"{name}-cache").open("wb") as file:
            file.truncate(250_000_000)
        (folder / f"{name}-atime").write_bytes(last_used.to_bytes(8, "little"))
    # A command that was killed may leave an entry with no access time.
    (folder / "interrupted-cache").touch()
    (folder / "notes.txt").touch()

    _, messages = fit_with_cache(tmp_path)
    assert "cache" not in messages
    names = {path.name for path in folder.iterdir()}
    assert "older-cache" not in names
    assert {"newer-cache", "notes.txt"} <= names
    assert list(folder.glob("jit_*-cache"))
