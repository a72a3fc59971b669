"""The fitting of many models to one data set: side by side, simplest first, and each from those that it contains."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from typing import Any, NamedTuple

from ..batching._cluster import Cluster, ClusterError
from ..batching._row import Row
from ..batching._threads import Threads
from ..likelihood._request import Request, make_request
from ..runtime import _devices as devices
from ..runtime._progress import Meter
from ..search._starts import SAME_OPTIMUM
from ..storage._stored import Fit
from ..verbs._fit import fit_request
from ._folder import Folder

# The fits of so many simpler models are starts, each in so many of the ways in which the richer one can be it.
_RELATIVES, _WAYS = 2, 2
# How far a start is moved from the edge, on which a simpler model lies and where the likelihood has no slope.
_SHARE_OF_THE_WAY = 0.5


class Entry(NamedTuple):
    """All that a worker needs to fit one model."""

    arguments: dict[str, Any]
    hints: tuple[dict[str, float], ...]
    device: str


def fit_entry(entry: Entry) -> Fit:
    with devices.using(devices.find(entry.device)[:1]):
        return fit_request(replace(make_request(**entry.arguments), hints=entry.hints), False)


class Contest:
    """The result does not depend on which fit ends first, since each waits for all the simpler ones beside it."""

    def __init__(
        self, runner: Callable[[], Threads | Cluster], device: str, folder: Folder | None, meter: Meter
    ) -> None:
        self._runner, self._device, self._folder, self._meter = runner, device, folder, meter
        # Richer models come later and take longer, and a search may add more.
        meter.is_open_ended, meter.unit = True, "models done"
        self._resumed = 0
        self._entries: dict[str, dict[str, Any]] = {}
        self.requests: dict[str, Request] = {}
        self.fits: dict[str, Fit] = {}
        self.failures: dict[str, str] = {}

    def add(self, models: Iterable[tuple[str, dict[str, Any], Request]]) -> None:
        """Fit these, and then refit any that scores below one that it contains."""
        labels = []
        for label, arguments, request in models:
            self._entries[label], self.requests[label] = arguments, request
            if stored := self._folder and self._folder.stored(label, request):
                self.fits[label] = stored
                self._resumed += 1
            else:
                labels.append(label)
        self._fit(labels)
        self._fit([label for label in self.fits if any(map(self._beats(label), self._simpler(label, self.fits)))])

    def _beats(self, label: str) -> Callable[[str], bool]:
        return lambda other: self.fits[other].log_likelihood > self.fits[label].log_likelihood + 10 * SAME_OPTIMUM

    def _simpler(self, label: str, among: Iterable[str]) -> list[str]:
        """With the same model of selection, if there is any."""
        model, dfe = self.requests[label].problem.model, label.partition("/")[2]
        return [k for k in among if k.partition("/")[2] == dfe and model.contains(self.requests[k].problem.model)]

    def _fit(self, labels: list[str]) -> None:
        waiting = {label: set(self._simpler(label, labels)) for label in labels}
        running: dict[Future, str] = {}
        while waiting or running:
            ready = [label for label, own in waiting.items() if not own & {*waiting, *running.values()}]
            starting = ready[: self._runner().slots - len(running)]
            for label in starting:
                entry = Entry(self._entries[label], tuple(self._hints(label)), self._device)
                running[self._runner().call(fit_entry, entry)] = label
                del waiting[label]
            self._report(starting, list(running.values()), list(waiting))
            for future in wait(running, None, FIRST_COMPLETED).done:
                self._collect(running.pop(future), future)

    def _report(self, starting: list[str], running: list[str], waiting: list[str]) -> None:
        """A log gets a line as each model starts."""
        done = len(self.fits) + len(self.failures)
        self._meter.update(done, done + len(running) + len(waiting), skipped=self._resumed)
        for label in starting:
            self._meter.description = f"Fitting {label}"
            self._meter.log()
        self._meter.description = f"Fitting {', '.join(running)}"

    def _collect(self, label: str, future: Future) -> None:
        try:
            fit = self._runner().result(future)
        except ClusterError:
            raise
        except Exception as error:
            self.failures |= {} if label in self.fits else {label: Row.failed(error).error}
            return
        if label not in self.fits or fit.log_likelihood > self.fits[label].log_likelihood:
            self.fits[label] = fit
            if self._folder:
                self._folder.store(label, fit)

    def _hints(self, label: str) -> Iterator[dict[str, float]]:
        problem = self.requests[label].problem
        relatives = sorted(self._simpler(label, self.fits), key=lambda k: (-round(self.fits[k].log_likelihood, 2), k))
        for other in relatives[:_RELATIVES]:
            values = {name: row.estimate for name, row in self.fits[other].parameters.items()}
            for exact in itertools.islice(problem.model.embed(self.requests[other].problem.model, values), _WAYS):
                yield values | exact
                if (
                    inside := {p.name: _inside(exact[p.name], *p.typical) for p in problem.free if p.name in exact}
                ) != exact:
                    yield values | inside


def _inside(value: float, low: float, high: float) -> float:
    return min(max(value, _SHARE_OF_THE_WAY * low), high / _SHARE_OF_THE_WAY if high > 1 else high)
