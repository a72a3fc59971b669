"""Several populations at once."""

from pathlib import Path

import msprime
import numpy as np
import pytest
from vcfs import BLOCKS, PLAIN, projected, record, replicates_in, save, text_of

from jaxsfs import Spectrum
from jaxsfs.io.vcf import _calls, _resampling, _spectra, _tally

BOTH = "--populations p --population X --population Y"


@pytest.fixture(autouse=True)
def _populations(command):
    save("p", "a Y\nb X\nc Y\n")


def test_1000_genomes_gives_the_joint_spectrum_that_dadi_gives(command, real_data):
    folder = real_data / "vcf-1kg"
    options = f"--populations {folder / 'populations.txt'} --population YRI --population CEU --project 20"
    expected = np.loadtxt(folder / "expected-YRI-CEU-20.fs", skiprows=1)[0]
    np.testing.assert_allclose(command.counts(folder / "synonymous.vcf.gz", options), expected, rtol=1e-9)
    assert Spectrum.read("out.fs").labels == ("YRI", "CEU")


def test_a_simulation_gives_the_joint_spectrum_that_tskit_gives(command):
    islands = msprime.Demography.island_model([1, 1, 1], 0.5)
    trees = msprime.sim_ancestry({0: 2, 1: 3, 2: 1}, demography=islands, sequence_length=1e9, random_seed=1)
    trees = msprime.sim_mutations(trees, rate=1e-8, random_seed=2)
    save("p", "".join(f"tsk_{one.id} pop{one.population}\n" for one in trees.individuals()))
    sets = [trees.samples(population=index) for index in (2, 0, 1)]
    expected = trees.allele_frequency_spectrum(sets, polarised=True, span_normalise=False)
    text = trees.as_vcf().replace("PASS\t.", "PASS\tAA=?")
    lines = [
        line.replace("AA=?", f"AA={line.split()[3]}") if "AA=?" in line else line for line in text.splitlines(True)
    ]
    assert command.counts("".join(lines), "--populations p --population pop2,pop0,pop1") == expected.ravel().tolist()
    assert expected.sum() > 50


@pytest.mark.parametrize("entries_per_product", [1, 1000])
@pytest.mark.parametrize("sizes", [(1, 3), (2, 2), (2, 4)])
def test_each_site_adds_the_product_of_its_populations_draws(command, monkeypatch, sizes, entries_per_product):
    monkeypatch.setattr(_tally, "_ENTRIES_PER_PRODUCT", entries_per_product)
    sites = np.random.default_rng(0).choice(list("0001111."), (40, 3, 2))
    text = text_of(*(record(at + 1, " ".join(map("/".join, calls))) for at, calls in enumerate(sites)))

    def draws(calls, n):
        return projected([(int((calls != ".").sum()), int((calls == "1").sum()))], n)

    expected = sum(np.outer(draws(calls[1], sizes[0]), draws(calls[::2], sizes[1])) for calls in sites)
    options = f"{BOTH} --project {sizes[0]},{sizes[1]}"
    np.testing.assert_allclose(command.counts(text, options), expected.ravel(), atol=1e-12)
    together = command.report(text, f"{options} --preview")["together"]
    assert together == {"sample_sizes": list(sizes), "sites": round(expected.sum())}


def test_without_a_projection_every_population_must_be_complete(command, monkeypatch):
    monkeypatch.setattr(_calls, "_MOST_SITES_PER_BATCH", 1)
    calls = ["0/1 ./. 1/1", "./. 1/1 0/0", "0/1 0/0 1/1", "0/0 0/1 ./1"]
    report = command.report(text_of(*(record(at + 1, own) for at, own in enumerate(calls))), f"{BOTH} --fold")
    assert (report["sample_sizes"], report["dropped"]) == ([2, 4], {"too_few_calls": 3})
    assert report["populations"][1] == {"name": "Y", "samples": 2, "chromosomes": 4}
    counts = Spectrum.read("out.fs").counts
    assert (counts[0, 3], counts[2, 1], counts.sum()) == (0.5, 0.5, 1)


def test_a_preview_gives_each_population_what_it_has_alone(command):
    alone = command.report(PLAIN, "--populations p --population Y --preview")["preview"]
    rows = command.report(PLAIN, f"{BOTH} --preview")["preview"]
    assert [row for row in rows if row.pop("population") == "Y"] == alone


def test_joint_bootstraps_draw_the_blocks_that_one_population_draws(command, monkeypatch):
    assert command.run(BLOCKS, f"{BOTH} --bootstraps 4 --block-size 10") == 0
    joint = replicates_in("bootstrap-out").reshape(4, 3, 5)
    monkeypatch.setattr(_tally, "_ENTRIES_PER_PRODUCT", 10)
    monkeypatch.setattr(_spectra, "_WEIGHTS_AT_ONCE", 10)
    assert command.run(BLOCKS, "--populations p --population Y --bootstraps 4 --block-size 10") == 0
    np.testing.assert_array_equal(joint.sum(axis=1), replicates_in("bootstrap-out"))
    assert joint.std(axis=0).any()


def test_a_table_past_the_limit_is_refused_at_once_with_a_projection_that_fits(command, monkeypatch):
    monkeypatch.setattr(_calls, "_MOST_SITES_PER_BATCH", 1)
    names = [f"s{index}" for index in range(300)]
    save("p", "".join(f"{name} {'XYZ'[index % 3]}\n" for index, name in enumerate(names)))
    text = text_of(*(record(at, "0/1 " * 299 + "0/0") for at in (1, 2, 3))).replace("a\tb\tc", "\t".join(names))
    # The fault in the last line is never reached. 125 cubed is the largest cube under two million.
    message = command.refusal(text[:-2] + "x\n", f"{BOTH} --population Z")
    assert "8,120,601 entries, but may have 2,000,000. Use --project 124,124,124." in message
    message = command.refusal(text, f"{BOTH} --population Z --project 10,100,200 --bootstraps 1000")
    assert "Lower --bootstraps, or use --project 10,46,46." in message
    monkeypatch.setattr(_resampling, "MOST_BLOCK_ENTRIES", 150)
    # Three blocks of 7 x 7 entries fit in 150.
    assert "Raise --block-size, or use --project 6,6." in command.refusal(
        text, f"{BOTH} --project 9 --bootstraps 2 --block-size 1"
    )
    assert not Path("bootstrap-out").exists()


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ("--population x", "names 'x' twice"),
        ("--population Z", "Choose from 'Y', 'X'"),
        ("--project 2,2,2", "3 numbers, for 2 populations"),
        ("--project 3", "more than the 2 chromosomes of 'X'"),
        ("--project 2,0", "counts chromosomes"),
        ("--project 2x2", "--project 16,32"),
    ],
)
def test_populations_and_sizes_that_do_not_match_are_refused(command, options, fault):
    assert fault in command.refusal(PLAIN, f"{BOTH} {options}")
