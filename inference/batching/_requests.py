"""An input of a batch as the arguments of `fit`, and those as a checked request."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsfs._spectrum import Spectrum

from ..likelihood._finding import with_found_replicates
from ..likelihood._inbreeding import MOST_CHROMOSOMES
from ..likelihood._replicates import as_spectra, replicates_of
from ..likelihood._request import Request, make_request
from ..likelihood._units import Units
from ..models._histories import populations_for
from ..models._selection import Selected

Arguments = dict[str, Any]

_OWN = ("data", "selected", "bootstraps", "units", "fixed", "bounds", "priors")
_UNNAMED = {"inbreeding": False, "unlinked": False, "auto_mask": True, "raw_divergence": False}
_NO_MISID = "A folded spectrum says nothing about misidentification, so none was fitted."


class Renewed(dict[str, Any]):
    """An input of which an earlier release made the arguments in `before`, so its rows are stored under those."""

    def __init__(self, arguments: Arguments, before: Arguments) -> None:
        super().__init__(arguments)
        self.before = before


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as a folder keeps them.

    A folder that was begun before an option existed does not name it, and must resume while that has its default.
    Folders hold "misid": false for a run that was given no flag, so a refusal of the misid has a key of its own.
    """
    kept = {name: value for name, value in options.items() if value is not None}
    kept = {name: value for name, value in kept.items() if name not in _UNNAMED or value != _UNNAMED[name]}
    if options["misid"] is False:
        kept["no_misid"] = True
    return kept | {"misid": bool(options["misid"])}


def with_its_replicates(item: Any, shared: Arguments, before: Arguments | None = None) -> Arguments:
    """An input with the replicates that belong to its spectra, which are read here, where its files are.

    `before` has the arguments that jaxsfs 0.1 made of it, if they differ in more than that.
    """
    given = _as_arguments(item)
    whole = {name: shared[name] for name in ("selected", "unlinked", "seed") if name in shared} | given
    found = with_found_replicates(whole)
    added = {name: found[name] for name in ("bootstraps", "selected") if found.get(name) is not whole.get(name)}
    earlier = given if before is None else Renewed(given, before)
    return Renewed(given | added, earlier) if added else earlier


def _as_arguments(item: Any) -> Arguments:
    """A file is read here."""
    arguments = dict(item) if isinstance(item, Mapping) else {"data": item}
    if isinstance(arguments.setdefault("data", None), str | os.PathLike):
        arguments["data"] = Spectrum.read(arguments["data"])
    return listed(arguments)


def own_arguments(item: Any) -> Arguments:
    """What one input adds to the options of its batch. A file is read here."""
    own = _as_arguments(item)
    if unknown := [str(key) for key in own if key not in _OWN]:
        raise ValueError(f"An input cannot have its own {', '.join(unknown)}. It may have: {', '.join(_OWN)}.")
    if own.get("bootstraps") is not None and isinstance(own["data"], Spectrum):
        own["bootstraps"] = as_spectra(own["bootstraps"], own["data"])
    return own


def listed(arguments: Arguments) -> Arguments:
    """With lists in place of iterators, since they are read more than once, and of folders, which may change."""
    if "selected" not in arguments:
        return arguments
    selected: list[Any] = list(arguments["selected"]) if isinstance(arguments["selected"], Iterable) else [None]
    if not all(isinstance(choice, Selected) for choice in selected):
        raise ValueError('selected takes a list such as [Selected("missense", spectrum, theta_ratio=2.31)].')
    for k, choice in enumerate(selected):
        if isinstance(choice.data, Spectrum) and (given := replicates_of(choice, arguments.get("bootstraps"))):
            selected[k] = replace(choice, bootstraps=as_spectra(given, choice.data))
    return arguments | {"selected": selected}


def spectra_of(arguments: Arguments) -> list[Spectrum]:
    given = [arguments["data"], *(choice.data for choice in arguments["selected"])]
    return [spectrum for spectrum in given if isinstance(spectrum, Spectrum)]


def kind_of(arguments: Arguments) -> Hashable:
    """Inputs of one kind are likely to share their compiled programs."""
    names = tuple(str(choice.name) for choice in arguments["selected"])
    return names, *((own.counts.shape, own.folded, own.counts.ndim > 1 and own.labels) for own in spectra_of(arguments))


def merged(shared: Arguments, own: Arguments) -> Arguments:
    """An input's fixed values, bounds and priors add to those of the batch, and the rest replace them."""
    limits = {key: {**(shared[key] or {}), **(own[key] or {})} for key in ("fixed", "bounds", "priors") if key in own}
    return shared | own | limits


class Requests:
    """Makes requests with `shared` options. Checking them takes longer than a fit, so it is done once for a kind."""

    def __init__(self, shared: Arguments) -> None:
        self.shared = shared
        self._earlier: dict[Hashable, Request] = {}

    def make(self, own: Arguments) -> Request:
        arguments = merged(self.shared, own)
        data, kind = arguments["data"], kind_of(arguments)
        if set(own) != {"data"} or arguments["selected"] or not isinstance(data, Spectrum):
            return _checked(arguments)
        if kind not in self._earlier:
            self._earlier[kind] = _checked(arguments)
        return self._earlier[kind].with_data(data)

    def check_options(self, own: Arguments) -> None:
        """Raise what is wrong with the shared options, which blameless data in place of this input's will show."""
        arguments = merged(self.shared, {key: own[key] for key in ("data", "selected") if key in own})

        def blameless(data: Any) -> Spectrum:
            own, fewest = data.counts.ndim if isinstance(data, Spectrum) else 1, populations_for(arguments["model"])
            axes = own if fewest is None or 1 < fewest <= own <= 3 else fewest
            is_like = isinstance(data, Spectrum) and data.counts.ndim == axes
            shape = np.maximum(data.counts.shape if is_like else [0] * axes, 51 if axes == 1 else 7)
            if arguments["inbreeding"]:
                shape = np.minimum(shape | 1, MOST_CHROMOSOMES + 1)
            return Spectrum(
                np.ones(shape), labels=data.labels if is_like else None, length=getattr(data, "length", None)
            )

        selected = [replace(c, data=blameless(c.data), bootstraps=None) for c in arguments["selected"]]
        stand_ins: Arguments = {"data": blameless(arguments["data"]), "selected": selected, "intervals": "curvature"}
        # The stand-ins have more sites than a short length could hold.
        if isinstance(units := arguments["units"], Units) and units.length:
            stand_ins["units"] = replace(units, length=max(units.length, stand_ins["data"].counts.size))
        _checked(arguments | stand_ins)


def _checked(arguments: Arguments) -> Request:
    arguments, notes = dict(arguments), []
    classes = {"": arguments["data"], **{f"{choice.name}.": choice.data for choice in arguments["selected"]}}
    # `fit` refuses a misid for folded data, but in a batch it is meant for the other rows.
    unseen = {f"{prefix}misid" for prefix, data in classes.items() if isinstance(data, Spectrum) and data.folded}
    for key in ("fixed", "bounds", "priors"):
        arguments[key] = {name: value for name, value in dict(arguments[key] or {}).items() if name not in unseen}
    if arguments["misid"] and unseen and len(unseen) == len(spectra_of(arguments)):
        arguments["misid"], notes = False, [_NO_MISID]
    return make_request(**arguments, warnings=notes)
