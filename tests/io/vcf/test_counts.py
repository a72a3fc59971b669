"""Spectra against other programs and direct calculation."""

import gzip

import msprime
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from vcfs import projected, record, text_of

from jaxsfs import Spectrum
from jaxsfs.io.vcf import _calls, _streams


def test_1000_genomes_gives_what_dadi_gives(command, real_data):
    folder = real_data / "vcf-1kg"
    options = ["--populations", folder / "populations.txt", "--population", "YRI", "--project", 20]
    expected = np.loadtxt(folder / "expected-YRI-20.fs", skiprows=1)[0]
    np.testing.assert_allclose(command.counts(folder / "synonymous.vcf.gz", options), expected, rtol=1e-10)
    assert Spectrum.read("out.fs").label == "YRI"


def test_sparrows_give_the_hypergeometric_sum(command, real_data):
    folder = real_data / "vcf-sparrow"
    members = {line.split()[0] for line in (folder / "populations.txt").read_text().splitlines() if "nuttalli" in line}
    lines = gzip.decompress((folder / "radseq.vcf.gz").read_bytes()).decode().splitlines()
    names, *rows = [line.split() for line in lines if not line.startswith("##")]
    calls = ["".join(c for name, c in zip(names, row, strict=True) if name in members) for row in rows if row[4] != "."]
    unfolded = projected([(c.count("0") + c.count("1"), c.count("1")) for c in calls], 56)
    options = ["--populations", folder / "populations.txt", "--population", "nuttalli", "--project", 56, "--fold"]
    options += ["--outbred", "--no-auto-mask"]
    expected = [*(unfolded[:28] + unfolded[:28:-1]), unfolded[28], *[0] * 28]
    np.testing.assert_allclose(command.counts(folder / "radseq.vcf.gz", options), expected, rtol=1e-10)


@pytest.mark.parametrize("ploidy", [1, 2, 4])
def test_a_simulation_gives_the_spectrum_that_tskit_gives(command, monkeypatch, ploidy):
    monkeypatch.setattr(_streams, "_CHUNK", 1000)
    monkeypatch.setattr(_calls, "_MOST_SITES_PER_BATCH", 7)
    trees = msprime.sim_ancestry(5, ploidy=ploidy, sequence_length=1e9, recombination_rate=1e-9, random_seed=1)
    trees = msprime.sim_mutations(trees, rate=1e-8, random_seed=2)
    expected = trees.allele_frequency_spectrum(span_normalise=False).tolist()
    assert sum(expected) > 10
    assert command.counts(trees.as_vcf(allow_position_zero=True), "--fold") == expected


SITES = st.lists(st.lists(st.text("01.", min_size=1, max_size=3), min_size=3, max_size=3), max_size=12)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(SITES, st.integers(2, 6))
def test_missing_half_missing_and_haploid_calls_count_by_chromosome(command, sites, n):
    sites = [*sites, ["01", "00", "11"]]
    text = text_of(*(record(at + 1, " ".join(map("/".join, calls))) for at, calls in enumerate(sites)))
    pairs = [(len(alleles.replace(".", "")), alleles.count("1")) for alleles in map("".join, sites)]
    expected = projected(pairs, n)
    np.testing.assert_allclose(command.counts(text, f"--project {n}"), expected, atol=1e-12)
    row = command.report(text, "--preview")["preview"][n - 2]
    assert row == pytest.approx({"n": n, "sites": expected.sum(), "segregating_sites": expected[1:-1].sum()})
