"""Write a VCF of six populations with msprime, the file of their samples, and a graph to fit with its options.

Two valleys were settled 6,000 generations ago, and each has since come to hold three villages. Village F took a fifth
of its ancestry from village A, 400 generations ago. The graph that is written has the same tree, with poor guesses.
"""

from pathlib import Path

import demes
import msprime

CHROMOSOMES = 60
CHROMOSOME_LENGTH = 200_000
MUTATION_RATE = 1.25e-8
VILLAGES = ["A", "B", "C", "D", "E", "F"]

GRAPH = """
time_units: generations
defaults:
  epoch: {{start_size: {size}}}
demes:
- {{name: root, epochs: [end_time: {valleys}]}}
- {{name: north, ancestors: [root], epochs: [end_time: {north}]}}
- {{name: south, ancestors: [root], epochs: [end_time: {south}]}}
- {{name: A, ancestors: [north]}}
- {{name: B, ancestors: [north]}}
- {{name: C, ancestors: [north]}}
- {{name: D, ancestors: [south]}}
- {{name: E, ancestors: [south]}}
- {{name: F, ancestors: [south]}}
pulses:
- {{sources: [A], dest: F, time: 400, proportions: [{share}]}}
"""
OPTIONS = """
parameters:
- {name: N, values: [defaults: {epoch: start_size}]}
- {name: T_valleys, values: [demes: {root: {epochs: {0: end_time}}}]}
- {name: T_north, values: [demes: {north: {epochs: {0: end_time}}}]}
- {name: T_south, values: [demes: {south: {epochs: {0: end_time}}}]}
- {name: share, values: [pulses: {0: {proportions: 0}}]}
"""
Path("graph.yaml").write_text(GRAPH.format(size=5000, valleys=10_000, north=1000, south=4000, share=0.05))
Path("options.yaml").write_text(OPTIONS)

samples = [f"{village}{number}" for village in VILLAGES for number in (1, 2, 3)]
Path("villages.txt").write_text("".join(f"{sample}\t{sample[0]}\n" for sample in samples))

truth = demes.loads(GRAPH.format(size=10_000, valleys=6000, north=3000, south=1500, share=0.2))
chromosomes = msprime.sim_ancestry(
    dict.fromkeys(VILLAGES, 3),
    demography=msprime.Demography.from_demes(truth),
    sequence_length=CHROMOSOME_LENGTH,
    recombination_rate=1e-8,
    num_replicates=CHROMOSOMES,
    random_seed=1,
)
with Path("six.vcf").open("w") as vcf:
    for number, ancestry in enumerate(chromosomes, start=1):
        mutated = msprime.sim_mutations(ancestry, MUTATION_RATE, random_seed=number)
        text = mutated.as_vcf(contig_id=f"chr{number}", individual_names=samples, allow_position_zero=True)
        for line in text.splitlines():
            # Only the first chromosome's header is kept.
            if number == 1 or not line.startswith("#"):
                print(line, file=vcf)
