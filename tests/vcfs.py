"""Small VCFs, and `jaxsfs vcf` run on them."""

import json
from fractions import Fraction
from math import comb
from pathlib import Path

import numpy as np
import pytest
import typer
from reference import DATA

from jaxsfs.inference.cli._groups import as_command
from jaxsfs.inference.cli._vcf import vcf

cyvcf2 = pytest.importorskip("cyvcf2")

app = typer.Typer()
app.command()(as_command(vcf))
COMMAND = typer.main.get_command(app)
FAULTS = DATA / "faults"
HEADER = """\
##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=2>
##FILTER=<ID=q10,Description="Poor">
##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c
"""


def record(position, calls="0/1 0/0 0/0", info="AA=A", alleles="A T", chromosome=1, verdict="PASS", keys="GT"):
    return f"{chromosome} {position} . {alleles} . {verdict} {info} {keys} {calls}\n"


def text_of(*records):
    return (HEADER + "".join(records)).replace(" ", "\t")


# Among a, b and c the derived counts are 1, 3 and 4; among a and b they are 1, 1 and 2.
PLAIN = text_of(record(10), record(20, "0/1 0/0 1/1"), record(30, "1|1 0|0 0|0", "AA=T", chromosome=2))
PLAIN_COUNTS = [0, 1, 0, 1, 1, 0, 0]


def save(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def converted(text, mode):
    """As htslib writes it: w is text, wz is bgzip, and wb is BCF."""
    reader = cyvcf2.VCF(save("source.vcf", text))
    writer = cyvcf2.Writer("converted", reader, mode)
    for variant in reader:
        writer.write_record(variant)
    writer.close()
    return Path("converted").read_bytes()


class Command:
    """Runs in a scratch folder, and hears what htslib prints too."""

    def __init__(self, capfd):
        self._capfd = capfd

    def run(self, content, options=""):
        name = str(content) if isinstance(content, Path) else save("in.vcf", content)
        words = options.split() if isinstance(options, str) else [str(word) for word in options]
        self._capfd.readouterr()
        status = COMMAND.main([name, "-o", "out.fs", *words], standalone_mode=False) or 0
        self.printed, self.errors = self._capfd.readouterr()
        assert all(line.startswith(("Reading", "Warning: ", "Error: ")) for line in self.errors.splitlines())
        return status

    def report(self, content, options=""):
        assert self.run(content, f"{options} --json") == 0, self.errors
        return json.loads(self.printed)

    def counts(self, content, options=""):
        assert self.run(content, options) == 0, self.errors
        return counts_in("out.fs")

    def refusal(self, content, options=""):
        assert self.run(content, options) == 2
        assert not Path("out.fs").exists()
        return self.errors


def counts_in(path):
    return np.loadtxt(Path(path).read_text().splitlines()[-2:])[0].tolist()


def projected(sites, n):
    """In exact arithmetic, from (called, derived) pairs."""
    usable = [(called, derived) for called, derived in sites if called >= n]
    return np.array(
        [float(sum(Fraction(comb(d, k) * comb(m - d, n - k), comb(m, n)) for m, d in usable)) for k in range(n + 1)]
    )


# Block k, of 10 bases, has k + 1 sites of each class, which have k + 1 derived alleles.
BLOCKS = text_of(
    *(
        record(10 * block + 1 + at, calls, f"AA=A;K={'xy'[at % 2]}")
        for block, calls in enumerate(["0/1 0/0 0/0", "1/1 0/0 0/0", "1/1 0/1 0/0", "1/1 1/1 0/0", "1/1 1/1 0/1"])
        for at in range(2 * block + 2)
    )
)


def replicates_in(folder):
    return np.array([counts_in(path) for path in sorted(Path(folder).iterdir())])
