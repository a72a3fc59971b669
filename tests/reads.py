"""Unlinked SNPs of known spectra, as VCFs with or without reads, and as SAF files. Nothing here uses jaxsfs."""

import struct
import zlib
from math import comb
from pathlib import Path

import numpy as np

ERROR = 0.001
SHOWS_ALT = np.array([ERROR, 0.5, 1 - ERROR])
CALLS = np.array(["0/0", "0/1", "1/1", "./."])
FIXED_COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"


def constant(theta, n):
    return np.pad(theta / np.arange(1, n), 1)


def genotypes_of(means, rng, F=0.0):
    """By site and diploid, for Poisson counts of a spectrum. The populations' individuals follow one another."""
    sites = np.repeat(np.arange(means.size), rng.poisson(means).ravel())
    columns = []
    for copies, entries in zip(np.unravel_index(rng.permutation(sites), means.shape), means.shape, strict=True):
        chromosomes = rng.permuted(np.arange(entries - 1) < copies[:, None], axis=1)
        columns.append(chromosomes.reshape(len(sites), -1, 2).sum(axis=2))
    genotypes = np.hstack(columns)
    is_inbred = (genotypes == 1) & (rng.random(genotypes.shape) < F)
    genotypes[is_inbred] = 2 * rng.integers(2, size=is_inbred.sum())
    return genotypes


def sequenced(genotypes, depth, rng):
    """The depths and the reads of ALT. `depth` may be an array."""
    depths = rng.poisson(depth, genotypes.shape)
    return depths, rng.binomial(depths, SHOWS_ALT[genotypes])


def likelihoods_of(depths, alt):
    return SHOWS_ALT ** alt[..., None] * (1 - SHOWS_ALT) ** (depths - alt)[..., None]


def vcf_of(cells, keys="GT", qualities=None, ancestral="A"):
    """The sites lie on 40 chromosomes, and the samples are s0, s1 and so on."""
    qualities = np.broadcast_to("." if qualities is None else np.round(qualities, 1), len(cells))
    ancestral = np.broadcast_to(ancestral, len(cells))
    lines = ["##fileformat=VCFv4.2", "\t".join([FIXED_COLUMNS, *(f"s{k}" for k in range(len(cells[0])))])]
    for number, row in enumerate(cells):
        place = f"{40 * number // len(cells) + 1}\t{100 * number + 1}"
        lines.append("\t".join([place, f".\tA\tG\t{qualities[number]}\t.\tAA={ancestral[number]}", keys, *row]))
    return "\n".join(lines) + "\n"


def true_vcf(genotypes):
    return vcf_of(CALLS[genotypes].tolist())


def called_vcf(genotypes, depth, rng, least_quality=3, keys="GT:AD:DP", swapped_share=0.0):
    """The sites that a caller with a prior on the allele's frequency finds. REF is derived at a share of them."""
    is_swapped = rng.random(len(genotypes)) < swapped_share
    depths, alt = sequenced(np.where(is_swapped[:, None], 2 - genotypes, genotypes), depth, rng)
    likelihoods = likelihoods_of(depths, alt)
    frequency = (alt.sum(axis=1) / depths.sum(axis=1).clip(min=1)).clip(0.01, 0.99)[:, None, None]
    joint = likelihoods * [1, 2, 1] * frequency ** np.arange(3) * (1 - frequency) ** np.arange(3)[::-1]
    qualities = 10 * np.log10(joint.sum(axis=2) / likelihoods[..., 0]).sum(axis=1) - 30
    kept = qualities >= least_quality

    calls = CALLS[np.where(depths > 0, joint.argmax(axis=2), 3)]
    fields = {"GT": calls, "AD": np.char.add(np.char.add((depths - alt).astype(str), ","), alt.astype(str))}
    fields |= {"DP": depths.astype(str), "RO": (depths - alt).astype(str), "AO": alt.astype(str)}
    cells = calls[kept]
    for key in keys.split(":")[1:]:
        cells = np.char.add(np.char.add(cells, ":"), fields[key][kept])
    return vcf_of(cells.tolist(), keys, qualities[kept], np.where(is_swapped, "G", "A")[kept])


def popmap(*individuals):
    names = np.repeat(list("ABC")[: len(individuals)], individuals)
    Path("popmap.txt").write_text("".join(f"s{k} {name}\n" for k, name in enumerate(names)))
    return "--populations popmap.txt " + " ".join(f"--population {name}" for name in dict.fromkeys(names))


# SAF files.


def site_likelihoods(depths, alt):
    """L(k) by site: the coefficients of the product of each individual's G0 + 2·G1·z + G2·z², over C(n, k)."""
    product = np.ones((len(depths), 1))
    for likelihoods in np.moveaxis(likelihoods_of(depths, alt) * [1, 2, 1], 1, 0):
        terms = [np.pad(product, ((0, 0), (g, 2 - g))) * likelihoods[:, g : g + 1] for g in range(3)]
        product = sum(terms) / sum(terms).max(axis=1, keepdims=True)
    n = product.shape[1] - 1
    product /= [comb(n, k) for k in range(n + 1)]
    return np.log(np.maximum(product / product.max(axis=1, keepdims=True), 1e-300)).astype("<f4")


def bgzf(content):
    """The blocks of the SAM specification. No content gives the block that ends a file."""
    blocks = []
    for start in range(0, len(content) or 1, 65280):
        block = content[start : start + 65280]
        packed = zlib.compress(block, 6, wbits=-15)
        header = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(packed) + 25)
        blocks.append(header + packed + struct.pack("<II", zlib.crc32(block), len(block)))
    return b"".join(blocks)


def banded(logs, lowest=-20.0):
    """The words of version 4, which keeps the run of log-likelihoods above a floor, and the number of those."""
    is_high = logs > lowest
    firsts = is_high.argmax(axis=1)
    stops = logs.shape[1] - is_high[:, ::-1].argmax(axis=1)
    copies = np.arange(logs.shape[1])
    is_kept = np.c_[np.ones((len(logs), 2), bool), (copies >= firsts[:, None]) & (copies < stops[:, None])]
    words = np.c_[firsts, stops - firsts, logs.view("<i4")].astype("<i4")
    return words[is_kept].tobytes(), int((stops - firsts).sum())


def write_saf(name, contigs, version=4):
    """`contigs` has the positions and the log-likelihoods of each, by its name. Returns the index."""
    mark = f"safv{version}".encode().ljust(8, b"\0")
    n = next(iter(contigs.values()))[1].shape[1] - 1
    index, positions, values = mark + struct.pack("<Q", n), bgzf(mark), bgzf(mark)
    for contig, (places, logs) in contigs.items():
        words, *width = banded(logs) if version == 4 else (logs.tobytes(),)
        numbers = [len(places), *width, len(positions) << 16, len(values) << 16]
        index += struct.pack("<Q", len(contig)) + contig.encode() + struct.pack(f"<{len(numbers)}Q", *numbers)
        positions += bgzf(np.asarray(places, "<i4").tobytes())
        values += bgzf(words)
    Path(f"{name}.saf.idx").write_bytes(index)
    Path(f"{name}.saf.pos.gz").write_bytes(positions + bgzf(b""))
    Path(f"{name}.saf.gz").write_bytes(values + bgzf(b""))
    return f"{name}.saf.idx"
