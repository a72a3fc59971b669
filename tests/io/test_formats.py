"""The formats of other programs, beyond their samples."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import DATA

pytestmark = pytest.mark.filterwarnings("error")

ROW = [90000, 412, 171, 103, 70, 52, 41, 33, 30, 38, 50]
HALF = [90050, 450, 201, 136, 111, 52]


def line(values, mark=" ", style="{}"):
    return mark.join(style.format(value) for value in values) + "\n"


def obs(*rows):
    return f"{len(rows)} observations\n" + line(range(len(rows[0])), "\t", "d0_{}") + "".join(map(line, rows))


WRITERS = {
    "a.fs": lambda row, n, folded: f"{n + 1}\n{line(row)}",
    "a.obs": lambda row, n, folded: obs(row),
    "a_MSFS.obs": lambda row, n, folded: f"1 observations. No. of demes and sizes follow\n1\t{n}\n{line(row)}",
    "a.sfs": lambda row, n, folded: line(row, style="{:.6f}"),
    "win.sfs": lambda row, n, folded: f"#SHAPE=<{n + 1}>\n{line(row)}",
    "poly.txt": lambda row, n, folded: "1 1 {}\n{}{}".format(n, *[line([*row[1:-1], sum(row)], "\t")] * 2),
    "alpha.txt": lambda row, n, folded: f"1\n{n}\n{line(2 * count for count in row)}{line(row)}",
    "a.blueprint": lambda row, n, folded: f"nseq: {n}\nwhether_folded: {folded}\nSFS: {line(row[1:-1])}",
    "row.txt": lambda row, n, folded: line(row),
    "row.csv": lambda row, n, folded: line(row, ","),
    "column.txt": lambda row, n, folded: line(row, "\n"),
    "pairs.tsv": lambda row, n, folded: "".join(f"{i}\t{count}\n" for i, count in enumerate(row)),
}


@given(st.integers(4, 60), st.booleans(), st.sampled_from([2000, 10**10]), st.integers(0, 2**32))
def test_any_sample_size_and_large_counts_are_read_in_every_format(read_text, n, folded, theta, seed):
    counts = np.random.default_rng(seed).poisson(theta / np.arange(1, n + 1)).tolist()
    row = [50 * theta, *counts[:-1], 3 * counts[-1]]
    if folded:
        row = [row[i] + row[n - i] * (2 * i < n) if 2 * i <= n else 0 for i in range(n + 1)]
    for name, write in WRITERS.items():
        spectrum = read_text(write(row, n, folded), name).neutral
        assert (spectrum.folded, spectrum.counts[1:-1].tolist()) == (folded, row[1:-1]), name


JOINT = np.array([[9000, 40, 9, 3, 1], [55, 12, 7, 2, 0], [11, 6, 5, 4, 8]])
MATRIX = "1 observation\n\td0_0\td0_1\td0_2\n" + "".join(f"d1_{i}\t{line(row)}" for i, row in enumerate(JOINT.T))


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (f'3 5 unfolded "A" "B"\n{line(JOINT.flat)}', {}),
        (f"3 5\n{line(JOINT.flat)}", {}),
        (f"#SHAPE=<3/5>\n{line(JOINT.flat)}", {}),
        (f"1 observations. No. of demes and sample sizes are on next line\n2\t2 4\n{line(JOINT.flat)}", {}),
        (MATRIX, {}),
        (line(JOINT.flat, style="{:.6f}"), {"shape": (3, 5)}),
        ("".join(line(row, ",") for row in JOINT), {"shape": (3, 5)}),
    ],
)
def test_a_joint_spectrum_is_read_whole_reordered_or_summed_for_one_population(read_text, text, hints):
    assert read_text(text, **hints).neutral.counts.tolist() == JOINT.tolist()
    assert read_text(text, population=[1, 0], **hints).neutral.counts.tolist() == JOINT.T.tolist()
    assert read_text(text, population=0, **hints).neutral.counts[1:-1].tolist() == [76]
    assert read_text(text, population="1", **hints).neutral.counts[1:-1].tolist() == [58, 21, 9]


def test_a_fastsimcoal_matrix_names_its_populations_by_deme(read_text):
    text = MATRIX.replace("d1_", "d2_").replace("d0_", "d1_")
    assert [read_text(text, population=deme).neutral.n for deme in (1, 2)] == [2, 4]
    with pytest.raises(ValueError, match=r"no population '0'. Choose from 1, 2"):
        read_text(text, population=0)


def test_the_lower_deme_comes_first_whichever_is_the_rows(read_text):
    across = "1 observation\n" + line(range(5), "\t", "d1_{}")
    text = across + "".join(f"d0_{i}\t{line(row)}" for i, row in enumerate(JOINT))
    assert read_text(text, "x_jointDAFpop0_1.obs").neutral.counts.tolist() == JOINT.tolist()


def test_a_folded_joint_spectrum_is_known_by_its_name_or_its_empty_half(read_text):
    counts = np.array([[9000, 400, 190, 60, 0], [550, 120, 90, 0, 0], [110, 60, 0, 0, 0]])
    matrix = MATRIX[: MATRIX.index("d1_0")] + "".join(f"d1_{i}\t{line(row)}" for i, row in enumerate(counts.T))
    texts = {
        "x_jointMAFpop1_0.obs": matrix,
        "x_MSFS.obs": f"1 observations\n2\t2\t4\n{line(counts.flat)}",
        "win.sfs": f"#SHAPE=<3/5>\n{line(counts.flat)}",
    }
    for name, text in texts.items():
        spectrum = read_text(text, name).neutral
        assert (spectrum.folded, spectrum.counts.tolist()) == (True, counts.tolist())


def test_populations_that_share_no_allele_do_not_pass_for_folded(read_text):
    counts = np.zeros((5, 5), int)
    counts[0, 1:] = counts[1:, 0] = [400, 200, 130, 900]
    assert not read_text(f"5 5 unfolded\n{line(counts.flat)}").neutral.folded
    with pytest.raises(ValueError, match="nothing says whether it is folded"):
        read_text(f"#SHAPE=<5/5>\n{line(counts.flat)}")


def test_three_populations_have_the_last_varying_fastest(read_text):
    spectrum = read_text(f"1 observations\n3\t1 2 3\n{line(range(24))}", "x_DSFS.obs").neutral
    assert (spectrum.sample_sizes, spectrum.counts[1, 0, 0], spectrum.counts[0, 1, 2]) == ((1, 2, 3), 12, 6)


def test_the_name_of_a_fastsimcoal_file_tells_its_folding(read_text):
    sparse = obs([900, 5, 2, 1, 0, 0, 0])
    names = ["x_DAFpop0.obs", "x_DSFS.obs", "x_MAFpop0.obs", "DAF_then_MSFS.obs"]
    with pytest.warns(UserWarning, match="read as folded") as doubts:
        assert [read_text(sparse, name).neutral.folded for name in names] == [False, False, True, True]
    assert len(doubts) == 1
    assert not read_text(obs(ROW), "x_MSFS.obs").neutral.folded
    assert read_text(obs(HALF), "x_MAFpop0.obs", n=10).neutral.counts.tolist() == HALF + [0] * 5
    with pytest.raises(ValueError, match=r"said to be folded.*--unfolded"):
        read_text(obs(ROW), "x_MAFpop0.obs")
    with pytest.warns(UserWarning, match="no sites above n / 2"):
        read_text(obs(HALF + [0] * 5), "x_DAFpop0.obs")


@pytest.mark.parametrize(
    ("name", "header"), [("a.fs", "11 unfolded\n"), ("a_DAFpop0.obs", "1 observations\n1 10\n")], ids=["fs", "obs"]
)
def test_counts_that_are_surely_folded_are_read_so_whatever_their_label(read_text, name, header):
    with pytest.warns(UserWarning, match="read as folded: give --unfolded"):
        spectrum = read_text(header + line(HALF + [0] * 5), name).neutral
    assert (spectrum.folded, spectrum.counts[~spectrum.mask].tolist()) == (True, HALF[1:])
    assert not read_text(header + line(HALF + [0] * 5), name, folded=False).neutral.folded
    # Strong selection empties the upper half too, after a steep fall.
    assert not read_text(header + line([9000, 400, 60, 7, 1] + [0] * 6), name).neutral.folded


@pytest.mark.parametrize("write", [obs, lambda *rows: "".join(line(row, style="{:.6f}") for row in rows)])
def test_several_lines_are_blocks_or_replicates_as_the_user_says(read_text, write):
    text = write(*[[k * count for count in ROW] for k in (1, 2, 4)])
    with pytest.raises(ValueError, match=r"3 spectra.*--spectrum K.*--rows blocks.*--rows replicates"):
        read_text(text)

    def singletons(**hints):
        data = read_text(text, **hints)
        return [[one.neutral.counts[1] / 412 for one in some] for some in ([data], data.replicates, data.blocks)]

    assert singletons(spectrum=2) == [[4], [], []]
    assert singletons(rows="replicates") == [[1], [2, 4], []]
    assert singletons(rows="blocks") == [[7], [], [1, 2, 4]]


def test_logarithms_become_counts_once_the_number_of_sites_is_known(read_text):
    text = line(np.log(np.array(ROW) / 91000), style="{:.6f}")
    with pytest.raises(ValueError, match=r"logarithms.*--total-sites"):
        read_text(text)
    np.testing.assert_allclose(read_text(text, total_sites=91000).neutral.counts, ROW, rtol=1e-6)
    proportions = f"11\n{line(np.array(ROW) / 91000)}"
    np.testing.assert_allclose(read_text(proportions, total_sites=91000).neutral.counts, ROW)


@pytest.mark.parametrize("filler", ["NaN", "0", "-1", "inf"])
def test_any_filler_marks_the_folded_half(read_text, filler):
    spectrum = read_text("#SHAPE=<11>\n" + line(HALF + [filler] * 5)).neutral
    assert (spectrum.folded, spectrum.counts.tolist()) == (True, HALF + [0] * 5)


def test_polydfe_fragments_are_summed_and_kept_as_blocks_of_both_classes(read_text):
    data = read_text("3 2 4\n1 0 0 10 1 9\n2 1 0 20 2 19\n4 0 1 40 0 39\n8 1 1 80\n16 0 0 160\n")
    assert data.neutral.counts.tolist() == [0, 7, 1, 1, 0]
    assert (data.neutral.length, data.neutral.divergence, data.neutral.divergence_length) == (70, 3, 67)
    assert (data.selected["selected"].length, data.selected["selected"].divergence) == (240, None)
    assert [(one.neutral.length, one.selected["selected"].length) for one in data.blocks] == [(10, 80), (60, 160)]
    assert data.replicates == ()


def test_polydfe_is_unfolded_unless_its_counts_show_otherwise(read_text):
    assert read_text("1 0 4\n400 150 0 9000\n").neutral.folded
    with pytest.warns(UserWarning, match="give --folded"):
        assert not read_text("1 0 4\n4 1 0 900\n").neutral.folded


def test_dfe_alpha_samples_of_different_sizes_are_chosen_between(read_text):
    text = "2\n3\n900 9 4 1\n800 8 3 2\n4\n700 7 3 1 0\n600 6 2 2 1\n"
    data = read_text(text, spectrum=2)
    assert (data.neutral.counts[1], data.selected["selected"].counts[1]) == (6, 7)
    with pytest.raises(ValueError, match="differ in n"):
        read_text(text, rows="blocks")


def test_a_blueprint_gives_its_length_and_the_bins_that_it_leaves_out(read_text):
    bins = "smallest_size_of_SFS_bin_used_for_estimation: 2\n#largest_size_of_SFS_bin_used_for_estimation: 3\n"
    spectrum = read_text(f"nseq: 10\nL: 5e9\nwhether_folded: true\nSFS:{line(HALF[1:] + [0] * 6)}{bins}").neutral
    assert (spectrum.length, np.flatnonzero(~spectrum.mask).tolist()) == (5e9, [2, 3, 4, 5])


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        (obs(ROW).replace("90000 ", ""), {}, "line 3: there are 10 counts, but the header calls for 11"),
        (obs(ROW).replace("1 obs", "2 obs"), {}, "2 observations are declared, but 1 follow"),
        (obs(ROW).replace("d0_0\t", ""), {}, "label 0 is 'd0_1'"),
        (f"1 observations\n1 11\n{line(ROW)}", {}, "header calls for 12"),
        (f"#SHAPE=<10>\n{line(ROW)}", {}, "11 counts, but the header calls for 10"),
        (f"1 1 10\n{line(ROW) * 2}", {}, "11 numbers, but 10 chromosomes call for 9 counts"),
        (f"1 1 11\n{line(ROW) * 2}", {}, "length, 50, is less than"),
        (f"2 1 10\n{line([*ROW[1:-1], 91000]) * 2}", {}, "2 neutral and 1 selected lines, but 2 follow"),
        (f"1\n11\n{line(ROW) * 2}", {}, "header calls for 12"),
        (f"1\n10\n{line(ROW)}", {}, "3 more lines, but 2 follow"),
        (f"nseq: 10\nwhether_folded: true\nSFS: {line(HALF[:5])}", {}, "90050, looks like the monomorphic"),
        (f"nseq: 10\nwhether_folded: true\nSFS: {line(HALF + [0] * 5)}", {}, "looks like the monomorphic"),
        (f"nseq: 5\nwhether_folded: true\nSFS: {line(HALF[1:])}", {}, "5 entries where a folded sample of 5 has 2"),
        (f"nseq: 10\nSFS: {line(HALF[1:])}", {}, "no `whether_folded:`.*--folded"),
        (line(HALF, style="{:.6f}"), {}, "lower half of a folded spectrum.*--n 10"),
        (line(ROW[1:-1], style="{:.6f}"), {}, "entry 0 or 1"),
        (line(ROW), {"folded": True}, "lower half of a folded spectrum"),
        (line(ROW), {"n": 5}, "11 counts from entry 0 do not fit 5 chromosomes"),
        (line(ROW), {"n": 11}, "do not fit 11 chromosomes"),
        (line(ROW), {"shape": (3, 4)}, "11 counts, but --shape 3x4"),
        (line(JOINT.flat), {}, "look like a joint spectrum.*--shape 3x5"),
        (f"11 unfolded\n{line(ROW)}", {"folded": True}, "says that it is unfolded.*--fold"),
        (f"11 unfolded\n{line(ROW)}", {"n": 8}, "has n = 10.*--project"),
        (line(ROW), {"format": "excel"}, "--format .* one of fs, fastsimcoal"),
        (line(ROW), {"n": 10**12}, "--n .* from 2 to"),
    ],
)
def test_a_file_that_contradicts_itself_or_the_user_is_refused(read_text, text, hints, message):
    with pytest.raises(ValueError, match=message):
        read_text(text, **hints)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.blueprint"])
def test_a_sparse_spectrum_never_gets_the_wrong_folding_in_silence(read_text, name):
    generator, doubts = np.random.default_rng(0), 0
    for _ in range(60):
        n, folded = int(generator.choice([3, 4, 5, 6, 8, 12, 30])), bool(generator.integers(2))
        i = np.arange(1, n)
        # Only spectra with an empty upper half are in doubt, and selection makes them common.
        mean = generator.choice([3, 10, 40, 300]) * generator.choice([1, 0.5, 0.2]) ** (i - 1) / i
        row = [9000, *generator.poisson(mean).tolist(), 0]
        if folded:
            row = [row[i] + row[n - i] * (2 * i < n) if 2 * i <= n else 0 for i in range(n + 1)]
        row[-1] = int(generator.integers(2))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = read_text(WRITERS[name](row, n, folded), name).neutral.folded
            except ValueError:
                continue
        doubts += bool(caught)
        assert caught or found == folded or not any(row[1:-1]), row
    assert doubts


@pytest.mark.parametrize(
    ("name", "row"),
    [("a_MSFS.obs", [900, 6, 2, 1, 0, 0, 0]), ("alpha.txt", [900, 21, 11, 0, 0])],
    ids=["msfs", "alpha"],
)
def test_weak_evidence_of_folding_is_a_warning_that_a_flag_ends(read_text, name, row):
    text = WRITERS[name](row, len(row) - 1, False)
    with pytest.warns(UserWarning, match="may be chance.*--unfolded"):
        read_text(text, name)
    assert [read_text(text, name, folded=folded).neutral.folded for folded in (False, True)] == [False, True]


@pytest.mark.parametrize("header", ['5 7 unfolded "coast" "ridge"', '5 7 "coast" "ridge"', "5 7\tunfolded"])
@pytest.mark.parametrize("mark", ["\t", ",", ";"])
def test_a_joint_header_need_not_be_separated_as_its_counts_are(read_text, header, mark):
    _, rows = (DATA / "reports" / "tabs-between-counts.fs").read_text().split("\n", 1)
    text = f"{header}\n" + rows.replace("\t", mark)
    assert read_text(text, "a.fs", population=1).neutral.counts[1:-1].tolist() == [577, 322, 199, 105, 97]
    assert read_text(text, "a.fs", population=0).neutral.counts[1:-1].tolist() == [617, 326, 191]


@pytest.mark.parametrize("name", ["shrew\n", "", "42\n", "2 shrews of 1990\n"])
@pytest.mark.parametrize("unused", ["0 0", "562000\t4100"])
def test_multidfe_gives_both_classes_with_their_lengths_and_no_divergence(read_text, name, unused):
    text = (DATA / "reports" / "multidfe.sfs").read_text().replace("shrew\n", name).replace("0 0\n", f"{unused}\n")
    data = read_text(text, "multidfe.sfs")
    assert [
        (one.counts[1:-1].tolist(), one.length, one.divergence) for one in (data.neutral, *data.selected.values())
    ] == [
        ([1372, 721, 446, 351, 284, 248, 192, 196, 157], 221_000, None),
        ([880, 310, 181, 107, 100, 60, 49, 32, 42], 562_000, None),
    ]
    with pytest.raises(ValueError, match="MultiDFE file has six lines"):
        read_text(text[: text.index("217033")])


DOFE = {
    "grapes-unfolded.dofe": [
        (8, False, [1342, 672, 483, 338, 267, 225, 186], 97_292, 3846, 90_481),
        (8, False, [819, 298, 180, 112, 64, 75, 40], 261_991, 1959, 241_031),
    ],
    "grapes-folded.dofe": [
        (10, True, [1781, 962.7, 787.45, 672.36, 299.32], 188_261, 9454, 175_082),
        (10, True, [961, 396.73, 257.48, 202.45, 100.13], 567_956, 4168, 522_519),
    ],
}


@pytest.mark.parametrize("sample", DOFE)
@pytest.mark.parametrize("name", ["a.dofe", "a.txt", "a.sfs"])
def test_dofe_gives_both_classes_with_their_lengths_and_divergence(read_text, sample, name):
    data = read_text((DATA / "reports" / sample).read_text(), name)
    assert DOFE[sample] == [
        (one.n, one.folded, one.counts[~one.mask].tolist(), one.length, one.divergence, one.divergence_length)
        for one in (data.neutral, data.selected["selected"])
    ]


def test_dofe_that_does_not_add_up_is_refused_and_its_sets_of_genes_may_be_summed(read_text):
    text = (DATA / "reports" / "grapes-unfolded.dofe").read_text()
    with pytest.raises(ValueError, match=r"line 2: 20 numbers follow n = 8.*add the line `#unfolded`"):
        read_text(text.replace("#unfolded\n", ""))
    with pytest.raises(ValueError, match="line 3: 19 numbers follow n = 8"):
        read_text(text.replace("\t3846", ""))
    assert read_text(text + text.splitlines()[-1], rows="blocks").neutral.divergence == 2 * 3846


def test_realsfs_gives_its_total_as_the_length_unless_it_was_run_on_snps(read_text):
    first, second = (
        " ".join(f"{count:.6f}" for count in row) + "\n" for row in ([8999.5, 40.5, 17, 12, 6], [799.5, 9.5, 3, 2, 1])
    )
    assert read_text(first, "a.sfs").neutral.length == 9075
    summed = read_text(first + second, "a.sfs", rows="blocks").neutral
    assert (summed.length, summed.length_source) == (9890, "realSFS's total, over 2 blocks")
    assert read_text(first + second, "a.sfs", rows="replicates").neutral.length == 9075
    assert read_text("900 9 3 8 2 1 3 1 4\n", "a.sfs", shape=(3, 3)).neutral.length == 931
    assert read_text("90 40 17 12 6\n", "a.sfs", first_entry=0).neutral.length is None


def test_a_blueprint_gives_its_rates_and_a_bad_one_is_passed_over(read_text):
    text = "nseq: 4\nL: 9075\nwhether_folded: false\nSFS: 40 17 12\nmu: 1.2e-8 # a site\nyear_per_generation: {}\n"
    data = read_text(text.format("2,5"), "a.blueprint")
    assert (data.mutation_rate, data.generation_time, data.neutral.length_source) == (1.2e-8, 2.5, "the blueprint's L")
    with pytest.warns(UserWarning, match="year_per_generation"):
        assert read_text(text.format("unknown"), "a.blueprint").generation_time is None
