"""dadi's table of SNPs."""

import gzip

import numpy as np
import pytest
from reference import DATA
from vcfs import PLAIN, counts_in, replicates_in, save

from jaxsfs import Spectrum

PATH = DATA / "reports" / "dadi-snps.txt"
TABLE = PATH.read_text()
RIVER = [5.856566, 2.361616, 1.759596, 1.959596, 1.292929, 1.131313, 1.789899]
FORMS = {
    "as it is": str,
    "spaces": lambda text: text.replace("\t", "  "),
    "commas": lambda text: text.replace("\t", ","),
    "comments and a title": lambda text: f"# Allele1 and Allele2\nFish of 2020\n\n{text}# the end\n",
    "decimals": lambda text: text.replace("\t11\t", "\t1.1E+01\t").replace("\t2\t", "\t2.0\t"),
    "lower case": str.lower,
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no names": lambda text: "".join(line.rsplit("\t", 2)[0] + "\n" for line in text.splitlines()),
    "no headings for the names": lambda text: text.replace("\tGene\tPosition", ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_outgroups_middle_base_is_ancestral(command, form):
    report = command.report(FORMS[form](TABLE), "--population river --project 8")
    assert report["dropped"] == {"ancestral_unknown": 2, "ancestral_mismatch": 2, "too_few_calls": 3}
    np.testing.assert_allclose(counts_in("out.fs")[1:-1], RIVER, atol=1e-6)


def test_show_points_to_the_command_that_reads_it():
    with pytest.raises(ValueError, match=r"dadi's table of SNPs.*jaxsfs vcf"):
        Spectrum.read(PATH)


@pytest.mark.parametrize(
    ("name", "sizes", "sites"),
    [
        ("two-populations.txt", {"North": 16, "South": 32}, 1552.44),
        ("three-populations.txt", {"CVLS": 14, "CVLN": 30, "Cross": 18}, 3992.18),
    ],
)
def test_the_frogs_give_what_dadi_gives(command, real_data, name, sizes, sites):
    path, project = real_data / "frogs" / name, ",".join(map(str, sizes.values()))
    assert "Add --fold" in command.refusal(path, f"--project {project}")
    assert command.report(path, f"--project {project} --fold --no-auto-mask")["warnings"] == []
    ours = Spectrum.read("out.fs")
    assert (ours.labels, round(ours.segregating_sites, 2)) == (tuple(sizes), sites)
    import dadi

    theirs = dadi.Spectrum.from_data_dict(
        dadi.Misc.make_data_dict(str(path)), [*sizes], [*sizes.values()], polarized=False
    )
    np.testing.assert_array_equal(ours.mask, theirs.mask)
    np.testing.assert_allclose(ours.counts[~ours.mask], theirs.compressed(), rtol=1e-9, atol=1e-12)


def test_populations_come_in_the_tables_order_unless_they_are_named(command):
    counts = np.reshape(command.counts(TABLE, "--project 4,6"), (5, 7))
    turned = command.counts(TABLE, "--population river --population lake --project 6,4")
    np.testing.assert_allclose(turned, counts.T.ravel())


@pytest.mark.parametrize(("names", "blocks"), [("{gene}\t{at}", 2), ("{gene}_{at}", 2), ("{gene}", 2), ("", 6)])
def test_bootstraps_draw_whole_loci(command, names, blocks):
    rows = [
        f"-A- -A- A {4 - copies} T {copies} {names.format(gene='ab'[copies - 1], at=at)}\n"
        for copies in (1, 2)
        for at in (5, 6, 7)
    ]
    report = command.report("In Out Allele1 P Allele2 P\n" + "".join(rows), "--bootstraps 20")
    replicates = replicates_in("bootstrap-out")
    # Where each site is a locus, it is chance that there are six.
    assert (report["blocks"], set(replicates.sum(axis=1)) == {6}) == (blocks, bool(names))
    assert (replicates % 3).any() == (not names) == any("resampled alone" in text for text in report["warnings"])


@pytest.mark.parametrize(
    ("table", "options", "fault"),
    [
        (TABLE.replace("T\t8\t11\tC", "T\t8\tC"), "", "line 2: the row has 9 columns but the table has 10"),
        (TABLE.replace("\t490", "\t490\t7"), "", "line 3: the row has 11 columns"),
        (TABLE[:-12], "", "line 31: the row has 8 columns"),
        (TABLE.replace("T\t8\t11\tC", "T\t8\tNA\tC"), "", "line 2: 'NA' is not a count"),
        (TABLE.replace("T\t8\t11\tC", "T\t-8\t11\tC"), "", "line 2: '-8' is not a count"),
        (TABLE.replace("T\t8\t11\tC", "T\t8\t999999999\tC"), "", "below 1,000,000"),
        (TABLE.replace("2\tlake\triver", "2\triver\tlake"), "", "line 1: the header must be"),
        (TABLE.replace("Ingroup\t", ""), "", "line 1: the header must be"),
        (TABLE.splitlines()[0], "", "no records follow"),
        (TABLE, "--population sea", "Choose from 'lake', 'river'"),
        (TABLE, "--haploid", "--haploid is for a VCF"),
        (TABLE, "--project 11,4", "more than the 10 chromosomes of 'lake'"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_table_is_refused_with_its_fault(command, table, options, fault):
    assert fault in command.refusal(table, options)


def test_tables_are_summed_but_not_with_themselves_or_a_vcf(command):
    assert "has this site too" in command.refusal(TABLE, save("b", TABLE))
    assert "only tables of SNPs" in command.refusal(TABLE, save("b", PLAIN))
    both = command.counts(TABLE, f"{save('b', TABLE.replace('locus', 'gene'))} --population river --project 8")
    np.testing.assert_allclose(both[1:-1], 2 * np.array(RIVER), atol=2e-6)
