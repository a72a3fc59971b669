"""The bootstraps that are written unasked, and their blocks."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from vcfs import BLOCKS, record, replicates_in, save, text_of

from jaxsfs import Spectrum
from jaxsfs.io._fs import digest, marked_digest
from jaxsfs.io.vcf import _blocks, _resampling

pytestmark = pytest.mark.filterwarnings("ignore:.*no sites above")


def scattered(lengths, spacing, seed=0):
    """Unlinked singletons on chromosomes of these lengths, one for every `spacing` bases on average."""
    generator = np.random.default_rng(seed)
    records = []
    for number, length in enumerate(lengths, start=1):
        positions = np.unique(generator.integers(1, length, generator.poisson(length / spacing)))
        records += [record(position, chromosome=number) for position in positions]
    return records


def loci(snps):
    return text_of(*(record(at + 1, chromosome=f"L{locus}") for locus, count in enumerate(snps) for at in range(count)))


def totals():
    return replicates_in("bootstrap-out").sum(axis=1)


GENOME = text_of(*scattered([100_000] * 25, 3000))


def test_replicates_are_written_unasked_and_name_their_spectrum(command):
    assert command.report(GENOME, "--bootstraps 0")["blocks"] is None
    assert not Path("bootstrap-out").exists()
    assert command.report(GENOME, "--fold")["blocks"] == 25
    assert len(totals()) == 100
    assert marked_digest(Path("bootstrap-out/99.fs")) == digest(Spectrum.read("out.fs").counts)
    assert "# Resampled from 25 blocks of 100,000 bases.\n" in Path("bootstrap-out/0.fs").read_text()
    assert "may not match" in command.report(GENOME, "--project 4 --bootstraps 0")["warnings"][0]


@pytest.mark.parametrize(
    ("lengths", "spacing", "blocks"),
    [
        ([4e6], 5000, 20),
        ([1e6] * 4, 5000, 20),
        ([3e6, 1e6], 5000, 20),
        ([8.5e5], 10_000, 8),
        ([1.001e7] * 5, 10_000, 50),
    ],
)
def test_chromosomes_are_cut_into_enough_blocks_that_are_not_too_short(command, lengths, spacing, blocks):
    assert command.report(text_of(*scattered(lengths, spacing)), "--bootstraps 2")["blocks"] == blocks


def test_what_lies_between_two_regions_makes_no_blocks(command):
    positions = [*range(1, 1_000_000, 2000), *range(90_000_001, 91_000_000, 2000)]
    assert command.report(text_of(*map(record, positions)), "--bootstraps 2")["blocks"] == 20


def test_the_order_of_the_records_does_not_change_the_replicates(command):
    records, runs = scattered([1e6, 2e6], 5000), []
    for order in (records, records[::-1] + records[:50]):
        command.report(text_of(*order), "--bootstraps 5")
        runs.append(replicates_in("bootstrap-out"))
    np.testing.assert_allclose(*runs)


@pytest.mark.parametrize("sampled_sites", [500, 10_000])
def test_chromosomes_of_unequal_length_add_nothing_to_the_noise(command, monkeypatch, sampled_sites):
    monkeypatch.setattr(_blocks, "_MOST_SAMPLED_SITES", sampled_sites)
    records = scattered(np.linspace(20_000, 140_000, 40), 1000)
    command.report(text_of(*records))
    assert totals().mean() == pytest.approx(len(records), rel=0.01)
    # Drawn as if they were alike, the chromosomes would give four times this.
    assert 0.7 < totals().std() / np.sqrt(len(records)) < (1.5 if sampled_sites > len(records) else 2.5)


def test_few_blocks_give_the_variance_that_students_t_calls_for(command):
    kinds = ["0/1 0/0 0/0", "0/1 0/1 0/0"]
    singletons = np.array([2, 3, 4, 5, 5, 6, 7, 8])
    records = [record(at + 1, kinds[int(at >= k)], chromosome=c) for c, k in enumerate(singletons) for at in range(10)]
    command.report(text_of(*records), "--bootstraps 500")
    half_width = stats.t.ppf(0.975, 7) * np.sqrt(8) * singletons.std(ddof=1)
    assert 1.96 * replicates_in("bootstrap-out")[:, 1].std() == pytest.approx(half_width, rel=0.1)


@pytest.mark.parametrize(("options", "most_apart"), [("", 1000), ("--thin locus", 1000), ("", 100)])
def test_sparse_loci_vary_as_a_count_of_unlinked_snps_does(command, monkeypatch, options, most_apart):
    monkeypatch.setattr(_resampling, "_MOST_BLOCKS_APART", most_apart)
    snps = np.random.default_rng(0).poisson(0.2, 2000)
    assert command.report(loci(snps), options)["blocks"] == min(np.count_nonzero(snps), most_apart)
    assert totals().std() / totals().mean() == pytest.approx(1 / np.sqrt(snps.sum()), rel=0.25)


def test_the_unmapped_loci_of_stacks_are_the_blocks(command):
    lines = [record(at + 1, chromosome="un").replace(" . ", f" {at // 3}_{at % 3} ", 1) for at in range(3 * 44)]
    assert command.report(text_of(*lines), "--bootstraps 2")["blocks"] == 44


@pytest.mark.parametrize("options", ["", "--fold --thin locus"])
def test_each_replicate_has_the_fixed_differences_of_its_own_blocks(command, options):
    # Half of the loci have two singletons and three fixed differences, and the others two doubletons and none.
    kinds = [["0/1 0/0 0/0"] * 2 + ["1/1 1/1 0/0"] * 3, ["0/1 0/1 0/0"] * 2]
    records = [record(at + 1, calls, chromosome=c) for c in range(30) for at, calls in enumerate(kinds[c % 2])]
    command.report(text_of(*records), f"--outgroup c --bootstraps 10 {options}")
    replicates = [Spectrum.read(path) for path in Path("bootstrap-out").iterdir()]
    divergences = [replicate.divergence for replicate in replicates]
    assert divergences == pytest.approx([replicate.counts[1] * (3 if options else 1.5) for replicate in replicates])
    assert len(set(divergences)) > 2


def test_where_none_can_be_made_the_spectrum_is_written_and_the_reason_given(command, monkeypatch):
    assert command.run(BLOCKS) == 0
    assert "Wrote no bootstraps: the sites make only one block" in command.printed
    monkeypatch.setattr(_resampling, "MOST_ENTRIES_UNASKED", 600)
    assert "too large to write unasked" in command.report(GENOME)["why_no_bootstraps"]
    assert not Path("bootstrap-out").exists()
    assert Spectrum.read("out.fs").segregating_sites == GENOME.count("0/1")


@pytest.mark.parametrize("name", ["bootstrap-out/0.fs", "bootstrap-out"])
def test_a_users_file_in_the_way_is_left_alone(command, name):
    Path(name).parent.mkdir(exist_ok=True)
    save(name, "3 unfolded\n0 1 0\n")
    assert "bootstrap-out" in command.report(GENOME)["why_no_bootstraps"]
    assert {str(path) for path in Path().rglob("*") if path.is_file()} == {"in.vcf", "out.fs", name}
    assert Path(name).read_text() == "3 unfolded\n0 1 0\n"
