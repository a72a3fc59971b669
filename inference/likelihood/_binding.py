"""Which parameters a fit or a simulation has, what each belongs to, and which are free.

A parameter belongs to the history, as `nu` does; to the sampled individuals, as `F` does; or to one class of sites, as
`missense.shape` does. One that the selected classes share has no prefix, as `shape`. Some exist only once
the user mentions them: a step of the observation, or an argument with a default in a user's function.

`bind_class` settles that for one class of sites, for every verb. `bind_parameters` does so for all the classes of a
fit, and then gives each parameter its fixed value or its range.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from jaxsfs._spectrum import Spectrum

from ..models._kinds import THETA, Kind, fixed_value, free_parameter
from ..models._model import Kinds, ModelSpec
from ..models._parameters import FreeParameter
from ..models._selection import Selected, find_dominance, find_selection, for_several_populations
from ._forward import NEUTRAL, Forward, Portion
from ._observation import Observation, steps_for
from ._ratios import Ratio, ratio_of
from ._several import numbers_of


class UnknownParameters(ValueError):
    """The user mentioned `names` that the model does not have."""

    def __init__(self, message: str, names: Collection[str] = ()) -> None:
        super().__init__(message)
        self.names = names


@dataclass(frozen=True)
class Mentions:
    """What the user said about parameters, by their full names.

    Attributes:
        fixed: their values.
        bounds: their lowest and highest values.
        priors: their priors, as they were given.
        switched: the steps of the observation that a flag has turned on.
    """

    fixed: Mapping[str, Any]
    bounds: Mapping[str, Any]
    priors: Mapping[str, Any]
    switched: Collection[str] = ()

    @property
    def ranged(self) -> set[str]:
        """The names that have bounds or a prior."""
        return {*self.bounds, *self.priors}

    @property
    def names(self) -> set[str]:
        """The names that have a value, bounds or a prior."""
        return {*self.fixed, *self.bounds, *self.priors}


def names_by_class(names: Collection[str], selected: Collection[str]) -> dict[str, set[str]]:
    """Sort full names by the selected class whose name begins them, and drop that prefix.

    The rest are the history's or the neutral sites', and are under `NEUTRAL`.
    """
    by_class: dict[str, set[str]] = {owner: set() for owner in (NEUTRAL, *selected)}
    for name in names:
        owners = [owner for owner in selected if str(name).startswith(f"{owner}.")]
        if owners:
            # A class's name may have a dot in it, so "a.b.shape" belongs to "a.b" and not to "a".
            owner = max(owners, key=len)
            by_class[owner].add(name.removeprefix(f"{owner}."))
        else:
            by_class[NEUTRAL].add(name)
    return by_class


class SelectionChoice(NamedTuple):
    """The `dfe` and the `dominance` of `Selected`, and the names of the class that are `mentioned`, without prefix."""

    dfe: Any
    dominance: Any
    mentioned: Collection[str]
    shared: Collection[str] = ()


def bind_class(
    name: str,
    observation: Observation,
    selection: SelectionChoice | None,
    history: ModelSpec,
    mentions: Mentions,
    place: str,
) -> tuple[Forward, dict[str, Any]]:
    """Return the forward model of one class of sites, and the values that it holds: its h, if that is a number.

    `observation` has no steps yet, and gains those that are asked for. `place` is what a refusal calls the spectrum.
    """
    forward = Forward(name, observation)
    held: dict[str, Any] = {}
    if selection is not None:
        forward, held = _under_selection(forward, selection)

    wanted = list(mentions.switched)
    for step in steps_for(len(observation.shape), numbers=observation.numbers):
        full_name = step.key(observation.prefix)
        if full_name in history.kinds or full_name in forward.kinds:
            continue  # The name is taken by a model, which the user must mean.
        is_asked_for = full_name in mentions.fixed or (not step.flag and full_name in mentions.ranged)
        if is_asked_for:
            wanted.append(step.name)
    return replace(forward, observation=observation.with_steps(wanted, place)), held


def _under_selection(forward: Forward, choice: SelectionChoice) -> tuple[Forward, dict[str, Any]]:
    """Return the class with its models of S and of h, and the value of h if that is held."""
    selection = find_selection(choice.dfe, choice.mentioned)
    if len(forward.observation.shape) > 1:
        selection = for_several_populations(selection)
    dominance = find_dominance(choice.dominance, set(choice.mentioned) - set(selection.kinds))
    forward = replace(forward, selection=selection.prefixed(forward.prefix, choice.shared))
    if dominance is None:
        return forward, {}

    if shared := sorted(set(selection.kinds) & set(dominance.kinds)):
        raise ValueError(f"{forward.name}: its dfe and its dominance both have a parameter {shared[0]}. Rename one.")
    held = {}
    if not dominance.is_constant_dominance:
        if selection.changes_in_time:
            raise ValueError(f"{forward.name}: h cannot be a function of an S that changes. Give a number for it.")
    elif choice.dominance not in ("free", 0.5):
        if "h" in choice.shared:
            raise ValueError(f"{forward.name} has a fixed dominance, so h cannot be shared. Give --dominance free.")
        if "h" in choice.mentioned:
            raise ValueError(f"{forward.prefix}h is already fixed, by the dominance of {choice.dominance}. Keep one.")
        held[f"{forward.prefix}h"] = choice.dominance
    return replace(forward, dominance=dominance.prefixed(forward.prefix, choice.shared)), held


class Binding(NamedTuple):
    """The parameters of a fit.

    Attributes:
        forwards: the forward model of each class of sites, by the class's name.
        kinds: every parameter that is reported, in the order of the report.
        fixed: the checked value of each parameter that is not fitted, reported or not.
        free: the parameters that are fitted.
        priors: the user's, checked.
        ratios: the θ ratio of each selected class, by the class's name.
    """

    forwards: dict[str, Forward]
    kinds: Kinds
    fixed: dict[str, float]
    free: tuple[FreeParameter, ...]
    priors: dict[str, Any]
    ratios: dict[str, Ratio]


def bind_parameters(
    history: ModelSpec,
    spectra: Mapping[str, Spectrum],
    selected: Mapping[str, Selected],
    mentions: Mentions,
    share: Collection[str],
    portions: Mapping[str, Portion],
) -> Binding:
    """Find the parameters of a fit of these classes, and refuse whatever was said of them that cannot hold.

    There are `portions` only if the classes are several neutral spectra.
    """
    held = _default_settings(history, mentions)
    mentioned_by_class = names_by_class(mentions.names, selected)
    forwards = {}
    ratios = {}
    for name, spectrum in spectra.items():
        if portions:
            observation = replace(Observation.of(spectrum), numbers=numbers_of(spectrum, spectra))
            forward, _ = bind_class(name, observation, None, history, mentions, f"The spectrum {name}")
            forwards[name] = replace(forward, portion=portions[name])
            continue
        if name == NEUTRAL:
            forwards[name], _ = bind_class(name, Observation.of(spectrum), None, history, mentions, "The spectrum")
            continue
        observation = Observation.of(spectrum, prefix=f"{name}.")
        mentioned = mentioned_by_class[name] | mentions.names.intersection(share)
        choice = SelectionChoice(selected[name].dfe, selected[name].dominance, mentioned, share)
        forwards[name], held_h = bind_class(name, observation, choice, history, mentions, f"The spectrum of {name}")
        held |= held_h
        ratios[name] = ratio_of(selected[name], spectra.get(NEUTRAL))
        _check_shared(forwards[name], history, share)
        _check_ratio(forwards[name], ratios[name], mentions)

    kinds = _reported_kinds(history, forwards, ratios)
    _check_names(history, kinds, mentions)
    priors = _checked_priors(mentions.priors)

    bounds = {**history.bounds, **mentions.bounds}
    for name, ratio in ratios.items():
        if ratio.value is not None:
            held[f"{name}.theta_ratio"] = ratio.value
        elif ratio.bounds:
            bounds[f"{name}.theta_ratio"] = ratio.bounds
    if history.theta:
        # The model's own θ multiplies this one.
        held["theta"] = 1.0
    for name, value in history.held.items():
        if name not in mentions.names:
            held[name] = value

    fixed = {}
    for name, value in {**mentions.fixed, **held}.items():
        fixed[name] = fixed_value(name, value, kinds.get(name))
    free = []
    for name, kind in kinds.items():
        if name not in fixed:
            free.append(free_parameter(name, kind, bounds.get(name), priors.get(name)))
    return Binding(forwards=forwards, kinds=kinds, fixed=fixed, free=tuple(free), priors=priors, ratios=ratios)


def _default_settings(history: ModelSpec, mentions: Mentions) -> dict[str, Any]:
    """Return the default of each setting of the model's penalty that the user has not fixed."""
    defaults = {}
    for name, (_, default) in history.settings.items():
        if name in mentions.fixed:
            continue
        if name in mentions.ranged:
            raise ValueError(f"{name} is the prior's, and is not fitted. Fix it, as in --fix {name}={default:g}.")
        defaults[name] = default
    return defaults


def _reported_kinds(history: ModelSpec, forwards: Mapping[str, Forward], ratios: Mapping[str, Ratio]) -> Kinds:
    """Return the kinds of the parameters in order: the history's, the neutral sites', θ, and each selected class's."""
    kinds: dict[str, Kind | None] = dict(history.kinds)
    for name, (kind, _) in history.settings.items():
        kinds[name] = kind
    for name, forward in forwards.items():
        kinds |= forward.observation.shared_kinds
        if forward.selection is None:
            kinds |= forward.kinds
            kinds["theta"] = THETA
        else:
            kinds["theta"] = THETA
            kinds |= forward.kinds
            if ratios[name].value is None:
                kinds[f"{name}.theta_ratio"] = ratios[name].kind
    if history.theta:
        del kinds["theta"]  # It follows from the other parameters.
    return kinds


def _check_shared(forward: Forward, history: ModelSpec, share: Collection[str]) -> None:
    shareable = [name for model in (forward.selection, forward.dominance) if model for name in model.kinds]
    for name in share:
        if name not in shareable:
            hint = " A fitted h needs --dominance free." if name == "h" else ""
            raise ValueError(f"{forward.name} has no parameter {name} to share. It has: {', '.join(shareable)}.{hint}")
        if name in history.kinds or name == "theta":
            raise ValueError(f"{name} cannot be shared, since the model {history.name} has that name too. Rename one.")


def _check_ratio(forward: Forward, ratio: Ratio, mentions: Mentions) -> None:
    ratio_name = f"{forward.prefix}theta_ratio"
    if ratio.text and ratio_name in mentions.names:
        raise ValueError(
            f"{ratio_name} is already given as {ratio.text}, so it takes no value, bounds or prior. Keep one."
        )

    # Lethal mutations never segregate, so the data show only the product of θ, the ratio and the share that is not.
    lethal_share = "p_lethal" if "p_lethal" in forward.kinds else f"{forward.prefix}p_lethal"
    is_free = ratio.value is None and not ratio.text
    if is_free and lethal_share in forward.kinds and {lethal_share, ratio_name, "theta"}.isdisjoint(mentions.fixed):
        raise ValueError(f"{forward.name}: no data can tell a lethal share from a lower θ ratio. Give the ratio.")


def _check_names(history: ModelSpec, kinds: Kinds, mentions: Mentions) -> None:
    if unknown := sorted(mentions.names - set(kinds)):
        hint = f"It has: {', '.join(kinds)}."
        if any(name.endswith("misid") for name in unknown):
            hint = f"An unfolded spectrum has a misid with --misid (misid=True). {hint}"
        elif any(re.fullmatch("F[0-9]?", name) for name in unknown):
            hint = f"With --inbreeding (inbreeding=True) there is an F, or for several populations F1, F2, …. {hint}"
        raise UnknownParameters(f"The model {history.name} has no parameter {', '.join(unknown)}. {hint}", unknown)
    if both := sorted(mentions.ranged & set(mentions.fixed)):
        raise ValueError(f"{both[0]} is fixed, so it can have no bounds or prior. Give one or the other.")


def _checked_priors(given: Mapping[str, Any]) -> dict[str, Any]:
    if not given:
        return {}
    from ..models._priors import as_prior  # Only now, so that a plain fit never waits for numpyro to load.

    return {name: as_prior(name, prior) for name, prior in given.items()}
