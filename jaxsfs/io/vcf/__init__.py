"""Spectra from VCF and BCF files, behind `jaxsfs vcf`. Nothing in this package is public.

The files are read once, in memory that hardly grows with their size:

1. `_streams.py` gives a file's text, and `_sources.py` has htslib parse it into records.
2. `_sites.py` sieves out the biallelic SNPs, and finds the class and the ancestral allele of each. What it drops goes
   to `_unused.py`, since it bears on the length of sequence.
3. `_calls.py` counts each population's alleles, a batch of sites at a time.
4. `_ledger.py` keeps the counts in a temporary file. `_scan.py` and `_genotypes.py` drive these four steps.

The ledger is then read as often as needed:

5. `_account.py` says what became of the records, and refuses a scan that has left nothing.
6. `_resampling.py` and `_blocks.py` cut the genome into blocks for the bootstrap.
7. `_tally.py` thins, projects and sums the sites, and `_length.py` finds the length that they stand for.
8. `_spectra.py` makes the spectra and their replicates, and `_outputs.py` writes them.

`_making.py` takes all the steps, for the command and for Python. `_records.py` has the types that they hand on.
"""
