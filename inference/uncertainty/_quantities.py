"""Every number that a result reports, as one function of the parameters.

An interval is found in the same way for each, so none can contradict another.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..likelihood._forward import NEUTRAL
from ..likelihood._request import Request
from ._real_units import Scaled, epochs, in_real_units
from ._sizes import Sizes, sizes_at, timelines, times_to_draw
from ._summaries import AS_STRONG, divergence_of, is_share, summaries, with_divergence

PARAMETERS, REAL_UNITS, BAND = ":parameters", ":real units", ":band"
# The ends of a magnitude's range, 0 and infinity, are no values. 0 is one for a signed number, and so is 1 for a share.
MAGNITUDE, SIGNED, SHARE = "magnitude", "signed", "share"
# Of the band's times, one in so many has a profile of its own.
_PROFILED_TIMES = 10
# Compiled code takes so many rows at a time, so that one program serves any number.
_ROWS = 32
# A mean that fewer mutations than this reach is set by a tail that no sample sees.
_FEWEST_AS_STRONG = 0.05

Values = Mapping[str, np.ndarray]


class Quantity(NamedTuple):
    """`table` is one of those above, or a class's name. It `follows` from those parameters, and perhaps from θ."""

    table: str
    name: str
    scale: str
    follows: tuple[str, ...]
    is_profiled: bool = True


class Quantities:
    """`estimates` holds every parameter. `meaningless` marks the quantities that are not to be reported at all."""

    def __init__(self, request: Request, estimates: Mapping[str, float], with_band: bool) -> None:
        self._request, self._times, with_band = request, None, with_band and not request.problem.is_joint
        neutral = request.spectra.get(NEUTRAL)
        counted = ((name, divergence_of(neutral, own)) for name, own in request.spectra.items() if name != NEUTRAL)
        self.divergences = {f":divergence of {name}": own for name, own in counted if own}
        self.estimates = dict(estimates) | {key: own[1] / own[0] for key, own in self.divergences.items()}
        self.are_parameters = not with_band and has_only_parameters(request)
        self._theta = estimates["theta"] * (theta(estimates) if (theta := request.problem.model.theta) else 1.0)
        self.meaningless: set[Quantity] = set()
        if self.are_parameters:
            self.all = parameters_of(request)
            self.values = np.array([estimates[name] for name in request.problem.names], float)
            return
        values = self._filled({})
        if with_band:
            self._times, self._seen = times_to_draw(self._of_model(timelines, values), request.n)
        every = [(key, own[0]) for key, own in self._each(values)]
        found = {key: value for key, value in every if np.isfinite(value)}
        for key in [key for key in found if key.name == AS_STRONG]:
            if found.pop(key) < _FEWEST_AS_STRONG:
                means = {(key.table, "mean"), (REAL_UNITS, f"{key.table}.mean_s")}
                self.meaningless |= {other for other in found if other[:2] in means}
        self.all, self.values = list(found), np.array(list(found.values()))
        self._kept = np.array([key in found for key, _ in every], bool)

    def sizes(self, estimate: np.ndarray, band: np.ndarray) -> Sizes | None:
        """From the estimates of all the quantities, and from their lower and upper ends."""
        if self._times is None:
            return None
        is_size = np.array([key.table == BAND and key.name.startswith("size") for key in self.all])
        return Sizes(self._times, estimate[is_size], band[0][is_size], band[1][is_size], self._seen)

    def __call__(self, varied: Values) -> np.ndarray:
        """A row of them for each entry of the arrays in `varied`. Other parameters stay at their estimates."""
        if self.are_parameters:
            return np.array([self._filled(varied)[key.name] for key in self.all]).T
        return np.array([own for _, own in self._each(self._filled(varied))])[self._kept].T

    def _filled(self, varied: Values) -> Values:
        count = len(next(iter(varied.values()))) if varied else 1
        return {name: varied[name] if name in varied else np.full(count, v) for name, v in self.estimates.items()}

    def _of_model(self, function: Callable[..., Any], values: Values) -> Any:
        model = self._request.problem.model
        return _in_rows(partial(function, model), {name: values[name] for name in (*model.names, "theta")})

    def _each(self, values: Values) -> Iterator[tuple[Quantity, np.ndarray]]:
        with np.errstate(all="ignore"):
            yield from ((key, values[key.name]) for key in parameters_of(self._request))
            if theta := self._request.problem.model.theta:
                values = {**values, "theta": theta(values) * values["theta"]}
                yield Quantity(PARAMETERS, "theta", MAGNITUDE, ()), values["theta"]
            yield from (of_selection := list(self._of_selection(values)))
            if units := self._request.units:
                N0 = values["theta"] / (4 * units.mutation_rate * units.length)
                yield Quantity(REAL_UNITS, "N0", MAGNITUDE, ("theta",)), N0
                for scaled, scale, follows in self._scaled(values, of_selection):
                    for name, own in in_real_units(units, N0, scaled).items():
                        yield Quantity(REAL_UNITS, name, scale, follows), own
            if self._times is not None:
                sizes, begun = sizes_at(self._times, self._of_model(timelines, values), values["theta"] / self._theta)
                yield from zip(_sizes(len(self._times)), sizes.T, strict=True)
                # The band is widest where a sudden change may lie, so its time has a profile too.
                yield from ((Quantity(BAND, f"change {k}", MAGNITUDE, ()), own) for k, own in enumerate(begun.T))

    def _scaled(self, values: Values, of_selection: list[Any]) -> Iterator[tuple[Scaled, str, tuple[str, ...]]]:
        """Whatever has a real unit, with its scale and the parameters that it follows."""
        model = self._request.problem.model
        for name, kind in self._request.kinds.items():
            if kind and kind.unit:
                yield Scaled(name, kind.unit, values[name]), MAGNITUDE if kind.logarithmic else SIGNED, (name,)
        for name, (rate, size) in model.flows.items():
            yield Scaled(name, "migrants", values[rate] * values[size]), SIGNED, (rate, size)
        for (name, unit), own in self._of_model(epochs, values).items() if None in model.kinds.values() else ():
            yield Scaled(name, unit, own), MAGNITUDE if unit in ("size", "time") else SIGNED, model.names
        for key, own in of_selection:
            if key.name == "mean":
                yield Scaled(f"{key.table}.mean", "strength", own), key.scale, key.follows

    def _of_selection(self, values: Values) -> Iterator[tuple[Quantity, np.ndarray]]:
        for forward in (sites.forward for sites in self._request.problem.classes if sites.forward.selection):
            own = {name: values[name] for name in (*forward.names, "theta")}
            omega, key = None, f":divergence of {forward.name}"
            if key in self.divergences:
                omega = values[key] * self.divergences[key][2] / own[f"{forward.prefix}theta_ratio"]
            found = with_divergence(dict(_in_rows(partial(summaries, forward, self._request.bins), own)), omega)
            for name, column in found.items():
                is_magnitude = name == "omega" or (name == "mean" and "alpha" not in found)
                scale = SHARE if is_share(name) else MAGNITUDE if is_magnitude else SIGNED
                follows = (*forward.names, "theta") if name.startswith("mass_s") else forward.names
                yield Quantity(forward.name, name, scale, follows), column


def has_only_parameters(request: Request) -> bool:
    return not (request.units or request.problem.has_selection or request.problem.model.theta)


def parameters_of(request: Request) -> list[Quantity]:
    def scale(name: str, is_logarithmic: bool) -> str:
        kind = request.kinds[name]
        return SHARE if kind and not kind.is_open else MAGNITUDE if is_logarithmic else SIGNED

    return [Quantity(PARAMETERS, p.name, scale(p.name, p.logarithmic), (p.name,)) for p in request.problem.free]


@cache
def _sizes(count: int) -> list[Quantity]:
    return [
        Quantity(BAND, f"size {k}", MAGNITUDE, (), k % _PROFILED_TIMES == 0 or k == count - 1) for k in range(count)
    ]


def _in_rows(function: Callable[[Values], Any], values: Values) -> Any:
    count = len(next(iter(values.values())))
    rows = np.minimum(np.arange(-(-count // _ROWS) * _ROWS), count - 1).reshape(-1, _ROWS)
    pieces = [function({name: own[some] for name, own in values.items()}) for some in rows]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)
