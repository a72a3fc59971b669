"""The folder of a comparison, from which it resumes. It holds:

- `options.json`, the record of its options. A run with others is refused.
- `fits/LABEL/`, the stored result of each model.
- `comparison.json` and `comparison.html`, the ranking and its page.
- `earlier-1/` and so on, with the stored fits that had to be done again, and the ranking that they were part of.
"""

import itertools
import re
import shutil
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jaxsfs
from jaxsfs.io._files import write_whole

from ..batching._behaviour import uses_in
from ..batching._earlier import gives_likelihood
from ..batching._fingerprint import fingerprint
from ..batching._folder import ResumableFolder
from ..likelihood._request import Request
from ..reporting._omissions import Omissions
from ..results._subjects import classes_of
from ..storage._stored import Fit, load, save
from ..uncertainty._advice import listed
from ._ranking import Comparison

OPTIONS_FILE = "options.json"
RANKING_FILE = "comparison.json"
PAGE_FILE = "comparison.html"
FITS_FOLDER = "fits"

# So many of the leaders get a report of their own. Any other's is made by loading and saving it.
MOST_REPORTS = 3
# A message names so many models, and counts any more.
_MOST_NAMED = 4
_LONGEST_FOLDER_NAME = 100


class ComparisonFolder(ResumableFolder):
    """The folder of a comparison whose data were read from the files in `inputs`."""

    def __init__(self, path: Path, options: Mapping[str, Any], inputs: list[Path]) -> None:
        contents = RANKING_FILE, PAGE_FILE, FITS_FOLDER
        super().__init__(path, options, "comparison", record_file=OPTIONS_FILE, contents=contents)
        self._inputs = inputs
        self._earlier_folder: Path | None = None

        # What there is to tell the user: the labels of the fits that were kept, by the version that made them; those of
        # the fits that were set aside, by their fault; and what could not be written.
        self._kept: dict[str, list[str]] = defaultdict(list)
        self._set_aside: dict[str, list[str]] = defaultdict(list)
        self._omissions = Omissions()
        self._told: set[str] = set()

    def stored(self, label: str, request: Request) -> Fit | None:
        """The fit of this request, if the folder has it whole. A damaged fit, or one of another, is moved aside."""
        fit = self._load(label)
        if fit is None:
            if (self.path / _place_of(label)).exists():
                self._move_aside(label, "damaged or incomplete")
            return None
        assert fit.provenance
        version = fit.provenance.versions["jaxsfs"]

        difference = _difference(fit, request)
        if not difference and self._may_be_of_another_model(request, version):
            estimates = {name: row.estimate for name, row in fit.parameters.items()}
            if not gives_likelihood(request, estimates, fit.log_likelihood):
                difference = "a model that has changed, in what it returns or in its units"
        if difference:
            self._move_aside(label, f"made with {difference}")
            return None

        if version != jaxsfs.__version__:
            self._kept[version].append(label)
        return fit

    def _load(self, label: str) -> Fit | None:
        try:
            result = load(self.path / _place_of(label))
        except ValueError:
            return None
        return result if isinstance(result, Fit) else None

    def _may_be_of_another_model(self, request: Request, version: str) -> bool:
        """Whether the record's options cannot vouch for the model of a fit that this version of jaxsfs stored."""
        has_functions = any(uses_in(request.arguments))
        if has_functions and self.knows_code_only:
            return True
        # Another release may read a demes file in another way.
        is_demes_model = "time_units" in request.options
        return is_demes_model and version != jaxsfs.__version__

    def _move_aside(self, label: str, fault: str) -> None:
        """Move a stored fit to this run's folder of earlier ones. `fault` completes "The stored fit was"."""
        place = _place_of(label)
        try:
            if self._earlier_folder is None:
                self._earlier_folder = self._new_earlier_folder()
            (self.path / place).rename(self._earlier_folder / place)
        except OSError as error:
            raise ValueError(
                f"{self.path}: the stored fit of {label} was {fault}, and cannot be moved "
                f"aside ({error.strerror}). Name another folder."
            ) from None
        self._set_aside[fault].append(label)

    def _new_earlier_folder(self) -> Path:
        """Make the first `earlier-N` that does not exist, with a copy of the present ranking."""
        for number in itertools.count(1):
            folder = self.path / f"earlier-{number}"
            if not folder.exists():
                break
        (folder / FITS_FOLDER).mkdir(parents=True)
        for name in (RANKING_FILE, PAGE_FILE):
            if (self.path / name).exists():
                shutil.copy(self.path / name, folder)
        return folder

    def store(self, label: str, fit: Fit, with_report: bool = False) -> None:
        """Write one model's fit."""
        self.begin()
        place = _place_of(label)
        save(fit, self.path / place, self._inputs, with_report, omissions=self._omissions.within(place))

    def finish(self, comparison: Comparison) -> None:
        """Write the ranking, the leaders' reports and the page. No failure of those last two can cost the ranking."""
        self.begin()
        write_whole({self.path / RANKING_FILE: f"{comparison.to_json()}\n".encode()})

        reports = {}
        for label in comparison.leaders[:MOST_REPORTS]:
            report = _place_of(label) / "report.html"
            with self._omissions.attempt(report.as_posix()):
                self.store(label, comparison.fits[label], with_report=True)
            if (self.path / report).exists():
                reports[label] = report

        source = self._inputs[0].name if self._inputs else ""
        with self._omissions.attempt(PAGE_FILE):
            # If this page fails, an earlier one would pass for that of this ranking.
            (self.path / PAGE_FILE).unlink(missing_ok=True)
            from ._page import page_of  # Only now, since it loads matplotlib.

            write_whole({self.path / PAGE_FILE: page_of(comparison, source, reports, self._omissions)})

    def news(self) -> list[str]:
        """The lines that the user has not yet had: of what was kept, what was fitted again and what is missing."""
        lines = []
        for version, labels in self._kept.items():
            lines.append(
                f"The stored {_fits_were(labels)} made by jaxsfs {version}, and kept. To fit every model with this "
                "version, name another folder."
            )
        for fault, labels in self._set_aside.items():
            lines.append(
                f"The stored {_fits_were(labels)} {fault}, and so done again. What was stored is now in "
                f"{self._earlier_folder}."
            )
        missing = self._omissions.line()
        if missing:
            lines.append(missing)

        untold = [line for line in lines if line not in self._told]
        self._told.update(untold)
        return untold


def _place_of(label: str) -> Path:
    """The folder of a model's fit, within the comparison's."""
    safe_name = re.sub(r"[^\w+.-]|^\.", "_", label, flags=re.ASCII)[:_LONGEST_FOLDER_NAME]
    if safe_name != label:
        # Two labels may have become one name.
        safe_name += f"-{fingerprint(label)[:8]}"
    return Path(FITS_FOLDER, safe_name)


def _fits_were(labels: list[str]) -> str:
    if len(labels) == 1:
        return f"fit of {labels[0]} was"
    if len(labels) <= _MOST_NAMED:
        return f"fits of {listed(labels)} were"
    return f"fits of {len(labels)} models were"


def _difference(fit: Fit, request: Request) -> str | None:
    """What a stored fit was made with, if that is not what the request has settled on.

    These are the things that the record of options does not fix, because a run finds or decides them for itself.
    """
    replicates = request.replicates_of(request.problem)
    replicate_count = 0 if replicates is None else len(replicates)
    if fit.bootstraps and not replicate_count:
        return "bootstraps"
    if replicate_count and not fit.bootstraps:
        return "no bootstraps"
    # Earlier releases kept no digest, and took only the replicates that the options name.
    digest = request.options.get("bootstraps_digest")
    if fit.bootstraps != replicate_count or fit.options.get("bootstraps_digest", digest) != digest:
        return "other bootstraps"

    had_misid = bool(fit.options.get("misid"))
    if had_misid != bool(request.options["misid"]):
        return "a misid" if had_misid else "no misid"

    for name, observed in classes_of(fit).items():
        if not np.array_equal(observed.data.mask, request.presented(name).mask):
            return "other entries left out"
    if fit.units and request.units and fit.units.length != request.units.length:
        return "another length"
    return None
