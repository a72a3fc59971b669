"""Results as users get them, which can be saved in a folder and loaded again.

`save` makes the contents of every file in memory, and only then touches the folder. A file that cannot be made is
left out with a warning, so that a fault in a picture never costs a long fit. `load` needs only `result.json` and, for
a posterior, `posterior.nc`. It verifies the checksums of both.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..likelihood._simulate import Chromosomes
from ..reporting._omissions import Omissions
from ..results._exports import frame_of, size_rows
from ..results._provenance import Location, Provenance, as_path, checksum, input_paths, provenance_of
from ..results._results import Fitted, InferenceWarning, Result, Sampled
from ..results._simulating import simulate_from
from ._csv import csv_of
from ._earlier import upgraded
from ._folder import (
    DEMES_FILE,
    POSTERIOR_FILE,
    REPORT_FILE,
    RESULT_FILE,
    SIZES_FILE,
    check_destination,
    checked_formats,
    read_record,
    replace_result,
)
from ._record import is_intact, record_of, result_of

# The modules for pictures, netCDF and demes are imported where they are needed, because each is slow to load.


class _Saving:
    """The methods that `Fit` and `Posterior` add to plain results."""

    def save(
        self, folder: Location, *, inputs: Location | Iterable[Location] = (), figures: str | Sequence[str] = ()
    ) -> list[Path]:
        """Write the result, its report and its pictures into `folder`. `load` reads it back.

        Args:
            folder: made if need be. An earlier result in it is replaced.
            inputs: the files that the data came from, whose checksums are recorded.
            figures: "pdf", "svg" or both, to write each picture in those formats too.

        Returns:
            The paths of the files. One that cannot be made, such as a picture, is left out with a warning.

        Raises:
            ValueError: if an input cannot be read, or if saving would overwrite one, or any file that is not part
                of an earlier result. Nothing is written then.
        """
        assert isinstance(self, Result)
        return save(self, folder, inputs, figures=figures)

    def simulate(
        self,
        n: Chromosomes | None = None,
        *,
        name: str = "neutral",
        expected: bool = False,
        replicates: int | None = None,
        seed: int = 0,
        linked: float | None = None,
    ) -> Any:
        """Draw new data at the estimates. Arguments not listed here are those of the function `simulate`.

        Args:
            n: by default, the sample that was fitted.
            name: the class of sites.
            linked: the rate of recombination over that of mutation. msprime then simulates 100 loci of linked sites.

        Returns:
            A `Spectrum` of numbers of sites that is folded as the data are, or with `replicates` a list of them.

        Example:
            >>> from jaxsfs import Spectrum
            >>> from jaxsfs.inference import fit
            >>> result = fit(Spectrum([0, 600, 300, 200, 0]), "constant")
            >>> result.simulate(6, expected=True).counts.round().tolist()
            [0.0, 600.0, 300.0, 200.0, 150.0, 120.0, 0.0]
        """
        assert isinstance(self, Result)
        return simulate_from(self, n, name, expected, replicates, seed, linked)

    def to_frame(self) -> Any:
        """Every row of the result's tables as one pandas data frame, in the units of those. It needs pandas.

        Returns:
            A frame whose index is the names, with a class's summaries as in "missense.mean". Its columns are
            `estimate`, `se` or `sd`, `low`, `high`, a posterior's `ess` and `r_hat`, `fixed`, `determined` and
            `meaning`. A number that the printed table does not give is NaN.

        Example:
            >>> from jaxsfs import Spectrum
            >>> from jaxsfs.inference import fit
            >>> round(fit(Spectrum([0, 600, 300, 200, 0]), "constant").to_frame().loc["theta", "low"])
            566
        """
        assert isinstance(self, Result)
        return frame_of(self)

    def _repr_html_(self) -> str:
        from ..reporting._page import notebook_table

        assert isinstance(self, Result)
        return notebook_table(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(_Saving, Fitted):
    """The result of `fit`. Sizes are relative to N0, times are in 2·N0 generations, and S is 2·N0·s.

    Attributes:
        parameters: an `Estimate` for each, by name.
        derived: an `Estimate` for each date that is a sum of durations and, if N0 is not determined, for ratios that
            are free of it.
        real_units: an `Estimate` for N0 and for each quantity in individuals, generations and years, given `units`.
        selected: for each class by name: its `data`, `expected` means, `log_likelihood`, and `summaries` of S.
        history: the `History` or `Demography` of the estimates.
        expected: the mean of each entry of `data` at the estimates. `expected_spectrum` has it as a `Spectrum`.
        statistics: π, Tajima's D and F_ST, each `observed` and `predicted`, with its `spread` among the bootstraps.
        sizes: size against time, with its band, or None for several populations.
        log_likelihood: summed over the classes.
        aic: with bootstraps, that of a composite likelihood.
        covariance: of the parameters that are not fixed, in their order, from the curvature alone.
        goodness: for each class, Pearson's `statistic`, its `expected` value and the `p_value`. With bootstraps,
            that is of Pearson's test and the smooth one together.
        converged: whether the search did. If not, `warnings` says why.
        has_intervals: false if it was interrupted, or `compare` only ranked it. No row is then called `determined`.

    Returns:
        Plain data, with `to_json()`, `to_frame()` and `save(folder)`. A notebook shows it as a table.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> result = fit(Spectrum([0, 600, 300, 200, 0]), "constant")
        >>> result.converged, result.expected.round().tolist()
        (True, [0.0, 600.0, 300.0, 200.0, 0.0])
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(_Saving, Sampled):
    """The result of `sample`. It has the units and the attributes of a `Fit`, with a `Marginal` for each `Estimate`.

    Attributes:
        draws: an array of shape (chains, draws) for each free parameter.
        history: that of the draw of highest density, as `expected` is.
        predictive: for "neutral" and each selected class, a row for each of some spectra simulated from draws.
        divergences: how many draws diverged.

    Returns:
        Plain data, with `to_json()`, `to_frame()` and `save(folder)`. A notebook shows it as a table.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import sample
        >>> sample(Spectrum([0, 600, 300, 200, 0]), "constant").draws["theta"].shape
        (4, 1000)
    """


def save(
    result: Result,
    folder: Location,
    inputs: Location | Iterable[Location],
    with_report: bool = True,
    figures: object = (),
    omissions: Omissions | None = None,
) -> list[Path]:
    """Save a result, as its method `save` does. The record is written whatever else fails.

    The files that could not be made are noted in `omissions`. If that is not given, a warning names them.
    """
    destination = as_path("folder", folder)
    sources = input_paths(inputs)
    provenance = provenance_of(sources, result.provenance)
    formats = checked_formats(figures)
    # The folder is checked again at the last moment, but a refusal need not wait for the pictures.
    check_destination(destination, sources)

    missing = omissions or Omissions()
    files, variables = _data_files_of(result, provenance, missing)
    if with_report:
        files |= _report_of(result, provenance, formats, missing)
    record = record_of(result, provenance, files, variables)
    paths = replace_result(destination, record, files, sources)

    # The warning comes last, since warnings may have been made errors.
    warning = missing.line()
    if warning and omissions is None:
        warnings.warn(warning, InferenceWarning, stacklevel=3)
    return paths


def _data_files_of(
    result: Result, provenance: Provenance, omissions: Omissions
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The draws, the demes graph and the table of sizes, by the names of their files; and the draws' variables."""
    files: dict[str, bytes] = {}
    variables: dict[str, Any] = {}
    if isinstance(result, Posterior):
        with omissions.attempt(POSTERIOR_FILE):
            from ._netcdf import netcdf_of

            files[POSTERIOR_FILE], variables = netcdf_of(result, provenance.versions["jaxsfs"])
    if "N0" in result.real_units or result.graph:
        with omissions.attempt(DEMES_FILE):
            from ._demes import demes_of

            files[DEMES_FILE] = demes_of(result)
    with omissions.attempt(SIZES_FILE):
        rows = size_rows(result)
        files[SIZES_FILE] = csv_of(columns=rows[0].keys(), rows=[row.values() for row in rows])
    return files, variables


def _report_of(result: Result, provenance: Provenance, formats: list[str], omissions: Omissions) -> dict[str, bytes]:
    """The page and the pictures, by the names of their files."""
    pictures: dict[str, bytes] = {}
    page: dict[str, bytes] = {}
    with omissions.attempt("*.png"):
        from ..reporting._pictures import pictures_of

        pictures = pictures_of(result, formats, omissions)
    with omissions.attempt(REPORT_FILE):
        from ..reporting._page import page_of

        page[REPORT_FILE] = page_of(result, provenance, pictures)
    return page | pictures


def load(folder: Location) -> Fit | Posterior:
    """The result that `save`, or `-o` on the command line, wrote in `folder`, in this release or an earlier one.

    Returns:
        A result equal to the one that was saved, in its units. Its `provenance` has the checksums of its `inputs`
        and the `versions` that made it.

    Raises:
        ValueError: if a file that it needs is missing, damaged, edited, or in a newer format.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> result = fit(Spectrum([0, 600, 300, 200, 0]), "constant")
        >>> paths = result.save("results")
        >>> load("results") == result
        True
    """
    path = as_path("folder", folder)
    # The record itself may be named in place of its folder.
    if not (path.is_file() and path.suffix == ".json"):
        path = path / RESULT_FILE
    record = read_record(path)
    if "details" not in record and "checksum" not in record:
        raise ValueError(
            f"{path}: this holds only the summary that --json prints. Run again with -o DIR to keep the whole result."
        )
    if not is_intact(record):
        raise ValueError(f"{path}: the file has been damaged or edited since it was saved. Restore it from a copy.")
    record = upgraded(record)
    if record["kind"] == "fit":
        return result_of(Fit, record, arrays={})

    if POSTERIOR_FILE not in record["files"]:
        raise ValueError(f"{path}: its draws could not be written when it was saved. Its tables are in this file.")

    from ._netcdf import arrays_of

    contents = _read_draws(path.with_name(POSTERIOR_FILE), expected_checksum=record["files"][POSTERIOR_FILE])
    return result_of(Posterior, record, arrays_of(contents, record["details"]["variables"]))


def _read_draws(path: Path, expected_checksum: str) -> bytes:
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise ValueError(
            f"{path}: this file of draws cannot be read ({error.strerror}). Copy the whole folder."
        ) from None
    if checksum(contents) != expected_checksum:
        raise ValueError(
            f"{path}: the file is damaged, edited, or from another run than {RESULT_FILE}. Restore it from a copy."
        )
    return contents
