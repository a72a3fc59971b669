"""Outgroups, counts in place of genotypes, and standard input."""

import bz2
import gzip
import io
import sys
from pathlib import Path

import pytest
from vcfs import PLAIN, PLAIN_COUNTS, converted, projected, record, save, text_of

from jaxsfs import Spectrum
from jaxsfs.io.vcf import _streams

CALLS = ["0/1 0/0 0/0", "0/1 0/0 1/1", "0/0 0/0 1/1", "1/1 1/1 0/.", "0/0 0/0 0/1", "0/1 0/0 ./."]
WITH_OUTGROUP = text_of(*(record(at, calls, "AA=T") for at, calls in enumerate(CALLS, start=1)))
COUNTS = """\
##fileformat=VCFv4.2
##contig=<ID=1>
##INFO=<ID=AA,Number=1,Type=String,Description="">
##INFO=<ID=AC,Number=A,Type=Integer,Description="">
##INFO=<ID=AN,Number=1,Type=Integer,Description="">
##INFO=<ID=AC_afr,Number=A,Type=Integer,Description="">
##INFO=<ID=AN_afr,Number=1,Type=Integer,Description="">
##INFO=<ID=AC_nfe,Number=A,Type=Integer,Description="">
##INFO=<ID=AN_nfe,Number=1,Type=Integer,Description="">
#CHROM POS ID REF ALT QUAL FILTER INFO
1 1 . A T . PASS AA=A;AC=3;AN=10;AC_afr=1;AN_afr=4;AC_nfe=2;AN_nfe=6
1 2 . A T . PASS AA=T;AC=1;AN=8;AC_afr=1;AN_afr=4;AC_nfe=0;AN_nfe=4
1 3 . A T,C . PASS AA=A;AC=1,2;AN=10
1 4 . A T . PASS AA=A;AC=2;AN=6;AC_nfe=2;AN_nfe=6
""".replace(" ", "\t")


@pytest.mark.parametrize("options", ["--outgroup c", "--outgroup chimp --populations p.txt"])
def test_an_outgroup_polarises_and_gives_the_fixed_differences(command, options):
    save("p.txt", "a human\nb human\nc chimp\n")
    report = command.report(WITH_OUTGROUP, f"{options} --length 300")
    spectrum = Spectrum.read("out.fs")
    assert (spectrum.counts.tolist(), report["dropped"]) == ([0, 1, 0, 1, 2], {"ancestral_unknown": 2})
    # One of three singletons could not be polarised. The outgroup's own SNP is no loss.
    assert (spectrum.divergence, spectrum.divergence_length, spectrum.length) == pytest.approx((2, 200, 200))


def test_fixed_differences_are_projected_and_outlast_folding_and_thinning(command):
    command.report(WITH_OUTGROUP, "--outgroup c --length 300 --project 2 --fold --thin locus")
    spectrum = Spectrum.read("out.fs")
    assert (spectrum.divergence, spectrum.divergence_length, spectrum.length) == pytest.approx((2.5, 200, 100))


def test_ref_is_ancestral_only_when_told(command):
    text = text_of(record(1, info="."), record(2, "1/1 1/1 1/1", "AA=N"))
    assert "--ref-is-ancestral" in command.refusal(text)
    assert command.counts(text, "--ref-is-ancestral") == [0, 1, 0, 0, 0, 0, 1]
    assert Spectrum.read("out.fs").divergence == 1


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_ac_and_an_stand_in_for_genotypes(command, mode):
    content = converted(COUNTS, mode)
    assert command.counts(content, "--project 6") == pytest.approx(projected([(10, 3), (8, 7), (6, 2)], 6))
    report = command.report(content, "--population nfe --population AFR --project 4")
    joint = Spectrum.read("out.fs")
    assert (joint.labels, report["dropped"]) == (("nfe", "afr"), {"multiallelic": 1, "too_few_calls": 1})
    assert joint.counts[:, 1] == pytest.approx(projected([(6, 2)], 4))
    assert joint.counts[:, 3].tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "options", "fault"),
    [
        (PLAIN, "--outgroup chimp", "in.vcf: the outgroup 'chimp' is not in the file"),
        (PLAIN, "--outgroup a,b,c", "every sample is in the outgroup"),
        (PLAIN, "--outgroup c --ref-is-ancestral", "Keep one"),
        (text_of(record(1, "0/1 0/0 ./.")), "--outgroup c", "outgroup is missing"),
        (COUNTS.replace("AC=3", "AC=11"), "", "site '1:1': AC is 11 and AN is 10"),
        (COUNTS.replace("AN=8", "AN=999999999"), "", "below 2,000,000"),
        (COUNTS.replace("AC=3", "AC=0.3"), "", "not a count"),
        (COUNTS, "--subsample 2", "--subsample is for a VCF with genotypes"),
        (COUNTS, "--population eas", "Choose from 'afr', 'nfe'"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_outgroup_or_count_is_refused(command, text, options, fault):
    assert fault in command.refusal(text, options)


@pytest.fixture
def pipe(monkeypatch):
    monkeypatch.setattr(_streams, "_KEPT_OF_A_PIPE", 1 << 18)
    return lambda content: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, "wz", "wb"])
def test_a_vcf_may_come_on_standard_input(command, pipe, pack):
    # Longer than the start that is kept.
    text = PLAIN.replace("##contig", f"##note={'x' * (1 << 19)}\n##contig", 1)
    pipe(pack(text.encode()) if callable(pack) else converted(text, pack))
    assert command.counts(Path("-")) == PLAIN_COUNTS


def test_standard_input_that_is_cut_short_is_refused(command, pipe):
    for content in (converted(PLAIN, "wz")[:-28], b""):
        pipe(content)
        assert "standard input: the file is cut short" in command.refusal(Path("-"))
