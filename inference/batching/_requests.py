"""An input of a batch as the arguments of `fit`, and those as a checked request.

The batch's `shared` arguments hold for every input. Each input has its data, and may have a few arguments of its own.
`merged` puts the two together, and a `RequestMaker` checks them.
"""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsfs._genotyping import MOST_INBRED_CHROMOSOMES
from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum

from ..likelihood._finding import with_found_replicates
from ..likelihood._replicates import as_spectra, replicates_of
from ..likelihood._request import Request, make_request
from ..likelihood._units import Units
from ..models._histories import populations_for
from ..models._selection import Selected
from ..runtime._accelerators import seconds_of_a_fit

Arguments = dict[str, Any]

# The arguments that limit parameters. Each is a dict by the parameter's name.
LIMITS = ("fixed", "bounds", "priors")
_ARGUMENTS_OF_AN_INPUT = ("data", "selected", "bootstraps", "units", *LIMITS)

# A folder that was begun before these options existed does not name them, and must resume while they have these values.
_UNRECORDED_DEFAULTS = {"inbreeding": False, "unlinked": False, "auto_mask": True, "raw_divergence": False}

# A stand-in for data has at least so many entries on each axis, which is enough for any named model.
_STAND_IN_ENTRIES = 51
_STAND_IN_JOINT_ENTRIES = 7
_MOST_POPULATIONS = 3

_NO_MISID = "A folded spectrum says nothing about misidentification, so none was fitted."


class RenewedArguments(dict[str, Any]):
    """The arguments of an input of which an earlier release made those in `before`, and stored its row under them."""

    def __init__(self, arguments: Arguments, before: Arguments) -> None:
        super().__init__(arguments)
        self.before = before


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as a folder keeps them."""
    record = {}
    for name, value in options.items():
        is_unrecorded_default = name in _UNRECORDED_DEFAULTS and value == _UNRECORDED_DEFAULTS[name]
        if value is not None and not is_unrecorded_default:
            record[name] = value

    # Folders hold "misid": false for a run that was given no flag, so a refusal of the misid has a key of its own.
    if options["misid"] is False:
        record["no_misid"] = True
    record["misid"] = bool(options["misid"])
    return record


def with_its_replicates(item: Any, shared: Arguments, before: Arguments | None = None) -> Arguments:
    """An input's arguments, with the replicates that belong to its spectra. Those are read here, where its files are.

    `before` has the arguments that jaxsfs 0.1 made of the input, if they differ in more than the replicates.
    """
    arguments = _as_arguments(item)
    inherited = {name: shared[name] for name in ("selected", "unlinked", "seed") if name in shared}
    without_replicates = inherited | arguments
    with_replicates = with_found_replicates(without_replicates)

    additions = {}
    for name in ("bootstraps", "selected"):
        if with_replicates.get(name) is not without_replicates.get(name):
            additions[name] = with_replicates[name]

    if before is not None:
        arguments = RenewedArguments(arguments, before)
    if additions:
        # Earlier releases took only the replicates that were named.
        arguments = RenewedArguments(arguments | additions, before=arguments)
    return arguments


def input_arguments(item: Any) -> Arguments:
    """What one input adds to the shared arguments of its batch. Its files are read here."""
    arguments = _as_arguments(item)
    unknown = [str(name) for name in arguments if name not in _ARGUMENTS_OF_AN_INPUT]
    if unknown:
        allowed = ", ".join(_ARGUMENTS_OF_AN_INPUT)
        raise ValueError(f"An input cannot have its own {', '.join(unknown)}. It may have: {allowed}.")
    if arguments.get("bootstraps") is not None and isinstance(arguments["data"], Spectrum):
        arguments["bootstraps"] = as_spectra(arguments["bootstraps"], arguments["data"])
    return arguments


def _as_arguments(item: Any) -> Arguments:
    """A spectrum, a path or a dict of arguments, as a new dict whose `data` have been read."""
    arguments = dict(item) if isinstance(item, Mapping) else {"data": item}
    data = arguments.setdefault("data", None)
    if isinstance(data, str | os.PathLike):
        arguments["data"] = Spectrum.read(data)
    return listed(arguments)


def listed(arguments: Arguments) -> Arguments:
    """The arguments with the selected classes, and the replicates of each, as lists.

    An iterator could not be read more than once, and a folder of replicates might change meanwhile.
    """
    if "selected" not in arguments:
        return arguments
    is_iterable = isinstance(arguments["selected"], Iterable)
    selected = list(arguments["selected"]) if is_iterable else []
    if not is_iterable or not all(isinstance(choice, Selected) for choice in selected):
        raise ValueError('selected takes a list such as [Selected("missense", spectrum, theta_ratio=2.31)].')

    for k, choice in enumerate(selected):
        if not isinstance(choice.data, Spectrum):
            continue
        replicates = replicates_of(choice, arguments.get("bootstraps"))
        if replicates:
            selected[k] = replace(choice, bootstraps=as_spectra(replicates, choice.data))
    return arguments | {"selected": selected}


def merged(shared: Arguments, of_the_input: Arguments) -> Arguments:
    """All the arguments of one input. Its fixed values, bounds and priors add to the batch's, and the rest replace."""
    arguments = shared | of_the_input
    for name in LIMITS:
        if name in of_the_input:
            arguments[name] = {**(shared[name] or {}), **(of_the_input[name] or {})}
    return arguments


def spectra_of(arguments: Arguments) -> list[Spectrum]:
    """The spectrum of each class. Data that are no spectrum are left out here, and refused by `make_request`."""
    if isinstance(arguments["data"], Spectra):
        return list(arguments["data"].by_name.values())
    data = [arguments["data"]] + [choice.data for choice in arguments["selected"]]
    return [spectrum for spectrum in data if isinstance(spectrum, Spectrum)]


def populations_in(arguments: Arguments) -> int:
    """The number of populations that are sampled."""
    if isinstance(arguments["data"], Spectra):
        return len(arguments["data"].populations)
    return spectra_of(arguments)[0].counts.ndim


def seconds_of(arguments: Arguments) -> float:
    """Roughly how long one core takes to fit an input."""
    spectra = spectra_of(arguments)
    is_joint = any(spectrum.counts.ndim > 1 for spectrum in spectra)
    return seconds_of_a_fit(sum(spectrum.counts.size for spectrum in spectra), is_joint, bool(arguments["selected"]))


def kind_of(arguments: Arguments) -> Hashable:
    """A key that is equal for inputs that are likely to share their compiled programs."""
    kind: list[Hashable] = [str(choice.name) for choice in arguments["selected"]]
    for spectrum in spectra_of(arguments):
        # Only the labels of a joint spectrum matter, since they match its axes to the model's populations.
        labels = spectrum.labels if spectrum.counts.ndim > 1 else None
        kind.append((spectrum.counts.shape, spectrum.folded, labels, spectrum._is_from_reads))
    return tuple(kind)


class RequestMaker:
    """Makes the requests of inputs with the same `shared` arguments.

    Checking those takes longer than a fit. So for inputs that are only a spectrum, it is done once for each kind.
    """

    def __init__(self, shared: Arguments) -> None:
        self.shared = shared
        self._first_of_kind: dict[Hashable, Request] = {}

    def make(self, of_the_input: Arguments) -> Request:
        """The checked request of an input with these arguments of its own."""
        arguments = merged(self.shared, of_the_input)
        data = arguments["data"]
        is_only_a_spectrum = set(of_the_input) == {"data"} and isinstance(data, Spectrum) and not arguments["selected"]
        if not is_only_a_spectrum:
            return _request_of(arguments)

        kind = kind_of(arguments)
        if kind not in self._first_of_kind:
            self._first_of_kind[kind] = _request_of(arguments)
        return self._first_of_kind[kind].with_data(data)

    def check_options(self, of_the_input: Arguments) -> None:
        """Raise what is wrong with the shared arguments, which faultless data in place of this input's will show."""
        classes: Arguments = {name: of_the_input[name] for name in ("data", "selected") if name in of_the_input}
        arguments = merged(self.shared, classes)
        if isinstance(arguments["data"], Spectra):
            return  # Which options suit several spectra depends on their names and lengths.

        selected = []
        for choice in arguments["selected"]:
            selected.append(replace(choice, data=_stand_in(choice.data, arguments), bootstraps=None))
        data = _stand_in(arguments["data"], arguments)

        # A stand-in may have more sites than a short length could hold.
        units = arguments["units"]
        if isinstance(units, Units) and units.length:
            units = replace(units, length=max(units.length, data.counts.size))
        _request_of(arguments | {"data": data, "selected": selected, "units": units, "intervals": "curvature"})


def _stand_in(data: Any, arguments: Arguments) -> Spectrum:
    """A spectrum that suits the model, with one site in each entry, and as like the data as that allows."""
    is_spectrum = isinstance(data, Spectrum)
    axes_of_the_data = data.counts.ndim if is_spectrum else 1
    fewest_axes = populations_for(arguments["model"])
    if fewest_axes is None or 1 < fewest_axes <= axes_of_the_data <= _MOST_POPULATIONS:
        axes = axes_of_the_data
    else:
        axes = fewest_axes

    shape = np.full(axes, _STAND_IN_ENTRIES if axes == 1 else _STAND_IN_JOINT_ENTRIES)
    labels = None
    if is_spectrum and axes == axes_of_the_data:
        shape = np.maximum(shape, data.counts.shape)
        labels = data.labels
    if arguments["inbreeding"]:
        # Whole diploids give an odd number of entries.
        shape = np.minimum(shape | 1, MOST_INBRED_CHROMOSOMES + 1)
    stand_in = Spectrum(np.ones(shape), labels=labels, length=getattr(data, "length", None))
    return stand_in.with_infinite_sites()


def _request_of(arguments: Arguments) -> Request:
    """`make_request`, except that it passes over a misid for folded data. In a batch, that is for the other rows."""
    data_by_prefix = {"": arguments["data"]}
    for choice in arguments["selected"]:
        data_by_prefix[f"{choice.name}."] = choice.data
    misids_of_folded = set()
    for prefix, data in data_by_prefix.items():
        if isinstance(data, Spectrum) and data.folded:
            misids_of_folded.add(f"{prefix}misid")

    arguments = dict(arguments)
    for kind in LIMITS:
        limits = dict(arguments[kind] or {})
        arguments[kind] = {name: limit for name, limit in limits.items() if name not in misids_of_folded}

    notes = []
    are_all_folded = bool(misids_of_folded) and len(misids_of_folded) == len(spectra_of(arguments))
    if arguments["misid"] and are_all_folded:
        arguments["misid"] = False
        notes.append(_NO_MISID)
    return make_request(**arguments, warnings=notes)
