"""Which bootstrap replicates a request uses: those that were given, or else those that lie with the data.

A class of sites that was given none has those of the first of these places that holds any:

1. The file that its spectrum was read from.
2. The folder bootstrap-NAME beside the file NAME.fs.
3. The folder `bootstraps` beside the file, if those resample this spectrum.

Every class needs replicates, or none can use them. Faulty replicates are refused if the user gave any. If they were all
only found, the fit warns and goes on without them. Those of several neutral spectra are always refused.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum

from ..models._selection import Selected
from ._forward import NEUTRAL
from ._replicates import (
    Replicates,
    UnusableReplicates,
    as_spectra,
    blocks_of,
    look_for_replicates,
    refuse_if_stale,
    replicates_of,
)
from ._resampling import CheckedReplicates, checked_replicates, divergences_of
from ._several import ReplicatesOfEach, refuse_if_unpaired, replicates_of_each


def with_found_replicates(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of a verb, with replicates for each class of sites that was given none and has some.

    If those that were found cannot be used, `bootstraps` becomes an empty `Replicates` that says why. The arguments
    need not have been checked yet.
    """
    arguments = dict(arguments)
    selected: list[Selected] = list(arguments.get("selected", ()))
    # These three lists have the neutral class first, and then the selected ones.
    names = [NEUTRAL]
    spectra = [arguments.get("data")]
    replicates = [arguments.get("bootstraps")]
    for choice in selected:
        names.append(choice.name)
        spectra.append(choice.data)
        replicates.append(replicates_of(choice, replicates[0]))

    is_any_given = any(given is not None for given in replicates)
    if arguments.get("unlinked") and is_any_given:
        raise ValueError("--unlinked (unlinked=True) declines the bootstraps, but some are given. Drop one of the two.")
    if arguments.get("unlinked") or _fault_of(replicates[0]):
        return arguments
    if isinstance(spectra[0], Spectra):
        return arguments | {"bootstraps": replicates_of_each(spectra[0], replicates[0], arguments.get("seed", 0))}

    searched = []
    for place, spectrum in enumerate(spectra):
        if replicates[place] is not None or not isinstance(spectrum, Spectrum):
            continue
        searched.append(place)
        try:
            replicates[place] = look_for_replicates(spectrum, arguments.get("seed", 0))
        except UnusableReplicates as error:
            if is_any_given:
                raise ValueError(str(error)) from None
            return arguments | {"bootstraps": Replicates([], fault=str(error))}

    lacking = [names[place] for place in searched if not replicates[place]]
    if len(lacking) == len(searched):
        return arguments
    if lacking and not is_any_given:
        fault = f"The bootstraps are not used, since the {lacking[0]} sites have none. Each class needs its own."
        return arguments | {"bootstraps": Replicates([], fault=fault)}

    arguments["bootstraps"] = replicates[0]
    if searched != [0]:
        pairs = zip(selected, replicates[1:], strict=True)
        arguments["selected"] = [replace(choice, bootstraps=of_the_class) for choice, of_the_class in pairs]
    return arguments


def _fault_of(given: Any) -> str | None:
    """Say why replicates that were found earlier cannot be used, if so."""
    return getattr(given, "fault", None)


def resampling_of(
    spectra: Mapping[str, Spectrum],
    neutral: Any,
    selected: Mapping[str, Selected],
    parameters: int,
    warn: Callable[[str], None],
) -> CheckedReplicates:
    """Read and check the replicates of every class, once `with_found_replicates` has looked for them.

    Args:
        spectra: the data, by class.
        neutral: the `bootstraps` of the verb.
        selected: the selected classes by name, each with its own `bootstraps`.
        parameters: the number that are free.
        warn: takes a line for each fault that is not refused.
    """
    none = CheckedReplicates(counts={}, divergences={})
    if fault := _fault_of(neutral):
        warn(fault)
        return none
    if isinstance(neutral, ReplicatesOfEach):
        of_each = {name: (data, _observed(neutral[name])) for name, data in spectra.items()}
        counts = checked_replicates(of_each, parameters, warn, are_several=True)
        refuse_if_unpaired(spectra, counts)
        return none._replace(counts=counts, blocks=next(iter(neutral.values())).blocks, found_in=neutral.found_in)

    given = {}
    if NEUTRAL in spectra:
        given[NEUTRAL] = neutral
    elif neutral is not None:
        raise ValueError("bootstraps= is for the neutral data. Give a selected class's to its Selected.")
    for name, choice in selected.items():
        given[name] = replicates_of(choice, neutral)
    if all(source is None for source in given.values()):
        return none

    classes: dict[str, tuple[Spectrum, list[Spectrum]]] = {}
    for name, source in given.items():
        data = spectra[name]
        refuse_if_stale(source, data)
        # A class with none gets an empty list, which is refused as too few.
        classes[name] = data, [] if source is None else _observed(as_spectra(source, data))
    found_in = _where_found(given)
    try:
        counts = checked_replicates(classes, parameters, warn)
    except ValueError as error:
        if not found_in:
            raise
        warn(f"The bootstraps in {found_in} are not used. {error}")
        return none

    divergences = {}
    for name, (data, replicates) in classes.items():
        of_the_class = divergences_of(replicates, data)
        if of_the_class is not None:
            divergences[name] = of_the_class
    blocks = blocks_of(next(iter(given.values())))
    return CheckedReplicates(counts=counts, divergences=divergences, blocks=blocks, found_in=found_in)


def _observed(replicates: list[Spectrum]) -> list[Spectrum]:
    """Anything that is no spectrum is left to be refused with the other faults."""
    return [each.observed if isinstance(each, Spectrum) else each for each in replicates]


def _where_found(given: Mapping[str, Any]) -> str | None:
    """Name the files or folders of the replicates, if the user gave none of them."""
    places = []
    for source in given.values():
        place = getattr(source, "found_in", None)
        if not place:
            return None
        if place not in places:
            places.append(place)
    return " and ".join(places)
