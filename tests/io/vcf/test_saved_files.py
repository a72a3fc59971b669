"""Files as they are saved, and as they are damaged."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pytest
from vcfs import PLAIN, PLAIN_COUNTS, converted, record, save, text_of

from jaxsfs.io.vcf import _ledger

FORMS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "bgzip": lambda text: converted(text, "wz"),
    "BCF": lambda text: converted(text, "wb"),
    "raw BCF": lambda text: gzip.decompress(converted(text, "wb")),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\t\t\n"),
    "trailing tabs": lambda text: text.replace("\n", "\t\n"),
    "padding": lambda text: text.replace("\t", " \t"),
    "spaces": lambda text: text.replace("\t", "  "),
    "quotes": lambda text: text.replace("AA=T", '"AA=T;X=1,2"'),
    "no last line end": str.rstrip,
    "no declarations": lambda text: text[text.index("#CHROM") :],
    "joined": lambda text: text.replace("\n2\t", "\n" + text_of() + "2\t"),
    "version 4.4": lambda text: text.replace("v4.2", "v4.4").replace("\t1|1", "\t|1|1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_spectrum(command, form):
    content = FORMS[form](PLAIN)
    assert command.counts(content) == PLAIN_COUNTS
    save("list", "c\na\n")
    assert command.counts(content, "--populations list") == [0, 1, 1, 1, 0]


@pytest.mark.parametrize("form", ["gzip", "bzip2", "bgzip", "BCF", "raw BCF"])
def test_a_packed_file_that_is_cut_short_is_refused(command, form):
    whole = FORMS[form](PLAIN)
    for cut in (1, 8, 28, 29, len(whole) // 2, len(whole) - 5):
        assert "cut short" in command.refusal(whole[:-cut])


def test_text_that_is_cut_within_a_line_is_refused(command):
    for cut in range(2, len(PLAIN.splitlines()[-1])):
        assert "in.vcf, line 11: " in command.refusal(PLAIN[:-cut])


def test_a_haploid_last_line_without_its_end_draws_only_a_warning(command):
    text = text_of(record(1), record(2, "1 0 0")).rstrip()
    assert command.counts(text, "--project 3") == pytest.approx([0.5, 1.5, 0, 0])
    assert "line 10 has no line end" in command.errors


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (text_of(record(1), record(2, "0/1 x 0/0", chromosome=9)), "line 10: sample 'b' has the genotype 'x'"),
        (text_of(record("1e+05")), "line 9: the position '1e+05'"),
        (text_of(record(1, "0/1 0/0")), "11 columns but the header has 12"),
        (text_of(record(1, "0/1 0/0 0/0 0/0")), "13 columns but the header has 12"),
        (text_of(record(1, "0/2 0/0 0/0")), "site '1:1': a genotype has allele 2"),
        (text_of(record(1, "1 2 3", keys="DP:GT")), "no site has two chromosomes called"),
        (text_of(record(1, verdict="q10")), "every record was dropped (failed a filter: 1)"),
        (text_of(record(1, "0/1 0/0 ./."), record(2, "./. 0/0 0/1")), "the most is 4. Choose a smaller n"),
        (text_of(), "no records"),
        (PLAIN.replace("\tb\t", "\ta \t"), "more than one column is named 'a'"),
        (PLAIN + PLAIN.replace("a\tb", "b\ta"), "line 19: a second header"),
        (PLAIN.replace("\tQUAL", ""), "the columns must be"),
        ("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n", "no samples"),
        ("11 unfolded\n", "no VCF"),
        (b"PK\x03\x04\0\0", "binary"),
        (b"", "ends before the #CHROM line"),
        (Path(), "a folder"),
        (Path("absent.vcf"), "no such file"),
    ],
)
def test_a_bad_file_is_refused_with_its_fault(command, content, fault):
    assert fault in command.refusal(content)


@pytest.mark.parametrize("form", ["byte-order mark", "raw BCF"])
def test_damaged_files_give_a_spectrum_or_an_error_of_our_own(command, form):
    whole, generator = FORMS[form](PLAIN), np.random.default_rng(0)
    statuses = set()
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[-generator.integers(1, 200)] = generator.integers(256)
        statuses.add(command.run(bytes(damaged)))
    assert statuses == {0, 2}


def test_files_are_summed_if_they_are_parts_of_one_genome(command):
    assert "samples, or their order, differ" in command.refusal(PLAIN, save("b.vcf", PLAIN.replace("\tc\n", "\td\n")))
    assert "has this site too" in command.refusal(PLAIN, save("b.vcf", PLAIN))
    assert command.counts(PLAIN, save("b.vcf", text_of(record(1, chromosome=3)))) == [0, 2, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("sites_per_read", [2, 1000])
def test_files_may_interleave_but_share_no_site(command, monkeypatch, sites_per_read):
    monkeypatch.setattr(_ledger, "_SITES_PER_PASS", sites_per_read)
    odd = text_of(*map(record, range(1, 20, 2)))
    save("b.vcf", text_of(*(record(at, chromosome="chr1") for at in (2, 4, 13, 30))))
    assert "b.vcf, site '1:13': in.vcf has this site too" in command.refusal(odd, "b.vcf")
    assert command.counts(odd, save("b.vcf", text_of(*map(record, range(2, 20, 2)))))[1] == 19
    assert "Warning" not in command.errors


@pytest.mark.parametrize("options", ["", "--haploid", "--subsample 2"])
def test_sites_that_come_again_later_in_one_file_count_once(command, options):
    report = command.report(text_of(*map(record, [1, 2, 3, 2, 3, 4, 2])), options)
    assert (report["spectra"][0]["sites"], report["dropped"], report["warnings"]) == (4, {"repeated": 3}, [])


def test_records_of_one_site_have_the_same_fate_whether_or_not_they_are_neighbours(command, monkeypatch):
    monkeypatch.setattr(_ledger, "SITES_PER_CHUNK", 3)
    first = [record(1), record(2), record(3), record(4, verdict="q10"), record(5)]
    again = [record(1), record(2, "0/0 0/1 0/0"), record(3, alleles="A G"), record(4)]
    for records in (first + again, sorted(first + again)):
        report = command.report(text_of(*records), "--length 800")
        assert report["dropped"] == {"failed_filter": 1, "multiallelic": 2, "repeated": 1, "conflicting": 2}
        # Three of eight distinct singletons are left.
        assert (report["spectra"][0]["sites"], report["spectra"][0]["length"]) == (3, pytest.approx(300))


def test_runs_of_a_simulation_may_share_a_position(command):
    runs = [text_of(record(1, info=f"AA=A;MID={run}")).replace("##contig", "##source=SLiM\n##contig") for run in (7, 8)]
    assert command.counts(runs[0], save("b.vcf", runs[1]))[1] == 2


@pytest.mark.parametrize(
    ("piece", "fault"),
    [
        (b"##INFO=<ID=A>\n", "line 100001: the header does not end"),
        (b"##INFO=<ID=" + b"A" * 9999 + b">\n", "the header does not end"),
        (b"\n", "the header does not end"),
        (b"##INFO=<", "a line is over 16,777,216 characters"),
    ],
    ids=["short", "long", "blank", "one"],
)
def test_a_header_without_end_is_refused_long_before_its_last_gigabyte(command, piece, fault):
    assert fault in command.refusal(gzip.compress(piece * (2**20 // len(piece))) * 4000)


def test_a_bcf_header_of_gigabytes_is_refused_unread(command):
    assert "over 256 MiB" in command.refusal(b"BCF\2\2\xff\xff\xff\x7f##fileformat")
