"""`jaxsfs saf` and a fit of its spectrum, beside `gzip -dc` on the same files: two populations of ten diploids.

python benchmarks/saf.py [SITES ...]

The files have a depth of 3. To spare the time of making them, each contig repeats one million simulated sites.
"""

import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import apart, duration, print_table, run, seconds

sys.path.append(str(Path(__file__).parents[1] / "tests"))

CONTIG_SITES, DIPLOIDS, DEPTH = 1_000_000, 10, 3
SPLIT = {"nu1": 2.0, "nu2": 0.5, "tau": 0.2, "theta": 0.002 * CONTIG_SITES}


def write_files(folder, all_sites):
    """Write A and B, in both versions and for each number of sites. The contigs share their compressed blocks."""
    from reads import banded, bgzf, genotypes_of, sequenced, site_likelihoods

    from jaxsfs.inference import simulate

    rng = np.random.default_rng(1)
    snps = genotypes_of(simulate("isolation", [2 * DIPLOIDS] * 2, SPLIT, expected=True).counts, rng)
    genotypes = rng.permutation(np.pad(snps, ((0, CONTIG_SITES - len(snps)), (0, 0))))
    positions = bgzf(np.arange(CONTIG_SITES, dtype="<i4").tobytes())
    for name, own in zip("AB", np.split(genotypes, 2, axis=1), strict=True):
        logs = np.concatenate([site_likelihoods(*sequenced(part, DEPTH, rng)) for part in np.split(own, 100)])
        for version in (3, 4):
            words, *width = banded(logs) if version == 4 else (logs.tobytes(),)
            values = bgzf(words)
            mark = f"safv{version}".encode().ljust(8, b"\0")
            for sites in all_sites:
                stem, contigs = folder / f"{name}-{version}-{sites}.saf", sites // CONTIG_SITES
                index = mark + struct.pack("<Q", 2 * DIPLOIDS)
                for contig in range(contigs):
                    starts = [(len(bgzf(mark)) + contig * len(blocks)) << 16 for blocks in (positions, values)]
                    index += struct.pack("<Q", 4) + b"%04d" % contig
                    index += struct.pack(f"<{version}Q", CONTIG_SITES, *width, *starts)
                Path(f"{stem}.idx").write_bytes(index)
                for suffix, blocks in (("pos.gz", positions), ("gz", values)):
                    with Path(f"{stem}.{suffix}").open("wb") as file:
                        file.writelines([bgzf(mark), *[blocks] * contigs, bgzf(b"")])


def row(folder, version, sites):
    jaxsfs = Path(sys.executable).with_name("jaxsfs")
    packed = sorted(folder.glob(f"?-{version}-{sites}.saf.*gz"))
    unpacking = seconds(lambda: subprocess.run(["gzip", "-dc", *packed], stdout=subprocess.DEVNULL, check=True))
    reading = run(jaxsfs, "saf", *sorted(folder.glob(f"?-{version}-{sites}.saf.idx")), "-o", folder / "out.fs")
    with tempfile.TemporaryDirectory() as cache:
        fitting = run(jaxsfs, "fit", folder / "out.fs", "--model", "isolation", XDG_CACHE_HOME=cache)
    return [
        f"{sites:,}, version {version}",
        *map(duration, (unpacking, reading.seconds, fitting.seconds)),
        f"{(reading.seconds + fitting.seconds) / unpacking:.1f}",
        f"{max(reading.memory, fitting.memory):,.0f} MB",
    ]


if __name__ == "__main__":
    all_sites = [int(float(word)) for word in sys.argv[1:]] or [10**7, 10**8]
    with tempfile.TemporaryDirectory() as temporary:
        apart(write_files, Path(temporary), all_sites)
        rows = (row(Path(temporary), version, sites) for sites in all_sites for version in (3, 4))
        print_table(["sites", "`gzip -dc`", "`saf`", "`fit`", "both over `gzip -dc`", "peak memory"], rows)
