"""What `jaxsfs batch` reads: a manifest, and the files of each input."""

import shutil

import pytest
from reference import DATA

from jaxsfs.inference.cli._batch import InputLoader
from jaxsfs.inference.cli._manifest import BatchEntry, read_manifest
from jaxsfs.inference.cli._options import SearchOptions, SelectionOptions, UnitOptions
from jaxsfs.inference.cli._reading import Reading


def entries_of(text, folder, encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return read_manifest(folder / "table.csv", None)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("#set,file,length,lof.file,lof.theta_ratio\n#1,in/a b.fs,2500000,é.fs,0.25\n", "utf-8"),
        (
            "Gene sets\r\n\r\nFile;Length;lof.File;lof.Theta ratio;\r\nin\\a b.fs;2.500.000;é.fs;0,25;\r\n;;\r\n",
            "cp1252",
        ),
        ("lof.theta-ratio\tfile\tlength\tlof.file\n# a remark\n.25\t in/a b.fs \t2.5e6\té.fs", "utf-16"),
        ('"file","length","lof.file","lof.theta_ratio"\n"in/a b.fs","2,500,000","é.fs",0.25\n', "utf-8-sig"),
    ],
)
def test_a_manifest_is_read_however_it_was_saved(text, encoding, tmp_path):
    (entry,) = entries_of(text, tmp_path, encoding)
    assert entry.cells == {"file": tmp_path / "in" / "a b.fs", "length": 2.5e6}
    assert entry.classes == {"lof": {"file": tmp_path / "é.fs", "theta_ratio": 0.25}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.fs\nb.fs", "a column named file"),
        ("file\n", "no rows"),
        ("file,lenght\na.fs,1", "line 1: there is no column called 'lenght'"),
        ("file,n,N\na.fs,4,4", "two columns"),
        ("file,lof.theta_ratio\na.fs,1", "Add a column lof.file"),
        ("file,n\na.fs,4\n,6", "line 3: this row has no file"),
        ("file,n\na.fs,4.5", "whole number"),
        ("file,length\na.fs,-1", "above 0"),
        ("file,length\na.fs,2,5", "under no heading"),
        ("file;length\na.fs;2.310", "--decimal"),
        ('file,label\na.fs,"open', "not closed"),
    ],
)
def test_a_faulty_manifest_is_refused_with_its_place(text, message, tmp_path):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        entries_of(text, tmp_path)


def test_a_manifests_cells_go_before_the_flags(tmp_path):
    text = f"file,project,length\n{DATA / 'unfolded.fs'},4,1000\n{DATA / 'unfolded.fs'},,\n"
    loader = InputLoader(SelectionOptions(), Reading(project=6), UnitOptions(1e-8, 500.0), [], SearchOptions())
    loaded = [loader.load(entry) for entry in entries_of(text, tmp_path)]
    assert [(row["data"].n, row["units"].length) for row in loaded] == [(4, 1000), (6, 500)]


def test_folders_of_selected_sites_and_of_bootstraps_are_paired_by_name(tmp_path):
    for name in (
        "neutral/a.fs",
        "bootstrap-lof/a.fs",
        "boots/a/0.fs",
        "boots/a/1.fs",
        "lof-boots/a/0.fs",
        "lof-boots/a/1.fs",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(DATA / ("folded.fs" if "lof" in name else "unfolded.fs"), tmp_path / name)
    classes, folders = (
        SelectionOptions([tmp_path / "bootstrap-lof"], ["0.2"]),
        [tmp_path / "boots", tmp_path / "lof-boots"],
    )
    loaded = InputLoader(classes, Reading(), UnitOptions(), folders, SearchOptions()).load(
        BatchEntry("a", {"file": tmp_path / "neutral/a.fs"}, {})
    )
    (lof,) = loaded["selected"]
    assert (lof.name, lof.theta_ratio, lof.data.folded) == ("lof", 0.2, True)
    assert [replicate.folded for replicate in (*loaded["bootstraps"], *lof.bootstraps)] == [False, False, True, True]
