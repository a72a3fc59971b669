"""What `fit` and `sample` find. `storage` adds `save`, and makes these the public `Fit` and `Posterior`."""

import json
import warnings
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any, Generic, Self, TypeVar

import jax
import numpy as np

import jaxsfs
from jaxsfs._demography import Demography
from jaxsfs._demography_record import to_record
from jaxsfs._history import History
from jaxsfs._spectrum import Spectrum

from ..likelihood._forward import population_names
from ..likelihood._units import Units
from ..uncertainty._goodness import Goodness
from ..uncertainty._rows import Estimate, Marginal
from ..uncertainty._sizes import Sizes
from ._provenance import Provenance

FORMAT_VERSION = 1
# Fields that the JSON leaves out while they have these values.
_UNSTATED = {"profiled": False, "limits": None, "scale_length": True}

Row = TypeVar("Row", Estimate, Marginal)


class InferenceWarning(UserWarning):
    """A reason to doubt a result. The same text is in the result's `warnings`.

    Returns:
        A category for Python's `warnings` module, by which to silence these or make them errors.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        ...     warnings.warn("This is not shown.", InferenceWarning)
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedClass(Generic[Row]):
    """A selected class. `summaries` holds the mean of S, the mass in each bin, and the rates of substitution.

    `names` are those of its own parameters, among the result's.
    """

    data: Spectrum = field(repr=False)
    expected: np.ndarray = field(repr=False)
    dfe: str
    theta_ratio: float
    log_likelihood: float
    summaries: dict[str, Row]
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Generic[Row]):
    """`provenance` is None unless the result was loaded. Results are equal if all else is.

    `derived` has the rows that follow from the parameters without real units: dates, and ratios that are free of N0.
    A model from a demes file has its fitted `graph`, as YAML. `length_source` says where the length came from.
    With bootstraps, `scatter` has each residual's standard deviation over a Poisson count's. `checked` is False in
    results of jaxsfs 0.1, whose intervals were not held against the likelihood.
    """

    model: str
    parameters: dict[str, Row]
    selected: dict[str, FittedClass[Row]]
    data: Spectrum | None = field(repr=False)
    history: History | Demography = field(repr=False)
    expected: np.ndarray | None = field(repr=False)
    sizes: Sizes | None = field(repr=False)
    goodness: dict[str, Goodness]
    units: Units | None
    real_units: dict[str, Row]
    interval_method: str
    two_step: bool
    bootstraps: int
    converged: bool
    warnings: tuple[str, ...]
    seed: int
    options: dict[str, Any] = field(repr=False)
    derived: dict[str, Row] = field(default_factory=dict)
    scatter: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    graph: str | None = field(default=None, repr=False)
    checked: bool = field(default=False, repr=False)
    length_source: str | None = field(default=None, repr=False)
    provenance: Provenance | None = field(default=None, repr=False, compare=False)

    def __eq__(self, other: object) -> bool:
        return _same(self, other) if isinstance(other, Result) else NotImplemented

    def _warn(self) -> Self:
        for note in self.warnings:
            warnings.warn(note, InferenceWarning, stacklevel=3)
        return self

    def _details(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_json(self) -> str:
        """The object that `--json` prints."""
        own = ("dfe", "theta_ratio", "log_likelihood", "names", "summaries")
        record = {
            "format_version": FORMAT_VERSION,
            "jaxsfs_version": self.provenance.versions["jaxsfs"] if self.provenance else jaxsfs.__version__,
            "model": self.model,
            **_outline(self.data),
            **{
                name: getattr(self, name)
                for name in ("seed", "two_step", "bootstraps", "interval_method", "checked", "converged")
            },
            **self._details(),
            "parameters": self.parameters,
            "derived": self.derived,
            "selected": {k: _outline(c.data) | {key: getattr(c, key) for key in own} for k, c in self.selected.items()},
            **{name: getattr(self, name) for name in ("units", "length_source", "real_units")},
            **{name: getattr(self, name) for name in ("goodness", "warnings", "options")},
        }
        return json.dumps(record, indent=2, allow_nan=False, default=_plain)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, Demography):
        return isinstance(other, Demography) and to_record(one) == to_record(other)
    if is_dataclass(one):
        names = [own.name for own in fields(one) if own.compare]
        return type(one) is type(other) and all(_same(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, dict):
        return isinstance(other, dict) and _same(list(one.items()), list(other.items()))
    if isinstance(one, list | tuple):
        return isinstance(other, list | tuple) and len(one) == len(other) and all(map(_same, one, other))
    if all(np.asarray(value).dtype.kind == "f" for value in (one, other)):
        return np.array_equal(one, other, equal_nan=True)
    return np.array_equal(one, other)


def _outline(data: Spectrum | None) -> dict[str, Any]:
    found = {name: getattr(data, name, None) for name in ("folded", "projected", "segregating_sites")}
    if data is None or data.counts.ndim == 1:
        return {"n": data and data.n} | found
    return {"n": None, "sample_sizes": data.sample_sizes, "populations": population_names(data.labels)} | found


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    return {key: field for key, field in asdict(value).items() if key not in _UNSTATED or field != _UNSTATED[key]}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Result[Estimate]):
    log_likelihood: float
    aic: float
    covariance: np.ndarray = field(repr=False)
    starts: int
    starts_at_best: int

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("log_likelihood", "aic", "starts", "starts_at_best")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled(Result[Marginal]):
    draws: dict[str, np.ndarray] = field(repr=False)
    predictive: dict[str, np.ndarray] = field(repr=False)
    divergences: int

    def _details(self) -> dict[str, Any]:
        chains, draws = next(iter(self.draws.values())).shape
        return {"divergences": self.divergences, "chains": chains, "draws": draws}
