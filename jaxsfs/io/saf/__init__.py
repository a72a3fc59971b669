"""Spectra from ANGSD's site allele frequency likelihoods, behind `jaxsfs saf`. Nothing in this package is public.

A SAF file has, for every site, the likelihood L(k) of its reads given k derived copies. A model's log-likelihood is the
sum over sites of log Σ η_k L(k), which is far too many terms to evaluate in a search. So sites with nearly the
same likelihoods are merged into the cells of `jaxsfs._sequencing`:

1. `_files.py` gives the likelihoods of the sites that all the populations share, a chunk at a time.
2. `_cells.py` sorts each population's sites into cells, and sums the likelihood of each cell.
3. `_scan.py` drives those two steps, in one pass through the files.
4. `_spectra.py` takes the sites that do not vary out of the cells, and makes the spectrum and its bootstraps.
"""
