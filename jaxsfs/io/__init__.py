"""Readers and writers behind `Spectrum` and `Dataset`. Nothing in this package is public.

A file of spectra is read in these steps, which `_load.py` takes in turn:

1. `_files.py` unpacks and decodes it, and `_text.py` parts its comments from its other lines.
2. `_notation.py` finds how it separates values and writes numbers.
3. The first format that recognises it reads it: `_fs.py`, `_fastsimcoal.py`, `_angsd.py`, `_stairway.py`,
   `_dfe_programs.py`, or else `_table.py`. Each returns the records of `_tally.py`.
4. What the format leaves unsaid comes from the user's hints or from the counts: which entry comes first
   (`_layout.py`), whether it is folded (`_folding.py`), and whether it is of several populations (`_joint.py`).
   Where the counts leave doubt, the file is refused with the flag that would settle it.

`vcf/` makes spectra from genotypes.
"""
