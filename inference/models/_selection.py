"""Models of selection: functions from the parameters of a class of sites to its S and to its dominance.

A named distribution of fitness effects (DFE) is a family of harmful effects, such as "gamma", with any of the extras
"+neutral", "+lethal" and "+beneficial". Each extra adds a share of mutations. With "+redrawn" or
"+correlated", one population has another S than the rest: the last, or the one named as in "gamma+redrawn:CEU". Two
more names stand for one value of S. Strengths are in units of S = 2·N0·s throughout.
"""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsfs import dfe
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import Scalar

from . import _kinds as kinds
from ._model import ModelSpec, users_model

Bootstraps = str | os.PathLike[str] | Sequence[Spectrum | str | os.PathLike[str]]


@dataclass(frozen=True)
class Selected:
    """A class of sites under selection, for the `selected=` of `fit` and `sample`.

    Args:
        name: begins the names of its parameters, as in "missense.shape".
        data: its spectrum, of any n, folded or not.
        theta_ratio: its θ over that of the neutral sites, or "free" to fit it. By default it is the ratio of
            the two spectra's `length`. One that is uncertain is a range, as (2, 2.6), or a normal or lognormal prior,
            as "lognormal(0.84, 0.05)". Every verb then carries that into its intervals.
        dfe: "gamma", "lognormal", "exponential" or "bins", with any of "+neutral", "+lethal" and "+beneficial",
            and for several populations "+redrawn" or, with a lognormal, "+correlated";
            "single" for one S; "changing" for an S that changes once; or a function from named parameters to
            anything that `expected_sfs` takes as `S`.
        dominance: h; "free" to fit it; "inverse" to fit h = h0 / (1 + h0 · h_rate · |S|); or a function of S and
            of named parameters.
        bootstraps: its replicates, or their folder, from the same blocks and in the same order as those of the
            neutral sites. By default, the folder `bootstrap-NAME` beside that of the neutral sites.

    Strengths are in units of S = 2·N0·s.

    Returns:
        A description of the class. Nothing is checked or fitted until it is given to a verb.

    Example:
        >>> from jaxsfs import Spectrum
        >>> Selected("missense", Spectrum([0, 520, 160, 81, 0]), theta_ratio=2.31, dfe="lognormal").dfe
        'lognormal'
    """

    name: str
    data: Spectrum
    theta_ratio: float | tuple[float, float] | str | None = None
    dfe: str | Callable[..., Any] = "gamma"
    _: KW_ONLY
    dominance: float | Literal["free", "inverse"] | Callable[..., Scalar] = 0.5
    bootstraps: Bootstraps | None = field(default=None, repr=False)


# One value of S


class Change(NamedTuple):
    """An S that changed once, `tau_change` ago (in 2·N0 generations)."""

    S_before: Scalar
    S_after: Scalar
    tau_change: Scalar


def _single(S: Scalar) -> Scalar:
    return S


_ONE_VALUE = {
    "single": ModelSpec("single", _single, {"S": kinds.STRENGTH}, description="one value of S"),
    "changing": ModelSpec(
        "changing",
        Change,
        {"S_before": kinds.STRENGTH, "S_after": kinds.STRENGTH, "tau_change": kinds.TIME},
        description="a value of S that changed once",
        changes_in_time=True,
    ),
}


# Distributions of S

_BIN_EDGES = (0.0, 1.0, 10.0, 100.0, 1e4)


def _bins(share1: Scalar, share2: Scalar, share3: Scalar) -> dfe.Bins:
    """Four bins of |S|, by stick-breaking: each takes a share of the mutations that the weaker bins left.

    So every share can range from 0 to 1, whatever the others are.
    """
    taken = jnp.array([share1, share2, share3, 1.0])
    left_by_weaker_bins = jnp.append(1.0, jnp.cumprod(1 - taken[:-1]))
    return dfe.Bins(_BIN_EDGES, taken * left_by_weaker_bins)


_HARMFUL = {
    "gamma": ModelSpec("gamma", dfe.Gamma, {"shape": kinds.SHAPE, "scale": kinds.SCALE}),
    "lognormal": ModelSpec("lognormal", dfe.Lognormal, {"mean_log": kinds.MEAN_LOG, "sd_log": kinds.SD_LOG}),
    "exponential": ModelSpec("exponential", dfe.Exponential, {"scale": kinds.SCALE}),
    "bins": ModelSpec("bins", _bins, {"share1": kinds.SHARE, "share2": kinds.SHARE, "share3": kinds.SHARE}),
}
_EXTRAS = {
    "neutral": {"p_neutral": kinds.SHARE},
    "lethal": {"p_lethal": kinds.SHARE},
    "beneficial": {"p_beneficial": kinds.BENEFICIAL_SHARE, "scale_beneficial": kinds.BENEFICIAL_SCALE},
    "redrawn": {"p_redrawn": kinds.REDRAWN_SHARE},
    "correlated": {"correlation": kinds.CORRELATION},
}
# Each pair is a model of S and another that has it as a special case.
_SPECIAL_CASES = {("exponential", "gamma"), ("single", "changing")}


def _with_extras(harmful: ModelSpec, population: str | None, /, **values: Any) -> dfe.Distribution:
    """Mix the extras into a distribution of harmful effects. Each is a share of what the later ones leave."""
    extras: list[tuple[Any, dfe.Distribution]] = []
    if "p_neutral" in values:
        extras.append((values["p_neutral"], dfe.Neutral()))
    if "p_lethal" in values:
        extras.append((values["p_lethal"], dfe.Lethal()))

    distribution = harmful(values)
    if "correlation" in values:
        distribution = dfe.Correlated(distribution, values["correlation"], population)
    for share, extra in extras:
        distribution = dfe.Mixture([(1 - share, distribution), (share, extra)])
    if "p_redrawn" in values:
        distribution = dfe.Redrawn(distribution, values["p_redrawn"], population)
    # A beneficial mutation has one S everywhere.
    if "p_beneficial" in values:
        share = values["p_beneficial"]
        beneficial = dfe.Beneficial(dfe.Exponential(values["scale_beneficial"]))
        distribution = dfe.Mixture([(1 - share, distribution), (share, beneficial)])
    return distribution


def _parsed(name: str) -> tuple[str, list[str], str | None]:
    """The family, the extras and any population of a name such as "gamma+neutral+redrawn:CEU"."""
    distribution, _, population = name.partition(":")
    family, *extras = distribution.split("+")
    return family, extras, population or None


# Cached so that one name is always one function, whose compiled programs are reused.
@lru_cache
def named_selection(name: str) -> ModelSpec | None:
    """The model of S that has this name, or None if there is none."""
    if name in _ONE_VALUE:
        return _ONE_VALUE[name]
    family, extras, population = _parsed(name)
    has_repeats = len(set(extras)) < len(extras)
    if family not in _HARMFUL or not set(extras) <= set(_EXTRAS) or has_repeats:
        return None
    ways_to_differ = {"redrawn", "correlated"}.intersection(extras)
    if len(ways_to_differ) > 1 or ("correlated" in extras and family != "lognormal"):
        raise ValueError(f"{name}: +correlated goes only with lognormal, and without +redrawn.")
    if population and not ways_to_differ:
        return None
    harmful = _HARMFUL[family]
    parameters = dict(harmful.kinds)
    for extra in extras:
        parameters.update(_EXTRAS[extra])
    return ModelSpec(name, partial(_with_extras, harmful, population), parameters)


def find_selection(choice: Any, mentioned: Collection[str]) -> ModelSpec:
    """The `ModelSpec` of S that a user chose: a name, or a function whose `mentioned` arguments are parameters too."""
    if isinstance(choice, dfe.Distribution):
        raise ValueError('dfe takes a name such as "gamma", or a function that makes a distribution from parameters.')
    if callable(choice):
        return users_model(choice, mentioned, added=("misid", "theta_ratio", "h"))
    name = str(choice)
    model = named_selection(name)
    if model is None:
        extras = ", ".join(f"+{extra}" for extra in _EXTRAS)
        raise ValueError(
            f"There is no distribution called {name!r}. Choose from: {', '.join(_HARMFUL)}, each with any of "
            f"{extras}, as in gamma+beneficial; or {' or '.join(_ONE_VALUE)}."
        )
    return model


def for_several_populations(selection: ModelSpec) -> ModelSpec:
    """The model with the bounds that the joint engine can serve."""
    if selection.kinds.get("scale_beneficial") is not kinds.BENEFICIAL_SCALE:
        return selection
    return replace(selection, kinds={**selection.kinds, "scale_beneficial": kinds.JOINT_BENEFICIAL_SCALE})


def describe_selection(name: str) -> str:
    """A phrase for the paragraph of methods, from the name of a model of S or of a user's function."""
    if name in _ONE_VALUE:
        return _ONE_VALUE[name].description
    return f"the {name} model of S"


def richer_selection(name: str) -> str:
    """The name of a model of S to try where this one fits poorly."""
    family, extras, _ = _parsed(name)
    if family not in _HARMFUL:
        return "gamma"
    if "beneficial" not in extras:
        distribution, colon, population = name.partition(":")
        return f"{distribution}+beneficial{colon}{population}"
    if family == "bins":
        return "gamma+neutral+beneficial"
    return "bins+beneficial"


def is_nested(simpler: str, richer: str) -> bool:
    """Whether the first named model of S is the second, or a special case of it."""
    simpler_family, simpler_extras, _ = _parsed(simpler)
    richer_family, richer_extras, _ = _parsed(richer)
    if simpler_family != richer_family and (simpler_family, richer_family) not in _SPECIAL_CASES:
        return False
    return set(simpler_extras) <= set(richer_extras)


# Dominance


def _constant_dominance(S: Array, h: Scalar) -> Scalar:
    return h


def _inverse_dominance(S: Array, h0: Scalar, h_rate: Scalar) -> Scalar:
    """Harmful mutations are the more recessive the stronger they are. The others have the dominance `h0`."""
    return h0 / (1 + jnp.maximum(-S, 0) * h0 * h_rate)


_CONSTANT_DOMINANCE = ModelSpec("constant", _constant_dominance, {"h": kinds.DOMINANCE}, is_constant_dominance=True)

NAMED_DOMINANCE = {
    "inverse": ModelSpec(
        "inverse",
        _inverse_dominance,
        {"h0": kinds.DOMINANCE, "h_rate": kinds.DOMINANCE_RATE},
        description="dominance h = h0 / (1 + h0 · h_rate · |S|) for harmful mutations",
    ),
}
"""The functions of S that a user can choose by name."""


def find_dominance(choice: Any, mentioned: Collection[str]) -> ModelSpec | None:
    """The `ModelSpec` of dominance that a user chose, or None for additive selection, which needs no parameter.

    A number and "free" both give the model of one parameter, `h`. The caller fixes that at the number.
    """
    if callable(choice):
        return users_model(choice, mentioned, added=("misid", "theta_ratio"), skip=1)
    if isinstance(choice, str):
        if choice in NAMED_DOMINANCE:
            return NAMED_DOMINANCE[choice]
        if choice != "free":
            raise ValueError(f"The dominance {choice!r} is not understood. Give a number, 'free' or 'inverse'.")
    elif choice == 0.5 and "h" not in mentioned:
        return None
    return _CONSTANT_DOMINANCE
