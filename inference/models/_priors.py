"""Priors: numpyro distributions, or the same written as text such as `lognormal(0, 2)`.

This module loads numpyro, which is slow. So it is imported only where there is a prior.
"""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from ._parameters import FreeParameter


class _Family(NamedTuple):
    """A numpyro class, and what the messages call its arguments."""

    distribution: type
    arguments: tuple[str, ...]


_FAMILIES = {
    "beta": _Family(dist.Beta, ("a", "b")),
    "cauchy": _Family(dist.Cauchy, ("centre", "scale")),
    "exponential": _Family(dist.Exponential, ("rate",)),
    "gamma": _Family(dist.Gamma, ("shape", "rate")),
    "halfnormal": _Family(dist.HalfNormal, ("sd",)),
    "lognormal": _Family(dist.LogNormal, ("mean of log", "sd of log")),
    "loguniform": _Family(dist.LogUniform, ("low", "high")),
    "normal": _Family(dist.Normal, ("mean", "sd")),
    "uniform": _Family(dist.Uniform, ("low", "high")),
}
_WRITTEN_PRIOR = re.compile(r"\s*(?P<family>\w+)\s*\((?P<numbers>.*)\)\s*")


@jax.tree_util.register_static
@dataclass(frozen=True)
class _WrittenDensity:
    """A prior whose numbers are constants of the compiled program.

    A numpyro distribution orders its arrays anew in each process, which would defeat the cache of programs.
    """

    family: type
    numbers: tuple[float, ...]

    def log_prob(self, value: Any) -> Any:
        return self.family(*self.numbers, validate_args=False).log_prob(value)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Flat:
    """The density to sample with where a penalty already holds the prior: even in the value, or in its logarithm."""

    logarithmic: bool

    def log_prob(self, value: Any) -> Any:
        if self.logarithmic:
            return -jnp.log(value)
        return 0.0


class Prior(NamedTuple):
    """The prior of one parameter.

    Attributes:
        distribution: the numpyro distribution.
        text: what a result calls it.
        density: the same distribution as compiled code takes it, with a `log_prob`.
    """

    distribution: Any
    text: str
    density: Any = None

    @property
    def support(self) -> tuple[float, float]:
        support = self.distribution.support
        lower = getattr(support, "lower_bound", -math.inf)
        upper = getattr(support, "upper_bound", math.inf)
        return float(lower), float(upper)

    @property
    def typical(self) -> tuple[float, float]:
        """The central 90% of the prior. It comes from draws, since not every distribution has quantiles."""
        draws = self.distribution.sample(jax.random.key(0), (1000,))
        low, high = np.quantile(draws, [0.05, 0.95])
        return float(low), float(high)


def as_prior(name: str, given: Any) -> Prior:
    """Check the prior that a user gives the parameter `name`."""
    if isinstance(given, str):
        return _parse(name, given)
    if not isinstance(given, dist.Distribution) or given.shape() or given.is_discrete:
        raise ValueError(
            f"The prior of {name} must be a continuous numpyro distribution of one number, or text such as "
            f"'lognormal(0, 2)', not {given!r}."
        )
    return Prior(given, text=_describe(given), density=given)


def flat_prior(parameter: FreeParameter) -> Prior:
    """The prior of a user's parameter that has only bounds."""
    if not math.isfinite(parameter.upper - parameter.lower):
        raise ValueError(f"{parameter.name} needs a prior, or two finite bounds, to be sampled.")
    family = "loguniform" if parameter.logarithmic else "uniform"
    return _parse(parameter.name, f"{family}({parameter.lower!r}, {parameter.upper!r})")


def _parse(name: str, text: str) -> Prior:
    match = _WRITTEN_PRIOR.fullmatch(text.lower())
    if match is None or match["family"] not in _FAMILIES:
        forms = ", ".join(map(_form_of, _FAMILIES))
        raise ValueError(f"The prior of {name}, {text!r}, is not understood. Write one of: {forms}.")
    try:
        numbers = [float(word) for word in match["numbers"].split(",")]
        return _written_prior(match["family"], numbers)
    except ValueError:
        form = _form_of(match["family"])
        raise ValueError(f"The prior of {name}, {text!r}, has numbers that do not fit {form}.") from None


def _written_prior(family_name: str, numbers: list[float]) -> Prior:
    """The prior of this family. Numbers that do not fit it raise a ValueError, here or in numpyro."""
    family = _FAMILIES[family_name]
    if len(numbers) != len(family.arguments) or not np.all(np.isfinite(numbers)):
        raise ValueError("Each argument needs one finite number.")
    arguments = ", ".join(f"{number:g}" for number in numbers)
    prior = Prior(
        distribution=family.distribution(*numbers, validate_args=True),
        text=f"{family_name}({arguments})",
        density=_WrittenDensity(family.distribution, tuple(numbers)),
    )
    lower, upper = prior.support
    if lower >= upper:
        raise ValueError("The support is empty.")
    return prior


def _form_of(family_name: str) -> str:
    """How to write a prior of this family, as in "normal(mean, sd)"."""
    return f"{family_name}({', '.join(_FAMILIES[family_name].arguments)})"


def _describe(distribution: Any) -> str:
    """The name of a numpyro distribution, with its arguments if each is one number."""
    name = type(distribution).__name__
    arguments = []
    for argument in distribution.arg_constraints:
        value = getattr(distribution, argument)
        if np.ndim(value) > 0:
            return name
        arguments.append(f"{argument}={float(value):g}")
    if not arguments:
        return name
    return f"{name}({', '.join(arguments)})"
