"""Populations, regions and ancestral genomes."""

import gzip
from pathlib import Path

import pytest
from vcfs import PLAIN, counts_in, record, save, text_of

from jaxsfs.io.vcf import _rows, _streams


@pytest.mark.parametrize(
    "content",
    [
        "a north\nb  north\nc\tsouth",
        "# the samples\r\n\r\na \tnorth\r\nb\tnorth \r\nc\tsouth\r\nd\tsouth\r\n".encode("utf-16"),
        'Sparrows of 2020\n"sample","pop"\n"a","north"\n"b","north"\n,\n"c","south"\n',
        "Population;Sex;Sample ID\nNorth;f;A\nNorth;m;B\nSüd;f;C\n".encode("cp1252"),
        "a\t\tnorth\nb\tnorth\n",
        "a north 52,1;4\nb north 52,3;5\n",
        "a north AFR\nb north AFR\n",
        ",a,,north\n,b,,north\n,c,,the\tsouth\n",
    ],
)
def test_population_files_as_they_are_saved(command, content):
    assert command.counts(PLAIN, f"--populations {save('p', content)} --population north") == [0, 2, 1, 0, 0]


def test_odd_names_are_matched_and_shown_as_text(command):
    text = PLAIN.replace("\ta\tb", "\t^José, 1 \tb").encode("cp1252")
    save("p", '^Jose\u0301, 1\t[red]"x\u202e\nb\t[red]"x\u202e\nd\t[red]"x\u202e\n')
    assert command.counts(text, "--populations p") == [0, 2, 1, 0, 0]
    assert command.printed.startswith('[red]"x\\u202e: 2 samples')
    assert "VCF lacks: 'd'" in command.errors
    assert "left out: 'c'" in command.errors


@pytest.mark.parametrize(
    ("content", "options", "fault"),
    [
        ("a X\nb Y\n", "", "'X', 'Y'. Choose one with --population"),
        ("a X\nb Y\n", "--population Z", "Choose from 'X', 'Y'"),
        ("a X\nb x\n", "--population X", "only in letter case"),
        ("a X\nb X\na Y\n", "--population X", "line 3: 'a' is in 'Y'"),
        ("X a\nX b\n", "--population X", "no line starts with one of the VCF's samples"),
    ],
)
def test_a_population_in_doubt_is_refused(command, content, options, fault):
    assert fault in command.refusal(PLAIN, f"--populations {save('p', content)} {options}")


@pytest.mark.parametrize(
    "bed",
    [
        "1\t9\t10\n1\t20\t4999999999\n2\t29\t30\n",
        "browser hide all\ntrack name=x\nchr2 25 35 gene\nchr1 0 12\nchr1 3 4\nchr1 12 19\nchr2 0 1e+05\n",
        "chr1 9 10 a,b 0 + 9 10 255,0,0\nchr2 29 30 c;d 0 + 29 30 0,0,255\n",
        "1 9 10 ID=a;Name=b\n2 29 30 ID=c;Name=d\n",
        "Exons of 2020\nchrom;start;end\n\n1;9.0;10.0\n1;19;19\n2;0;30\n".encode("utf-16"),
    ],
)
@pytest.mark.parametrize("largest_read_whole", [0, 1000])
def test_regions_start_from_0_and_leave_out_their_end(command, monkeypatch, bed, largest_read_whole):
    monkeypatch.setattr(_rows, "_LARGEST_READ_WHOLE", largest_read_whole)
    text = PLAIN + record(5_000_000_000).replace(" ", "\t")
    assert command.report(text, f"--regions {save('r', bed)}")["dropped"] == {"outside_regions": 2}
    assert counts_in("out.fs") == [0, 1, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("bed", "fault"),
    [
        ("1 30 20", "line 1: the region ends at 20"),
        ("1 0 20\n1 5", "line 2"),
        ("1\t1.000\t2.000", "line 1: '1.000' is not a position"),
        ("1 -1 20\n2 0 99", "line 1: '-1' is not a position"),
        ("1:1-100", "covers no site"),
        ("1 10 10", "covers no site"),
        ("3 0 100", "the VCF's chromosomes"),
    ],
)
def test_a_bad_bed_file_is_refused(command, bed, fault):
    assert fault in command.refusal(PLAIN, f"--regions {save('r', bed)}")


def test_a_first_line_that_may_be_a_region_is_not_passed_over_in_silence(command):
    save("r", "1 NA 20\n2 0 99\n")
    assert "r, line 1: '1 NA 20' is no region" in command.report(PLAIN, "--regions r")["warnings"][0]


@pytest.mark.parametrize("chunk", [3, 1 << 20])
def test_an_ancestral_genome_overrides_aa(command, monkeypatch, chunk):
    monkeypatch.setattr(_streams, "_CHUNK", chunk)
    save("1.fa", gzip.compress(b">chr1 of a > b\r\nCCCC\r\nCCCCCt\r\n\r\nCCCCCCCCCACC"))
    save("2.fa", ">other\nAC\n>ANCESTOR_for_chromosome:GRCh37:2:1:30:1\n" + "A" * 29 + "-\n")
    text = PLAIN + record(1, chromosome=3).replace(" ", "\t")
    report = command.report(text, "--ancestral 1.fa --ancestral 2.fa")
    assert report["dropped"] == {"not_in_fasta": 1, "ancestral_unknown": 1}
    assert counts_in("out.fs") == [0, 0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("fasta", "fault"),
    [
        (">1\nAAAA\n", "has 4 bases, but the VCF has a site at 5"),
        (">1\n" + "ACGT" * 20, "neither REF nor ALT at 40 of 80"),
        (">1\nA\n>chr1\nA\n", "second sequence"),
        (">7\nA\n", "named as the VCF's chromosomes"),
        (PLAIN, "no FASTA"),
    ],
)
def test_the_wrong_ancestral_genome_is_refused(command, fasta, fault):
    assert fault in command.refusal(text_of(*map(record, range(1, 81))), f"--ancestral {save('a.fa', fasta)}")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_population_file_past_its_limit_is_refused(command, pack):
    assert "over 4 MiB" in command.refusal(PLAIN, ["--populations", save("p", pack(b"a north\n" * 600_000))])


def test_control_characters_in_any_name_are_shown_as_escapes(command):
    text = text_of(record(1, info="AA=A;K=\x1b[2J"), record(2, info="AA=A;K=x", chromosome="\x9bc")).rstrip()
    path = Path(save("\x1b]0;in.vcf", text.replace("\tc\n", "\t\x07c\n")))
    save("p", "a \x9b1m\nb \x9b1m\n")
    assert command.run(path, ["--populations", "p", "--class-field", "K", "-o", "\x1bout"]) == 0
    shown = command.printed + command.errors
    assert shown.replace("\n", "").isprintable()
    assert all(escape in shown for escape in (r"\x1b]0;in.vcf", r"\x07c", r"\x9b1m", r"\x1bout"))


@pytest.mark.parametrize("vcf_encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("list_encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16-le"])
def test_names_are_spelt_alike_however_each_file_is_saved(command, monkeypatch, vcf_encoding, list_encoding):
    # The samples' names come several chunks after the start of the file.
    monkeypatch.setattr(_streams, "_CHUNK", 50)
    text = PLAIN.replace("\ta\tb", "\tÉ\tŠibenik").encode(vcf_encoding)
    save("p", "É\tØst\nŠibenik\tØst\nc\tSüd\n".encode(list_encoding))
    assert command.counts(text, "--populations p --population Øst") == [0, 2, 1, 0, 0]
    assert command.printed.startswith("Øst: 2 samples")


def test_a_letter_may_be_cut_by_the_end_of_a_chunk(command, monkeypatch):
    text = PLAIN.replace("\ta\tb", "\t北京\tb").encode()
    monkeypatch.setattr(_streams, "_CHUNK", text.index("北".encode()) + 1)
    assert command.counts(text, ["--populations", save("p", "北京\nb\n")]) == [0, 2, 1, 0, 0]
