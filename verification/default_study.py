"""A study with no flags: `vcf` and then `fit`, on linked sites of two populations from msprime."""

import json
import tempfile
from pathlib import Path

import msprime
from commands import run
from report import Check, coverage_check

DATA_SETS = 100
N0, MAINLAND, ISLAND = 10_000, 20_000, 5_000
SPLIT, CONTACT, YEARS = 8_000, 2_000, 5
MUTATION, RECOMBINATION, INDIVIDUALS = 1.25e-8, 1e-8, 5
INTO_MAINLAND, INTO_ISLAND = 5e-5, 2.5e-5
SIZES_AND_DATE = {"N0": N0, "nu1_individuals": MAINLAND, "nu2_individuals": ISLAND, "split_years": SPLIT * YEARS}


def demography(into_mainland, into_island, contact=None):
    history = msprime.Demography()
    for name, size in {"mainland": MAINLAND, "island": ISLAND, "ancestor": N0}.items():
        history.add_population(name=name, initial_size=size)
    # msprime follows lineages backward, so its source is where the migrants arrive.
    history.set_migration_rate("mainland", "island", into_mainland)
    history.set_migration_rate("island", "mainland", into_island)
    if contact:
        history.add_migration_rate_change(contact, rate=0)
    history.add_population_split(SPLIT, derived=["mainland", "island"], ancestral="ancestor")
    return history


# For each model: its history, the lengths of the chromosomes, and the truth in real units.
STUDIES = {
    "migration": (
        demography(INTO_MAINLAND, INTO_ISLAND),
        [2_000_000] * 5,
        SIZES_AND_DATE | {"m12_per_generation": INTO_MAINLAND, "m21_per_generation": INTO_ISLAND},
    ),
    "isolation": (demography(0, 0), [5_000_000], SIZES_AND_DATE),
    "secondary-contact+symmetric": (
        demography(1e-4, 1e-4, CONTACT),
        [2_000_000] * 10,
        SIZES_AND_DATE,
    ),
}


def write_vcf(path, history, lengths, seed):
    samples = [f"{name}{k}" for name in ("mainland", "island") for k in range(INDIVIDUALS)]
    lines = [
        "##fileformat=VCFv4.2",
        '##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        *(f"##contig=<ID=chr{k},length={length}>" for k, length in enumerate(lengths)),
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]),
    ]
    for k, length in enumerate(lengths):
        trees = msprime.sim_ancestry(
            {"mainland": INDIVIDUALS, "island": INDIVIDUALS},
            demography=history,
            sequence_length=length,
            recombination_rate=RECOMBINATION,
            random_seed=100 * seed + k + 1,
        )
        trees = msprime.sim_mutations(trees, MUTATION, random_seed=100 * seed + k + 1)
        for variant in trees.variants():
            ancestral, *derived = variant.alleles
            calls = (f"{first}|{second}" for first, second in variant.genotypes.reshape(-1, 2))
            site = [f"chr{k}", str(int(variant.site.position) + 1), ".", ancestral, ",".join(derived) or "."]
            lines.append("\t".join([*site, ".", "PASS", f"AA={ancestral}", "GT", *calls]))
    path.write_text("\n".join(lines) + "\n")
    path.with_name("populations.txt").write_text("".join(f"{name} {name[:-1]}\n" for name in samples))


def study(folder, model, seed):
    history, lengths, _ = STUDIES[model]
    write_vcf(folder / "calls.vcf", history, lengths, seed)
    populations = "--populations", folder / "populations.txt", "--population", "mainland,island"
    made = run("vcf", folder / "calls.vcf", *populations, "-o", folder / "joint.fs")
    assert made.exit_code == 0, made.stderr
    units = "--mutation-rate", MUTATION, "--length", sum(lengths), "--generation-time", YEARS
    return json.loads(run("fit", folder / "joint.fs", "--model", model, *units, "--json").stdout)


def checks_of(model):
    with tempfile.TemporaryDirectory() as folder:
        results = [study(Path(folder), model, seed) for seed in range(DATA_SETS)]
    for name, truth in STUDIES[model][2].items():
        intervals = [result["real_units"][name]["interval"] for result in results]
        yield coverage_check("msprime, with no flags", f"`{model}`, `{name}`", intervals, truth, 0.9, 0.98)
    share = sum("misid" in result["parameters"] for result in results) / len(results)
    yield Check("msprime, with no flags", f"`{model}`", "share that get a misid", share, 0.03)


def checks():
    for model in STUDIES:
        yield from checks_of(model)
