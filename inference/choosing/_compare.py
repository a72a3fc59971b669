"""`compare`: several models on one data set."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from jaxsfs._spectrum import Spectrum
from jaxsfs._values import whole_number

from ..batching._cluster import checked_device, runner_for
from ..batching._requests import listed, recorded, spectra_of
from ..likelihood._bins import Masses
from ..likelihood._finding import with_found_replicates
from ..likelihood._poisson import require_spectrum
from ..likelihood._replicates import as_spectra
from ..likelihood._request import Request, TooManyParameters, UnknownParameters, make_request
from ..likelihood._units import Units
from ..models._demes_model import DemesModel
from ..models._histories import Choice
from ..models._selection import Bootstraps, Selected, is_nested
from ..results._provenance import Location, as_path
from ..results._results import InferenceWarning
from ..runtime import _devices as devices
from ..runtime._progress import track
from ..runtime._work import run
from ..storage._stored import Fit
from ..uncertainty._misidentification import settle_misid
from ..uncertainty._nesting import RatioTest, can_match, simulated_p_value
from ._contest import Contest
from ._folder import Folder
from ._ranking import Comparison, means_of, rank
from ._sets import DECIDING_MISID, neighbours, standard_set


def compare(
    data: Spectrum | None,
    models: Sequence[Choice] | None = None,
    *,
    tests: Iterable[tuple[str, str]] | None = None,
    simulations: int = 199,
    selected: Iterable[Selected] = (),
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
    arguments, notes = dict(locals()), list[str]()
    comparison = compare_and_show(**arguments, ranked=lambda ranking: None, tell=notes.append, inputs=[])
    notes += [f"{label} could not be fitted: {error}" for label, error in comparison.failures.items()]
    for note in notes:
        warnings.warn(note, InferenceWarning, stacklevel=2)
    return comparison


def compare_and_show(
    *,
    models: Sequence[Choice] | None,
    tests: Iterable[tuple[str, str]] | None,
    simulations: int,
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
    """`ranked` is called as soon as the ranking is known and stored, before the slow tests.

    `tell` is given a line for whatever the folder has kept, fitted again or left unwritten.
    """
    simulations, options = whole_number("simulations", simulations, 0), listed(options)
    if tests and not simulations:
        raise ValueError("A test needs simulations. Leave out --test (tests=), or give more than 0.")
    if options["data"] is not None or not options["selected"]:
        require_spectrum(options["data"])
        given = options["bootstraps"]
        options["bootstraps"] = None if given is None else as_spectra(given, options["data"])
    populations, (device, _) = spectra_of(options)[0].counts.ndim, checked_device(device, workers, scheduler)
    by_label = _by_label(standard_set(populations) if models is None else models)
    given = recorded({name: value for name, value in _as_asked(options).items() if value not in ([], {})})
    folder = None if output is None else Folder(as_path("output", output), given | {"models": models}, inputs)
    options = with_found_replicates(options)

    with ExitStack() as stack:
        stack.enter_context(devices.using(devices.find("auto" if scheduler else device)[:1]))
        runner = cache(lambda: stack.enter_context(runner_for(workers, scheduler)))
        failures: dict[str, str] = {}
        first = list(_entries(by_label, options, failures if models is None else None))
        requests = {label: request for label, _, request in first}
        mentioned = {*(options["fixed"] or ()), *(options["bounds"] or ())}
        if unused := sorted(mentioned - {name for request in requests.values() for name in request.kinds}):
            raise ValueError(f"None of the models has a parameter {', '.join(unused)}. Check its name.")
        if first[0][2].problem.beliefs:
            # Simulations would not vary what the prior stands for.
            if tests:
                raise ValueError(
                    "A test cannot allow for a prior on a θ ratio. Give a number or a range, or no --test."
                )
            simulations = 0
        named = {label: request for label, request in requests.items() if isinstance(by_label[label], str)}
        pairs = None if tests is None else [_checked_pair(pair, list(requests), named) for pair in tests]
        if options["misid"] is None:
            options |= _misid_for_all(requests, models is None, progress)
            first = list(_entries(by_label, options, failures if models is None else None))
        replicates = first[0][2].replicates_of(first[0][2].problem)

        with track("Fitting", progress, is_counted_here=True, is_announced=False) as meter:
            contest = Contest(runner, device, folder, meter)
            contest.add(first)
            if not contest.fits:
                raise ValueError(next(iter(contest.failures.values())))
            best = None
            # The search goes on until the last best is as good as the new one.
            while models is None and best not in (
                leaders := rank(contest.fits, {}, replicates, may_be_linked=False).leaders
            ):
                best = leaders[0]
                untried = [name for name in neighbours(best, populations) if name not in contest.requests]
                contest.add(_entries(dict(zip(untried, untried, strict=True)), options, failures))
        comparison, source = (
            rank(contest.fits, failures | contest.failures, replicates, may_be_linked=not options["unlinked"]),
            inputs[0].name if inputs else "",
        )
        if folder:
            folder.finish(comparison, source)
        ranked(comparison)
        _tell_news(folder, tell)

        is_usual = pairs is None and models is not None and populations == 1 and simulations
        named = {label: request for label, request in named.items() if label in contest.fits}
        pairs = _usual_pairs(contest.fits, named) if is_usual else pairs or []
        if found := tuple(_tests(contest, pairs, bool(is_usual), simulations, progress)):
            comparison = replace(comparison, tests=found)
            if folder:
                folder.finish(comparison, source)
            _tell_news(folder, tell)
    return comparison


def _tell_news(folder: Folder | None, tell: Callable[[str], None]) -> None:
    for line in folder.news() if folder else ():
        tell(line)


def _as_asked(options: dict[str, Any]) -> dict[str, Any]:
    """Without the replicates that were found in folders. They are no option, and each fit records its own."""

    def asked(bootstraps: Any) -> Any:
        return None if getattr(bootstraps, "found_in", None) and bootstraps.files else bootstraps

    selected = [replace(choice, bootstraps=asked(choice.bootstraps)) for choice in options["selected"]]
    return options | {"bootstraps": asked(options["bootstraps"]), "selected": selected}


def _misid_for_all(requests: Mapping[str, Request], is_search: bool, shown: bool) -> dict[str, Any]:
    """The options that settle the misid once, since models with and without one could not be ranked fairly.

    The richest model decides, being the least likely to need a misid in place of something that it lacks. A search
    leaves that to a middling one, which costs far less.
    """
    candidates = [label for label in requests if is_search and label in DECIDING_MISID] or list(requests)
    request = requests[max(candidates, key=lambda label: len(requests[label].problem.free))]
    settled, _ = run(settle_misid(request, shown))
    return {"misid": settled.options["misid"], "mends": settled.arguments["mends"]}


def _by_label(models: Sequence[Choice]) -> dict[str, Choice]:
    def label(model: Choice) -> str:
        return (
            model
            if isinstance(model, str)
            else model.name
            if isinstance(model, DemesModel)
            else getattr(model, "__name__", "custom")
        )

    given = [] if isinstance(models, str) or not isinstance(models, Iterable) else list(models)
    if len(found := {label(model): model for model in given}) < max(len(given), 2):
        raise ValueError(
            "A comparison needs two or more models with different names. Repeat --model for each, or give none."
        )
    return found


def _entries(
    models: Mapping[str, Choice], options: dict[str, Any], failures: dict[str, str] | None
) -> Iterator[tuple[str, dict[str, Any], Request]]:
    """Each model's arguments, and its request. With `failures`, one that is too rich for the data goes there."""
    for label, model in models.items():
        history, _, dfe = model.partition("/") if isinstance(model, str) else (model, "", "")
        if dfe and not options["selected"]:
            raise ValueError(f"The model {model} names a distribution of S, but no class is selected. Add --selected.")
        classes = [replace(choice, dfe=dfe) if dfe else choice for choice in options["selected"]]
        arguments: dict[str, Any] = options | {"model": history, "selected": classes, "is_one_of_many": True}
        try:
            try:
                request = make_request(**arguments)
            except UnknownParameters as error:
                for key in ("fixed", "bounds"):
                    arguments[key] = {k: v for k, v in (arguments[key] or {}).items() if k not in error.names}
                request = make_request(**arguments)
        except TooManyParameters as error:
            if failures is None:
                raise
            failures[label] = str(error)
        else:
            yield label, arguments, request


def _tests(
    contest: Contest, pairs: list[tuple[str, str]], is_usual: bool, most: int, shown: bool
) -> Iterator[RatioTest]:
    for null, alternative in (pair for pair in pairs if set(pair) <= set(contest.fits)):
        simpler, richer, means = contest.requests[null], contest.requests[alternative], means_of(contest.fits[null])
        with track(f"Checking that {alternative} contains {null}", shown, is_counted_here=True, is_announced=False):
            is_contained = can_match(richer, simpler, means)
        if is_contained:
            statistic = max(2 * (contest.fits[alternative].log_likelihood - contest.fits[null].log_likelihood), 0.0)
            with track(f"Simulating {null} against {alternative}", shown, is_counted_here=True) as meter:
                outcome = simulated_p_value(statistic, simpler, richer, means, most, meter.update)
            yield RatioTest(null, alternative, statistic, *outcome)
        elif not is_usual:
            raise ValueError(_not_nested(null, alternative))


def _not_nested(null: str, alternative: str) -> str:
    return (
        f"{null} is not nested in {alternative}, so a likelihood-ratio test of them means nothing. Name the simpler "
        "model first, or compare them by AIC."
    )


def _is_nested(null: str, alternative: str, named: Mapping[str, Request]) -> bool:
    """For labels of the form history or history/dfe."""
    simpler, richer = (named[label].problem.model for label in (null, alternative))
    dfes = (label.partition("/")[2] for label in (null, alternative))
    return null != alternative and (simpler == richer or richer.contains(simpler)) and is_nested(*dfes)


def _checked_pair(pair: Any, labels: list[str], named: Mapping[str, Request]) -> tuple[str, str]:
    if isinstance(pair, str) or len(pair) != 2 or not set(pair) <= set(labels):
        raise ValueError(f"The test {pair!r} must name two of the models: {', '.join(labels)}.")
    if set(pair) <= set(named) and not _is_nested(pair[0], pair[1], named):
        raise ValueError(_not_nested(*pair))
    return pair[0], pair[1]


def _usual_pairs(fits: dict[str, Fit], named: Mapping[str, Request]) -> list[tuple[str, str]]:
    nulls = {label: [k for k in named if _is_nested(k, label, named)] for label in named}
    return [(max(own, key=lambda k: fits[k].log_likelihood), label) for label, own in nulls.items() if own]
