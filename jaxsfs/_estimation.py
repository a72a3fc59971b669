"""The spectrum that is shown and written for shallow reads: the best estimate under no model.

A fit never uses it, but other programs can read it, and statistics such as π are taken from it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ._counts import frequencies, unpolarised
from ._sequencing import rough_spectrum

Spectrum: TypeAlias = Any
"""That class reads VCFs through this module and `io.vcf`. So they cannot import it, and are handed it."""

# EM stops at this gain in log-likelihood. Further steps would only sharpen the noise between neighbouring entries.
_TOLERANCE = 0.01
# An entry is masked if under this share of its sites are seen, since the estimate is then only its starting value.
_BARELY_SEEN = 0.005


def estimated_from_cells(
    spectrum: Spectrum, cells: np.ndarray, replicates: Sequence[tuple[Spectrum, np.ndarray]], is_polarised: bool
) -> tuple[Spectrum, list[Spectrum]]:
    """Give unfolded spectra the estimates from their cells as counts, and keep the cells in their `genotyping`.

    Unless they are polarised, either allele is as likely to be the one that was counted.
    """
    genotyping = spectrum.genotyping
    assert genotyping
    assert genotyping.sequencing
    sequencing = genotyping.sequencing
    in_use = sequencing._replace(weights=sequencing.weights * ~sequencing.cells_of(spectrum._gaps()))

    def oriented(counts: np.ndarray) -> np.ndarray:
        return counts if is_polarised else unpolarised(counts)

    start = oriented(rough_spectrum(sequencing.true_shape))
    start *= np.sum(cells, where=in_use.weights > 0) / max(in_use.apply(start, {}).sum(), 1e-300)
    estimate = in_use.best_estimate(oriented(cells), start, _TOLERANCE)
    mask = spectrum.mask | (in_use.chance_of_being_seen() < _BARELY_SEEN)
    # Sites whose ancestral allele had too few reads were counted among the fixed differences.
    missed = 1 - sequencing.chance_of_being_seen()
    look_fixed = float(np.sum(estimate * missed, where=frequencies(estimate.shape) > 0.5))

    def with_estimate(plain: Spectrum, its_cells: np.ndarray, counts: np.ndarray) -> Spectrum:
        return replace(
            plain,
            counts=np.where(spectrum.mask, 0.0, counts),
            mask=mask,
            divergence=plain.divergence and max(plain.divergence - look_fixed, 0.0),
            projected=False,
            genotyping=genotyping._replace(cells=np.where(sequencing.weights > 0, its_cells, 0.0)),
        )

    resampled = []
    for replicate, its_cells in replicates:
        counts = in_use.best_estimate(oriented(its_cells), estimate, _TOLERANCE, 1 / len(replicates))
        resampled.append(with_estimate(replicate, its_cells, counts))
    return with_estimate(spectrum, cells, estimate), resampled
