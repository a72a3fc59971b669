"""The arguments of a verb, checked and made into a `Request`, which is all that the later layers see of them.

`make_request` takes these steps:

1. It checks the options and the spectra, and finds any bootstrap replicates that were not named.
2. It finds the model of the history, and masks the entries that a filter has emptied.
3. It binds the parameters: which there are, and which of them are free.
4. It makes the `Problem`, and traces the models once to check them.
5. It checks the replicates, and records what was asked.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from jaxsfs._genotyping import LARGE_SAMPLE, Inbreeding
from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum, with_origin
from jaxsfs._values import require_choice, whole_number
from jaxsfs.io._fs import digest

from ..models._histories import Choice, find_model
from ..models._kinds import fixed_value
from ..models._model import Given, Kinds, ModelSpec
from ..models._selection import Bootstraps, Selected
from ._binding import Binding, Mentions, bind_parameters, names_by_class
from ._bins import USUAL, MassBins, Masses, checked_bins
from ._feasibility import check_that_data_suffice, check_that_two_strengths_are_affordable, traced_once
from ._finding import resampling_of, with_found_replicates
from ._forward import NEUTRAL, Forward, Portion
from ._measured import known_of_F, measured_inbreeding, notes_of, presented
from ._observation import switched_on
from ._problem import Problem, Sites
from ._ratios import NormalPrior
from ._recurrence import notes_on_recurrence
from ._resampling import CheckedReplicates
from ._screening import evenly_folded, has_faults, screened, selected_by_name, spectra_by_class
from ._several import overlap_of, portions_of, sample_of_classes
from ._units import GENERATION_TIME, Uncertainty, Units, for_the_data, uncertainties_of

INTERVALS = ("curvature", "profile", "refit")
MOST_STARTS = 10**6


@dataclass(frozen=True, kw_only=True)
class Request:
    """A checked request to fit or to sample. Fields that are not listed here are the arguments of `fit`.

    Attributes:
        spectra: the observed counts by class of sites, with any emptied entries masked.
        replicates: by class, a row of flat counts for each bootstrap replicate. It is empty if there are none.
        replicate_divergences: by class, the fixed differences of each replicate, where those are known.
        problem: the function of the parameters.
        kinds: every parameter that is reported, in order.
        notes: warnings about the input.
        options: the record of what was asked, which is stored with the result.
        hints: further starting points, by name.
        bins: those in which a distribution of S is summarised.
        given_units: the user's, with the length that the counts stand for.
        units: the `given_units`, or None if the model has real units of its own.
        uncertain_units: the range or the prior of the mutation rate and of the generation time, where those have one.
        length_source: where that length came from, in words.
        arguments: those of `make_request` that would make it again.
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
    optimizer: Any = None
    hints: tuple[dict[str, float], ...] = ()
    bins: tuple[MassBins, ...] = USUAL
    given_units: Units | None = None
    uncertain_units: dict[str, Uncertainty] = field(default_factory=dict)
    length_source: str | None = None
    replicate_divergences: dict[str, np.ndarray] = field(default_factory=dict)
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def sample(self) -> dict[str, int]:
        """The number of chromosomes of each population, by name."""
        return sample_of_classes(self.spectra, self.problem.has_several_spectra)

    @property
    def overlap(self) -> int:
        """The most of the spectra that one site can be in."""
        return self.options.get("overlap", 1)

    @property
    def measured_inbreeding(self) -> dict[str, Inbreeding]:
        """What the heterozygotes told of each population's F, by that parameter's name."""
        return measured_inbreeding(self.spectra, self.problem.has_several_spectra)

    @property
    def n(self) -> int:
        """The chromosomes of all the populations together."""
        return sum(self.sample.values())

    @property
    def steps(self) -> list[tuple[Sites, ...]]:
        """The groups of classes that are fitted in turn, each with the estimates of the earlier ones held."""
        classes = self.problem.classes
        if not self.two_step:
            return [classes]
        if self.options.get("share"):
            return [classes[:1], classes[1:]]
        return [(sites,) for sites in classes]

    @property
    def may_have_misid(self) -> bool:
        """Whether it is left to the neutral sites to tell if ancestral alleles are misidentified."""
        if self.arguments["misid"] is not None or "misid" in self.kinds:
            return False
        return not all(spectrum.folded for spectrum in self.neutral_spectra)

    @property
    def neutral_spectra(self) -> list[Spectrum]:
        return [self.spectra[sites.forward.name] for sites in self.problem.classes if not sites.forward.selection]

    def presented(self, name: str) -> Spectrum:
        """Return a class's counts as a result keeps and draws them."""
        return presented(self.spectra[name])

    def replicates_of(self, problem: Problem) -> np.ndarray | None:
        """Return a row for each bootstrap replicate, laid out as the problem's counts are."""
        if not self.replicates:
            return None
        return np.hstack([self.replicates[sites.forward.name] for sites in problem.classes])

    def with_misid(self, reason: str) -> "Request":
        """Return the same request with a misid for each unfolded class. The result will give the `reason`."""
        changes: dict[str, Any] = {"misid": True, "mends": [*self.arguments["mends"], reason]}
        return replace(make_request(**self.arguments | changes), hints=self.hints)

    def with_data(self, data: Spectrum) -> "Request":
        """Return the same request, of one class and no replicates, for another spectrum of the same shape.

        It spares most of the work of `make_request`, unless either spectrum needs something done about it.
        """
        arguments: dict[str, Any] = self.arguments | {"data": data}
        earlier = self.spectra[NEUTRAL]
        data = evenly_folded(data)
        _, length_source = for_the_data(arguments["units"], data)
        has_the_same_length = length_source == self.length_source and data.kept_share == earlier.kept_share
        is_counted_alike = data.ascertainment is earlier.ascertainment
        is_plain = not (self.options["auto_masked"] or earlier.genotyping or has_faults(data))
        if not (has_the_same_length and is_counted_alike and is_plain):
            return make_request(**arguments)

        sites = replace(self.problem.classes[0], counts=data.counts.ravel(), used=~data.mask.ravel())
        problem = replace(self.problem, classes=(sites,))
        check_that_data_suffice(problem)
        return replace(self, spectra={NEUTRAL: data}, problem=problem, arguments=arguments)


def make_request(
    data: Spectrum | Spectra | None,
    model: Choice,
    *,
    selected: Iterable[Selected] = (),
    share: Iterable[str] = (),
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
    start: Any = None,
    seed: int = 0,
    optimizer: Any = None,
    masses: Masses | None = None,
    mends: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Request:
    """Check the arguments of a verb, and return its request. Those not listed here are the arguments of `fit`.

    Args:
        mends: a line for each thing that the caller has already done about the data.
        warnings: any that the caller has about them.
    """
    if isinstance(data, Spectra) and len(data) == 1:
        (data,) = data.by_name.values()
        if isinstance(bootstraps, Mapping):
            (bootstraps,) = bootstraps.values()
    arguments = dict(locals())

    # 1. The options, the spectra, and where their replicates are.
    require_choice("intervals", intervals, INTERVALS)
    seed = whole_number("seed", seed, 0)
    if starts is not None:
        starts = whole_number("starts", starts, 1, MOST_STARTS)
    _check_types(units, optimizer)
    classes = selected_by_name(selected)
    spectra = spectra_by_class(data, classes)
    _check_that_options_suit_the_data(spectra, two_step, misid)
    share = shared_names(share)
    if share and len(classes) < 2:
        raise ValueError("--share (share=) needs two or more selected classes. Repeat --selected, or leave it out.")
    arguments = with_found_replicates(arguments | {"selected": list(classes.values()), "share": share})
    classes = selected_by_name(arguments["selected"])
    first = next(iter(spectra.values()))
    are_several = isinstance(data, Spectra)
    sample = sample_of_classes(spectra, are_several)

    # 2. The history, and the entries to leave out.
    mentions = Mentions(fixed=dict(fixed or {}), bounds=dict(bounds or {}), priors=dict(priors or {}))
    if misid is None:
        misid = _has_a_range_for_misid(spectra, classes, mentions)
    measurements = measured_inbreeding(spectra, are_several)
    inbred = [name for name, measured in measurements.items() if measured.is_evident]
    switched = [*switched_on(len(sample), misid=misid, inbreeding=inbreeding), *inbred]
    mentions = replace(mentions, switched=list(dict.fromkeys(switched)))
    generation_time = units.generation_time if units else None
    uncertain_units = uncertainties_of(units)
    units, length_source = for_the_data(units, first if isinstance(data, Spectra) else data)
    portions, assumptions = portions_of(spectra, data.x_linked) if isinstance(data, Spectra) else ({}, [])
    if not are_several:
        spectra = _with_lengths(spectra, classes, units)
    if units and units.mutation_rate is None:
        if sum(first._true_sizes) < LARGE_SAMPLE:
            raise ValueError("Real units need both a mutation rate and a sequence length. Add --mutation-rate.")
        units, length_source = None, None
    uL = units._summed_rate if units else None
    given = Given(uL, generation_time, mentions.fixed, mentions.bounds, mentions.priors, are_several=are_several)
    history, mentions = _find_history(model, sample, all(first.labels), classes, mentions, share, given)
    if GENERATION_TIME in uncertain_units and history.time_units == "years":
        raise ValueError("A graph in years has its own generation time. For a range, write the graph in generations.")
    is_inbred = inbreeding or bool(inbred) or _has_a_fixed_F(len(sample), history, mentions)
    spectra, masks = screened(spectra, auto_mask, is_inbred, are_several)
    findings = [*notes_of(spectra), *masks, *notes_on_recurrence(spectra), *assumptions]
    if unasked := [name for name in inbred if not inbreeding and name not in mentions.fixed]:
        findings.append(f"The fit has {' and '.join(unasked)}, from the heterozygotes and the spectrum together.")
    mentions_with_F, priors_of_F = known_of_F(first, measurements, mentions)

    # 3 and 4. The parameters, and the problem.
    notes = [*history.notes, *warnings]
    binding = bind_parameters(history, spectra, classes, mentions_with_F, share, portions)
    if intervals == "refit":
        _check_that_ratios_are_certain(binding)
    if start is not None:
        history = replace(history, further_starts=(_checked_start(start, binding),))
    problem = _make_problem(history, spectra, binding, priors_of_F)
    check_that_data_suffice(problem)
    labels = [spectrum.labels if are_several else first.labels for spectrum in spectra.values()]
    problem = traced_once(problem, labels, warn=notes.append)
    check_that_two_strengths_are_affordable(problem)

    # 5. The replicates, and the record.
    resampling = resampling_of(spectra, arguments["bootstraps"], classes, len(problem.free), warn=notes.append)
    if intervals == "refit" and not resampling.counts:
        raise ValueError("Intervals by refitting need replicates to refit. Give --bootstraps (bootstraps=).")
    options = {
        "misid": bool(misid),
        "inbreeding": bool(inbreeding),
        "unlinked": bool(unlinked),
        "auto_masked": bool(masks),
        "mends": [*findings, *mends, *history.mends],
        **_record_of_parameters(binding, mentions),
        "starts": starts,
        "selected": _record_of_classes(classes, binding),
        **_record_of_several_spectra(spectra, portions),
        **({"share": share} if share else {}),
        **({"uncertain_units": {name: each.text for name, each in uncertain_units.items()}} if uncertain_units else {}),
        **_record_of_rare_options(history, resampling, raw_divergence, optimizer),
    }
    return Request(
        spectra=spectra,
        replicates=resampling.counts,
        replicate_divergences=resampling.divergences,
        problem=problem,
        kinds=binding.kinds,
        priors=binding.priors,
        two_step=bool(two_step),
        intervals=intervals,
        units=None if history.graph else units,
        given_units=units,
        uncertain_units=uncertain_units,
        length_source=length_source,
        starts=starts,
        seed=seed,
        optimizer=optimizer,
        notes=tuple(notes),
        options=options,
        bins=checked_bins(masses, problem, uL),
        arguments=arguments,
    )


def shared_names(share: Iterable[str]) -> list[str]:
    """Return the names of the parameters that the selected classes share, each once. One name may stand alone."""
    names = list(share) if isinstance(share, Iterable) and not isinstance(share, str) else [share]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f'share takes the names of parameters, such as ["shape"], not {share!r}.')
    return sorted(set(map(str, names)))


def _check_types(units: Any, optimizer: Any) -> None:
    if not isinstance(units, Units | None):
        raise ValueError(f"units must be a Units, such as Units(1.3e-8, 1e7, generation_time=29), not {units!r}.")
    if optimizer is None:
        return
    import optax  # Only now, so that a plain fit never waits for it to load.

    if not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(
            f"optimizer must be an optax transformation, such as optax.adam(0.05) or optax.lbfgs(), not {optimizer!r}."
        )


def _check_that_options_suit_the_data(spectra: Mapping[str, Spectrum], two_step: bool, misid: bool | None) -> None:
    if two_step and (NEUTRAL not in spectra or len(spectra) == 1):
        raise ValueError("--two-step (two_step=True) needs both neutral data and a selected class. Add or drop it.")
    if misid and all(spectrum.folded for spectrum in spectra.values()):
        raise ValueError("A folded spectrum says nothing about misidentification. Leave out --misid (misid=True).")


def _has_a_range_for_misid(spectra: Mapping[str, Spectrum], selected: Collection[str], mentions: Mentions) -> bool:
    """Whether the misid of an unfolded class has bounds or a prior, which ask for it to be fitted."""
    for name, spectrum in spectra.items():
        misid = f"{name}.misid" if name in selected else "misid"
        if misid in mentions.ranged and not spectrum.folded:
            return True
    return False


def _has_a_fixed_F(populations: int, history: ModelSpec, mentions: Mentions) -> bool:
    """Whether an inbreeding coefficient has a value. A parameter of the history that is called F is not one."""
    names = switched_on(populations, inbreeding=True)
    return any(name in mentions.fixed and name not in history.kinds for name in names)


def _find_history(
    model: Choice,
    sample: dict[str, int],
    is_labelled: bool,
    selected: Collection[str],
    mentions: Mentions,
    share: Sequence[str],
    given: Given,
) -> tuple[ModelSpec, Mentions]:
    """Return the model of the history, and the mentions with their values and bounds in that model's units."""
    mentioned = names_by_class(mentions.names, selected)[NEUTRAL] - {*mentions.switched, *share}
    history = find_model(model, mentioned, sample, is_labelled, given)

    if given.generation_time and not (given.uL or history.graph):
        raise ValueError("Years need a mutation rate and a sequence length too. Add --mutation-rate and --length.")
    fixed, bounds = history.converted(mentions.fixed, mentions.bounds)
    for name in mentions.switched:
        if name in history.kinds:
            raise ValueError(f"The model {history.name} has a parameter {name}, which jaxsfs would add too. Rename it.")
    return history, replace(mentions, fixed=fixed, bounds=bounds)


def _check_that_ratios_are_certain(binding: Binding) -> None:
    for name, ratio in binding.ratios.items():
        if ratio.text:
            raise ValueError(
                f"Refits vary only the data, so they would leave out the uncertainty of {name}.theta_ratio. Use "
                "--intervals curvature or profile."
            )


def _with_lengths(
    spectra: Mapping[str, Spectrum], classes: Mapping[str, Selected], units: Units | None
) -> dict[str, Spectrum]:
    """Return the spectra, with the length that the units or a θ ratio imply for any that is large enough to need it."""
    neutral_length = spectra[NEUTRAL].length if NEUTRAL in spectra else None
    # A length of 1 goes with a rate that is summed over the sites already.
    if units and units.length != 1:
        neutral_length = units.length
    with_lengths = dict(spectra)
    for name, spectrum in spectra.items():
        if not neutral_length or sum(spectrum._true_sizes) < LARGE_SAMPLE:
            continue
        ratio = 1.0 if name == NEUTRAL else classes[name].theta_ratio
        if isinstance(ratio, int | float) and (name == NEUTRAL or not spectrum.length):
            with_lengths[name] = with_origin(replace(spectrum, length=neutral_length * ratio), spectrum._origin)
    return with_lengths


def _checked_start(start: Any, binding: Binding) -> dict[str, float]:
    """Return the user's start by name. A result gives the parameters that this model has too."""
    free = [parameter.name for parameter in binding.free]
    if isinstance(start, Mapping):
        if unknown := sorted(set(start) - set(free)):
            raise ValueError(f"The start names {', '.join(unknown)}, but the free parameters are: {', '.join(free)}.")
        return {name: fixed_value(name, value, binding.kinds[name]) for name, value in start.items()}
    rows = getattr(start, "parameters", {})
    if set(rows).isdisjoint(set(free) - {"theta"}):
        raise ValueError(f"The start must be values by name, or a result that has some of: {', '.join(free)}.")
    return {name: rows[name].estimate for name in free if name in rows}


def _make_problem(
    history: ModelSpec, spectra: Mapping[str, Spectrum], binding: Binding, priors_of_F: Sequence[NormalPrior]
) -> Problem:
    return Problem(
        classes=tuple(_sites(spectrum, binding.forwards[name]) for name, spectrum in spectra.items()),
        fixed=binding.fixed,
        free=binding.free,
        model=history,
        normal_priors=(*priors_of_F, *(ratio.prior for ratio in binding.ratios.values() if ratio.prior)),
    )


def _sites(spectrum: Spectrum, forward: Forward) -> Sites:
    return Sites(counts=spectrum.counts.ravel(), used=~spectrum.mask.ravel(), forward=forward)


def _record_of_parameters(binding: Binding, mentions: Mentions) -> dict[str, Any]:
    """Return what was asked of the parameters, as JSON can hold it. Bounds are text, since they may be infinite."""
    bounds = {}
    for name, ends in mentions.bounds.items():
        bounds[name] = [repr(float(end)) for end in ends]
    shared_steps: dict[str, Any] = {}
    for forward in binding.forwards.values():
        shared_steps |= forward.observation.shared_kinds
    return {
        "shared_steps": list(shared_steps),
        "fixed": {name: binding.fixed[name] for name in mentions.fixed},
        "bounds": bounds,
        "priors": {name: prior.text for name, prior in binding.priors.items()},
    }


def _record_of_several_spectra(spectra: Mapping[str, Spectrum], portions: Mapping[str, Portion]) -> dict[str, Any]:
    """Return the keys that only a fit of several neutral spectra has."""
    if not portions:
        return {}
    return {"portions": {name: asdict(portion) for name, portion in portions.items()}, "overlap": overlap_of(spectra)}


def _record_of_classes(classes: Mapping[str, Selected], binding: Binding) -> dict[str, Any]:
    record = {}
    for name, choice in classes.items():
        record[name] = {
            "dfe": _label(choice.dfe),
            "theta_ratio": binding.ratios[name].text or _label(choice.theta_ratio),
            "dominance": _label(choice.dominance),
        }
    return record


def _label(choice: Any) -> str | float | None:
    """Return a function's name, a number as a float, and anything else as it is."""
    if callable(choice):
        return getattr(choice, "__name__", "custom")
    if isinstance(choice, str | None):
        return choice
    return float(choice)


def _record_of_rare_options(
    history: ModelSpec, resampling: CheckedReplicates, raw_divergence: bool, optimizer: Any
) -> dict[str, Any]:
    """Return the keys of the record that are there only where they apply."""
    record: dict[str, Any] = {}
    if raw_divergence:
        record["correct_divergence"] = False
    if history.is_users and all(history.kinds.values()) and history.kinds:
        record["declared"] = {
            name: {"unit": kind.unit, "meaning": history.meanings.get(name, "")}
            for name, kind in history.kinds.items()
            if kind
        }
    if history.further_starts:
        (record["start"],) = history.further_starts
    if history.time_units:
        record["time_units"] = history.time_units
    if resampling.blocks:
        record["blocks"] = resampling.blocks
    if resampling.found_in:
        record["bootstraps_found_in"] = resampling.found_in
        record["bootstraps_digest"] = digest(np.hstack(list(resampling.counts.values())))
    if optimizer is not None:
        record["optimizer"] = "optax"
    return record
