"""A result to and from the record, which is the object in `result.json`.

The record is what `--json` prints, followed by these keys:

- `kind`, which is "fit" or "posterior";
- `inputs` and `versions`, the result's provenance;
- `files`, the checksum of each other file in the folder;
- `checksum`, of the rest of the record;
- `details`, the long arrays: the spectra, the history, and the covariance.

Files that were written must go on loading. So keys may be added, with a default in `_earlier` for files that lack
them, and unknown keys are ignored. Any other change needs a new FORMAT_VERSION, and a reader there for the old one.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._demography_record import from_record, to_record
from jaxsfs._history import Epoch, History
from jaxsfs._spectrum import Spectrum
from jaxsfs.io._fs_genotyping import comments_of, genotyping_in

from ..likelihood._units import Units
from ..results._provenance import Provenance, checksum
from ..results._results import Fitted, FittedClass, FittedSpectrum, Result
from ..uncertainty._goodness import Goodness
from ..uncertainty._rows import Estimate, Marginal
from ..uncertainty._sizes import Sizes
from ..uncertainty._summary_statistics import Statistic

Record = Mapping[str, Any]
ResultType = TypeVar("ResultType", bound=Result)

# The attributes that are stored under their own names.
_CURVES_OF_SIZES = ("times", "estimate", "low", "high")
_NUMBERS_OF_EPOCH = ("duration", "start_size", "end_size")
_FACTS_OF_SPECTRUM = ("length", "divergence", "divergence_length", "length_source", "projected", "kept_share")


def is_intact(record: Record) -> bool:
    """Whether the record has a checksum, and is as it was when that was taken."""
    return record.get("checksum") == record_checksum(record)


def record_checksum(record: Record) -> str:
    """The checksum of a record's values and their order, so that other line ends or indents do no harm."""
    rest = {key: value for key, value in record.items() if key != "checksum"}
    return checksum(json.dumps(rest, separators=(",", ":")).encode())


# Writing


def record_of(result: Result, provenance: Provenance, files: Mapping[str, bytes], variables: Record) -> bytes:
    """The contents of `result.json`.

    `files` has the contents of the folder's other files, and `variables` the names of a posterior's arrays in its own.
    """
    record = json.loads(result.to_json())
    record["kind"] = "fit" if isinstance(result, Fitted) else "posterior"
    record["inputs"] = provenance.inputs
    record["versions"] = provenance.versions
    record["files"] = {name: checksum(contents) for name, contents in files.items()}
    details = _details(result, variables)
    record["checksum"] = record_checksum(record | {"details": details})

    # The long arrays go on one last line, which leaves the rest easy to read.
    head = json.dumps(record, indent=2).removesuffix("\n}")
    last_line = json.dumps(details, allow_nan=False)
    return f'{head},\n  "details": {last_line}\n}}\n'.encode()


def _details(result: Result, variables: Record) -> dict[str, Any]:
    details = _stored_spectra(result)
    details["selected"] = {name: _stored_spectra(selected) for name, selected in result.selected.items()}
    if result.spectra:
        details["spectra"] = {name: _stored_spectra(fitted) for name, fitted in result.spectra.items()}
    details["scatter"] = {name: _stored_numbers(scatter) for name, scatter in result.scatter.items()}
    if isinstance(result.history, Demography):
        details["demography"] = to_record(result.history)
    else:
        details["history"] = [_stored_epoch(epoch) for epoch in result.history.epochs]
        details["sizes"] = _stored_attributes(result.sizes, (*_CURVES_OF_SIZES, "seen"))
    details["graph"] = result.graph
    if isinstance(result, Fitted):
        details["covariance"] = _stored_numbers(result.covariance)
        if result.searches:
            details["searches"] = {key: _stored_numbers(ends) for key, ends in result.searches.items()}
    else:
        details["variables"] = variables
    return details


def _stored_spectra(sites: Result | FittedClass | FittedSpectrum) -> dict[str, Any]:
    """The observed and the expected spectrum of a class. A result of selected sites alone has no neutral ones."""
    data = sites.data
    if data is None:
        return {"data": None, "expected": None}
    stored = {"counts": _stored_numbers(data.counts), "masked": np.flatnonzero(data.mask).tolist()}
    for key in ("folded", "label", "labels", *_FACTS_OF_SPECTRUM):
        stored[key] = getattr(data, key)
    if data.genotyping:
        stored["genotyping"] = comments_of(data.genotyping)
    return {"data": stored, "expected": _stored_numbers(sites.expected)}


def _stored_epoch(epoch: Epoch) -> dict[str, Any]:
    stored = _stored_attributes(epoch, _NUMBERS_OF_EPOCH)
    if epoch.linear:
        stored["linear"] = True
    return stored


def _stored_attributes(holder: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: _stored_numbers(getattr(holder, name)) for name in names}


def _stored_numbers(values: Any) -> Any:
    """A number or an array for JSON. That has no NaN or infinity, so those go as the text that NumPy reads back."""
    if values is None:
        return None
    array = np.asarray(values, float)
    is_finite = np.isfinite(array)
    if is_finite.all():
        return array.tolist()
    as_text = array.astype(str).astype(object)
    return np.where(is_finite, array.astype(object), as_text).tolist()


# Reading


def result_of(cls: type[ResultType], record: Record, arrays: Record) -> ResultType:
    """The result in a record of today's layout. `arrays` holds a posterior's `draws` and `predictive`."""
    details = record["details"]
    is_fit = record["kind"] == "fit"
    row_class = Estimate if is_fit else Marginal

    # The result's other fields are plain values, which are taken from the record as they are.
    converted = _read_spectra(details) | _read_history(details)
    for table in ("parameters", "derived", "real_units"):
        converted[table] = _read_rows(row_class, record[table])
    converted["selected"] = {name: _read_class(row_class, record, name) for name in record["selected"]}
    several = details.get("spectra", {})
    converted["spectra"] = {name: FittedSpectrum(**_read_spectra(stored)) for name, stored in several.items()}
    converted["goodness"] = {name: _build(Goodness, test) for name, test in record["goodness"].items()}
    converted["statistics"] = {name: _build(Statistic, row) for name, row in record.get("statistics", {}).items()}
    converted["scatter"] = {name: np.array(scatter, float) for name, scatter in details["scatter"].items()}
    converted["graph"] = details["graph"]
    converted["warnings"] = tuple(record["warnings"])
    converted["provenance"] = _build(Provenance, record)
    if record["units"]:
        converted["units"] = _build(Units, record["units"])
    if is_fit:
        # The shape is given for a fit with no free parameter, whose matrix is an empty list.
        size = len(details["covariance"])
        converted["covariance"] = np.array(details["covariance"], float).reshape(size, size)
        converted["searches"] = {key: np.array(ends, float) for key, ends in details.get("searches", {}).items()}
    return _build(cls, record, **converted, **arrays)


def _build(cls: Any, stored: Record, **converted: Any) -> Any:
    """A dataclass, from those stored keys that are its fields. The `converted` values take their place."""
    arguments = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
    return cls(**(arguments | converted))


def _read_rows(row_class: type, stored: Record) -> dict[str, Any]:
    rows = {}
    for name, row in stored.items():
        # JSON has turned each pair, such as an interval, into a list.
        pairs = {key: tuple(value) for key, value in row.items() if isinstance(value, list)}
        rows[name] = _build(row_class, row | pairs)
    return rows


def _read_class(row_class: type, record: Record, name: str) -> FittedClass:
    stored = record["selected"][name]
    spectra = _read_spectra(record["details"]["selected"][name])
    summaries = _read_rows(row_class, stored["summaries"])
    return _build(FittedClass, stored, names=tuple(stored["names"]), summaries=summaries, **spectra)


def _read_spectra(stored: Record) -> dict[str, Any]:
    data = stored["data"]
    if data is None:
        return {"data": None, "expected": None}
    counts = np.array(data["counts"], float)
    mask = np.zeros(counts.shape, bool)
    mask.flat[data["masked"]] = True
    facts = {key: data[key] for key in _FACTS_OF_SPECTRUM if key in data}
    facts["genotyping"] = genotyping_in(data.get("genotyping", ()), counts.shape)
    spectrum = Spectrum(counts, mask, data["folded"], labels=data["labels"], **facts)
    return {"data": spectrum, "expected": np.array(stored["expected"], float)}


def _read_history(details: Record) -> dict[str, Any]:
    if "demography" in details:
        return {"history": from_record(details["demography"]), "sizes": None}
    history = History(_build(Epoch, epoch) for epoch in details["history"])
    curves = {key: np.array(details["sizes"][key], float) for key in _CURVES_OF_SIZES}
    seen = np.array(details["sizes"]["seen"], float)
    return {"history": history, "sizes": Sizes(**curves, seen=tuple(seen.tolist()))}
