"""The named models of two and three populations.

A name is a base, which says when there is migration, and any modifiers, as in "secondary-contact+symmetric+resize".
This module checks a name, lays out the epochs that it stands for, and names their parameters. Populations go by the
keys of `_split_history`: `nu2` is the size of population 2, and `m12` is migration into 1 from 2.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from ._kinds import FACTOR, LINKED_SIZE, MIGRATION, PULSE, SHARE, SPLIT_SIZE, SPLIT_TIME, Kind
from ._model import GenomePart, ModelSpec
from ._parameters import Values
from ._split_history import (
    ADMIXTURE_SHARE,
    ANCESTOR,
    Direction,
    Era,
    SplitEpoch,
    SplitHistory,
    keys_after_first_split,
    sampled_keys,
)

# The names

BASES = {
    "panmixia": "no split",
    "isolation": "no migration after splitting",
    "migration": "migration ever since splitting",
    "ancient-migration": "migration after splitting that later stopped",
    "secondary-contact": "isolation after splitting, and migration later",
    "admixture": "a split, and a third population founded from those two",
}
_SWITCHING = ("ancient-migration", "secondary-contact")
_MIGRATING = ("migration", *_SWITCHING)
_TREES = ("isolation", *_MIGRATING)
_SPLITTING = (*_TREES, "admixture")


class Modifier(NamedTuple):
    """A word that may follow a base.

    Attributes:
        meaning: a phrase for the paragraph of methods.
        bases: those that it applies to.
        populations: the numbers of populations that it applies to, least first.
        excludes: the modifiers that contradict it.
    """

    meaning: str
    bases: tuple[str, ...]
    populations: tuple[int, ...] = (2, 3)
    excludes: tuple[str, ...] = ()


MODIFIERS = {
    "symmetric": Modifier("one rate of migration for both directions", _MIGRATING),
    "adjacent": Modifier("no migration between populations 1 and 3", _MIGRATING, populations=(3,)),
    "simultaneous": Modifier(
        "one split into all three", _TREES, populations=(3,), excludes=("out2", "out3", "early", "late")
    ),
    "out2": Modifier("population 2 splitting off first", _TREES, populations=(3,), excludes=("out3",)),
    "out3": Modifier("population 3 splitting off first", _TREES, populations=(3,)),
    "hybrid1": Modifier("population 1 as the admixed one", ("admixture",), populations=(3,), excludes=("hybrid2",)),
    "hybrid2": Modifier("population 2 as the admixed one", ("admixture",), populations=(3,)),
    "early": Modifier(
        "the change in migration before the second split", _SWITCHING, populations=(3,), excludes=("late",)
    ),
    "late": Modifier("the change in migration after the second split", _SWITCHING, populations=(3,)),
    "resize": Modifier("new sizes in a later epoch", _SPLITTING),
    "shift": Modifier("new rates of migration in a later epoch", ("migration",)),
    "ended": Modifier("a last epoch of isolation", ("secondary-contact",)),
    "growth": Modifier("exponential change of size up to the present", _SPLITTING),
    "ancestor": Modifier("a change of size before splitting", tuple(BASES)),
    "pulse": Modifier("one pulse of admixture each way between populations 1 and 2", _SPLITTING),
    "barriers": Modifier("less migration in a share of the genome", _MIGRATING),
    "linked": Modifier("smaller sizes in a share of the genome, from selection at linked sites", _SPLITTING),
}


def is_split(name: str) -> bool:
    """Whether the name starts with a base of several populations."""
    return name.partition("+")[0] in BASES


def in_order(base: str, modifiers: Collection[str]) -> str:
    """The name of a model, with its modifiers in the standard order."""
    ordered = [modifier for modifier in MODIFIERS if modifier in modifiers]
    return "+".join([base, *ordered])


def fewest_populations(name: str) -> int:
    base, *modifiers = name.split("+")
    fewest = 3 if base == "admixture" else 2
    for modifier in modifiers:
        if modifier in MODIFIERS:
            fewest = max(fewest, MODIFIERS[modifier].populations[0])
    return fewest


def fault_of(name: str, count: int) -> str | None:
    """Why there is no model of this name for `count` populations, or None if there is one."""
    base, *modifiers = name.split("+")
    for modifier in modifiers:
        if modifier not in MODIFIERS:
            choices = ", ".join(f"+{choice}" for choice in MODIFIERS)
            return f"there is no modifier +{modifier}. Choose from: {choices}"
        if modifiers.count(modifier) > 1:
            return f"+{modifier} is given twice. Give it once"
        bases = MODIFIERS[modifier].bases
        if base not in bases:
            return f"+{modifier} means nothing for {base}. Leave it out, or add it to {' or '.join(bases)}"
        contradicting = set(MODIFIERS[modifier].excludes) & set(modifiers)
        if contradicting:
            return f"+{modifier} and +{min(contradicting)} contradict each other. Keep one"
    fewest = fewest_populations(name)
    if count < fewest:
        return f"it is of {fewest} populations, but the spectrum has {count}. `jaxsfs models` lists the others"
    if count > 3:
        return f"it is of 2 or 3 populations, but the spectrum has {count}. Choose some with --population"
    return None


@lru_cache(maxsize=512)
def split_model(name: str, populations: tuple[str, ...]) -> ModelSpec:
    """The model of this name, for the `populations` in the order of the spectrum's axes."""
    fault = fault_of(name, len(populations))
    if fault:
        raise ValueError(f"The model {name}: {fault}.")
    base, *modifiers = name.split("+")
    history = _history_of(base, set(modifiers), populations)
    mixtures = [mixture for modifier, mixture in MIXTURES.items() if modifier in modifiers]
    kinds = _kinds_of(history, mixtures)
    meanings = [BASES[base]] + [MODIFIERS[modifier].meaning for modifier in modifiers]
    return ModelSpec(
        name,
        history,
        kinds,
        description="; ".join(meanings),
        splits=history,
        populations=populations,
        flows=_flows_of(history),
        events=history.events(),
        mixture=partial(parts_of_genome, mixtures) if mixtures else None,
        embed=partial(_embed, history, kinds),
    )


# From a name to its epochs

# Whether there is migration in each epoch after a single split.
_MIGRATION_BY_EPOCH = {
    "panmixia": (),
    "isolation": (False,),
    "migration": (True,),
    "ancient-migration": (True, False),
    "secondary-contact": (False, True),
    "admixture": (False,),
}


class _UnnamedEpoch(NamedTuple):
    """An epoch since the first split, before its parameters are named.

    The late epochs are those that have the new sizes of +resize and the new rates of +shift.
    """

    era: Era
    has_migration: bool
    is_late: bool = False


def _history_of(base: str, modifiers: set[str], populations: tuple[str, ...]) -> SplitHistory:
    count = len(populations)
    sisters = _sisters(base, modifiers, count)
    hybrid = _hybrid(base, modifiers)
    living = {Era.BETWEEN: keys_after_first_split(count, sisters, hybrid), Era.AFTER: sampled_keys(count)}

    epochs = []
    if "ancestor" in modifiers:
        epochs.append(SplitEpoch(Era.BEFORE, duration="tau0", sizes={ANCESTOR: "nu0"}))
    outlines = _outlines(base, modifiers, has_two_foundings=bool(sisters or hybrid))
    for number, outline in enumerate(outlines, start=1):
        duration = "tau" if len(outlines) == 1 else f"tau{number}"
        epochs.append(_epoch(outline, duration, living[outline.era], modifiers, count))
    if "pulse" in modifiers:
        # The last epoch goes on after the pulses, for a further time.
        pulses = {Direction("1", "2"): "f12", Direction("2", "1"): "f21"}
        epochs.append(replace(epochs[-1], duration="tau_pulse", pulses=pulses))
    return SplitHistory(populations, tuple(epochs), sisters, hybrid)


def _sisters(base: str, modifiers: set[str], count: int) -> str:
    """The key of the ancestor of the two populations that split last, or "" if there is only one split."""
    if count < 3 or base not in _TREES or "simultaneous" in modifiers:
        return ""
    if "out2" in modifiers:
        return "13"
    if "out3" in modifiers:
        return "12"
    return "23"


def _hybrid(base: str, modifiers: set[str]) -> str:
    """The key of the population that is founded by admixture, or "" if none is."""
    if base != "admixture":
        return ""
    if "hybrid1" in modifiers:
        return "1"
    if "hybrid2" in modifiers:
        return "2"
    return "3"


def _outlines(base: str, modifiers: set[str], has_two_foundings: bool) -> list[_UnnamedEpoch]:
    """The epochs since the first split, oldest first."""
    # Whether there is migration, in each epoch between the two foundings and in each after the last.
    pattern = _MIGRATION_BY_EPOCH[base]
    between: Sequence[bool]
    if not has_two_foundings:
        between, after = (), pattern
    elif base not in _SWITCHING:
        between, after = pattern, pattern
    elif "early" in modifiers:
        between, after = pattern, pattern[1:]
    elif "late" in modifiers:
        between, after = pattern[:1], pattern
    else:
        # Migration starts or stops at the second split.
        between, after = pattern[:1], pattern[1:]
    if len(after) == 1 and ("resize" in modifiers or "shift" in modifiers):
        # The new sizes or rates need an epoch to differ from.
        after = (after[0], after[0])

    outlines = [_UnnamedEpoch(Era.BETWEEN, has_migration) for has_migration in between]
    for number, has_migration in enumerate(after, start=1):
        outlines.append(_UnnamedEpoch(Era.AFTER, has_migration, is_late=number == len(after)))
    if "ended" in modifiers:
        outlines.append(_UnnamedEpoch(Era.AFTER, has_migration=False, is_late=True))
    return outlines


def _epoch(outline: _UnnamedEpoch, duration: str, living: list[str], modifiers: set[str], count: int) -> SplitEpoch:
    """Name the parameters of an epoch in which the populations with the keys `living` are alive."""
    has_new_sizes = outline.is_late and "resize" in modifiers
    size_suffix = "_late" if has_new_sizes else ""
    sizes = {key: f"nu{key}{size_suffix}" for key in living}

    # Growth starts at the last founding, or with +resize from the new sizes.
    final_sizes = {}
    if "growth" in modifiers and outline.era == Era.AFTER and (has_new_sizes or "resize" not in modifiers):
        final_sizes = {key: f"nu{key}_final" for key in living}

    rates = {}
    if outline.has_migration:
        rate_suffix = "_late" if outline.is_late and "shift" in modifiers else ""
        for direction, name in _rates_among(living, modifiers, count).items():
            rates[direction] = name + rate_suffix
    return SplitEpoch(outline.era, duration, sizes, final_sizes, rates)


def _rates_among(living: list[str], modifiers: set[str], count: int) -> dict[Direction, str]:
    """The name of the rate in each direction in which there is migration."""
    rates = {}
    for first, second in itertools.combinations(living, 2):
        if "adjacent" in modifiers and {first, second} == {"1", "3"}:
            continue
        into_first = Direction(destination=first, source=second)
        into_second = Direction(destination=second, source=first)
        if "symmetric" in modifiers:
            rates[into_first] = rates[into_second] = "m" if count == 2 else _rate_name(into_first)
        else:
            rates[into_first] = _rate_name(into_first)
            rates[into_second] = _rate_name(into_second)
    return rates


def _rate_name(direction: Direction) -> str:
    """A name such as m12, or m1_23 where one of the two is the ancestor of sisters."""
    destination, source = direction
    if len(destination) > 1 or len(source) > 1:
        return f"m{destination}_{source}"
    return f"m{destination}{source}"


def _flows_of(history: SplitHistory) -> dict[str, tuple[str, str]]:
    """For each direction of migration, its latest rate and the latest size of its destination during migration."""
    flows = {}
    for epoch in history.epochs:
        latest_sizes = epoch.final_sizes or epoch.sizes
        for direction, rate in epoch.rates.items():
            flows[_rate_name(direction)] = (rate, latest_sizes[direction.destination])
    return flows


# Parts of the genome whose histories differ


class GenomeMixture(NamedTuple):
    """The names of a share of the genome, and of the factors on its migration and, if they differ, on its sizes."""

    share: str
    migration: str
    size: str | None = None


MIXTURES = {
    "barriers": GenomeMixture("barrier_share", migration="barrier_migration"),
    # Smaller sizes make 2·N0·m smaller by the same factor.
    "linked": GenomeMixture("linked_share", migration="linked_size", size="linked_size"),
}


def parts_of_genome(mixtures: list[GenomeMixture], values: Values) -> list[GenomePart]:
    """A model's `mixture`. The shares are independent, so two modifiers make four parts."""
    parts = [GenomePart(share=1.0, size=1.0, migration=1.0)]
    for mixture in mixtures:
        share = values[mixture.share]
        migration = values[mixture.migration]
        size = values[mixture.size] if mixture.size else 1.0
        unchanged = []
        changed = []
        for part in parts:
            unchanged.append(part._replace(share=(1 - share) * part.share))
            changed.append(GenomePart(share * part.share, size * part.size, migration * part.migration))
        parts = unchanged + changed
    return parts


# The parameters


def _kinds_of(history: SplitHistory, mixtures: list[GenomeMixture]) -> dict[str, Kind]:
    """Every parameter, in the order in which they are reported: sizes, durations, rates, and then shares."""
    sizes: list[str] = []
    rates: list[str] = []
    pulses: list[str] = []
    for epoch in history.epochs:
        sizes.extend(epoch.sizes.values())
        sizes.extend(epoch.final_sizes.values())
        rates.extend(epoch.rates.values())
        pulses.extend(epoch.pulses.values())
    durations = [epoch.duration for epoch in history.epochs]

    kinds = dict.fromkeys(sizes, SPLIT_SIZE)
    kinds |= dict.fromkeys(durations, SPLIT_TIME)
    kinds |= dict.fromkeys(rates, MIGRATION)
    kinds |= dict.fromkeys(pulses, PULSE)
    if history.hybrid:
        kinds[ADMIXTURE_SHARE] = SHARE
    for mixture in mixtures:
        kinds[mixture.share] = SHARE
        kinds[mixture.migration] = LINKED_SIZE if mixture.size else FACTOR
    return kinds


def _embed(history: SplitHistory, kinds: dict[str, Kind], simpler: ModelSpec, values: Values) -> list[dict[str, float]]:
    """A model's `embed`: each set of values at which it gives what `simpler` gives at its `values`."""
    if simpler.splits is None:
        return []
    # These stand for the parameters that have no effect where the two models are equal.
    defaults = dict.fromkeys(kinds, 1.0)
    defaults[ADMIXTURE_SHARE] = 0.5
    for mixture in MIXTURES.values():
        if mixture.share in simpler.kinds and mixture.share not in kinds:
            return []
        # With a factor of 1 the share makes no difference.
        defaults[mixture.share] = values.get(mixture.share, 0.3)
        defaults[mixture.migration] = values.get(mixture.migration, 1.0)

    matches = []
    for match in history.values_matching(simpler.splits, values, defaults):
        matches.append({name: match[name] for name in kinds})
    return matches
