"""From a request to its spectra and their files: the whole of `jaxsfs vcf`, and of `Spectrum.from_vcf`."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..._estimation import Spectrum
from ._account import Account, account_for
from ._outputs import Destination, check_output, write_spectra
from ._records import Dropped
from ._request import VcfRequest
from ._scan import Scan, scanned
from ._spectra import ClassSpectra, VcfSpectra, names_of_spectra, spectra_of

# The keywords of Python that take a path, and those that take one value or a list of them, with each value's type.
_PATHS = ("populations", "regions", "callable", "annotation", "reference")
_LISTS: dict[str, Callable[[Any], Any]] = {
    "ancestral": Path,
    "population": str,
    "classes": str,
    "outgroup": str,
    "project": int,
    "subsample": int,
}
# Fields of a request that are not keywords.
_NOT_KEYWORDS = ("files", "keeps_reads", "chooses_sizes")


class Made(NamedTuple):
    """The `account` has every warning. There is a destination for each spectrum if they were written."""

    account: Account
    spectra: VcfSpectra
    destinations: list[Destination]


def make_spectra(
    request: VcfRequest,
    output: Path | None,
    scan_of: Callable[[VcfRequest], AbstractContextManager[Scan]],
    make: Callable[..., Spectrum],
) -> Made:
    """Read the files with `scan_of`, `make` their spectra, and write those to any `output`."""
    # The output is checked before the long read, and again once the names of the spectra are known.
    if output:
        check_output(request, output, request.class_names)
    with scan_of(request) as scan:
        account = account_for(scan)
        obstacle = check_output(request, output, names_of_spectra(scan, account)) if output else None
        spectra = spectra_of(scan, account, obstacle, make)
    destinations, leftovers = write_spectra(request, output, spectra) if output else ([], [])

    # Each pair is thinned by itself, so there is no one number of the sites that thinning dropped.
    if not request.pairs:
        kept_sites = sum(made.sites for made in spectra.classes)
        account.dropped[Dropped.thinned] = scan.found.sites_with(account.sizes) - kept_sites
    account.warnings.extend(spectra.warnings + leftovers)
    return Made(account, spectra, destinations)


def made_for_python(
    files: Any, options: Mapping[str, Any], make: Callable[..., Spectrum]
) -> tuple[Path, list[ClassSpectra], list[str]]:
    """The first file, the spectra, and all that the command would say but its counts of records."""
    options = dict(options)
    output = options.pop("output", None)
    request = _request_of(files, options)
    silently = partial(scanned, progress=lambda done, total: None)
    account, spectra, _ = make_spectra(request, output and Path(output), silently, make)
    doubts = [*account.notes, *account.warnings]
    if spectra.resampling.obstacle:
        doubts.append(f"There are no bootstraps: {spectra.resampling.obstacle}")
    return request.files[0], spectra.classes, doubts


def _request_of(files: Any, options: dict[str, Any]) -> VcfRequest:
    keywords = [field.name for field in fields(VcfRequest) if field.name not in _NOT_KEYWORDS]
    if unknown := sorted(set(options) - set(keywords)):
        raise ValueError(f"from_vcf has no option {', '.join(unknown)}. It has: {', '.join(keywords)} and output.")
    arguments = {name: value for name, value in options.items() if value is not None}
    for name in arguments:
        if name in _PATHS:
            arguments[name] = Path(arguments[name])
        elif name in _LISTS:
            arguments[name] = [_LISTS[name](value) for value in _as_list(arguments[name])]
        elif name == "thin":
            arguments[name] = str(arguments[name])
    paths = [Path(file) for file in _as_list(files)]
    if not paths:
        raise ValueError("from_vcf needs a file, or a list of them.")
    return VcfRequest(files=paths, **arguments)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | os.PathLike) else [value]
