"""A posterior's arrays as netCDF-4, in the groups that ArviZ expects.

`posterior` has the draws of each parameter, `observed_data` the counts of each class, and `posterior_predictive` the
spectra simulated for each class, as one chain. netCDF does not allow every name, so `result.json` records which
variable holds each parameter and each class.
"""

import io
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import h5netcdf
import numpy as np

from ..results._results import FORMAT_VERSION, Sampled
from ..results._subjects import classes_of

Variables = dict[str, dict[str, str]]
"""Under "draws" the variable of each parameter, and under "predictive" that of each class."""

_CHAIN_AND_DRAW = ("chain", "draw")
# netCDF allows 256 bytes, and a name may get an ending.
_LONGEST_NAME = 230


def netcdf_of(result: Sampled, version: str) -> tuple[bytes, Variables]:
    """The contents of `posterior.nc`, and the names of its variables. `version` is that of jaxsfs."""
    of_parameters = _legal_names(result.draws)
    of_classes = _legal_names(result.predictive)
    classes = classes_of(result)
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        posterior = _add_group(file, "posterior", version)
        predictive = _add_group(file, "posterior_predictive", version)
        observed = _add_group(file, "observed_data", version)

        for name, variable in of_parameters.items():
            _add_variable(posterior, variable, _CHAIN_AND_DRAW, result.draws[name], long_name=name)

        for name, variable in of_classes.items():
            data = classes[name].data
            axes = [f"{variable}_entry"] + [f"{variable}_entry{axis}" for axis in range(1, data.counts.ndim)]
            _add_variable(observed, variable, tuple(axes), np.where(data.mask, np.nan, data.counts), long_name=name)

            # After two steps the classes may have different numbers of predictions, which need separate dimensions.
            spectra = result.predictive[name]
            draw = "draw"
            if draw in predictive.dimensions and predictive.dimensions[draw].size != len(spectra):
                draw = f"{variable}_draw"
            _add_variable(predictive, variable, ("chain", draw, *axes), spectra[np.newaxis], long_name=name)
    return buffer.getvalue(), {"draws": of_parameters, "predictive": of_classes}


def arrays_of(contents: bytes, variables: Mapping[str, Mapping[str, str]]) -> dict[str, dict[str, np.ndarray]]:
    """A posterior's `draws` and `predictive`, from the contents of its file."""
    draws = {}
    predictive = {}
    with h5netcdf.File(io.BytesIO(contents), "r") as file:
        for name, variable in variables["draws"].items():
            draws[name] = file["posterior"][variable][...]
        for name, variable in variables["predictive"].items():
            predictive[name] = file["posterior_predictive"][variable][0]
    return {"draws": draws, "predictive": predictive}


def _add_group(file: Any, name: str, version: str) -> Any:
    group = file.create_group(name)
    group.attrs.update(inference_library="jaxsfs", inference_library_version=version)
    return group


def _add_variable(group: Any, variable: str, dimensions: tuple[str, ...], values: np.ndarray, long_name: str) -> None:
    """Add an array, and a coordinate from 0 for each of its dimensions that is new."""
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
            group.create_variable(dimension, (dimension,), data=np.arange(size))
    created = group.create_variable(variable, dimensions, data=np.asarray(values, float), compression="gzip")
    created.attrs["long_name"] = long_name


def _legal_names(names: Iterable[str]) -> dict[str, str]:
    """A variable for each name: the name itself if netCDF allows it, or else the nearest that is free."""
    nearest = {name: _nearest_legal(name) for name in names}
    variables = dict(nearest)
    taken = set(_CHAIN_AND_DRAW)
    # Names that need no change choose first.
    for name in sorted(nearest, key=lambda name: nearest[name] != name):
        number = 1
        while taken & _with_dimensions(variables[name]):
            number += 1
            variables[name] = f"{nearest[name]}_{number}"
        taken |= _with_dimensions(variables[name])
    return variables


def _with_dimensions(variable: str) -> set[str]:
    """The names that a variable takes up."""
    return {variable, f"{variable}_entry", f"{variable}_draw"}


def _nearest_legal(name: str) -> str:
    """netCDF wants normalised Unicode that starts with a letter, a digit or _, with no slash and no space last."""
    encoded = unicodedata.normalize("NFC", name).encode()
    shortened = encoded[:_LONGEST_NAME].decode(errors="ignore")
    return re.sub(r"^\W|/| $", "_", shortened)
