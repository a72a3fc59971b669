"""The bootstrap replicates of all the classes of a request, checked, as the rows that a fit works with."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsfs._spectrum import Spectrum

from ..models._selection import Selected
from ._finding import refuse_if_stale
from ._forward import NEUTRAL
from ._replicates import as_spectra, blocks_of, checked_replicates, divergences_of, replicates_of


class Resampling(NamedTuple):
    """By class: a row of flat `counts` for each replicate, and its count of fixed differences where it has one.

    `blocks` says in words what was resampled, and `found_in` names the folder or file, if nobody asked for it.
    """

    counts: dict[str, np.ndarray]
    divergences: dict[str, np.ndarray]
    blocks: str | None = None
    found_in: str | None = None


def resampling_of(
    spectra: Mapping[str, Spectrum],
    neutral: Any,
    chosen: Mapping[str, Selected],
    parameters: int,
    warn: Callable[[str], None],
) -> Resampling:
    """Faulty replicates are refused if the user gave them. If they were only found, the fit goes on without."""
    if fault := getattr(neutral, "fault", None):
        warn(fault)
        return Resampling({}, {})
    given = {name: replicates_of(choice, neutral) for name, choice in chosen.items()}
    if NEUTRAL in spectra:
        given = {NEUTRAL: neutral, **given}
    elif neutral is not None:
        raise ValueError("bootstraps= is for the neutral data. Give a selected class's to its Selected.")
    if all(replicates is None for replicates in given.values()):
        return Resampling({}, {})

    classes = {}
    for name, replicates in given.items():
        if isinstance(replicates, str | os.PathLike):
            refuse_if_stale(Path(replicates), spectra[name])
        classes[name] = spectra[name], [] if replicates is None else as_spectra(replicates, spectra[name])
    places = [getattr(replicates, "found_in", None) for replicates in given.values()]
    found_in = " and ".join(dict.fromkeys(map(str, places))) if all(places) else None
    try:
        counts = checked_replicates(classes, parameters, warn)
    except ValueError as error:
        if not found_in:
            raise
        warn(f"The bootstraps in {found_in} are not used. {error}")
        return Resampling({}, {})

    divergences = {name: divergences_of(replicates, data) for name, (data, replicates) in classes.items()}
    held = {name: counted for name, counted in divergences.items() if counted is not None}
    return Resampling(counts, held, blocks_of(next(iter(given.values()))), found_in)
