"""The named models of two and three populations: a pattern of migration, and modifiers that combine."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

from ._kinds import FACTOR, LINKED_SIZE, MIGRATION, PULSE, SHARE, SPLIT_SIZE, SPLIT_TIME, Kind
from ._model import Model, Part
from ._plan import AFTER, ANCESTOR, BEFORE, BETWEEN, Plan, Stage, Values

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
    """It applies to the `bases`, with those numbers of `populations`, and not together with what it `excludes`."""

    meaning: str
    bases: tuple[str, ...]
    populations: tuple[int, ...] = (2, 3)
    excludes: tuple[str, ...] = ()


MODIFIERS = {
    "symmetric": Modifier("one rate of migration for both directions", _MIGRATING),
    "adjacent": Modifier("no migration between populations 1 and 3", _MIGRATING, (3,)),
    "simultaneous": Modifier("one split into all three", _TREES, (3,), ("out2", "out3", "early", "late")),
    "out2": Modifier("population 2 splitting off first", _TREES, (3,), ("out3",)),
    "out3": Modifier("population 3 splitting off first", _TREES, (3,)),
    "hybrid1": Modifier("population 1 as the admixed one", ("admixture",), (3,), ("hybrid2",)),
    "hybrid2": Modifier("population 2 as the admixed one", ("admixture",), (3,)),
    "early": Modifier("the change in migration before the second split", _SWITCHING, (3,), ("late",)),
    "late": Modifier("the change in migration after the second split", _SWITCHING, (3,)),
    "resize": Modifier("new sizes in a later epoch", _SPLITTING),
    "shift": Modifier("new rates of migration in a later epoch", ("migration",)),
    "ended": Modifier("a last epoch of isolation", ("secondary-contact",)),
    "growth": Modifier("exponential change of size up to the present", _SPLITTING),
    "ancestor": Modifier("a change of size before splitting", tuple(BASES)),
    "pulse": Modifier("one pulse of admixture each way between populations 1 and 2", _SPLITTING),
    "barriers": Modifier("less migration in a share of the genome", _MIGRATING),
    "linked": Modifier("smaller sizes in a share of the genome, from selection at linked sites", _SPLITTING),
}
# For each that makes a mixture: the kind of its factor, and how that scales durations and rates of migration.
_MIXTURES: dict[str, tuple[str, str, Kind, Callable[[Any], tuple[Any, Any]]]] = {
    "barriers": ("barrier_share", "barrier_migration", FACTOR, lambda factor: (1.0, factor)),
    "linked": ("linked_share", "linked_size", LINKED_SIZE, lambda factor: (factor, factor)),
}


def is_split(name: str) -> bool:
    return name.partition("+")[0] in BASES


def fewest_populations(name: str) -> int:
    base, *modifiers = name.split("+")
    return max([3 if base == "admixture" else 2, *(MODIFIERS[k].populations[0] for k in modifiers if k in MODIFIERS)])


def fault_of(name: str, count: int) -> str | None:
    """Why there is no such model of so many populations, if so."""
    base, *modifiers = name.split("+")
    for key in modifiers:
        if key not in MODIFIERS:
            return f"there is no modifier +{key}. Choose from: {', '.join(f'+{own}' for own in MODIFIERS)}"
        if modifiers.count(key) > 1:
            return f"+{key} is given twice. Give it once"
        if base not in MODIFIERS[key].bases:
            return f"+{key} means nothing for {base}. Leave it out, or add it to {' or '.join(MODIFIERS[key].bases)}"
        if clash := set(MODIFIERS[key].excludes) & set(modifiers):
            return f"+{key} and +{min(clash)} contradict each other. Keep one"
    if count < (fewest := fewest_populations(name)):
        return f"it is of {fewest} populations, but the spectrum has {count}. `jaxsfs models` lists the others"
    if count > 3:
        return f"it is of 2 or 3 populations, but the spectrum has {count}. Choose some with --population"
    return None


def in_order(base: str, modifiers: set[str]) -> str:
    return "+".join([base, *(key for key in MODIFIERS if key in modifiers)])


@lru_cache(maxsize=512)
def split_model(name: str, populations: tuple[str, ...]) -> Model:
    if fault := fault_of(name, len(populations)):
        raise ValueError(f"The model {name}: {fault}.")
    base, *modifiers = name.split("+")
    plan, mixtures = (
        _plan(base, set(modifiers), populations),
        [own for key, own in _MIXTURES.items() if key in modifiers],
    )
    kinds = dict(_kinds(plan)) | {
        name: kind for share, factor, own, _ in mixtures for name, kind in ((share, SHARE), (factor, own))
    }
    flows = {
        f"m{destination}{'_' * (len(destination + source) > 2)}{source}": (
            str(rate),
            dict(stage.finals or stage.sizes)[destination],
        )
        for stage in plan.stages
        for (destination, source), rate in stage.rates
    }
    # Growth and admixture have numbers that are worked out from the parameters.
    is_plain = not mixtures and "growth" not in modifiers and not plan.hybrid
    return Model(
        name,
        plan,
        kinds,
        description="; ".join([BASES[base], *(MODIFIERS[key].meaning for key in modifiers)]),
        embed=partial(_embed, plan, kinds),
        populations=populations,
        flows=flows,
        events=plan.events(),
        mixture=partial(_mixture, mixtures) if mixtures else None,
        template=plan.widened() if is_plain else None,
    )


def _plan(base: str, modifiers: set[str], names: tuple[str, ...]) -> Plan:
    leaves = [str(k + 1) for k in range(len(names))]
    hybrid = next((key for key in "12" if f"hybrid{key}" in modifiers), "3") * (base == "admixture")
    outer = next((key for key in "23" if f"out{key}" in modifiers), "1")
    is_tree = len(names) == 3 and base in _TREES and "simultaneous" not in modifiers
    sisters = "".join(key for key in leaves if key != outer) * is_tree

    # Whether there is migration, in each epoch between the two splits and in each after the last.
    after = {
        "panmixia": [],
        "migration": [True],
        "ancient-migration": [True, False],
        "secondary-contact": [False, True],
    }.get(base, [False])
    between = after[:1] if sisters or hybrid else []
    if between and base in _SWITCHING:
        between, after = (
            (after, after[1:]) if "early" in modifiers else (between, after if "late" in modifiers else after[1:])
        )
    after = after * 2 if len(after) == 1 and modifiers & {"resize", "shift"} else after
    late, after = len(after) - 1, after + [False] * ("ended" in modifiers)
    count = len(between) + len(after)
    durations = iter(["tau"] if count == 1 else [f"tau{k + 1}" for k in range(count)])

    def stage(era: int, keys: list[str], migrates: bool, is_late: bool) -> Stage:
        sizes = tuple((key, f"nu{key}{'_late' * (is_late and 'resize' in modifiers)}") for key in keys)
        grows = era == AFTER and "growth" in modifiers and (is_late or "resize" not in modifiers)
        routes = [route for pair in itertools.combinations(keys, 2) for route in (pair, pair[::-1]) if migrates]
        routes = [route for route in routes if "adjacent" not in modifiers or set(route) != {"1", "3"}]
        rates = tuple(
            (route, _rate(route, keys, modifiers, len(names)) + "_late" * (is_late and "shift" in modifiers))
            for route in routes
        )
        return Stage(era, next(durations), sizes, tuple((key, f"nu{key}_final") for key in keys if grows), rates)

    stages = [Stage(BEFORE, "tau0", ((ANCESTOR, "nu0"),))] * ("ancestor" in modifiers)
    first = [outer, sisters] if sisters else [key for key in leaves if key != hybrid]
    stages += [stage(BETWEEN, first, migrates, False) for migrates in between]
    stages += [stage(AFTER, leaves, migrates, k >= late) for k, migrates in enumerate(after)]
    if "pulse" in modifiers:
        stages.append(stages[-1]._replace(duration="tau_pulse", pulses=((("1", "2"), "f12"), (("2", "1"), "f21"))))
    return Plan(names, tuple(stages), sisters, hybrid)


def _rate(route: tuple[str, str], keys: list[str], modifiers: set[str], count: int) -> str:
    if "symmetric" in modifiers and count == 2:
        return "m"
    ends = sorted(route, key=keys.index) if "symmetric" in modifiers else route
    return "m" + ("_" if len("".join(route)) > 2 else "").join(ends)


def _kinds(plan: Plan) -> Iterator[tuple[str, Kind]]:
    yield from ((name, SPLIT_SIZE) for stage in plan.stages for _, name in (*stage.sizes, *stage.finals))
    yield from ((str(stage.duration), SPLIT_TIME) for stage in plan.stages)
    yield from ((str(name), MIGRATION) for stage in plan.stages for _, name in stage.rates)
    yield from ((name, PULSE) for stage in plan.stages for _, name in stage.pulses)
    yield from [("f", SHARE)] * bool(plan.hybrid)


def _mixture(mixtures: list[Any], values: Values) -> list[Part]:
    """The shares are independent, so two modifiers make four parts."""
    parts = [Part(1.0, 1.0, 1.0)]
    for share, factor, _, scales in mixtures:
        size, rate = scales(values[factor])
        changed = [Part(values[share] * part.share, size * part.size, rate * part.migration) for part in parts]
        parts = [*(part._replace(share=(1 - values[share]) * part.share) for part in parts), *changed]
    return parts


def _embed(plan: Plan, kinds: dict[str, Kind], simpler: Model, values: Values) -> list[dict[str, float]]:
    mixing = {name: value for share, factor, *_ in _MIXTURES.values() for name, value in ((share, 0.3), (factor, 1.0))}
    if not isinstance(simpler.make, Plan) or not set(simpler.kinds) & set(mixing) <= set(kinds):
        return []
    defaults = {name: 0.5 if kind is SHARE else 1.0 for name, kind in kinds.items()} | mixing
    found = plan.matches(simpler.make, values, defaults | {name: values[name] for name in mixing if name in values})
    return [{name: own[name] for name in kinds} for own in found]
