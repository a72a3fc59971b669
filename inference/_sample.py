"""The posterior, by NUTS."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._history import History
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import whole_number

from ._density import Density, find_modes
from ._nuts import ess_and_r_hat, run_chains
from ._parameters import Parameter
from ._priors import Prior, as_prior, flat_prior
from ._problem import Request, make_request
from ._progress import track
from ._results import InferenceWarning, Marginal, Posterior
from ._search import search

_LARGEST_R_HAT = 1.01
_SMALLEST_ESS = 400


def sample(
    data: Spectrum,
    model: str | Callable[..., History],
    *,
    misid: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Any] | None = None,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    starts: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Posterior:
    """Draw from the posterior of a history with NUTS. Arguments not listed here are those of `fit`.

    Args:
        priors: a numpyro distribution, or text such as "lognormal(0, 2)", for any parameter. A prior is
            truncated to the parameter's bounds. Named models have weakly informative defaults, and a
            function's parameter that has only bounds is log-uniform, or uniform if it can reach 0.
        chains: the number of chains.
        warmup: the steps that each chain spends adapting, which are not kept.
        draws: the steps kept from each chain.

    Raises:
        ValueError: for bad input. Chains that did not converge are returned, with a warning.
    """
    seed, chains = whole_number("seed", seed, 0), whole_number("chains", chains, 1)
    warmup, draws = whole_number("warmup", warmup, 0), whole_number("draws", draws, 4)
    starts = None if starts is None else whole_number("starts", starts, 1)
    with jax.enable_x64(True):
        request = make_request(data, model, misid, fixed, bounds, priors)
        problem = request.problem
        if not problem.free:
            raise ValueError("Every parameter is fixed, so there is nothing to sample. Free at least one.")
        chosen = [_prior_of(parameter, request) for parameter in problem.free]
        density = Density(problem, tuple(prior.distribution for prior in chosen))
        with track("Finding the modes", progress) as report:
            modes = find_modes(density, search(problem, starts, seed, report))
        with track("Sampling", progress) as report:
            run = run_chains(density.potential, modes, chains, warmup, draws, seed, report)
        values = jax.device_get(jax.jit(density.values)(jnp.asarray(run.positions)))
        peak = {name: float(array.flat[run.potentials.argmin()]) for name, array in values.items()}
        history, expected = problem.history(peak), np.asarray(jax.jit(problem.means)(peak))

    marginals = {p.name: _marginal(values[p.name], p, prior) for p, prior in zip(problem.free, chosen, strict=True)}
    divergences = int(run.diverged.sum())
    notes = _faults(marginals, divergences)
    if len(modes) > chains:
        notes.append(f"The posterior has at least {len(modes)} modes. Run at least as many chains.")
    for note in notes:
        warnings.warn(note, InferenceWarning, stacklevel=2)
    held = {name: Marginal(value, None, None, None, None, None, fixed=True) for name, value in problem.fixed.items()}
    return Posterior(
        model=request.model.name,
        data=data,
        history=history,
        expected=expected,
        converged=not notes,
        warnings=tuple(notes),
        seed=seed,
        parameters={name: (marginals | held)[name] for name in request.model.kinds},
        draws={name: values[name] for name in marginals},
        divergences=divergences,
    )


def _prior_of(parameter: Parameter, request: Request) -> Prior:
    if parameter.name in request.priors:
        return request.priors[parameter.name]
    kind = request.model.kinds[parameter.name]
    return as_prior(parameter.name, kind.prior) if kind else flat_prior(parameter)


def _marginal(draws: np.ndarray, parameter: Parameter, prior: Prior) -> Marginal:
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
    text = prior.text
    if prior.support != (parameter.lower, parameter.upper):
        text += f" from {parameter.lower:g} to {parameter.upper:g}"
    return Marginal(median, float(draws.std(ddof=1)), (low, high), *ess_and_r_hat(draws), text)


def _faults(marginals: dict[str, Marginal], divergences: int) -> list[str]:
    faults = []
    if unmixed := [name for name, m in marginals.items() if m.r_hat is None or m.r_hat > _LARGEST_R_HAT]:
        faults.append(
            f"The chains disagree on {', '.join(unmixed)} (R-hat above {_LARGEST_R_HAT}). Take more draws; "
            "if that does not help, the posterior may have several modes."
        )
    if scarce := [name for name, m in marginals.items() if m.ess is None or m.ess < _SMALLEST_ESS]:
        faults.append(f"The effective sample size of {', '.join(scarce)} is under {_SMALLEST_ESS}. Take more draws.")
    if divergences:
        faults.append(
            f"{divergences} of the draws diverged, so part of the posterior may be missing. "
            "Choose a simpler model, or narrower priors."
        )
    return faults
