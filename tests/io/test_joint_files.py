"""Joint spectra as fastsimcoal2, realSFS and users' scripts leave them. F_ST and the estimates are moments' own."""

import json
from functools import cache

import numpy as np
import pytest
from commands import run
from reference import DATA

from jaxsfs import Dataset, Spectrum

FAULTS = DATA / "faults"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def shown(name, *flags):
    outcome = run("show", FAULTS / name, "--json", *flags)
    (one,) = json.loads(outcome.stdout)["spectra"]
    return one["sample_sizes"], one["folded"], round(one["segregating_sites"], 1), round(one["fst"], 4)


def rows_of(matrix, mark=" ", style="{:.6f}"):
    return "".join(mark.join(map(style.format, row)) + "\n" for row in np.atleast_2d(matrix))


def as_obs(*matrices):
    columns = "\t".join(f"d0_{i}" for i in range(len(matrices[0])))
    rows = [f"d1_{i}\t{rows_of(row, style='{:g}')}" for matrix in matrices for i, row in enumerate(matrix.T)]
    return f"{len(matrices)} observations\n\t{columns}\n" + "".join(rows)


def minor(counts):
    """Folded over all axes, by the definition."""
    copies, n = np.indices(counts.shape).sum(axis=0), sum(counts.shape) - counts.ndim
    return (counts + np.flip(counts)) * np.select([2 * copies < n, 2 * copies == n], [1, 0.5])


@cache
def simulated(sizes, split, sites=5000):
    """Sites drawn on msprime's genealogies, for populations that parted `split` N generations ago."""
    msprime = pytest.importorskip("msprime")
    demography = msprime.Demography.isolated_model([1, 0.4, 2, 1, 1][: len(sizes) + 1])
    demography.add_population_split(split, derived=list(range(len(sizes))), ancestral=len(sizes))
    samples = [msprime.SampleSet(n, population=axis, ploidy=1) for axis, n in enumerate(sizes)]
    branches = 0
    for trees in msprime.sim_ancestry(samples, demography=demography, num_replicates=100, random_seed=1):
        groups = [trees.samples(population=axis) for axis in range(len(sizes))]
        branches += trees.allele_frequency_spectrum(groups, mode="branch", polarised=True)
    counts = np.random.default_rng(1).poisson(sites * branches / branches.sum()).astype(float)
    counts.flat[0] = 100 * sites
    return counts


@pytest.mark.parametrize(
    ("words", "right"),
    [
        ("three-loci_jointDAFpop1_0.obs --rows blocks", ([4, 6], False, 3599.0, 0.2758)),
        ("three-loci_jointDAFpop1_0.obs --spectrum 0", ([4, 6], False, 1270.0, 0.2679)),
        ("with-mask_MSFS.obs", ([6, 10], True, 6524.0, 0.2094)),
        ("with-mask_MSFS.obs --spectrum 0", ([6, 10], True, 6524.0, 0.2094)),
        ("with-mask_MSFS.obs --folded", ([6, 10], True, 6524.0, 0.2094)),
        ("trio_jointMAFpop1_0.obs", ([6, 4], True, 10379.0, 0.3209)),
        ("trio_jointMAFpop1_0.obs --fold", ([6, 4], True, 10379.0, 0.3209)),
        ("trio_jointMAFpop1_0.obs --unfolded", ([6, 4], True, 10379.0, 0.3209)),
        ("trio_jointMAFpop1_0.obs --unfolded --fold", ([6, 4], True, 10379.0, 0.3209)),
        ("three-pops.sfs --shape 7x9x5", ([6, 8, 4], False, 17684.6, 0.2446)),
        ("unequal.sfs --shape 17x9", ([16, 8], False, 22679.5, 0.1611)),
        ("two-species.sfs --shape 5x5", ([4, 4], False, 18326.7, 0.7864)),
        ("matrix.2dsfs --shape 7x9", ([6, 8], False, 13229.6, 0.1491)),
        ("matrix.2dsfs --shape 9x7", ([8, 6], False, 13229.6, 0.1491)),
    ],
)
def test_the_samples_are_read_with_their_true_sites_and_fst(words, right):
    assert shown(*words.split()) == right


@pytest.mark.parametrize(
    ("name", "hints", "message"),
    [
        ("three-pops.sfs", {}, "joint spectrum.*--shape 7x9x5"),
        ("three-pops.sfs", {"shape": (63, 5)}, "does not suit.*--shape 7x9x5"),
        ("three-pops.sfs", {"shape": (9, 7, 5)}, "wrong way round.*--shape 7x9x5"),
        ("unequal.sfs", {}, "--shape 17x9"),
        ("unequal.sfs", {"shape": (9, 17)}, "wrong way round.*--shape 17x9"),
        ("two-species.sfs", {}, "--shape 5x5"),
        ("matrix.2dsfs", {}, "matrix.*--shape 7x9"),
        ("matrix.2dsfs", {"first_entry": 0}, "matrix.*--shape 7x9"),
        ("matrix.2dsfs", {"shape": (21, 3)}, "matrix of 7 by 9"),
        ("three-loci_jointDAFpop1_0.obs", {}, "3 spectra.*--rows blocks"),
        ("with-mask_MSFS.obs", {"folded": False}, "says that it is folded"),
    ],
)
def test_a_sample_that_would_be_misread_is_refused_with_the_way_out(name, hints, message):
    with pytest.raises(ValueError, match=message):
        Spectrum.read(FAULTS / name, **hints)


@pytest.mark.parametrize("change", [np.array, minor], ids=["unfolded", "folded"])
@pytest.mark.parametrize("split", [0.1, 8])
@pytest.mark.parametrize("sizes", [(2, 6), (6, 4), (20, 12), (4, 2, 6), (4, 2, 2, 4)])
def test_the_shape_of_a_simulated_line_or_matrix_is_offered_and_a_reversed_one_refused(read_text, sizes, split, change):
    counts = change(simulated(sizes, split))
    offer = f"--shape {'x'.join(map(str, counts.shape))} "
    matrix = counts.reshape(-1, counts.shape[-1])
    for text in (rows_of(counts.ravel()), rows_of(matrix), rows_of(matrix, ",", "{:g}")):
        with pytest.raises(ValueError, match=offer):
            read_text(text)
        read = read_text(text, shape=counts.shape, folded=change is minor).neutral
        np.testing.assert_array_equal(read.counts, counts)
    with pytest.raises(ValueError, match=f"wrong way round.*{offer}"):
        read_text(rows_of(counts.ravel()), shape=(*counts.shape[1:], counts.shape[0]))


@pytest.mark.parametrize("entry_zero", [0, 900, 500_000])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_matrix_is_known_whatever_its_entry_zero_and_its_margins(read_text, entry_zero, numbered):
    counts = simulated((8, 4), 0.5).copy()
    counts[0, 0] = entry_zero
    text = rows_of(np.column_stack([np.arange(9), counts]) if numbered else counts, ",", "{:g}")
    text = ",0,1,2,3,4\n" + text if numbered else text
    with pytest.raises(ValueError, match=r"matrix.*--shape 9x5"):
        read_text(text)
    np.testing.assert_array_equal(read_text(text, shape=(9, 5)).neutral.counts, counts)


@pytest.mark.parametrize("n", [8, 14, 20, 24, 44, 98, 224])
def test_one_population_is_not_taken_for_several(read_text, n):
    generator, i = np.random.default_rng(n), np.arange(1, n)
    neutral = 1 / i
    misidentified = 0.9 / i + 0.1 / (n - i)
    for mean in (neutral, neutral**2, misidentified, neutral * (i > 1), neutral * np.where(i % 2, 0.3, 1)):
        for theta in (100, 100_000):
            rows = np.pad(generator.poisson(theta * mean, (3, n - 1)), [(0, 0), (1, 1)])
            rows[:, 0] = 100 * theta
            assert read_text(rows_of(rows[0]), folded=False).neutral.sample_sizes == (n,)
            with pytest.raises(ValueError, match="holds 3 spectra"):
                read_text(rows_of(rows), folded=False)


def test_real_spectra_without_their_headers_keep_their_number_of_populations(read_text, real_data):
    for path in [*real_data.glob("*/*.fs"), real_data / "angsd/winsfs-1d.sfs", real_data / "angsd/winsfs-2d.sfs"]:
        true = Spectrum.read(path)
        text = rows_of(true.counts.ravel())
        if true.counts.ndim == 1:
            assert read_text(text, first_entry=0, folded=true.folded).neutral.n == true.n
        else:
            with pytest.raises(ValueError, match=f"--shape {'x'.join(map(str, true.counts.shape))} "):
                read_text(text)


@pytest.mark.parametrize("header", ["9 17 unfolded\n", "1 observations\n2 8 16\n"])
def test_a_typed_header_in_the_wrong_order_is_refused_unless_the_shape_confirms_it(read_text, header):
    text = header + (FAULTS / "unequal.sfs").read_text()
    with pytest.raises(ValueError, match=r"says n = 8 and 16, but the counts suit n = 16 and 8.*--shape 9x17"):
        read_text(text)
    assert read_text(text, shape=(9, 17)).neutral.sample_sizes == (8, 16)


def test_a_line_of_shape_has_the_last_word(read_text):
    text = "#SHAPE=<9/17>\n" + (FAULTS / "unequal.sfs").read_text()
    assert read_text(text, shape=(9, 17)).neutral.sample_sizes == (8, 16)


@pytest.mark.parametrize("joined_files", [False, True])
def test_matrices_one_below_another_are_observations(read_text, joined_files):
    matrices = [simulated((3, 5), split) for split in (0.1, 1)]
    text = "\n".join(map(as_obs, matrices)) if joined_files else as_obs(*matrices)
    data = read_text(text, "a_jointDAFpop1_0.obs", rows="replicates")
    np.testing.assert_array_equal([data.neutral.counts, data.replicates[0].neutral.counts], matrices)
    with pytest.raises(ValueError, match="rows d1_0 to d1_4, but the first has d1_0 to d1_5"):
        read_text(text[: text.rindex("d1_5")], rows="blocks")
    with pytest.raises(ValueError, match=r"no label.*mask"):
        read_text(text + "1 0 0 0\n", rows="blocks")


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("header", ["1 observations\n1 6\n", "1 observation\nd0_0 d0_1 d0_2 d0_3 d0_4 d0_5 d0_6\n"])
def test_a_mask_below_an_observation_masks_it_and_tells_its_folding(read_text, header, folded):
    lines = "0 9 4 1 0 0 0\n" + ("1 1 0 0 1 1 1\n" if folded else "1 1 0 0 0 0 1\n")
    with pytest.warns(UserWarning, match="Line 4 .* mask"):
        spectrum = read_text(header + lines, "a_MSFS.obs", folded=None if folded else False).neutral
    assert (spectrum.folded, spectrum.segregating_sites) == (folded, 5)
    assert len(read_text("2" + header[1:] + lines, "a_DSFS.obs", rows="blocks", folded=False).blocks) == 2


@pytest.mark.parametrize("header", ["", "#SHAPE=<5>\n"])
def test_a_mask_below_bare_counts_is_not_summed_with_them(read_text, header):
    with pytest.raises(ValueError, match="dadi's mask"):
        read_text(header + "9000 40 17 12 6\n1 0 0 0 1\n", rows="blocks")


@pytest.mark.parametrize("sizes", [(4, 6, 8), (5, 2, 4), (4, 4, 2, 6)])
@pytest.mark.parametrize("split", [0.2, 3])
def test_a_pair_counted_by_the_minor_allele_of_more_populations_is_folded_again(read_text, sizes, split):
    whole, others = simulated(sizes, split), tuple(range(2, len(sizes)))
    with pytest.warns(UserWarning, match="minor one over more populations"):
        spectrum = read_text(as_obs(minor(whole).sum(axis=others)), "a_jointMAFpop1_0.obs").neutral
    assert spectrum.folded
    np.testing.assert_allclose(spectrum.counts.flat[1:], minor(whole.sum(axis=others)).flat[1:])


def test_derived_alleles_under_the_name_of_minor_ones_are_folded_unless_the_user_declines(read_text, tmp_path):
    counts = simulated((6, 4), 0.3)
    with pytest.warns(UserWarning, match="folded again.*give --unfolded"):
        np.testing.assert_array_equal(read_text(as_obs(counts), "a_jointMAFpop1_0.obs").neutral.counts, minor(counts))
    np.testing.assert_array_equal(
        read_text(as_obs(counts), "a_jointMAFpop1_0.obs", folded=False).neutral.counts, counts
    )
    renamed = tmp_path / "trio_jointDAFpop1_0.obs"
    renamed.write_bytes((FAULTS / "trio_jointMAFpop1_0.obs").read_bytes())
    assert not Dataset.read(renamed).neutral.folded


@pytest.mark.parametrize(
    ("words", "right"),
    [
        ("ponds_jointMAFpop2_1.obs", [1.31, 0.551, 0.225, 2585]),
        ("trio_jointMAFpop1_0.obs --unfolded", [0.95, 0.95, 0.283, 3044]),
    ],
)
def test_a_matrix_of_numbered_demes_is_fitted_and_stored(tmp_path, words, right):
    name, *flags = words.split()
    assert run("fit", FAULTS / name, *flags, "--model", "isolation", "-o", tmp_path).exit_code == 0
    assert_stored(tmp_path, right)


def test_numbered_demes_are_compared_and_stored(tmp_path):
    flags = ["--model", "isolation", "--model", "panmixia", "--simulations", "0", "-o"]
    assert run("compare", FAULTS / "ponds_jointMAFpop2_1.obs", *flags, tmp_path).exit_code == 0
    assert json.loads((tmp_path / "comparison.json").read_text())["leaders"] == ["isolation"]
    assert (tmp_path / "comparison.html").exists()
    for stored in (tmp_path, tmp_path / "comparison.json"):
        assert "a comparison of models by jaxsfs, not a spectrum. Open comparison.html" in run("show", stored).stderr
    assert_stored(tmp_path / "fits" / "isolation", [1.31, 0.551, 0.225, 2585])


def test_a_vcfs_populations_named_by_numbers_are_fitted_and_stored(tmp_path):
    flags = ["--populations", FAULTS / "creeks-popmap.tsv", "--population", "1,2", "--fold"]
    assert run("vcf", FAULTS / "creeks.vcf", *flags, "-o", tmp_path / "out.fs").exit_code == 0
    assert run("fit", tmp_path / "out.fs", "--model", "isolation", "-o", tmp_path / "fit").exit_code == 0
    assert_stored(tmp_path / "fit", [1.225, 1.163, 0.419, 102])


def assert_stored(folder, right):
    parameters = json.loads((folder / "result.json").read_text())["parameters"]
    assert [parameters[name]["estimate"] for name in ("nu1", "nu2", "tau", "theta")] == pytest.approx(right, rel=0.006)
    assert all((folder / name).exists() for name in ("report.html", "fit.png", "joint.png"))
