"""The expected spectrum of a sample: checks the request, hands it to an engine, and vouches for the result."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._by_population import inherited
from ._demography import LARGEST_SAMPLE, Demography, checked_samples, lone_history
from ._history import LONGEST_HISTORY, SIZES, History, Timeline
from ._values import Scalar, known, require_choice, require_scalar, require_theta, require_x64, whole_number
from .dfe._distribution import Distribution
from .dfe._fixation import Dominance, dominance_at
from .engines._choice import FixedLevel, one_population, several_populations
from .engines._entries import Outline

_METHODS = ("auto", "pde", "moments")
_ACCURACIES = ("default", "high")
# The weights of the alleles that were present when the first epoch began, and of those that arose since.
_ALLELES = {"all": (1.0, 1.0), "old": (1.0, 0.0), "new": (0.0, 1.0)}


def expected_sfs(
    history: History | Demography,
    n: int | Mapping[str, int],
    theta: Scalar = 1.0,
    S: Scalar | Mapping[str, Scalar] | Callable[[Array], Scalar] | Distribution | None = None,
    h: Dominance | Mapping[str, Scalar] = 0.5,
    alleles: Literal["all", "old", "new"] = "all",
    method: Literal["auto", "pde", "moments"] = "auto",
    accuracy: Literal["default", "high"] = "default",
) -> Array:
    """The expected number of sites with each count of the derived allele, in one population or jointly in several.

    Args:
        history: a `History` of one population's size, or a `Demography` of several.
        n: the number of sampled chromosomes, from 2 to 2,000,000. With a `Demography`, a dict that gives it for each
            sampled population, by name.
        theta: 4·N0·μ, with μ summed over all sites.
        S: 2·N0·s, with fitnesses 1, 1 + 2hs and 1 + 2s; negative is harmful. None is neutral. A function
            of the time since the first epoch began must be written with `jax.numpy` and be smooth within
            each epoch; S(0) holds before the first. A distribution from `jaxsfs.dfe` is integrated over all S.
            With a `Demography`, a dict gives it by population. The root must be named, and the others inherit.
        h: the dominance coefficient, or a function of S that gives it, unless S changes with time. Or a dict, as S.
        alleles: "old" counts those present when the first epoch began, and "new" the rest.
        method: "pde" for the method of lines, "moments" for the moment ODEs, or "auto" for the fastest
            that is right.
        accuracy: "default" aims at an error under 1e-3, and for an extreme history accepts up to 2e-2 before it
            refuses. "high" holds it under 1e-4 (1e-5 with several populations), at several times the cost.

    Where several populations bear on the sample, `S` does not change with time, beneficial selection must be weak, and
    `alleles` and `method` keep their defaults.

    Returns:
        An array with an axis of length n + 1 for each sample, in their order, indexed by derived-allele count.
        The first and the last entry, where no sampled chromosome differs, are 0.

    Raises:
        ValueError: for bad input, or outside the engine's range. Under `jit` and `vmap`, where values
            cannot be inspected, the result is NaN instead.

    Example:
        >>> from jaxsfs import Demography, History, expected_sfs
        >>> print(expected_sfs(History(), 4, theta=6.0))
        [0. 6. 3. 2. 0.]
        >>> apart = Demography("A").split("A", "A", "B").epoch(0.5, {"B": 0.2})
        >>> expected_sfs(apart, {"A": 4, "B": 6}).shape
        (5, 7)
    """
    require_x64()
    require_theta(theta)
    S, h = _checked_selection(history, S, h)
    weights = allele_weights(alleles)
    require_choice("method", method, _METHODS)
    require_choice("accuracy", accuracy, _ACCURACIES)

    if isinstance(history, Demography):
        samples = dict(checked_samples(history, n))
        alone = _lone_history(history, samples, S, h)
        if alone is None:
            _require_options_for_several_populations(S, alleles, method)
            spectrum, is_accepted = several_populations(history, samples, S, h, accuracy, fixed=None)
            return _finish(spectrum, theta, is_accepted)
        history, (n,) = alone, samples.values()
    elif not isinstance(history, History):
        raise ValueError(
            f"history must be a History, such as History([Epoch(0.1, 2.0)]), or a Demography, not {history!r}."
        )
    if isinstance(n, Mapping):
        raise ValueError(
            f"A History is of one population, so n is one number, not {n!r}. For named populations use a Demography."
        )

    outline = Outline.of(history, sample_size(n), weights)
    timeline, is_in_range = _checked_timeline(history)
    spectrum, is_accepted = one_population(timeline, outline, S, h, method, accuracy, fixed=None)
    if known(is_accepted) == np.False_:
        raise ValueError(_refusal(S, method, accuracy))
    return _finish(spectrum, theta, is_in_range, is_accepted)


def spectrum_at(history: History | Demography, n: Any, S: Any, h: Dominance, fixed: FixedLevel) -> Array:
    """The spectrum at θ = 1 as a fit needs it: as from `expected_sfs`, but at a fixed level where that saves a solve.

    That is so for a distribution of S, and for a joint spectrum, whose entries may round to just under 0. The other
    engines estimate their error as they solve, and so are refined as usual.
    """
    if isinstance(history, Demography):
        S, h = _checked_selection(history, S, h)
        alone = None if S is None else _lone_history(history, n, S, h)
        if alone is None:
            spectrum, _ = several_populations(history, n, S, h, "default", fixed)
            return spectrum
        history, (n,) = alone, n.values()
    if isinstance(history, History) and isinstance(S, Distribution):
        timeline, is_in_range = _checked_timeline(history)
        spectrum, is_accepted = one_population(timeline, Outline.of(history, n), S, h, "auto", "default", fixed)
        return _finish(spectrum, 1.0, is_in_range, is_accepted)
    return expected_sfs(history, n, S=S, h=h)


def _lone_history(demography: Demography, samples: Mapping[str, int], S: Any, h: Any) -> History | None:
    """The history of the one population that bears on the sample, if selection is the same throughout it."""
    if len(samples) > 1 or isinstance(S, dict) or isinstance(h, dict):
        return None
    return lone_history(demography, next(iter(samples)))


def _require_options_for_several_populations(S: Any, alleles: str, method: str) -> None:
    if callable(S):
        raise ValueError(
            "An S that changes with time is for one population, and several bear on this sample. Give S as one number "
            "or by population, or use a History."
        )
    if alleles != "all":
        raise ValueError(f'alleles={alleles!r} is for one population. With several, use alleles="all".')
    if method == "pde":
        raise ValueError('method="pde" is for one population. With several, use method="auto".')


def _checked_selection(history: Any, S: Any, h: Any) -> tuple[Any, Any]:
    """Check S and h. A dict comes back with every population, and h as a function only if S is a distribution."""
    if isinstance(S, type):
        raise ValueError(f"S is the class {S.__name__}. Give it parameters, as in dfe.Gamma(shape=0.2, scale=500.0).")
    if not (S is None or callable(S) or isinstance(S, Distribution)):
        S = _checked_values("S", S, history)
    if not callable(h):
        return S, _checked_values("h", h, history)
    if isinstance(S, Distribution):
        return S, h
    if callable(S):
        raise ValueError("h can be a function of S only while S is constant in time. Give h as a number.")
    if S is None:
        return S, 0.5
    h_of_each_S = jax.tree.map(lambda one_S: dominance_at(h, jnp.asarray([one_S], float))[0], S)
    return S, _checked_values("h", h_of_each_S, history)


def _checked_values(name: str, value: Any, history: Any) -> Any:
    """One number, or one for every population."""
    if not isinstance(value, Mapping):
        require_scalar(name, value)
        return value
    if not isinstance(history, Demography):
        raise ValueError(f"{name} is given by population, which needs a Demography. For a History, give one number.")
    return inherited(name, value, history)


def _checked_timeline(history: History) -> tuple[Timeline, Array]:
    """The history's timeline, and whether it is in range. Where that is known to be false, a ValueError."""
    timeline, is_in_range = _timeline(history)
    if known(is_in_range) == np.False_:
        raise ValueError(
            f"The history is outside jaxsfs's range: sizes from {SIZES[0]:g} to {SIZES[1]:g}, and "
            f"durations of 0 or more that sum to at most {LONGEST_HISTORY:g}. Sizes are relative to N0 and "
            "durations are in 2·N0 generations, not in individuals and years."
        )
    return timeline, is_in_range


def sample_size(n: int) -> int:
    return whole_number("n, the number of chromosomes,", n, 2, LARGEST_SAMPLE)


def allele_weights(alleles: str) -> tuple[float, float]:
    """The weights of ancestral alleles and of later ones."""
    require_choice("alleles", alleles, _ALLELES)
    return _ALLELES[alleles]


@jax.jit
def _timeline(history: History) -> tuple[Timeline, Array]:
    timeline = Timeline.of(history)
    sizes_in_range = (timeline.smallest_size >= SIZES[0]) & (timeline.largest_size <= SIZES[1])
    durations = timeline.durations
    return timeline, sizes_in_range & (durations.min() >= 0) & (durations.sum() <= LONGEST_HISTORY)


@jax.jit
def _finish(spectrum: Array, theta: Scalar, *verdicts: Any) -> Array:
    """Scale a spectrum by θ, and make it NaN unless every verdict is true."""
    # Entries far below the error floor can round to just under zero.
    spectrum = jnp.where(spectrum < 0, 0.0, spectrum)
    is_trusted = jnp.array(verdicts).all() & (jnp.asarray(theta) >= 0)
    # A product, unlike a choice, makes the derivatives NaN too.
    return theta * spectrum * jnp.where(is_trusted, 1.0, jnp.nan)


def _refusal(S: object, method: str, accuracy: str) -> str:
    """What to tell the user when no level of one population's engine is accepted."""
    if S is None and method != "pde":
        return 'The moments lose their precision in so large a sample from so large a population. Use method="pde".'
    if method == "moments":
        fault = (
            "The moment ODEs cannot reach their accuracy: selection is too strong for these sizes, or S·(2h − 1) is "
            'close to a value at which their solver breaks down, such as 5. Use method="auto".'
        )
    else:
        fault = (
            "The spectrum is outside the range of the method of lines: |S| times the largest size passes "
            "1e12, or its estimated error is too large, as with strong dominance in a huge population."
        )
        if accuracy == "high":
            fault += ' accuracy="default" asks for less.'
    if isinstance(S, Distribution):
        fault += " With a continuous distribution, sizes may reach 1e9; a very narrow one is better given as Points."
    if callable(S):
        fault += " If S(t) jumps or changes fast, start a new epoch at that time; it must be finite too."
    return fault
