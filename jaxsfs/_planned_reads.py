"""The reads of a study that is only planned: diploids whose depths are Poisson, with a usual rate of errors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._genotyping import Genotyping, Inbreeding
from ._read_model import DEEPEST, LEAST_THRESHOLD, MOST_CHROMOSOMES, USUAL_ERROR, ReadRule, sequencing_of

# The depths of so many sites stand for all.
_SITES = 20_000
# The error with which a few thousand SNPs measure F.
_ERROR_OF_F = 0.015


def planned_genotyping(sizes: Sequence[int], depth: Any, F: Sequence[float]) -> Genotyping:
    """That of so many chromosomes with these inbreeding coefficients, at a mean depth for all or for each."""
    try:
        depths = np.broadcast_to(np.asarray(depth, float), len(sizes)).tolist()
    except (TypeError, ValueError):
        depths = [math.nan]
    if not all(0.1 <= each <= 1000 for each in depths):
        raise ValueError(f"The depth is {depth!r}. Give a mean number of reads from 0.1 to 1000, or one for each n.")
    if any(n % 2 or n > MOST_CHROMOSOMES for n in sizes):
        raise ValueError(f"A depth is that of diploids, so each n must be even, and at most {MOST_CHROMOSOMES}.")

    generator = np.random.default_rng(0)
    of_sites = [
        generator.poisson(mean, (_SITES, n // 2)).clip(max=DEEPEST) for mean, n in zip(depths, sizes, strict=True)
    ]
    inbreeding = tuple(Inbreeding(each, _ERROR_OF_F, spread=0.0, is_evident=each > 0) for each in F)
    rule = ReadRule(USUAL_ERROR, LEAST_THRESHOLD)
    return Genotyping(
        notes=(f"The reads were simulated at a mean depth of {' and '.join(f'{each:g}' for each in depths)}.",),
        inbreeding=inbreeding,
        sequencing=sequencing_of(of_sites, [np.full(n // 2, 2) for n in sizes], rule, inbreeding),
    )
