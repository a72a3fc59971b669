"""A request to fit, checked once: the data, the models, and which parameters are free."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsfs._spectrum import Spectrum
from jaxsfs._values import needing_jax_numpy, require_choice, whole_number
from jaxsfs.io._replicate_marks import digest

from ..models._histories import Choice, find_model
from ..models._kinds import THETA, Kind
from ..models._limits import fixed_value, free_parameter
from ..models._model import Given, Kinds
from ..models._selection import Bootstraps, Selected
from ._bins import USUAL, Bins, Masses, checked_bins
from ._finding import with_found_replicates
from ._forward import NEUTRAL, Forward, sample_of, selected_forward
from ._observation import Observation, steps_for, switched_on
from ._poisson import require_spectrum
from ._problem import Problem, Sites
from ._ratios import Ratio, ratio_of
from ._resampling import resampling_of
from ._screening import has_faults, screened
from ._units import Units, for_the_data

INTERVALS = ("curvature", "profile", "refit")
MOST_STARTS = 10**6


@dataclass(frozen=True, kw_only=True)
class Request:
    """`spectra` and `replicates` are by class, and `kinds` names every parameter that is reported.

    `notes` are warnings about the input, and `options` is the record of what was asked. `hints` are further starts.
    `units` are the `given_units`, unless the model has its own. `arguments` are those that made it.
    """

    spectra: dict[str, Spectrum]
    replicates: dict[str, np.ndarray]
    problem: Problem
    kinds: Kinds
    priors: dict[str, Any]
    two_step: bool
    intervals: str
    units: Units | None
    starts: int | None
    seed: int
    notes: tuple[str, ...]
    options: dict[str, Any]
    hints: tuple[dict[str, float], ...] = ()
    bins: tuple[Bins, ...] = USUAL
    given_units: Units | None = None
    length_source: str | None = None
    replicate_divergences: dict[str, np.ndarray] = field(default_factory=dict)
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def sample(self) -> dict[str, int]:
        return sample_of(self.spectra.values())

    @property
    def n(self) -> int:
        """The chromosomes of all the populations together."""
        return sum(self.sample.values())

    @property
    def steps(self) -> list[tuple[Sites, ...]]:
        """Each is fitted with the earlier ones held."""
        return [(sites,) for sites in self.problem.classes] if self.two_step else [self.problem.classes]

    def replicates_of(self, problem: Problem) -> np.ndarray | None:
        """A row for each bootstrap replicate, laid out as the problem's counts are."""
        if not self.replicates:
            return None
        return np.hstack([self.replicates[sites.forward.name] for sites in problem.classes])

    @property
    def may_have_misid(self) -> bool:
        """Whether it is left to the neutral sites to tell if ancestral alleles are misidentified."""
        neutral = self.spectra.get(NEUTRAL)
        is_open = self.arguments["misid"] is None and "misid" not in self.kinds
        return is_open and neutral is not None and not neutral.folded

    def with_misid(self, reason: str) -> "Request":
        """The same request with a misid for each unfolded class."""
        changes: dict[str, Any] = {"misid": True, "mends": [*self.arguments["mends"], reason]}
        return replace(make_request(**self.arguments | changes), hints=self.hints)

    def with_data(self, data: Spectrum) -> "Request":
        """The same request, of one class and no replicates, for another spectrum of the same shape.

        It spares most of the checks of `make_request`, unless there is something to say of either spectrum.
        """
        arguments: dict[str, Any] = self.arguments | {"data": data}
        data = _evenly_folded(data)
        _, length_source = for_the_data(arguments["units"], data)
        is_like_it = length_source == self.length_source and data.kept_share == self.spectra[NEUTRAL].kept_share
        if not is_like_it or self.options["auto_masked"] or has_faults(data):
            return make_request(**arguments)
        problem = replace(self.problem, classes=(_sites(data, self.problem.classes[0].forward),))
        _check_data_suffice(problem)
        return replace(self, spectra={NEUTRAL: data}, problem=problem, arguments=arguments)


class UnknownParameters(ValueError):
    def __init__(self, message: str, names: Collection[str] = ()) -> None:
        super().__init__(message)
        self.names = names


class TooManyParameters(ValueError):
    pass


def make_request(
    data: Spectrum | None,
    model: Choice,
    *,
    selected: Iterable[Selected] = (),
    two_step: bool = False,
    misid: bool | None = None,
    inbreeding: bool = False,
    auto_mask: bool = True,
    raw_divergence: bool = False,
    bootstraps: Bootstraps | None = None,
    unlinked: bool = False,
    intervals: str = "curvature",
    units: Units | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Any] | None = None,
    starts: int | None = None,
    seed: int = 0,
    masses: Masses | None = None,
    is_one_of_many: bool = False,
    mends: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Request:
    """The arguments are those of `fit`. A model that is one of many runs a little slower, to share its program.

    `mends` and `warnings` say what the caller has already done about the data.
    """
    arguments = dict(locals())
    require_choice("intervals", intervals, INTERVALS)
    seed = whole_number("seed", seed, 0)
    starts = None if starts is None else whole_number("starts", starts, 1, MOST_STARTS)
    if not isinstance(units, Units | None):
        raise ValueError(f"units must be a Units, such as Units(1.3e-8, 1e7, generation_time=29), not {units!r}.")
    chosen = _by_name(selected)
    spectra = _checked_spectra(data, chosen, two_step, bool(misid))
    arguments = with_found_replicates(arguments | {"selected": list(chosen.values())})
    chosen, bootstraps = _by_name(arguments["selected"]), arguments["bootstraps"]
    fixed, bounds, priors = dict(fixed or {}), dict(bounds or {}), dict(priors or {})
    mentioned = {*fixed, *bounds, *priors}
    owned = _by_owner(mentioned, chosen)
    generation_time = units.generation_time if units else None
    units, length_source = for_the_data(units, data)
    is_labelled, uL = all(next(iter(spectra.values())).labels), units._summed_rate if units else None
    populations = next(iter(spectra.values())).counts.ndim
    if misid is None and _wants_misid(spectra, {*bounds, *priors}):
        misid = True
    switched = switched_on(populations, misid=bool(misid), inbreeding=inbreeding)
    given = Given(uL, generation_time, fixed, bounds, priors)
    found = find_model(model, owned[NEUTRAL] - set(switched), sample_of(spectra.values()), is_labelled, given)
    if generation_time and not (units or found.graph):
        raise ValueError("Years need a mutation rate and a sequence length too. Add --mutation-rate and --length.")
    fixed, bounds = found.converted(fixed, bounds)
    found = found if is_one_of_many or not found.template else replace(found, template=None)
    if clash := [name for name in switched if name in found.kinds]:
        raise ValueError(f"The model {found.name} has a parameter {clash[0]}, which jaxsfs would add too. Rename it.")
    notes = list(found.notes)
    is_inbred = inbreeding or bool(set(switched_on(populations, inbreeding=True)) & set(fixed) - set(found.kinds))
    spectra, masks = screened(spectra, auto_mask, is_inbred)
    notes += warnings
    for name, (_, default) in found.settings.items():
        if name in mentioned - set(fixed):
            raise ValueError(f"{name} is the prior's, and is not fitted. Fix it, as in --fix {name}={default:g}.")
        fixed.setdefault(name, default)

    kinds: dict[str, Kind | None] = {**found.kinds, **{name: kind for name, (kind, _) in found.settings.items()}}
    classes, held, ratios = [], dict[str, Any](), dict[str, Ratio]()
    for name, spectrum in spectra.items():
        prefix = "" if name == NEUTRAL else f"{name}."
        # A name that the model has is the model's.
        named = (s for s in steps_for(populations) if s.key(prefix) not in found.kinds)
        wanted = switched + [s.name for s in named if s.key(prefix) in (fixed if s.flag else mentioned)]
        place = f"The spectrum of {name}" if prefix else ""
        forward = Forward(name, Observation.of(spectrum.counts.shape, spectrum.folded, wanted, prefix, place))
        kinds |= forward.observation.shared_kinds
        if choice := chosen.get(name):
            kinds["theta"] = THETA
            forward, own = selected_forward(name, forward.observation, choice.dfe, choice.dominance, owned[name])
            held |= own
        kinds |= forward.kinds
        if choice:
            key = f"{prefix}theta_ratio"
            ratio = ratios[key] = ratio_of(choice, data)
            _check_ratio(name, ratio, kinds, fixed, mentioned, intervals)
            if ratio.value is None:
                kinds[key] = ratio.kind
            else:
                held[key] = ratio.value
        classes.append(_sites(spectrum, forward))
    kinds["theta"] = THETA
    if found.theta:
        held["theta"] = 1.0
        del kinds["theta"]
    held |= {name: value for name, value in found.held.items() if name not in mentioned}
    _check_names(found.name, kinds, fixed, mentioned - set(fixed), {*bounds, *priors})
    if priors:
        from ..models._priors import as_prior  # Only now, so that a plain fit never waits for numpyro to load.

        priors = {name: as_prior(name, given) for name, given in priors.items()}

    fixed = {name: fixed_value(name, value, kinds.get(name)) for name, value in (fixed | held).items()}
    ranges = {**found.bounds, **bounds, **{key: own.bounds for key, own in ratios.items() if own.bounds}}
    free = tuple(free_parameter(k, kind, ranges.get(k), priors.get(k)) for k, kind in kinds.items() if k not in fixed)
    problem = Problem(tuple(classes), fixed, free, found, beliefs=tuple(r.belief for r in ratios.values() if r.belief))
    _check_data_suffice(problem)
    problem = _matched(problem, spectra, notes.append)
    resampled = resampling_of(spectra, bootstraps, chosen, len(free), notes.append)
    if intervals == "refit" and not resampled.counts:
        raise ValueError("Intervals by refitting need replicates to refit. Give --bootstraps (bootstraps=).")
    options = {
        "misid": bool(misid),
        "inbreeding": bool(inbreeding),
        "unlinked": bool(unlinked),
        "auto_masked": bool(masks),
        "mends": [*masks, *mends, *found.mends],
        "shared_steps": list(classes[0].forward.observation.shared_kinds),
        "fixed": {name: value for name, value in fixed.items() if name in mentioned},
        "bounds": {name: [repr(float(end)) for end in ends] for name, ends in bounds.items()},
        "priors": {name: prior.text for name, prior in priors.items()},
        "starts": starts,
        "selected": {
            name: {
                "dfe": _label(choice.dfe),
                "theta_ratio": ratios[f"{name}.theta_ratio"].text or _label(choice.theta_ratio),
                "dominance": _label(choice.dominance),
            }
            for name, choice in chosen.items()
        },
    }
    if raw_divergence:
        options["correct_divergence"] = False
    if found.time_units:
        options["time_units"] = found.time_units
    if resampled.blocks:
        options["blocks"] = resampled.blocks
    if resampled.found_in:
        options["bootstraps_found_in"] = resampled.found_in
        options["bootstraps_digest"] = digest(np.hstack(list(resampled.counts.values())))
    return Request(
        spectra=spectra,
        replicates=resampled.counts,
        replicate_divergences=resampled.divergences,
        problem=problem,
        kinds=kinds,
        priors=priors,
        two_step=bool(two_step),
        intervals=intervals,
        # A model with units of its own needs no others.
        units=None if found.graph else units,
        starts=starts,
        seed=seed,
        notes=tuple(notes),
        options=options,
        bins=checked_bins(masses, problem, uL),
        given_units=units,
        length_source=length_source,
        arguments=arguments,
    )


def _sites(spectrum: Spectrum, forward: Forward) -> Sites:
    return Sites(spectrum.counts.ravel(), ~spectrum.mask.ravel(), forward)


def _label(choice: Any) -> str | float | None:
    if callable(choice):
        return getattr(choice, "__name__", "custom")
    return choice if isinstance(choice, str | None) else float(choice)


def _by_owner(names: Collection[str], classes: Collection[str]) -> dict[str, set[str]]:
    """A name is that of the class whose own name begins it, and else the history's. It loses that beginning."""
    owned: dict[str, set[str]] = {name: set() for name in (NEUTRAL, *classes)}
    for name in names:
        owner = max((own for own in classes if str(name).startswith(f"{own}.")), key=len, default=None)
        owned[owner or NEUTRAL].add(name.removeprefix(f"{owner}.") if owner else name)
    return owned


def _wants_misid(spectra: dict[str, Spectrum], ranged: set[str]) -> bool:
    """Bounds or a prior for the misid of an unfolded class ask for it to be fitted."""
    unfolded = (name for name, spectrum in spectra.items() if not spectrum.folded)
    return any(("misid" if name == NEUTRAL else f"{name}.misid") in ranged for name in unfolded)


def _by_name(selected: Iterable[Selected]) -> dict[str, Selected]:
    chosen: dict[str, Selected] = {}
    for choice in selected if isinstance(selected, Iterable) else [selected]:
        if not isinstance(choice, Selected) or not isinstance(choice.name, str):
            raise ValueError('selected takes a list such as [Selected("missense", spectrum, theta_ratio=2.31)].')
        if not choice.name or not choice.name.isprintable():
            raise ValueError(f"The name of a selected class, {choice.name!r}, must be printable text on one line.")
        if choice.name == NEUTRAL:
            raise ValueError(f"A selected class cannot be named {NEUTRAL}. Rename it (on the command line, its file).")
        if choice.name in chosen:
            raise ValueError(
                f"Two selected classes are named {choice.name}, so their parameters would be too. Rename one "
                "(on the command line, its file)."
            )
        chosen[choice.name] = choice
    return chosen


def _checked_spectra(data: Any, chosen: dict[str, Selected], two_step: bool, misid: bool) -> dict[str, Spectrum]:
    spectra = {} if data is None and chosen else {NEUTRAL: data}
    spectra |= {name: choice.data for name, choice in chosen.items()}
    for spectrum in spectra.values():
        require_spectrum(spectrum)
    first = next(iter(spectra.values()))
    for name, own in spectra.items():
        is_named = own.counts.ndim > 1 and all(own.labels) and all(first.labels)
        if own.counts.ndim != first.counts.ndim or (is_named and own.labels != first.labels):
            raise ValueError(
                f"The {name} sites are of other populations than the first class, or in another order. Give every "
                "class the same axes, with --population."
            )
    if two_step and (data is None or not chosen):
        raise ValueError("--two-step (two_step=True) needs both neutral data and a selected class. Add or drop it.")
    if misid and all(spectrum.folded for spectrum in spectra.values()):
        raise ValueError("A folded spectrum says nothing about misidentification. Leave out --misid (misid=True).")
    return {name: _evenly_folded(spectrum) for name, spectrum in spectra.items()}


def _evenly_folded(spectrum: Spectrum) -> Spectrum:
    """Some programs do not average a joint spectrum's entries at exactly half, as the model's are averaged."""
    return spectrum.fold() if spectrum.folded and spectrum.counts.ndim > 1 else spectrum


def _check_ratio(
    name: str, ratio: Ratio, kinds: Kinds, fixed: Collection[str], mentioned: Collection[str], intervals: str
) -> None:
    key, lethal = f"{name}.theta_ratio", f"{name}.p_lethal"
    if ratio.text and key in mentioned:
        raise ValueError(f"{key} is already given as {ratio.text}, so it takes no value, bounds or prior. Keep one.")
    if ratio.text and intervals == "refit":
        raise ValueError(
            f"Refits vary only the data, so they would leave out the uncertainty of {key}. Use --intervals curvature "
            "or profile."
        )
    if ratio.value is None and not ratio.text and lethal in kinds and not {lethal, key, "theta"} & set(fixed):
        raise ValueError(f"{name}: no data can tell a lethal share from a lower θ ratio. Give the ratio.")


def _check_names(model: str, kinds: Kinds, fixed: Collection[str], others: set[str], ranged: set[str]) -> None:
    if unknown := sorted({*fixed, *others} - set(kinds)):
        hint = f"It has: {', '.join(kinds)}."
        if any(name.endswith("misid") for name in unknown):
            hint = f"An unfolded spectrum has a misid with --misid (misid=True). {hint}"
        elif any(re.fullmatch("F[0-9]?", name) for name in unknown):
            hint = f"With --inbreeding (inbreeding=True) there is an F, or for several populations F1, F2, …. {hint}"
        raise UnknownParameters(f"The model {model} has no parameter {', '.join(unknown)}. {hint}", unknown)
    if both := sorted(ranged & set(fixed)):
        raise ValueError(f"{both[0]} is fixed, so it can have no bounds or prior. Give one or the other.")


def _check_data_suffice(problem: Problem) -> None:
    for sites in problem.classes:
        spectrum = f"the spectrum of {sites.forward.name}" if sites.forward.selection else "the spectrum"
        if not sites.counts @ sites.used:
            raise ValueError(
                f"There are no segregating sites: every unmasked entry of {spectrum} is 0. "
                "Check the counts and the mask."
            )
        entries = np.count_nonzero(sites.used)
        if len(problem.free) > entries and len(names := _to_be_told(problem, sites)) > entries:
            raise TooManyParameters(
                f"There are more parameters than entries: {len(names)} to fit ({', '.join(names)}) and {entries} "
                f"unmasked in {spectrum}. Choose a simpler model, or fix some parameters."
            )


def _to_be_told(problem: Problem, sites: Sites) -> list[str]:
    """The parameters that only this class can tell. The first alone must be able to tell the history."""
    elsewhere = {name for own in problem.classes for name in own.forward.names}
    elsewhere.update(problem.penalty.names if problem.penalty else ())
    is_first = sites is problem.classes[0]
    names = [name for name in problem.names if name in sites.forward.names or (is_first and name not in elsewhere)]
    return [name for name in names if name not in (own.name for own in problem.beliefs)]


def _matched(problem: Problem, spectra: dict[str, Spectrum], warn: Callable[[str], None]) -> Problem:
    """Trace the models once, which checks a user's functions, and match the history's populations to the data's."""
    classes, labels = [], next(iter(spectra.values())).labels

    def build(values: dict[str, Array]) -> None:
        with needing_jax_numpy(f"The model {problem.model.name}"):
            history = problem.history(values)
        for sites in problem.classes:
            classes.append(replace(sites, forward=(forward := sites.forward.of(history, labels, problem.model))))
            if forward.selection:
                with needing_jax_numpy(name := f"The dfe of {forward.name}"):
                    S = forward.selection({**problem.fixed, **values})
                if S is None:
                    raise ValueError(f"{name} must return a distribution or an S.")
                if forward.populations and not isinstance(S, Array | Real):
                    raise ValueError(f"{name} must be one constant S, with several populations. Give --dfe single.")

    jax.eval_shape(build, dict.fromkeys(problem.names, 1.0))
    if len(taken := classes[0].forward.populations) > 1 and not all(labels) and None in problem.model.kinds.values():
        warn(f"The spectrum does not name its populations, so its axes were taken as {', '.join(taken)}.")
    return replace(problem, classes=tuple(classes))
