"""What `fit` and `sample` find, as plain data, and the JSON that `--json` prints of it.

`storage` adds `save` to `Fitted` and `Sampled`, and so makes the public `Fit` and `Posterior`. Their docstrings
describe the attributes that users read.
"""

import json
import warnings
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any, Generic, NamedTuple, Self, TypeVar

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
from ..uncertainty._summary_statistics import Statistic
from ._provenance import Provenance

FORMAT_VERSION = 1
NO_INTERVALS = "none"
"""The `interval_method` of a fit that has only its estimates."""
# The fields that the JSON leaves out while they have these values.
_OMITTED_DEFAULTS = {"profiled": False, "limits": None, "scale_length": True, "uncertain": None}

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


class FittedSpectrum(NamedTuple):
    """The counts of one class of sites, and the fitted mean of each."""

    data: Spectrum
    expected: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedClass(Generic[Row]):
    """A selected class of sites, within a result.

    Attributes:
        data: its spectrum.
        expected: the fitted mean of each entry of that spectrum.
        dfe: the name of its model of selection.
        theta_ratio: its θ over the neutral θ.
        log_likelihood: its part of the result's log-likelihood.
        summaries: the mean of S, the mass in each bin, and the rates of substitution.
        names: the names of its parameters, among the result's.

    Returns:
        Plain data.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import Selected, fit
        >>> neutral, missense = Spectrum([0, 6000, 3000, 2000, 0]), Spectrum([0, 5200, 2000, 1170, 0])
        >>> result = fit(neutral, "constant", selected=[Selected("missense", missense, 2.3, "exponential")], starts=1)
        >>> result.selected["missense"].dfe
        'exponential'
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
    """What a fit and a posterior have in common. Two results are equal if all but their `provenance` is.

    Attributes:
        spectra: if the data were several spectra, each with its means. `data` and `expected` are then None.
        derived: the rows that follow from the parameters without real units: dates, and ratios that are free of N0.
        scatter: with bootstraps, each residual's standard deviation over that of a Poisson count, for each class.
        statistics: π, Tajima's D and F_ST of the neutral sites, each `observed` and `predicted`.
        graph: for a model from a demes file, the fitted graph as YAML.
        checked: whether the intervals were checked against the likelihood. Those of jaxsfs 0.1 were not.
        length_source: where the sequence length came from, in words.
        provenance: None unless the result was loaded.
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
    spectra: dict[str, FittedSpectrum] = field(default_factory=dict, repr=False)
    derived: dict[str, Row] = field(default_factory=dict)
    scatter: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    statistics: dict[str, Statistic] = field(default_factory=dict, repr=False)
    graph: str | None = field(default=None, repr=False)
    checked: bool = field(default=False, repr=False)
    length_source: str | None = field(default=None, repr=False)
    provenance: Provenance | None = field(default=None, repr=False, compare=False)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        return _are_equal(self, other)

    @property
    def has_intervals(self) -> bool:
        """False for a fit that was interrupted, or that `compare` only ranked. No row of it is called `determined`."""
        return self.interval_method != NO_INTERVALS

    @property
    def expected_spectrum(self) -> Spectrum | None:
        """The `expected` means as a `Spectrum`, with the labels, the mask and the folding of the `data`."""
        if self.data is None or self.expected is None:
            return None
        return Spectrum(self.expected, self.data.mask, self.data.folded, labels=self.data.labels)

    def _warn(self) -> Self:
        """Issue each of the result's warnings, at the line that called the verb."""
        for note in self.warnings:
            warnings.warn(note, InferenceWarning, stacklevel=3)
        return self

    def _method_record(self) -> dict[str, Any]:
        """The part of the JSON that only a fit has, or only a posterior."""
        raise NotImplementedError

    def to_json(self) -> str:
        """The object that `--json` prints."""
        version = self.provenance.versions["jaxsfs"] if self.provenance else jaxsfs.__version__
        record = {
            "format_version": FORMAT_VERSION,
            "jaxsfs_version": version,
            "model": self.model,
            **_spectrum_record(self.data),
            **(
                {"spectra": {name: _spectrum_record(data) for name, (data, _) in self.spectra.items()}}
                if self.spectra
                else {}
            ),
            "seed": self.seed,
            "two_step": self.two_step,
            "bootstraps": self.bootstraps,
            "interval_method": self.interval_method,
            "checked": self.checked,
            "converged": self.converged,
            **self._method_record(),
            "parameters": self.parameters,
            "derived": self.derived,
            "selected": {name: _class_record(selected) for name, selected in self.selected.items()},
            "units": self.units,
            "length_source": self.length_source,
            "real_units": self.real_units,
            "goodness": self.goodness,
            **({"statistics": self.statistics} if self.statistics else {}),
            "warnings": self.warnings,
            "options": self.options,
        }
        return json.dumps(record, indent=2, allow_nan=False, default=_as_json)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Result[Estimate]):
    """A maximum of the likelihood. One that has no intervals keeps its `searches`, from which it can be finished."""

    log_likelihood: float
    aic: float
    covariance: np.ndarray = field(repr=False)
    starts: int
    starts_at_best: int
    searches: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    def _method_record(self) -> dict[str, Any]:
        return {
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "starts": self.starts,
            "starts_at_best": self.starts_at_best,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled(Result[Marginal]):
    """Draws from the posterior."""

    draws: dict[str, np.ndarray] = field(repr=False)
    predictive: dict[str, np.ndarray] = field(repr=False)
    divergences: int

    def _chains_and_draws(self) -> tuple[int, int]:
        """The number of chains, and the number of draws that were kept from each."""
        chains, draws = next(iter(self.draws.values())).shape
        return chains, draws

    def _method_record(self) -> dict[str, Any]:
        chains, draws = self._chains_and_draws()
        return {"divergences": self.divergences, "chains": chains, "draws": draws}


def _spectrum_record(data: Spectrum | None) -> dict[str, Any]:
    """What the JSON says of a spectrum. A result of selected sites alone has None for its neutral one."""
    if data is None:
        return {"n": None, "folded": None, "projected": None, "segregating_sites": None}
    record: dict[str, Any]
    if data.counts.ndim == 1:
        record = {"n": data.n}
    else:
        record = {"n": None, "sample_sizes": data.sample_sizes, "populations": population_names(data.labels)}
    record.update(folded=data.folded, projected=data.projected, segregating_sites=data.segregating_sites)
    return record


def _class_record(selected: FittedClass) -> dict[str, Any]:
    return {
        **_spectrum_record(selected.data),
        "dfe": selected.dfe,
        "theta_ratio": selected.theta_ratio,
        "log_likelihood": selected.log_likelihood,
        "names": selected.names,
        "summaries": selected.summaries,
    }


def _as_json(value: Any) -> Any:
    """An array or a dataclass, which `json` cannot write, as a list or a dict."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    record = asdict(value)
    for name, default in _OMITTED_DEFAULTS.items():
        if name in record and record[name] == default:
            del record[name]
    return record


def _are_equal(one: Any, other: Any) -> bool:
    """Equality by content, through dataclasses, dicts, sequences and arrays. NaN equals NaN, and a list a tuple."""
    if isinstance(one, Demography):
        return isinstance(other, Demography) and to_record(one) == to_record(other)
    if is_dataclass(one):
        if type(one) is not type(other):
            return False
        names = [attribute.name for attribute in fields(one) if attribute.compare]
        return all(_are_equal(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, dict):
        return isinstance(other, dict) and _are_equal(list(one.items()), list(other.items()))
    if isinstance(one, list | tuple):
        if not isinstance(other, list | tuple) or len(one) != len(other):
            return False
        return all(map(_are_equal, one, other))
    # NumPy can look for NaN only among numbers.
    are_floats = np.asarray(one).dtype.kind == "f" and np.asarray(other).dtype.kind == "f"
    return np.array_equal(one, other, equal_nan=are_floats)
