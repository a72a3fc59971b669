"""What `fit` and `sample` return, and how it is stored."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import jaxsfs
from jaxsfs._history import History
from jaxsfs._spectrum import Spectrum
from jaxsfs.io._files import write_whole

FORMAT_VERSION = 1
RESULT_FILE, PICTURE_FILE = "result.json", "fit.png"


class InferenceWarning(UserWarning):
    """A reason to doubt a result. The same text is in the result's `warnings`."""


@dataclass(frozen=True)
class Estimate:
    """A maximum-likelihood value. `se` and the 95% `interval` are None if it is fixed or undetermined."""

    estimate: float
    se: float | None
    interval: tuple[float, float] | None
    fixed: bool = False


@dataclass(frozen=True)
class Marginal:
    """A posterior median, with the standard deviation, the central 95% interval and the diagnostics."""

    estimate: float
    sd: float | None
    interval: tuple[float, float] | None
    ess: float | None
    r_hat: float | None
    prior: str | None
    fixed: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    model: str
    data: Spectrum = field(repr=False)
    history: History = field(repr=False)
    expected: np.ndarray = field(repr=False)
    converged: bool
    warnings: tuple[str, ...]
    seed: int

    def _details(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_json(self) -> str:
        """The object that `--json` prints."""
        record = {
            "format_version": FORMAT_VERSION,
            "jaxsfs_version": jaxsfs.__version__,
            "model": self.model,
            "n": self.data.n,
            "folded": self.data.folded,
            "segregating_sites": self.data.segregating_sites,
            "seed": self.seed,
            "converged": self.converged,
            **self._details(),
            "warnings": self.warnings,
        }
        return json.dumps(record, indent=2, allow_nan=False, default=asdict)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `result.json` and `fit.png`, a picture of data, fit and residuals, into `folder`."""
        from ._picture import draw_fit  # Only now, because matplotlib is slow to load.

        folder = Path(folder)
        picture = draw_fit(self.data, self.expected, self.model)
        write_whole({folder / RESULT_FILE: f"{self.to_json()}\n".encode(), folder / PICTURE_FILE: picture})


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Result):
    """The result of `fit`. `history` and `expected`, the mean of each entry, are those of the estimates."""

    parameters: dict[str, Estimate]
    log_likelihood: float
    starts: int
    starts_at_best: int

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("log_likelihood", "starts", "starts_at_best", "parameters")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Result):
    """The result of `sample`. `draws` has an array of shape (chains, draws) for each free parameter.

    `history` and `expected`, the mean of each entry, are those of the draw with the highest density.
    """

    parameters: dict[str, Marginal]
    draws: dict[str, np.ndarray] = field(repr=False)
    divergences: int

    def _details(self) -> dict[str, Any]:
        chains, draws = next(iter(self.draws.values())).shape
        return {
            "divergences": self.divergences,
            "chains": chains,
            "draws": draws,
            "parameters": self.parameters,
        }
