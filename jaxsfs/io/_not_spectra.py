"""Files and folders that are given in place of a spectrum, with what each is and what to do with it."""

import re
from contextlib import suppress
from pathlib import Path

from ._refusal import Refusal
from ._variants import is_snp_table, is_vcf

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
_RECORD = rb'\A\s*\{\s*"format_version"'
# By a pattern in its first bytes, since a file may have been renamed. The first that matches holds.
_FILES = {
    _RECORD + rb'.*"spectra"\s*:\s*\[\s*\{\s*"label"': (
        "this is what `jaxsfs show --json` printed, not a spectrum. Give the file that was shown."
    ),
    _RECORD + rb'.*"leaders"\s*:': f"this is a comparison of models by jaxsfs, not a spectrum. {_COMPARISON}",
    _RECORD + rb'[^{]*"options"\s*:': (
        "this holds the options of a batch or a comparison by jaxsfs, not a spectrum. The estimates are in "
        "results.csv or comparison.html, in {folder}."
    ),
    _RECORD + rb'.*"jaxsfs_version"': f"this is a result of jaxsfs, not a spectrum. {_RESULT} {_GIVE_THE_DATA}",
    rb"\Afile,(?:label,)?converged,": (
        f"these are the estimates of a batch by jaxsfs, not a spectrum. Open them as a table. {_GIVE_THE_DATA}"
    ),
    rb"\Apopulation,time,size,": f"these are the sizes that jaxsfs fitted, not a spectrum. {_GIVE_THE_DATA}",
    rb"\A\x89HDF": "this is an HDF5 file, as a posterior's draws are, not a spectrum. See jaxsfs.inference.load.",
    rb"\A\x89KAS": "this is a tree sequence. Make its spectrum in Python, with Spectrum.from_tree_sequence.",
    rb"\A\s*(?i:<!doctype html)": "this is a web page, not a spectrum. Open it in a browser.",
    rb"(?:\A|\n)demes:": "this is a demes model, not a spectrum. Give the spectrum first, and this file to --model.",
}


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
    if is_vcf(start):
        raise Refusal("this is a VCF or BCF of genotypes, not a spectrum. Make one with `jaxsfs vcf FILE -o OUT.fs`.")
    if is_snp_table(start):
        raise Refusal(
            "this is dadi's table of SNPs, not a spectrum. Make one with `jaxsfs vcf FILE --project N -o OUT.fs`; "
            "--preview shows what each N keeps."
        )
    for pattern, message in _FILES.items():
        if re.search(pattern, start, re.S):
            raise Refusal(message.format(folder="its folder"))
