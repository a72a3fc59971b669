"""`vcf --pairs`, `from_vcf`, and the folders of spectra that the commands then fit."""

import itertools
import json

import numpy as np
import pytest
from commands import run
from fits import refusal

from jaxsfs import Dataset, Demography, Spectra, Spectrum, expected_sfs
from jaxsfs.inference import fit, load

NAMES = ["north", "east", "west"]
SITES = 3000
PAIRS = ["vcf", "calls.vcf", "--populations", "popmap.txt", "--pairs"]


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    """Write unlinked sites of two diploids in each population. At every fifth site, one in `west` has no call."""
    monkeypatch.chdir(tmp_path)
    demography = Demography("root").split("root", "north", "south").epoch(0.2).split("south", "east", "west").epoch(0.1)
    means = np.asarray(expected_sfs(demography, dict.fromkeys(NAMES, 4))).ravel()
    generator = np.random.default_rng(1)
    copies = np.transpose(np.unravel_index(generator.choice(len(means), SITES, p=means / means.sum()), (5, 5, 5)))
    samples = [f"{name}{number}" for name in NAMES for number in (1, 2)]
    lines = ["##fileformat=VCFv4.2", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(samples)]
    for site, row in enumerate(copies):
        alleles = np.concatenate([generator.permutation(4) < count for count in row]).astype(int)
        calls = [f"{first}/{second}" for first, second in alleles.reshape(-1, 2)]
        if site % 5 == 0:
            calls[-1] = "./."
        lines.append(f"locus{site // 50} {site % 50 + 1} . A T . . AA=A;K=k{site % 2} GT " + " ".join(calls))
    (tmp_path / "calls.vcf").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    (tmp_path / "popmap.txt").write_text("".join(f"{sample} {sample[:-1]}\n" for sample in samples))
    return copies


def counted(copies, first, second):
    rows = copies[np.arange(SITES) % 5 != 0] if second == 2 else copies
    counts = np.zeros((5, 5))
    np.add.at(counts, (rows[:, first], rows[:, second]), 1)
    return counts


def test_each_pair_keeps_the_sites_at_which_its_own_populations_are_called(copies):
    outcome = run(*PAIRS, "--length", 1e6, "-o", "pairs")
    assert "Wrote 3 pairs in pairs" in outcome.stdout
    written = Spectra.read("pairs")
    with pytest.warns(UserWarning, match="600 of 3,000 sites were dropped .* in north and west"):
        made = Spectra.from_vcf("calls.vcf", populations="popmap.txt", length=1e6)
    assert written.populations == made.populations == tuple(NAMES)
    for first, second in itertools.combinations(range(3), 2):
        name = f"{NAMES[first]}-{NAMES[second]}"
        assert written[name].counts.tolist() == made[name].counts.tolist() == counted(copies, first, second).tolist()
        assert written[name].length == pytest.approx(8e5 if second == 2 else 1e6, rel=0.03)


def test_a_folder_is_fitted_with_its_bootstraps_and_refused_if_they_do_not_match(tmp_path):
    run(*PAIRS, "--bootstraps", 30, "-o", "pairs")
    sizes = [word for name in ("nu23", "nu1", "nu2", "nu3") for word in ("--fix", f"{name}=1")]
    command = ["fit", "pairs", "--model", "isolation", "--no-misid", *sizes]
    outcome = run(*command, "-o", "out")
    assert "3 spectra, n = 4 (1: north), 4 (2: east) and 4 (3: west)" in outcome.stdout
    result = load("out")
    assert result.bootstraps == 30
    for name, truth in {"tau1": 0.2, "tau2": 0.1}.items():
        assert result.parameters[name].estimate == pytest.approx(truth, abs=3 * result.parameters[name].se)

    assert "holds replicates" in refusal("fit", "pairs/bootstrap-east-west", "--model", "isolation")
    (tmp_path / "pairs/bootstrap-east-west").rename(tmp_path / "elsewhere")
    assert "do not match: north-east has 30 replicates, but east-west has none" in refusal(*command)


def test_fastsimcoal2s_pairs_are_read_without_its_other_files(copies, tmp_path):
    folder = tmp_path / "fsc"
    folder.mkdir()
    for first, second in itertools.combinations(range(3), 2):
        counts = Spectrum(counted(copies, first, second)).fold().counts
        lines = ["1 observations", "".join(f"\td{first}_{i}" for i in range(5))]
        lines += ["\t".join([f"d{second}_{j}", *map(str, counts[:, j])]) for j in range(5)]
        (folder / f"run_jointMAFpop{second}_{first}.obs").write_text("\n".join(lines) + "\n")
    (folder / "run_MAFpop0.obs").write_text("1 observations\nd0_0\td0_1\td0_2\n5\t3\t0\n")
    (folder / "run.tpl").write_text("//Parameters\n")

    spectra = Spectra.read(folder, names=NAMES)
    assert (len(spectra), spectra.populations) == (3, tuple(NAMES))
    pair = Spectra.read(folder, names=NAMES, population=["west", "north"])["run_jointMAFpop2_0"]
    assert pair.labels == ("west", "north")
    expected = Spectrum(counted(copies, 0, 2).T).fold()
    assert pair.counts[~pair.mask] == pytest.approx(expected.counts[~expected.mask])
    assert [spectrum.sample_sizes for spectrum in spectra.project([2, 3, 4]).by_name.values()] == [
        (2, 3),
        (2, 4),
        (3, 4),
    ]


def test_from_vcf_gives_the_spectrum_and_the_intervals_of_the_command():
    options = {"populations": "popmap.txt", "population": "north"}
    made = Spectrum.from_vcf("calls.vcf", **options, output="made.fs")
    run("vcf", "calls.vcf", "--populations", "popmap.txt", "--population", "north", "-o", "north.fs")
    by_command = json.loads(run("fit", "north.fs", "--model", "constant", "--fold", "--json").stdout)
    result = fit(made.fold(), "constant")
    assert result.bootstraps == 100
    assert result.parameters["theta"].se == pytest.approx(by_command["parameters"]["theta"]["se"])
    assert Spectrum.read("made.fs").counts.tolist() == made.counts.tolist()

    classes = Dataset.from_vcf("calls.vcf", **options, class_field="K")
    assert (classes.neutral + classes.selected["k1"]).counts.tolist() == made.counts.tolist()
    with pytest.raises(ValueError, match="no option projection"):
        Spectrum.from_vcf("calls.vcf", projection=4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*PAIRS, "-o", "pairs.fs"], "names a folder"),
        ([*PAIRS, "--population", "north", "-o", "pairs"], "two or more populations"),
        (["vcf", "calls.vcf", "--pairs", "-o", "pairs"], "two or more populations"),
        ([*PAIRS, "--class-field", "K", "-o", "pairs"], "not of classes"),
        (["fit", ".", "--model", "constant"], "no file here ends in .fs"),
    ],
)
def test_bad_input_is_refused(words, message):
    outcome = run(*words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr.splitlines()[-1]


def test_a_folder_of_selected_classes_is_not_fitted_as_neutral(tmp_path):
    Spectrum([0, 60, 30, 20, 0]).write("4-fold.fs")
    Spectrum([0, 90, 30, 10, 0]).write("0-fold.fs")
    assert "holds sites under selection" in refusal("fit", tmp_path, "--model", "constant")
