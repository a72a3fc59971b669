"""The candidate models of a comparison, and the fitting of them all to one data set.

Models are fitted side by side, but each waits for the simpler ones that it contains, and takes their optima as starts.
So a richer model seldom scores below a special case of itself, and one that does is fitted again. The result does not
depend on which fit happens to end first.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, as_completed, wait
from dataclasses import replace
from typing import Any, NamedTuple

from ..batching._runners import ClusterError, Runner
from ..batching._table import in_one_line
from ..likelihood._binding import UnknownParameters
from ..likelihood._common_form import sharing_programs
from ..likelihood._feasibility import TooManyParameters
from ..likelihood._problem import Problem
from ..likelihood._request import Request, make_request
from ..models._histories import Choice
from ..runtime import _devices as devices
from ..runtime._progress import Meter, track
from ..search._memory import Searches
from ..search._starts import SAME_OPTIMUM
from ..storage._stored import Fit
from ..verbs._fit import fit_request
from ._folder import ComparisonFolder

# The optima of so many simpler models are starts. A richer model may be a simpler one in several ways, such as with
# either of two epochs of no length, and so many of those are tried.
_MOST_SIMPLER_MODELS = 2
_MOST_EMBEDDINGS = 2
# A simpler model lies on an edge of the richer one, where the likelihood has no slope. So a second start is moved to
# within this factor of each parameter's typical range.
_NEAR_TYPICAL = 0.5
# In log-likelihood. A model that scores this far below one that it contains has missed its optimum.
_SHORTFALL = 10 * SAME_OPTIMUM

_SHARING = " sharing "
"""In a label, this comes before the parameters that the selected classes share."""


class Candidate(NamedTuple):
    """One model of a comparison: the `arguments` of `make_request`, which can be sent to a worker, and its result."""

    arguments: dict[str, Any]
    request: Request


def dfe_of(label: str) -> str:
    """The distribution of S that a label such as "two-epoch/lognormal" names. It is empty if there is none."""
    _, _, dfe = without_sharing(label).partition("/")
    return dfe


def with_sharing(label: str, share: Sequence[str]) -> str:
    """The label of the same model when the selected classes share these parameters."""
    return f"{label}{_SHARING}{' and '.join(share)}"


def without_sharing(label: str) -> str:
    return label.partition(_SHARING)[0]


def is_sharing(label: str) -> bool:
    return _SHARING in label


def make_candidates(
    models: Mapping[str, Choice], options: dict[str, Any], failures: dict[str, str] | None
) -> dict[str, Candidate]:
    """The candidate of each model, by its label. `options` has the other arguments of `fit`.

    A model that has more parameters than the data can tell raises, unless there are `failures` to note it in.
    """
    candidates = {}
    for label, model in models.items():
        try:
            candidates[label] = _candidate(model, options if is_sharing(label) else options | {"share": []})
        except TooManyParameters as error:
            if failures is None:
                raise
            failures[label] = str(error)
    return candidates


def _candidate(model: Choice, options: dict[str, Any]) -> Candidate:
    selected = options["selected"]
    if isinstance(model, str):
        history, _, dfe = model.partition("/")
        if dfe and not selected:
            raise ValueError(f"The model {model} names a distribution of S, but no class is selected. Add --selected.")
        if dfe:
            selected = [replace(choice, dfe=dfe) for choice in selected]
        model = history

    arguments: dict[str, Any] = options | {"model": model, "selected": selected}
    try:
        return Candidate(arguments, make_request(**arguments))
    except UnknownParameters as error:
        # Each fixed value and each pair of bounds is for the models that have that parameter.
        for kind in ("fixed", "bounds"):
            limits = arguments[kind] or {}
            arguments[kind] = {name: limit for name, limit in limits.items() if name not in error.names}
        return Candidate(arguments, make_request(**arguments))


class FitOrder(NamedTuple):
    """All that a worker needs to fit one model. `hints` are further starts, and `searches` those done already."""

    arguments: dict[str, Any]
    hints: tuple[dict[str, float], ...]
    device: str
    with_intervals: bool
    searches: Searches
    is_one_of_many: bool


def fit_model(order: FitOrder) -> Fit:
    """Fit one model, in a thread or on a worker."""
    with devices.using(devices.find(order.device)[:1]):
        request = replace(make_request(**order.arguments), hints=order.hints)
        # An accelerator runs descents under `vmap`, where the epochs that a model lacks would be solved all the same.
        if order.is_one_of_many and devices.is_cpu(devices.in_use()):
            request = replace(request, problem=sharing_programs(request.problem))
        return fit_request(request, progress=False, searches=order.searches, with_intervals=order.with_intervals)


class CandidateFits:
    """The fits of a comparison so far, to which more models can be added.

    Attributes:
        candidates: every model that has been added, by its label.
        fits: the best fit of each that has one.
        failures: the error of each that has none.
    """

    def __init__(
        self,
        runner: Callable[[], Runner],
        device: str,
        folder: ComparisonFolder | None,
        meter: Meter,
        with_intervals: bool,
        is_search: bool,
    ) -> None:
        """`runner` is called only when there is something to fit, so that a finished comparison starts no cluster.

        Unless they are fitted `with_intervals`, the models get those only from `add_intervals`. The models of a search
        share compiled programs.
        """
        self.candidates: dict[str, Candidate] = {}
        self.fits: dict[str, Fit] = {}
        self.failures: dict[str, str] = {}
        self._runner = runner
        self._device = device
        self._folder = folder
        self._with_intervals = with_intervals
        self._is_search = is_search
        self._resumed = 0

        self._meter = meter
        meter.unit = "models done"
        # Richer models come later and take longer, and a search may add more.
        meter.is_open_ended = True

    def add(self, candidates: Mapping[str, Candidate]) -> None:
        """Fit these, unless the folder has their fits. Then refit any model that scores below one that it contains."""
        self.candidates.update(candidates)
        unfitted = []
        for label, candidate in candidates.items():
            stored = self._folder.stored(label, candidate.request) if self._folder else None
            if stored is None:
                unfitted.append(label)
            else:
                self.fits[label] = stored
                self._resumed += 1
        self._fit(unfitted)
        self._fit([label for label in self.fits if self._has_missed_its_optimum(label)])

    def add_intervals(self, labels: Iterable[str], shown: bool) -> bool:
        """Finish those of these fits that have no intervals, and tell whether there was any. That may improve them."""
        unfinished = [label for label in dict.fromkeys(labels) if not self.fits[label].has_intervals]
        if not unfinished:
            return False
        running = {}
        for label in unfinished:
            # A model whose intervals fail has failed, as it would have if it had been fitted with them.
            fit = self.fits.pop(label)
            estimates = {name: row.estimate for name, row in fit.parameters.items()}
            running[self._start(label, (estimates,), True, dict(fit.searches))] = label

        with track(f"Finding the intervals of {', '.join(unfinished)}", shown, is_counted_here=True) as meter:
            for done, future in enumerate(as_completed(running), start=1):
                self._collect(running[future], future)
                meter.update(done, len(running))
        return True

    def could_lead(self, candidate: Candidate, best: str) -> bool:
        """Whether a model with no fit yet might rank above the `best`. It cannot outscore one that contains it."""
        problem = candidate.request.problem
        ceilings = [
            fit.log_likelihood + _SHORTFALL
            for label, fit in self.fits.items()
            if fit.converged and self._problem(label).model.contains(problem.model)
        ]
        leader = self.fits[best]
        further_parameters = len(problem.free) - len(leader.covariance)
        if not ceilings or further_parameters <= 0:
            return True
        # With bootstraps, a parameter may count for less than one.
        effective_parameters = leader.aic / 2 + leader.log_likelihood
        charge = min(effective_parameters / len(leader.covariance), 1.0)
        return min(ceilings) - leader.log_likelihood > charge * further_parameters

    def _start(
        self, label: str, hints: tuple[dict[str, float], ...], with_intervals: bool, searches: Searches
    ) -> Future:
        arguments = self.candidates[label].arguments
        order = FitOrder(arguments, hints, self._device, with_intervals, searches, self._is_search)
        return self._runner().call(fit_model, order)

    def _problem(self, label: str) -> Problem:
        return self.candidates[label].request.problem

    def _contained_in(self, label: str, among: Iterable[str]) -> list[str]:
        """The models whose history is a special case of this one's, and which have the same model of selection."""
        model = self._problem(label).model
        contained = []
        for other in among:
            has_the_same_selection = dfe_of(other) == dfe_of(label) and is_sharing(other) == is_sharing(label)
            if has_the_same_selection and model.contains(self._problem(other).model):
                contained.append(other)
        return contained

    def _guides_of(self, label: str, among: Iterable[str]) -> list[str]:
        """The contained models whose optima are starts for this one. One with no split says nothing of a split."""
        contained = self._contained_in(label, among)
        if not self._problem(label).is_joint:
            return contained
        return [other for other in contained if self._problem(other).model.names]

    def _has_missed_its_optimum(self, label: str) -> bool:
        beaten_at = self.fits[label].log_likelihood + _SHORTFALL
        return any(self.fits[other].log_likelihood > beaten_at for other in self._contained_in(label, self.fits))

    def _fit(self, labels: list[str]) -> None:
        """Fit these models, each once the simpler ones among them are done."""
        prerequisites = {label: set(self._guides_of(label, labels)) for label in labels}
        waiting = list(labels)
        running: dict[Future, str] = {}
        while waiting or running:
            unfinished = {*waiting, *running.values()}
            ready = [label for label in waiting if prerequisites[label].isdisjoint(unfinished)]
            free_slots = self._runner().slots - len(running)
            starting = ready[:free_slots]
            for label in starting:
                hints = tuple(self._hints(label))
                running[self._start(label, hints, self._with_intervals, {})] = label
                waiting.remove(label)

            self._report(starting, list(running.values()), waiting)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                self._collect(running.pop(future), future)

    def _report(self, starting: list[str], running: list[str], waiting: list[str]) -> None:
        """Move the meter. A log gets a line as each model starts."""
        done = len(self.fits) + len(self.failures)
        self._meter.update(done, done + len(running) + len(waiting), skipped=self._resumed)
        for label in starting:
            self._meter.description = f"Fitting {label}"
            self._meter.log()
        self._meter.description = f"Fitting {', '.join(running)}"

    def _collect(self, label: str, future: Future) -> None:
        """Keep the fit that has ended, unless it is a second one and no better."""
        earlier = self.fits.get(label)
        try:
            fit = self._runner().result(future)
        except ClusterError:
            raise
        except Exception as error:
            if earlier is None:
                self.failures[label] = in_one_line(error)
            return

        if earlier is None or fit.log_likelihood > earlier.log_likelihood:
            self.fits[label] = fit
            if self._folder:
                self._folder.store(label, fit)

    def _hints(self, label: str) -> list[dict[str, float]]:
        """Starts for a model, from the optima of the best models that it contains."""

        def best_first(other: str) -> tuple[float, str]:
            # Rounded, so that the last digits of two equal fits do not decide.
            return -round(self.fits[other].log_likelihood, 2), other

        problem = self._problem(label)
        hints = []
        for simpler in sorted(self._guides_of(label, self.fits), key=best_first)[:_MOST_SIMPLER_MODELS]:
            estimates = {name: row.estimate for name, row in self.fits[simpler].parameters.items()}
            embeddings = problem.model.embed(self._problem(simpler).model, estimates)
            for on_the_edge in itertools.islice(embeddings, _MOST_EMBEDDINGS):
                hints.append(estimates | on_the_edge)
                inside = _moved_inside(problem, on_the_edge)
                if inside != on_the_edge:
                    hints.append(estimates | inside)
        return hints


def _moved_inside(problem: Problem, values: Mapping[str, float]) -> dict[str, float]:
    """The values of the free parameters, each moved to near its typical range if it is far outside."""
    inside = {}
    for parameter in problem.free:
        if parameter.name not in values:
            continue
        low, high = parameter.typical
        lowest = _NEAR_TYPICAL * low
        # A range that ends within 1 may be that of a share, which must not pass 1.
        highest = high / _NEAR_TYPICAL if high > 1 else high
        inside[parameter.name] = min(max(values[parameter.name], lowest), highest)
    return inside
