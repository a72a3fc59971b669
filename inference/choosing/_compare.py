"""`compare`: several models on one data set.

A comparison has four stages.

1. Whether to fit a misid is settled once, for all the models.
2. The models are fitted. If none were named, a standard set is, and then a forward stepwise search: the neighbours of
   the best model are fitted, until the data cannot tell the new best from the last.
3. The fits are ranked by AIC, and stored. Joint models of a search get their intervals only now, if they are reported.
4. Pairs of nested models are tested by their likelihood ratio, whose null distribution is simulated.
"""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import whole_number

from ..batching._behaviour import name_of
from ..batching._requests import listed, populations_in, recorded, seconds_of
from ..batching._runners import checked_device, runner_for
from ..likelihood._bins import Masses
from ..likelihood._finding import with_found_replicates
from ..likelihood._poisson import require_spectrum
from ..likelihood._replicates import as_spectra
from ..likelihood._request import Request, shared_names
from ..likelihood._units import Units
from ..models._demes_model import DemesModel
from ..models._histories import Choice
from ..models._selection import Bootstraps, Selected, is_nested
from ..results._provenance import Location, as_path
from ..results._results import InferenceWarning
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices
from ..runtime._progress import track
from ..runtime._work import run
from ..storage._stored import Fit
from ..uncertainty._misidentification import settle_misid
from ..uncertainty._nesting import RatioTest, can_match, simulated_p_value
from ._candidates import Candidate, CandidateFits, dfe_of, is_sharing, make_candidates, with_sharing, without_sharing
from ._folder import MOST_REPORTS, ComparisonFolder
from ._ranking import Comparison, means_of, rank, simplest
from ._sets import DECIDING_MISID, neighbours, standard_set

# The labels of a null model and of its alternative.
Pair = tuple[str, str]


def compare(
    data: Spectrum | Spectra | None,
    models: Sequence[Choice] | None = None,
    *,
    tests: Iterable[tuple[str, str]] | None = None,
    simulations: int = 199,
    all_intervals: bool = False,
    selected: Iterable[Selected] = (),
    share: Iterable[str] = (),
    misid: bool | None = None,
    inbreeding: bool = False,
    auto_mask: bool = True,
    raw_divergence: bool = False,
    bootstraps: Bootstraps | None = None,
    unlinked: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    seed: int = 0,
    progress: bool = False,
    units: Units | None = None,
    masses: Masses | None = None,
    output: Location | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Fit many models and rank them by AIC. Arguments not listed here are those of `fit` and `batch`.

    Args:
        models: labelled by their names. "two-epoch/lognormal" also sets every class's `dfe`. By default, a standard
            set is fitted, and then the best model gains one modifier at a time while that improves it.
        tests: pairs of labels, the null first, for likelihood-ratio tests by simulation. Named models of one
            population that are listed in `models` are by default each tested against the best nested in it.
        simulations: the most data sets to simulate for each test. With 0 there are no tests.
        all_intervals: a search among models of several populations finds intervals only for the best three, and the
            simplest that is tied with the best. With this it finds them for all.
        share: each model is fitted twice, with these parameters separate in each selected class and with them shared,
            and the two are tested. The second's label is as in "two-epoch sharing shape". One model is then enough.
        misid: by default it is decided once, for all the models.
        bootstraps: makes the AIC a composite-likelihood one, and the ties and tests allow for linkage. With none, and
            unless the sites are `unlinked`, every model that linkage could have put behind is among the leaders.
        fixed: as in `fit`. Each value, like each of `bounds`, applies to the models that have that parameter.
        output: a folder for every fit, and a page that ranks and draws them. The same call resumes.

    Returns:
        A `Comparison`, whose fits are in the units of `fit`.

    Raises:
        ValueError: for bad input, such as a test between models that are not nested. A model that fails while it
            is fitted does not raise: it is among the `failures`.

    Example:
        >>> from jaxsfs import Spectrum
        >>> data = Spectrum([0, 600, 300, 200, 0])
        >>> list(compare(data, ["two-epoch", "constant"], fixed={"tau": 0.1}, simulations=0).fits)
        ['constant', 'two-epoch']
    """
    arguments = dict(locals())
    notes: list[str] = []
    comparison = compare_and_show(**arguments, ranked=lambda ranking: None, tell=notes.append, inputs=[])
    for label, error in comparison.failures.items():
        notes.append(f"{label} could not be fitted: {error}")
    for note in notes:
        warnings.warn(note, InferenceWarning, stacklevel=2)
    return comparison


def compare_and_show(
    *,
    models: Sequence[Choice] | None,
    tests: Iterable[Pair] | None,
    simulations: int,
    all_intervals: bool,
    progress: bool,
    output: Location | None,
    device: str,
    workers: int | None,
    scheduler: str | None,
    ranked: Callable[[Comparison], None],
    tell: Callable[[str], None],
    inputs: list[Path],
    **options: Any,
) -> Comparison:
    """`compare`, for a caller that shows each result as it comes. Arguments not listed here are those of `compare`.

    Args:
        ranked: called as soon as the ranking is known and stored, before the slow tests.
        tell: called with a line for whatever the folder has kept, fitted again or left unwritten.
        inputs: the files that the data were read from.
        options: the arguments of `fit` that all the models share.
    """
    simulations = whole_number("simulations", simulations, 0)
    options = listed(options) | {"share": shared_names(options["share"])}
    if tests and not simulations:
        raise ValueError("A test needs simulations. Leave out --test (tests=), or give more than 0.")
    options = _with_checked_data(options)
    populations = populations_in(options)
    if scheduler is None:
        # The models are fitted a few at a time, so it is the size of one fit that must repay an accelerator.
        device = accelerators.suited_to(seconds_of(options), device)
    device, _ = checked_device(device, workers, scheduler)
    is_search = models is None
    if is_search and options["share"]:
        raise ValueError("--share (share=) needs the history to be named. Add --model, such as two-epoch.")
    by_label = _by_label(standard_set(populations) if models is None else models, options["share"])

    folder = None
    if output is not None:
        folder = ComparisonFolder(as_path("output", output), _as_recorded(options) | {"models": models}, inputs)
    options = with_found_replicates(options)

    with ExitStack() as stack:
        # A scheduler's devices need not be on this machine, which runs the tests.
        stack.enter_context(devices.using(devices.find("auto" if scheduler else device)[:1]))
        runner = cache(lambda: stack.enter_context(runner_for(workers, scheduler)))

        # A search passes over the models that are too rich for the data. One that the user named is an error.
        too_rich: dict[str, str] = {}
        candidates = _first_candidates(by_label, options, too_rich if is_search else None)
        _check_limits_are_used(options, candidates)
        if _has_prior_on_a_ratio(candidates):
            # Simulations would not vary what the prior stands for.
            if tests:
                raise ValueError(
                    "A test cannot allow for a prior on a θ ratio. Give a number or a range, or no --test."
                )
            simulations = 0

        if _any_request(candidates).overlap > 1 and not _any_request(candidates).replicates:
            if tests:
                raise ValueError("A test of spectra that share their sites needs bootstraps. Give some, or no --test.")
            simulations = 0

        # Only of named models is it known beforehand which contain which.
        named = {label: candidates[label].request for label in candidates if isinstance(by_label[label], str)}
        asked_pairs = None
        if tests is not None:
            asked_pairs = [_checked_pair(pair, candidates, named) for pair in tests]

        if options["misid"] is None:
            options |= _misid_for_all(candidates, is_search, progress)
            candidates = _first_candidates(by_label, options, too_rich if is_search else None)
        request = _any_request(candidates)
        replicates = request.replicates_of(request.problem)

        with track("Fitting", progress, is_counted_here=True, is_announced=False) as meter:
            with_intervals = all_intervals or not is_search or populations == 1
            fitted = CandidateFits(runner, device, folder, meter, with_intervals, is_search)
            fitted.add(candidates)
            if not fitted.fits:
                raise ValueError(next(iter(fitted.failures.values())))
            if is_search:
                _search_stepwise(fitted, populations, options, replicates, too_rich)

        # Intervals may turn up a better optimum, and so change the ranking.
        while True:
            failures = too_rich | fitted.failures
            comparison = rank(fitted.fits, failures, replicates, may_be_linked=not options["unlinked"])
            if not fitted.add_intervals(comparison.fits if with_intervals else _reported(comparison), progress):
                break
        if folder:
            folder.finish(comparison)
        ranked(comparison)
        _tell_news(folder, tell)

        pairs = asked_pairs or []
        if asked_pairs is None and not is_search and populations == 1 and simulations:
            pairs = _usual_pairs(fitted.fits, named)
        if asked_pairs is None and simulations:
            pairs += _pairs_of_two_strengths(fitted.fits, named)
            pairs += [(label, without_sharing(label)) for label in by_label if is_sharing(label)]
        ratio_tests = _ratio_tests(fitted, pairs, simulations, progress, must_nest=asked_pairs is not None)
        if ratio_tests:
            comparison = replace(comparison, tests=ratio_tests)
            if folder:
                folder.finish(comparison)
            _tell_news(folder, tell)
    return comparison


def _tell_news(folder: ComparisonFolder | None, tell: Callable[[str], None]) -> None:
    if folder:
        for line in folder.news():
            tell(line)


# The input


def _with_checked_data(options: dict[str, Any]) -> dict[str, Any]:
    """The options with the neutral data checked, and their replicates read once for all the models."""
    data = options["data"]
    if isinstance(data, Spectra) or (data is None and options["selected"]):
        return options
    require_spectrum(data)
    if options["bootstraps"] is None:
        return options
    return options | {"bootstraps": as_spectra(options["bootstraps"], data)}


def _by_label(models: Sequence[Choice], share: Sequence[str]) -> dict[str, Choice]:
    """The models by their labels, of which there must be two or more. With `share`, each comes twice."""
    is_list = isinstance(models, Iterable) and not isinstance(models, str)
    given = list(models) if is_list else []
    by_label = {_label_of(model): model for model in given}
    if len(given) < (1 if share else 2) or len(by_label) < len(given):
        raise ValueError(
            "A comparison needs two or more models with different names. Repeat --model for each, or give none."
        )
    if share:
        by_label |= {with_sharing(label, share): model for label, model in by_label.items()}
    return by_label


def _label_of(model: Choice) -> str:
    if isinstance(model, str):
        return model
    if isinstance(model, DemesModel):
        return model.name
    return name_of(model)


def _as_recorded(options: dict[str, Any]) -> dict[str, Any]:
    """The options for the folder's record. Replicates that were found unasked are no option: each fit records those."""

    def if_asked_for(bootstraps: Any) -> Any:
        were_found = getattr(bootstraps, "found_in", None) and bootstraps.files
        return None if were_found else bootstraps

    selected = [replace(choice, bootstraps=if_asked_for(choice.bootstraps)) for choice in options["selected"]]
    asked = options | {"bootstraps": if_asked_for(options["bootstraps"]), "selected": selected}
    return recorded({name: value for name, value in asked.items() if value not in ([], {})})


def _first_candidates(
    models: Mapping[str, Choice], options: dict[str, Any], too_rich: dict[str, str] | None
) -> dict[str, Candidate]:
    """`make_candidates`, but that if every model is too rich for the data, it raises the simplest one's error."""
    candidates = make_candidates(models, options, too_rich)
    if too_rich and not candidates:
        raise ValueError(next(iter(too_rich.values())))
    return candidates


def _check_limits_are_used(options: dict[str, Any], candidates: Mapping[str, Candidate]) -> None:
    """Refuse a fixed value or bounds for a parameter that no model has."""
    unused = set(options["fixed"] or ()) | set(options["bounds"] or ())
    for candidate in candidates.values():
        unused -= set(candidate.request.kinds)
    if unused:
        raise ValueError(f"None of the models has a parameter {', '.join(sorted(unused))}. Check its name.")


def _any_request(candidates: Mapping[str, Candidate]) -> Request:
    """A request from which to read what all the models share: the data, their replicates and the θ ratios."""
    return next(iter(candidates.values())).request


def _has_prior_on_a_ratio(candidates: Mapping[str, Candidate]) -> bool:
    return any(prior.name.endswith(".theta_ratio") for prior in _any_request(candidates).problem.normal_priors)


# The fits


def _misid_for_all(candidates: Mapping[str, Candidate], is_search: bool, shown: bool) -> dict[str, Any]:
    """The options that settle the misid once, since models with and without one could not be ranked fairly.

    The richest model decides, being the least likely to need a misid in place of something that it lacks. A search
    leaves that to a middling one, which costs far less.
    """
    labels = list(candidates)
    middling = [label for label in labels if label in DECIDING_MISID]
    if is_search and middling:
        labels = middling
    requests = [candidates[label].request for label in labels]
    richest = max(requests, key=lambda request: len(request.problem.free))
    settled, _ = run(settle_misid(richest, shown))
    return {"misid": settled.options["misid"], "mends": settled.arguments["mends"]}


def _reported(comparison: Comparison) -> list[str]:
    """The models that a reader would choose among: the best few, and the simplest that is tied with the best."""
    return [*list(comparison.fits)[:MOST_REPORTS], simplest(comparison.fits, comparison.leaders)]


def _search_stepwise(
    fitted: CandidateFits,
    populations: int,
    options: dict[str, Any],
    replicates: np.ndarray | None,
    too_rich: dict[str, str],
) -> None:
    """Add the neighbours that could beat the best model, until the last that was so treated is tied with the best."""
    last_best = None
    while True:
        leaders = rank(fitted.fits, {}, replicates, may_be_linked=False).leaders
        if last_best in leaders:
            return
        last_best = leaders[0]
        untried = {name: name for name in neighbours(last_best, populations) if name not in fitted.candidates}
        candidates = make_candidates(untried, options, too_rich)
        fitted.add({name: each for name, each in candidates.items() if fitted.could_lead(each, last_best)})


# The likelihood-ratio tests


def _checked_pair(pair: Any, labels: Collection[str], named: Mapping[str, Request]) -> Pair:
    if isinstance(pair, str) or len(pair) != 2 or not set(pair) <= set(labels):
        raise ValueError(f"The test {pair!r} must name two of the models: {', '.join(labels)}.")
    null, alternative = pair
    if null in named and alternative in named and not _is_nested(null, alternative, named):
        raise _not_nested(null, alternative)
    return null, alternative


def _usual_pairs(fits: Mapping[str, Fit], named: Mapping[str, Request]) -> list[Pair]:
    """Each named model that was fitted, against the best of those that are nested in it and share alike."""
    labels = [label for label in named if label in fits]
    pairs = []
    for alternative in labels:
        alike = [null for null in labels if is_sharing(null) == is_sharing(alternative)]
        nulls = [null for null in alike if _is_nested(null, alternative, named)]
        if nulls:
            best_null = max(nulls, key=lambda null: fits[null].log_likelihood)
            pairs.append((best_null, alternative))
    return pairs


def _pairs_of_two_strengths(fits: Mapping[str, Fit], named: Mapping[str, Request]) -> list[Pair]:
    """The usual pairs in which the richer model lets S differ between populations, if the history is held.

    With a free history, each simulation would solve dozens of tables. That is left for the user to ask.
    """
    pairs = []
    for null, alternative in _usual_pairs(fits, named):
        problem = named[alternative].problem
        if any(sites.forward.has_two_strengths for sites in problem.classes) and not problem.shaping_parameters:
            pairs.append((null, alternative))
    return pairs


def _is_nested(null: str, alternative: str, named: Mapping[str, Request]) -> bool:
    """Whether one named model is a special case of another, in both its history and its distribution of S."""
    if null == alternative or (is_sharing(alternative) and not is_sharing(null)):
        return False
    simpler = named[null].problem.model
    richer = named[alternative].problem.model
    is_history_nested = simpler == richer or richer.contains(simpler)
    return is_history_nested and is_nested(dfe_of(null), dfe_of(alternative))


def _not_nested(null: str, alternative: str) -> ValueError:
    return ValueError(
        f"{null} is not nested in {alternative}, so a likelihood-ratio test of them means nothing. Name the simpler "
        "model first, or compare them by AIC."
    )


def _ratio_tests(
    fitted: CandidateFits, pairs: list[Pair], most_simulations: int, shown: bool, must_nest: bool
) -> tuple[RatioTest, ...]:
    """Test each pair of which both were fitted, by the parametric bootstrap.

    Bounds, or a user's function, may keep an alternative from matching its null's best fit. That pair is an error if
    the pairs `must_nest`, and is otherwise passed over.
    """
    tests = []
    for null, alternative in pairs:
        if null not in fitted.fits or alternative not in fitted.fits:
            continue
        simpler = fitted.candidates[null].request
        richer = fitted.candidates[alternative].request
        null_means = means_of(fitted.fits[null])

        with track(f"Checking that {alternative} contains {null}", shown, is_counted_here=True, is_announced=False):
            is_contained = can_match(richer, simpler, null_means)
        if not is_contained:
            if must_nest:
                raise _not_nested(null, alternative)
            continue

        gain = fitted.fits[alternative].log_likelihood - fitted.fits[null].log_likelihood
        statistic = max(2 * gain, 0.0)
        with track(f"Simulating {null} against {alternative}", shown, is_counted_here=True) as meter:
            outcome = simulated_p_value(statistic, simpler, richer, null_means, most_simulations, meter.update)
        tests.append(RatioTest(null, alternative, statistic, *outcome))
    return tuple(tests)
