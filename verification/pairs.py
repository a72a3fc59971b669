"""Eight populations from their 28 pairs: how often the intervals hold the truth, with linked sites.

msprime simulates 100 loci with recombination, and the data go through a VCF. The fit starts from a graph whose sizes,
times and shares are all wrong. A graph of three populations is fitted both from its pairs and from its whole spectrum.
"""

import tempfile
import warnings
from pathlib import Path

import demes
import msprime
import numpy as np
from report import Check

from jaxsfs import Spectra, Spectrum
from jaxsfs.inference import DemesModel, Units, fit

MUTATION_RATE, RECOMBINATION_RATE = 1.25e-8, 1e-8
LOCI, BASES = 100, 100_000
DIPLOIDS = 5
DATA_SETS, LEAST_COVERAGE = 30, 0.88

# Each deme's ancestor, its size, and the generations ago at which it splits.
TREE = {
    "root": (None, 10_000, 9000),
    "ABCD": ("root", 8000, 5500),
    "EFGH": ("root", 12_000, 7000),
    "AB": ("ABCD", 6000, 2000),
    "CD": ("ABCD", 9000, 3200),
    "EF": ("EFGH", 7000, 2600),
    "GH": ("EFGH", 15_000, 4200),
    "A": ("AB", 5000, 0),
    "B": ("AB", 12_000, 0),
    "C": ("CD", 8000, 0),
    "D": ("CD", 3000, 0),
    "E": ("EF", 20_000, 0),
    "F": ("EF", 6000, 0),
    "G": ("GH", 10_000, 0),
    "H": ("GH", 4000, 0),
}
# Source, destination, generations ago, and share.
PULSES = [("E", "D", 1200, 0.15), ("B", "G", 500, 0.08)]
THREE = {
    "root": (None, 10_000, 5000),
    "AB": ("root", 6000, 2000),
    "A": TREE["A"],
    "B": TREE["B"],
    "C": ("root", 8000, 0),
}
PULSES_OF_THREE = [("C", "B", 600, 0.1)]


def truth_of(tree, pulses):
    values = {}
    for name, (_, size, end_time) in tree.items():
        values[f"N_{name}"] = size
        if end_time:
            values[f"T_{name}"] = end_time
    for source, destination, when, share in pulses:
        values |= {f"T_{source}_{destination}": when, f"f_{source}_{destination}": share}
    return values


def graph_of(tree, pulses, values):
    builder = demes.Builder(time_units="generations")
    for name, (ancestor, _, _) in tree.items():
        epoch = {"start_size": values[f"N_{name}"], "end_time": values.get(f"T_{name}", 0)}
        builder.add_deme(name, ancestors=[ancestor] if ancestor else None, epochs=[epoch])
    for source, destination, _, _ in pulses:
        route = f"{source}_{destination}"
        builder.add_pulse(
            sources=[source], dest=destination, time=values[f"T_{route}"], proportions=[values[f"f_{route}"]]
        )
    return builder.resolve()


def write_model(folder, tree, pulses):
    """Write graph.yaml, which is a poor guess, and options.yaml, which frees every number in it."""
    guess = {}
    for name, value in truth_of(tree, pulses).items():
        guess[name] = {"N": 10_000, "T": 1.3 * value, "f": 0.03}[name[0]]
    demes.dump(graph_of(tree, pulses, guess), folder / "graph.yaml")

    places = {}
    for name, (_, _, end_time) in tree.items():
        places[f"N_{name}"] = f"demes: {{{name}: {{epochs: {{0: start_size}}}}}}"
        if end_time:
            places[f"T_{name}"] = f"demes: {{{name}: {{epochs: {{0: end_time}}}}}}"
    for index, (source, destination, _, _) in enumerate(pulses):
        places[f"T_{source}_{destination}"] = f"pulses: {{{index}: time}}"
        places[f"f_{source}_{destination}"] = f"pulses: {{{index}: {{proportions: 0}}}}"
    lines = [f"- {{name: {name}, values: [{place}]}}" for name, place in places.items()]
    (folder / "options.yaml").write_text("\n".join(["parameters:", *lines, ""]))
    return DemesModel(folder / "graph.yaml", folder / "options.yaml")


def write_data(folder, tree, pulses, seed):
    """Write calls.vcf, with a chromosome for each locus, and popmap.txt."""
    sampled = [name for name, (_, _, end_time) in tree.items() if not end_time]
    names = [f"{name}{number}" for name in sampled for number in range(DIPLOIDS)]
    (folder / "popmap.txt").write_text("".join(f"{name} {name[0]}\n" for name in names))
    loci = msprime.sim_ancestry(
        dict.fromkeys(sampled, DIPLOIDS),
        demography=msprime.Demography.from_demes(graph_of(tree, pulses, truth_of(tree, pulses))),
        sequence_length=BASES,
        recombination_rate=RECOMBINATION_RATE,
        num_replicates=LOCI,
        random_seed=seed,
    )
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]
    lines = ["##fileformat=VCFv4.2", "\t".join(columns)]
    calls = np.array(["0|0", "0|1", "1|0", "1|1"])
    for number, locus in enumerate(loci):
        mutated = msprime.sim_mutations(locus, MUTATION_RATE, discrete_genome=False, random_seed=LOCI * seed + number)
        alleles = mutated.genotype_matrix()
        # Sites that would share a base are moved apart.
        positions = mutated.sites_position.astype(int) + np.arange(1, mutated.num_sites + 1)
        for position, row in zip(positions, calls[2 * alleles[:, ::2] + alleles[:, 1::2]], strict=True):
            lines.append("\t".join([f"locus{number}", str(position), ".\tA\tT\t.\t.\tAA=A\tGT", *row]))
    (folder / "calls.vcf").write_text("\n".join(lines) + "\n")


def fitted(folder, model, whole=False):
    options = {"populations": folder / "popmap.txt", "length": LOCI * BASES}
    if whole:
        data = Spectrum.from_vcf(folder / "calls.vcf", population=["A", "B", "C"], **options)
    else:
        data = Spectra.from_vcf(folder / "calls.vcf", **options)
    return fit(data, model, units=Units(MUTATION_RATE, data.length))


def coverage_of_eight(folder):
    model = write_model(folder, TREE, PULSES)
    truth = truth_of(TREE, PULSES)
    covered, converged = [], 0
    for seed in range(1, DATA_SETS + 1):
        write_data(folder, TREE, PULSES, seed)
        result = fitted(folder, model)
        converged += result.converged
        for name, value in truth.items():
            if interval := result.parameters[name].interval:
                covered.append(interval[0] <= value <= interval[1])
    work = f"28 pairs of eight populations, {DATA_SETS} data sets"
    measure = f"coverage of {len(covered)} intervals, for {DATA_SETS * len(truth)} numbers"
    yield Check("msprime", work, measure, np.mean(covered), 1.0, LEAST_COVERAGE)
    yield Check("msprime", work, "fits that did not converge", DATA_SETS - converged, 0)


def pairs_beside_the_whole(folder):
    model = write_model(folder, THREE, PULSES_OF_THREE)
    write_data(folder, THREE, PULSES_OF_THREE, seed=1)
    from_pairs, from_the_whole = fitted(folder, model), fitted(folder, model, whole=True)
    gaps = []
    for name, row in from_pairs.parameters.items():
        other = from_the_whole.parameters[name]
        if row.determined and other.determined:
            gaps.append(abs(row.estimate - other.estimate) / max(row.se, other.se))
    measure = f"largest gap of {len(gaps)} estimates, in errors"
    yield Check("the whole spectrum", "3 pairs of three populations", measure, max(gaps), 2)


def checks():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        yield from pairs_beside_the_whole(Path(folder))
        yield from coverage_of_eight(Path(folder))
