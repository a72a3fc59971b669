"""Files and folders that are given in place of a spectrum, with what each is and what to do with it.

A file is known by its first bytes, since it may have been renamed, and may be far too large to read.
"""

import re
from contextlib import suppress
from pathlib import Path

from ._files import decoded
from ._refusal import Refusal

_BCF = (b"BCF\x02", b"BCF\x04")
_VCF = re.compile(r"##fileformat=VCF|#CHROM\s+POS\s", re.I)
_SNP_TABLE = re.compile(r"(?:\A|[\r\n])[^#\r\n]{0,200}\ballele1\b[^\r\n]{0,9999}\ballele2\b", re.I)

_GIVE_THE_DATA = "For the data, give the file of the spectrum that was fitted."
_RESULT = "Open report.html in {folder}, or in Python give the folder to jaxsfs.inference.load."
_COMPARISON = "Open comparison.html in {folder}. Each model's result is in fits/ there."
_BATCH = "Open results.csv in {folder}. To resume the batch, run the same `jaxsfs batch` again."

# By the file that marks each: what the folder holds, and how to use it.
_FOLDERS = {
    "result.json": ("a result of jaxsfs", _RESULT),
    "comparison.json": ("a comparison of models by jaxsfs", _COMPARISON),
    "batch.json": ("a batch of fits by jaxsfs", _BATCH),
}
_BINARY_FILES = {
    b"\x89HDF": "this is an HDF5 file, as a posterior's draws are, not a spectrum. See jaxsfs.inference.load.",
    b"safv": "this is a SAF file of ANGSD, not a spectrum. Make one with `jaxsfs saf FILE.saf.idx -o spectrum.fs`.",
    b"\x89KAS": "this is a tree sequence. Make its spectrum in Python, with Spectrum.from_tree_sequence.",
}
_RECORD = r'\A\s*\{\s*"format_version"'
# The first pattern that matches holds.
_TEXT_FILES = {
    _RECORD + r'.*"spectra"\s*:\s*\[\s*\{\s*"label"': (
        "this is what `jaxsfs show --json` printed, not a spectrum. Give the file that was shown."
    ),
    _RECORD + r'.*"leaders"\s*:': f"this is a comparison of models by jaxsfs, not a spectrum. {_COMPARISON}",
    _RECORD + r'[^{]*"options"\s*:': (
        "this holds the options of a batch or a comparison by jaxsfs, not a spectrum. The estimates are in "
        "results.csv or comparison.html, in {folder}."
    ),
    _RECORD + r'.*"jaxsfs_version"': f"this is a result of jaxsfs, not a spectrum. {_RESULT} {_GIVE_THE_DATA}",
    r"\Afile,(?:label,)?converged,": (
        f"these are the estimates of a batch by jaxsfs, not a spectrum. Open them as a table. {_GIVE_THE_DATA}"
    ),
    r"\Apopulation,time,size,": f"these are the sizes that jaxsfs fitted, not a spectrum. {_GIVE_THE_DATA}",
    r"\A\s*(?i:<!doctype html)": "this is a web page, not a spectrum. Open it in a browser.",
    r"(?:\A|\n)demes:": "this is a demes model, not a spectrum. Give the spectrum first, and this file to --model.",
}


def is_vcf(start: bytes) -> bool:
    """Whether a file that starts so, once unpacked, is a VCF or a BCF."""
    return start.startswith(_BCF) or _VCF.search(_as_text(start)) is not None


def is_snp_table(start: bytes) -> bool:
    """Whether a file that starts so, once unpacked, is dadi's table of SNPs."""
    return not is_vcf(start) and _SNP_TABLE.search(_as_text(start)) is not None


def refuse_stored_folder(path: Path) -> None:
    """Refuse a folder that jaxsfs wrote its results in."""
    for marker, (holds, advice) in _FOLDERS.items():
        # A path that cannot be looked into is reported when it is opened.
        with suppress(OSError):
            if (path / marker).is_file():
                advice = advice.format(folder="it")
                raise Refusal(f"this folder holds {holds}, not a spectrum. {advice} {_GIVE_THE_DATA}")


def refuse_other_files(start: bytes) -> None:
    """Refuse a file whose first bytes show that it is something else."""
    for signature, message in _BINARY_FILES.items():
        if start.startswith(signature):
            raise Refusal(message)
    if is_vcf(start):
        raise Refusal("this is a VCF or BCF of genotypes, not a spectrum. Make one with `jaxsfs vcf FILE -o OUT.fs`.")
    if is_snp_table(start):
        raise Refusal(
            "this is dadi's table of SNPs, not a spectrum. Make one with `jaxsfs vcf FILE --project N -o OUT.fs`; "
            "--preview shows what each N keeps."
        )
    text = _as_text(start)
    for pattern, message in _TEXT_FILES.items():
        if re.search(pattern, text, re.S):
            raise Refusal(message.format(folder="its folder"))


def _as_text(start: bytes) -> str:
    return "".join(decoded([start]))
