"""A request to fit, checked once: the data, the model, and which parameters are free."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsfs._expected import expected_sfs
from jaxsfs._history import History
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import needing_jax_numpy

from ._likelihood import as_observed, require_spectrum
from ._models import MISID, THETA, Kind, Model, find_model
from ._parameters import Parameter


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What the compiled code sees. New counts, masks and fixed values reuse the compiled code."""

    counts: np.ndarray
    used: np.ndarray
    fixed: dict[str, float]
    free: tuple[Parameter, ...] = field(metadata={"static": True})
    make_history: Callable[..., History] = field(metadata={"static": True})
    folded: bool = field(metadata={"static": True})

    def history(self, values: Mapping[str, Any]) -> History:
        values = {**self.fixed, **values}
        return self.make_history(**{k: v for k, v in values.items() if k not in ("theta", "misid")})

    def means(self, values: Mapping[str, Any]) -> Array:
        """The mean of each recorded entry, given the free parameters."""
        values = {**self.fixed, **values}
        expected = expected_sfs(self.history(values), len(self.counts) - 1, values["theta"])
        return as_observed(expected, values.get("misid", 0.0), self.folded)


@dataclass(frozen=True)
class Request:
    data: Spectrum
    model: Model
    problem: Problem
    priors: dict[str, Any]


def make_request(
    data: Spectrum,
    model: str | Callable[..., History],
    misid: bool,
    fixed: Mapping[str, float] | None,
    bounds: Mapping[str, tuple[float, float]] | None,
    priors: Mapping[str, Any] | None,
) -> Request:
    require_spectrum(data)
    fixed, bounds, priors = dict(fixed or {}), dict(bounds or {}), dict(priors or {})
    mentioned = {*fixed, *bounds, *priors}
    found = find_model(model, mentioned)
    kinds = {**found.kinds, **({"misid": MISID} if misid or "misid" in fixed else {}), "theta": THETA}
    if unknown := sorted(mentioned - set(kinds)):
        hint = "Turn on --misid (misid=True)." if "misid" in unknown else f"It has: {', '.join(kinds)}."
        raise ValueError(f"The model {found.name} has no parameter {', '.join(unknown)}. {hint}")
    if both := sorted(set(fixed) & {*bounds, *priors}):
        raise ValueError(f"{both[0]} is fixed, so it can have no bounds or prior. Give one or the other.")
    if priors:
        from ._priors import as_prior  # Only now, so that a plain fit never waits for numpyro to load.

        priors = {name: as_prior(name, given) for name, given in priors.items()}

    fixed = {name: _fixed_value(name, value, kinds[name]) for name, value in fixed.items()}
    free = tuple(
        _free_parameter(name, kind, bounds.get(name), priors.get(name))
        for name, kind in kinds.items()
        if name not in fixed
    )
    _check_data_suffice(data, free)
    problem = Problem(data.counts, ~data.mask, fixed, free, found.history, data.folded)
    _check_returns_history(problem, found.name)
    return Request(data, found._replace(kinds=kinds), problem, priors)


def _fixed_value(name: str, value: Any, kind: Kind | None) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (kind and not kind.allows(number)):
        raise ValueError(f"{name} cannot be fixed at {value}: it must be {kind.meaning if kind else 'finite'}.")
    return number


def _free_parameter(name: str, kind: Kind | None, bounds: Any, prior: Any) -> Parameter:
    if bounds is not None:
        lower, upper = _checked_bounds(name, bounds, kind)
    elif kind or prior:
        lower, upper = kind.bounds if kind else prior.support
    else:
        raise ValueError(f"{name} needs bounds, a prior or a fixed value, as in bounds={{'{name}': (0.01, 10)}}.")
    if prior:
        if prior.support[0] >= upper or prior.support[1] <= lower:
            raise ValueError(
                f"The prior of {name}, {prior.text}, has no weight within its bounds, {lower:g} to {upper:g}. "
                "Change one of them."
            )
        lower, upper = max(lower, prior.support[0]), min(upper, prior.support[1])
    parameter = kind.parameter(name) if kind else Parameter.between(name, lower, upper)
    if prior and not kind:
        parameter = replace(parameter, typical=prior.typical)
    return parameter.bounded(lower, upper)


def _checked_bounds(name: str, bounds: Any, kind: Kind | None) -> tuple[float, float]:
    try:
        lower, upper = map(float, bounds)
    except (TypeError, ValueError):
        raise ValueError(f"The bounds of {name} must be two numbers, not {bounds!r}.") from None
    if not lower < upper:
        raise ValueError(
            f"The bounds of {name} are {lower:g} and {upper:g}, but the first must be the smaller. "
            "To hold it at one value, fix it."
        )
    # A bound itself may be excluded, as 0 is for a size.
    if kind and not (kind.allows(math.nextafter(lower, upper)) and kind.allows(upper)):
        raise ValueError(f"The bounds of {name} are {lower:g} and {upper:g}, but it must be {kind.meaning}.")
    return lower, upper


def _check_data_suffice(data: Spectrum, free: tuple[Parameter, ...]) -> None:
    names = [parameter.name for parameter in free]
    if data.segregating_sites == 0:
        raise ValueError(
            "There are no segregating sites: every unmasked entry of the spectrum is 0. Check the counts and the mask."
        )
    if data.folded and "misid" in names:
        raise ValueError("A folded spectrum says nothing about misidentification. Leave out --misid (misid=True).")
    if len(names) > (entries := int(np.sum(~data.mask))):
        raise ValueError(
            f"There are more parameters than entries: {len(names)} to fit ({', '.join(names)}) and {entries} "
            "unmasked in the spectrum. Choose a simpler model, or fix some parameters."
        )


def _check_returns_history(problem: Problem, name: str) -> None:
    def build(values: dict[str, Array]) -> None:
        if not isinstance(history := problem.history(values), History):
            raise ValueError(f"The model {name} must return a History, not a {type(history).__name__}.")

    with needing_jax_numpy(f"The model {name}"):
        jax.eval_shape(build, {parameter.name: 1.0 for parameter in problem.free})
