"""Maximum likelihood."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxsfs._history import History
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import whole_number

from ._likelihood import saturated_log_likelihood
from ._problem import make_request
from ._progress import track
from ._results import Estimate, Fit, InferenceWarning
from ._search import hits, search
from ._uncertainty import fisher_errors


def fit(
    data: Spectrum,
    model: str | Callable[..., History],
    *,
    misid: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Any] | None = None,
    starts: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """Find the history that makes `data` most likely, with standard errors from the Fisher information.

    Args:
        data: the spectrum of neutral sites. To fit it folded, pass `data.fold()`.
        model: "constant", "two-epoch", "growth", "step-growth", "three-epoch", or a function from named
            parameters to a `History`. Each parameter of a function needs bounds, a prior or a fixed value.
        misid: also fit the share of sites whose ancestral allele was misidentified.
        fixed: parameters held at a value, `theta` and `misid` among them.
        bounds: the lowest and highest value of a parameter.
        priors: as for `sample`. Here a prior gives only a range to search: it is no part of the likelihood.
        starts: the number of starting points. By default they go on until several agree.
        seed: chooses the starting points.
        progress: show progress on standard error.

    Raises:
        ValueError: for bad input. A fit that did not converge is returned, with a warning.
    """
    seed = whole_number("seed", seed, 0)
    starts = None if starts is None else whole_number("starts", starts, 1)
    with jax.enable_x64(True):
        request = make_request(data, model, misid, fixed, bounds, priors)
        problem = request.problem
        with track("Searching from several starts", progress) as report:
            candidates = search(problem, starts, seed, report)
            best = candidates[0]
            errors = fisher_errors(problem, best.values)
        history = problem.history(best.values)

    notes = errors.warnings
    if not best.converged:
        notes.insert(0, "The fit did not converge. Try a simpler model, or narrower bounds.")
    elif hits(candidates) == 1 < len(candidates):
        notes.append("Only one start reached this optimum, so a better one may exist. Try more starts.")
    for note in notes:
        warnings.warn(note, InferenceWarning, stacklevel=2)
    held = {name: Estimate(value, None, None, fixed=True) for name, value in problem.fixed.items()}
    return Fit(
        model=request.model.name,
        data=data,
        history=history,
        expected=errors.means,
        converged=best.converged,
        warnings=tuple(notes),
        seed=seed,
        parameters={name: (errors.estimates | held)[name] for name in request.model.kinds},
        log_likelihood=saturated_log_likelihood(data) - best.misfit,
        starts=len(candidates),
        starts_at_best=hits(candidates),
    )
