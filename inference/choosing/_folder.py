"""A comparison's folder: its options, a result for each model, the ranking, and the page."""

import itertools
import re
import shutil
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxsfs
from jaxsfs.io._files import write_whole

from ..batching._behaviour import uses_in
from ..batching._earlier import gives_likelihood
from ..batching._fingerprint import fingerprint
from ..batching._folder import Resumable
from ..likelihood._request import Request
from ..reporting._omissions import Omissions
from ..results._subjects import classes_of
from ..storage._folder import RESULT_FILE
from ..storage._stored import Fit, load, save
from ..uncertainty._advice import listed

if TYPE_CHECKING:
    from ._ranking import Comparison

RANKING_FILE, PAGE_FILE, FITS_FOLDER = "comparison.json", "comparison.html", "fits"
# So many of the leaders get a report of their own. Any other's is made by loading and saving it.
_MOST_REPORTS = 3


class Folder(Resumable):
    """A stored fit that does not match its request is fitted again, and moved to a folder such as `earlier-1`."""

    def __init__(self, path: Path, options: Mapping[str, Any], inputs: list[Path]) -> None:
        super().__init__(path, options, "comparison", "options.json", (RANKING_FILE, PAGE_FILE, FITS_FOLDER))
        self._inputs = inputs
        self._omissions = Omissions()
        self._kept_by_version: dict[str, list[str]] = defaultdict(list)
        self._outdated: dict[str, str] = {}
        self._earlier_folder: Path | None = None
        self._told: set[str] = set()

    def place_of(self, label: str) -> Path:
        """Relative to the folder."""
        plain = re.sub(r"[^\w+.-]|^\.", "_", label, flags=re.ASCII)[:100]
        return Path(FITS_FOLDER, plain if plain == label else f"{plain}-{fingerprint(label)[:8]}")

    def stored(self, label: str, request: Request) -> Fit | None:
        """The fit of this request, if it is here. A damaged one is redone."""
        if (fit := self._loaded(label)) is None:
            return None
        assert fit.provenance
        version = fit.provenance.versions["jaxsfs"]
        difference = _difference(fit, request)
        if not difference and self._may_be_of_another_model(request, version):
            estimates = {name: row.estimate for name, row in fit.parameters.items()}
            if not gives_likelihood(request, estimates, fit.log_likelihood):
                difference = "a model that has changed, in what it returns or in its units"
        if difference:
            self._outdated[label] = difference
            self._set_aside(label)
            return None
        if version != jaxsfs.__version__:
            self._kept_by_version[version].append(label)
        return fit

    def _may_be_of_another_model(self, request: Request, version: str) -> bool:
        """The record's options vouch for a model, except for these. A release may read a demes file in another way."""
        has_functions = any(uses_in(request.arguments))
        is_graph = "time_units" in request.options
        return (has_functions and self.knows_code_only) or (is_graph and version != jaxsfs.__version__)

    def _loaded(self, label: str) -> Fit | None:
        with suppress(ValueError):
            if isinstance(found := load(self.path / self.place_of(label)), Fit):
                return found
        return None

    def _set_aside(self, label: str) -> None:
        """The ranking that the fit was part of is copied with it."""
        try:
            if self._earlier_folder is None:
                numbered = (self.path / f"earlier-{number}" for number in itertools.count(1))
                self._earlier_folder = next(path for path in numbered if not path.exists())
                (self._earlier_folder / FITS_FOLDER).mkdir(parents=True)
                for name in (RANKING_FILE, PAGE_FILE):
                    if (self.path / name).exists():
                        shutil.copy(self.path / name, self._earlier_folder)
            (self.path / self.place_of(label)).rename(self._earlier_folder / self.place_of(label))
        except OSError as error:
            raise ValueError(
                f"{self.path}: the stored fit of {label} was made with {self._outdated[label]}, and cannot be moved "
                f"aside ({error.strerror}). Name another folder."
            ) from None

    def store(self, label: str, fit: Fit, with_report: bool = False) -> None:
        self.begin()
        place = self.place_of(label)
        if (record := self.path / place / RESULT_FILE).exists() and not self._loaded(label):
            record.replace(record.with_suffix(".damaged"))
        save(fit, record.parent, self._inputs, with_report, omissions=self._omissions.within(place))

    def finish(self, comparison: "Comparison", source: str) -> None:
        """The ranking goes first, and no failure of a picture or a page can cost it."""
        self.begin()
        write_whole({self.path / RANKING_FILE: f"{comparison.to_json()}\n".encode()})
        reports = {}
        for label in comparison.leaders[:_MOST_REPORTS]:
            report = self.place_of(label) / "report.html"
            with self._omissions.attempt(report.as_posix()):
                self.store(label, comparison.fits[label], with_report=True)
            if (self.path / report).exists():
                reports[label] = report
        with self._omissions.attempt(PAGE_FILE):
            # An earlier page would pass for that of this ranking.
            (self.path / PAGE_FILE).unlink(missing_ok=True)
            from ._page import page_of  # Only now, since it loads matplotlib.

            write_whole({self.path / PAGE_FILE: page_of(comparison, source, reports, self._omissions)})

    def news(self) -> list[str]:
        """The lines that the user has not yet had: of what was kept, what was fitted again and what is missing."""
        lines = [
            f"The stored {_fits_of(labels)} made by jaxsfs {version}, and kept. To fit every model with this version, "
            "name another folder."
            for version, labels in self._kept_by_version.items()
        ]
        for difference in dict.fromkeys(self._outdated.values()):
            labels = [label for label, reason in self._outdated.items() if reason == difference]
            lines.append(
                f"The stored {_fits_of(labels)} made with {difference}, and so done again. What was stored is now in "
                f"{self._earlier_folder}."
            )
        if missing := self._omissions.line():
            lines.append(missing)
        lines = [line for line in lines if line not in self._told]
        self._told.update(lines)
        return lines


def _fits_of(labels: list[str]) -> str:
    if len(labels) == 1:
        return f"fit of {labels[0]} was"
    return f"fits of {listed(labels) if len(labels) <= 4 else f'{len(labels)} models'} were"


def _difference(fit: Fit, request: Request) -> str | None:
    """What the fit was made with, if that is not what the request has settled on. The options say neither."""
    replicates = request.replicates_of(request.problem)
    count = 0 if replicates is None else len(replicates)
    if bool(fit.bootstraps) != bool(count):
        return "bootstraps" if fit.bootstraps else "no bootstraps"
    # Earlier releases kept no digest, and took only the replicates that the options name.
    digest = request.options.get("bootstraps_digest")
    if fit.bootstraps != count or fit.options.get("bootstraps_digest", digest) != digest:
        return "other bootstraps"
    if bool(fit.options.get("misid")) != bool(request.options["misid"]):
        return "a misid" if fit.options.get("misid") else "no misid"
    for name, observed in classes_of(fit).items():
        if not np.array_equal(observed.data.mask, request.spectra[name].mask):
            return "other entries left out"
    if fit.units and request.units and fit.units.length != request.units.length:
        return "another length"
    return None
