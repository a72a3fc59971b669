import json
import subprocess
import sys

import pytest
from reference import DATA
from typer.testing import CliRunner

from jaxsfs.inference.cli._app import app
from jaxsfs.inference.cli._manifest import read_manifest
from jaxsfs.inference.cli._reading import Reading


def show(*words):
    return CliRunner().invoke(app, ["show", *map(str, words)])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def test_json_has_the_settled_keys_and_the_neutral_class_first():
    record = json.loads(show(DATA / "dfe-alpha.txt", "--json", "--fold").stdout)
    neutral, selected = record["spectra"]
    assert (record["format_version"], record["format"], selected["label"]) == (1, "dfe-alpha", "selected")
    assert {key: neutral[key] for key in ("label", "sample_sizes", "folded", "counts", "mask")} == {
        "label": "neutral",
        "sample_sizes": [10],
        "folded": True,
        "counts": [90050, 450, 201, 136, 111, 52, 0, 0, 0, 0, 0],
        "mask": [True] + [False] * 5 + [True] * 5,
    }


def test_the_table_says_what_was_understood():
    result = show(DATA / "stairway.blueprint")
    words = " ".join(result.stdout.split())
    # Watterson's theta is 950 over the ninth harmonic number, 2.82897.
    for fact in ("Stairway Plot", "A: n = 10 chromosomes, folded", "sites 950", "theta 335.8", "H not defined"):
        assert fact in words
    bars = [line.count("█") for line in result.stdout.splitlines()[-5:]]
    assert bars == [round(44 * sites / 450) for sites in (450, 201, 136, 111, 52)]
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize("flags", [[], ["--fold"]])
def test_a_large_sample_is_plotted_in_a_few_bars_that_cover_it(saved, flags):
    lines = show(saved("1001 unfolded\n" + "7 " * 1001), *flags).stdout.splitlines()
    spans = [[int(end) for end in line.split()[0].split("-")] for line in lines if "█" in line]
    assert len(spans) <= 20
    assert [i for span in spans for i in range(span[0], span[-1] + 1)] == list(range(1, 501 if flags else 1000))


def test_a_joint_spectrum_is_shown_whole_until_a_population_is_taken(saved):
    path = saved('3 4 unfolded "A" "B"\n' + " ".join(map(str, range(12))))
    (joint,) = json.loads(show(path, "--json").stdout)["spectra"]
    assert (joint["sample_sizes"], joint["counts"]) == ([2, 3], list(range(12)))
    assert "population B: n = 3" in show(path).stdout
    assert json.loads(show(path, "--json", "--population", "B").stdout)["spectra"][0]["counts"] == [12, 15, 18, 21]
    assert (joint["label"], joint["populations"]) == ("A, B", ["A", "B"])


def test_the_flags_choose_order_project_and_mask_a_joint_spectrum(saved):
    path = saved('3 4 2 unfolded "A" "B" "C"\n' + " ".join(map(str, range(24))))

    def shown(*flags):
        (one,) = json.loads(show(path, "--json", *flags).stdout)["spectra"]
        return one

    assert shown("--population", "C", "--population", "A")["counts"] == [12, 44, 76, 16, 48, 80]
    assert shown("--population", "C,A") == shown("--population", "2", "--population", "a")
    assert [shown("--project", sizes)["sample_sizes"] for sizes in ("2,2,1", "1")] == [[2, 2, 1], [1, 1, 1]]
    masks = [
        shown(*flags)["mask"] for flags in (["--mask-singletons"], ["--mask", "1:0:0,0:1:0,0:0:1"], ["--mask", "1"])
    ]
    assert [[index for index, masked in enumerate(mask) if masked] for mask in masks] == [[0, 1, 2, 8, 23]] * 3
    faults = {
        "--project 2,2": "from 1 to 2 and one from 1 to 3",
        "--mask 1:0": "no entry (1, 0)",
        "--project x": "16,32",
    }
    for flags, fault in (faults | {"--population A --population 0": "chosen twice"}).items():
        assert fault in show(path, *flags.split()).stderr


def test_a_joint_spectrum_is_drawn_with_its_first_population_down(saved):
    result = show(saved('2 4 unfolded "A" "B"\n0 10000 500 50 1 0 7 0\n'))
    lines = result.stdout.splitlines()
    top = lines.index("  derived copies in A (down) and B (across)")
    # The shades change at 10, 100 and 1,000 sites, a quarter of the way each from the least to the most.
    assert lines[top + 2 : top + 4] == ["      0   ██▓▓▒▒", "      1 ░░··░░"]
    assert "F_ST" in result.stdout


def test_a_batch_stores_one_population_as_text_and_one_size_as_a_number():
    for reading in (Reading(population=["YRI"], project="20"), Reading(population="YRI", project=20)):
        assert {name: value for name, value in reading.stored().items() if value} == {
            "population": "YRI",
            "project": 20,
        }
    several = Reading(population=["A", "B"], project="16, 32").stored()
    assert (several["population"], several["project"]) == (["A", "B"], [16, 32])
    assert Reading(names="A,B").stored()["names"] == "A,B"
    assert Reading(population=[]).stored()["population"] is None


def test_several_spectra_are_all_shown_with_what_a_fit_needs(saved):
    result = show(saved("9000 40 20 13 9\n8000 44 21 15 9\n"), "--json")
    assert [one["counts"][1] for one in json.loads(result.stdout)["spectra"]] == [40, 44]
    assert "--rows blocks" in result.stderr


@pytest.mark.parametrize(
    ("counts", "warning"),
    [
        ("0 840 420 280 210 168 140 220 0", "--misid"),
        ("0 200 420 280 210 168 140 120 0", "--mask-singletons"),
        ("0 90000 840 420 280 210 168 140 0", "shifted by one"),
        ("0 0.4 0.2 0.1 0.1 0.1 0.05 0.05 0", "--total-sites"),
        ("9 0 0 0 0 0 0 0 0", "no segregating sites"),
    ],
)
def test_what_looks_wrong_is_warned_of_on_standard_error(saved, counts, warning):
    result = show(saved(f"9 unfolded\n{counts}\n"))
    assert (result.exit_code, result.stderr.count("Warning"), "Warning" in result.stdout) == (0, 1, False)
    assert warning in result.stderr


def test_labels_and_names_stay_text(saved):
    result = show(saved('4 unfolded "[red]:smile:\x9b31m"\n0 5 2 0\n', "[b]\x9b.fs"))
    assert "[b]\\x9b.fs" in result.stdout
    assert "[red]:smile: 31m" in result.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["bare-ambiguous.txt"], "--first-entry"),
        (["unfolded.fs", "--mask", "3-99"], "entries from 0 to 10"),
        (["unfolded.fs", "--project", "12"], "cannot be projected"),
        (["unfolded.fs", "--shape", "3 by 4"], "--shape 21x13"),
        (["unfolded.fs", "--rows", "many"], "replicates, blocks"),
        (["unfolded.fs", "--population", "CEU"], "no population 'CEU'"),
    ],
)
def test_bad_input_is_one_line_and_status_2(words, message):
    result = show(DATA / words[0], *words[1:])
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


@pytest.mark.parametrize("verb", [["show"], ["fit", "--model", "constant"]])
@pytest.mark.parametrize(
    ("name", "what", "advice"),
    [
        ("stored-fit", "a result of jaxsfs", "report.html"),
        ("stored-fit/result.json", "a result of jaxsfs", "jaxsfs.inference.load"),
        ("stored-posterior/result.json", "a result of jaxsfs", "report.html"),
        ("stored-posterior/posterior.nc", "draws", "jaxsfs.inference.load"),
        ("stored-batches/command", "a batch", "results.csv"),
        ("stored-batches/command/batch.json", "a batch", "results.csv"),
        ("stored-batches/command/results.csv", "a batch", "the spectrum that was fitted"),
        ("faults/shores.yaml", "a demes model", "--model"),
    ],
)
def test_what_is_no_spectrum_is_named_with_what_to_do_instead(verb, name, what, advice):
    result = CliRunner().invoke(app, [*verb, str(DATA / name)])
    assert (result.exit_code, what in result.stderr, advice in result.stderr) == (2, True, True)


def test_what_show_printed_is_not_taken_for_a_spectrum(saved):
    assert "show --json" in show(saved(show(DATA / "unfolded.fs", "--json").stdout)).stderr


def test_changes_reach_every_class_and_block(saved):
    path = saved("2 2 12\n" + "9 8 7 6 5 4 3 2 1 1 1 900\n" * 4)
    data = Reading(project=10, fold=True, mask_singletons=True, mask="3-4").load(path)
    spectra = [one for part in (data, *data.blocks) for one in (part.neutral, part.selected["selected"])]
    assert [(~one.mask).nonzero()[0].tolist() for one in spectra] == [[2, 5]] * 6


def test_show_loads_nothing_heavy():
    script = (
        "import sys; from jaxsfs.inference.cli._app import app; app(sys.argv[1:], standalone_mode=False); "
        "sys.exit(' '.join({'jax', 'scipy', 'matplotlib', 'cyvcf2', 'tskit'} & set(sys.modules)) or None)"
    )
    result = subprocess.run([sys.executable, "-c", script, "show", DATA / "unfolded.fs"], capture_output=True)
    assert (result.returncode, result.stderr, b"n = 10" in result.stdout) == (0, b"", True)


def test_a_manifests_cell_may_name_several_populations_and_sizes(saved):
    (entry,) = read_manifest(saved('file,population,project\na.fs,"ridge,coast","5,2"\n'), None)
    reading = Reading(population=entry.cells["population"], project=entry.cells["project"])
    spectrum = reading.load(DATA / "reports" / "tabs-between-counts.fs").neutral
    assert (spectrum.labels, spectrum.sample_sizes) == (("ridge", "coast"), (5, 2))
