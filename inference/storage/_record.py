"""A result to and from the object in `result.json`.

Files that were written must go on loading. So keys may be added, with a default for files that lack them, and
unknown keys are ignored. Any other change needs a new FORMAT_VERSION, and a reader for the old one.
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

from ..likelihood._units import Units
from ..results._provenance import Provenance, checksum
from ..results._results import Fitted, FittedClass, Result
from ..uncertainty._goodness import Goodness
from ..uncertainty._rows import Estimate, Marginal
from ..uncertainty._sizes import Sizes

Record = Mapping[str, Any]
Found = TypeVar("Found", bound=Result)

_CURVES = ("times", "estimate", "low", "high")
_EPOCH = ("duration", "start_size", "end_size")
_FACTS = ("length", "divergence", "divergence_length", "length_source", "projected", "kept_share")


def record_of(result: Result, provenance: Provenance, files: Mapping[str, bytes], variables: Record) -> bytes:
    """`variables` says what the posterior's arrays are called in their own file."""
    details = {
        **_spectra(result),
        "selected": {name: _spectra(own) for name, own in result.selected.items()},
        "scatter": {name: _numbers(own) for name, own in result.scatter.items()},
        **_history(result),
        "graph": result.graph,
        **({"covariance": _numbers(result.covariance)} if isinstance(result, Fitted) else {"variables": variables}),
    }
    record = json.loads(result.to_json()) | {
        "kind": "fit" if isinstance(result, Fitted) else "posterior",
        "inputs": provenance.inputs,
        "versions": provenance.versions,
        "files": {name: checksum(contents) for name, contents in files.items()},
    }
    record["checksum"] = record_checksum(record | {"details": details})
    # The long arrays go on one last line, which leaves the rest easy to read.
    head = json.dumps(record, indent=2).removesuffix("\n}")
    return f'{head},\n  "details": {json.dumps(details, allow_nan=False)}\n}}\n'.encode()


def _history(result: Result) -> dict[str, Any]:
    if isinstance(result.history, Demography):
        return {"demography": to_record(result.history)}
    return {
        "history": [_epoch(epoch) for epoch in result.history.epochs],
        "sizes": {key: _numbers(getattr(result.sizes, key)) for key in (*_CURVES, "seen")},
    }


def _epoch(epoch: Epoch) -> dict[str, Any]:
    stored = {key: _numbers(getattr(epoch, key)) for key in _EPOCH}
    if epoch.linear:
        stored["linear"] = True
    return stored


def _read_history(details: Record) -> dict[str, Any]:
    if "demography" in details:
        return {"history": from_record(details["demography"]), "sizes": None}
    curves = {key: np.array(details["sizes"][key], float) for key in _CURVES}
    return {
        "history": History(_build(Epoch, epoch) for epoch in details["history"]),
        "sizes": Sizes(**curves, seen=tuple(np.array(details["sizes"]["seen"], float).tolist())),
    }


def record_checksum(record: Record) -> str:
    """Of the values and their order, so that other line ends or indents do no harm."""
    return checksum(json.dumps({k: v for k, v in record.items() if k != "checksum"}, separators=(",", ":")).encode())


def _numbers(values: Any) -> Any:
    """JSON has no NaN or infinity, so they go as the text that NumPy reads back."""
    if values is None:
        return None
    array = np.asarray(values, float)
    if np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str).astype(object)).tolist()


def _spectra(owner: Result | FittedClass) -> dict[str, Any]:
    if (data := owner.data) is None:
        return {"data": None, "expected": None}
    stored = {"counts": _numbers(data.counts), "masked": np.flatnonzero(data.mask).tolist()}
    stored |= {key: getattr(data, key) for key in ("folded", "label", "labels", *_FACTS)}
    return {"data": stored, "expected": _numbers(owner.expected)}


def result_of(cls: type[Found], record: Record, arrays: Record) -> Found:
    """`arrays` holds a posterior's draws and predictions."""
    details, is_fit = record["details"], record["kind"] == "fit"

    def rows(stored: Record) -> dict[str, Any]:
        return {
            name: _build(
                Estimate if is_fit else Marginal, {k: tuple(v) if isinstance(v, list) else v for k, v in row.items()}
            )
            for name, row in stored.items()
        }

    def fitted_class(name: str, own: Record) -> FittedClass:
        # jaxsfs 0.1 kept no list, and knew a class's parameters by the last dot in their names.
        names = own.get("names", [key for key in record["parameters"] if key.rpartition(".")[0] == name])
        spectra = _read_spectra(details["selected"][name])
        return _build(FittedClass, own, names=tuple(names), summaries=rows(own["summaries"]), **spectra)

    shared = {
        **_read_history(details),
        "graph": details.get("graph"),
        **_read_spectra(details),
        "parameters": rows(record["parameters"]),
        "derived": rows(record.get("derived", {})),
        "real_units": rows(record["real_units"]),
        "selected": {name: fitted_class(name, own) for name, own in record["selected"].items()},
        "scatter": {name: np.array(own, float) for name, own in details.get("scatter", {}).items()},
        "goodness": {name: _build(Goodness, test) for name, test in record["goodness"].items()},
        "units": record["units"] and _build(Units, record["units"]),
        "warnings": tuple(record["warnings"]),
        "provenance": _build(Provenance, record),
    }
    if not is_fit:
        return _build(cls, record, **shared, **arrays)
    size = len(details["covariance"])
    return _build(cls, record, **shared, covariance=np.array(details["covariance"], float).reshape(size, size))


def _build(cls: Any, stored: Record, **converted: Any) -> Any:
    return cls(**{own.name: stored[own.name] for own in fields(cls) if own.name in stored} | converted)


def _read_spectra(stored: Record) -> dict[str, Any]:
    if (data := stored["data"]) is None:
        return {"data": None, "expected": None}
    counts, labels = np.array(data["counts"], float), data.get("labels", [data["label"]])
    mask = np.isin(np.arange(counts.size), data["masked"]).reshape(counts.shape)
    facts = {key: data[key] for key in _FACTS if key in data}
    return {
        "data": Spectrum(counts, mask, data["folded"], labels=labels, **facts),
        "expected": np.array(stored["expected"], float),
    }
