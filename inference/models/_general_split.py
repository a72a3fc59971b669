"""The general model of two populations, of which many named ones are special cases.

Each number of each epoch is a parameter of its own. The model has a change of size in the ancestor, at least two epochs
since the split, and both kinds of mixture. What a special case lacks is given no duration, or is switched off by a
further parameter, and then costs next to nothing. Growth and pulses cost too much to compile for that, so they are
part of the general model only where the special case has them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from jaxsfs._demography import Demography
from jaxsfs._steps import Wait

from ._model import GenomePart, ModelSpec
from ._parameters import Values
from ._split_history import ANCESTOR, Direction, Era, SplitEpoch, SplitHistory
from ._splits import MIXTURES, GenomeMixture, parts_of_genome

Source = str | float
"""What sets a general parameter: the name of one of the special case's, or a constant."""

_DIRECTIONS = (Direction("1", "2"), Direction("2", "1"))
_FEWEST_EPOCHS_SINCE_THE_SPLIT = 2
_MIXTURES = [GenomeMixture(f"share{k}", f"migration{k}", f"size{k}") for k in range(len(MIXTURES))]
_MIXTURE_COUNT = "mixtures"


@dataclass(frozen=True)
class GeneralSplit:
    """A general model. `switches` has, for each epoch with rates, any parameter that is 1 if they are switched off."""

    history: SplitHistory
    switches: tuple[str | None, ...]

    def demography(self, values: Values) -> Demography:
        demography = self.history(**values)
        switches = iter(self.switches)
        steps = []
        for step in demography._steps:
            switch = next(switches) if isinstance(step, Wait) and step.routes else None
            steps.append(replace(step, is_isolated=values[switch]) if switch else step)  # type: ignore[call-arg]
        return Demography._of(demography._root, steps)

    def mixture(self, values: Values) -> list[GenomePart]:
        """Each mixture doubles the parts, so those of a special case come first."""
        parts = parts_of_genome(_MIXTURES, values)
        return [part._replace(is_present=k < 2 ** values[_MIXTURE_COUNT]) for k, part in enumerate(parts)]


class Generalised(NamedTuple):
    """A general model, and what sets each of its parameters in one special case."""

    model: GeneralSplit
    sources: dict[str, Source]


def generalised(model: ModelSpec) -> Generalised:
    """The general model of a named model of two populations."""
    assert model.splits
    before = [epoch for epoch in model.splits.epochs if epoch.era == Era.BEFORE]
    after = [epoch for epoch in model.splits.epochs if epoch.era == Era.AFTER]
    lacking = _FEWEST_EPOCHS_SINCE_THE_SPLIT - sum(not epoch.pulses for epoch in after)
    special_epochs = [
        *(before or [_epoch_of_no_time(Era.BEFORE, [ANCESTOR])]),
        *[_epoch_of_no_time(Era.AFTER, ["1", "2"])] * lacking,
        *after,
    ]

    sources = _sources_of_mixtures(model)

    def with_own_names(prefix: str, special: Mapping[Any, Source]) -> dict[Any, str]:
        names = {key: f"{prefix}.{key}" for key in special}
        sources.update(zip(names.values(), special.values(), strict=True))
        return names

    epochs = []
    switches: list[str | None] = []
    for k, epoch in enumerate(special_epochs):
        rates: Mapping[Direction, Source] = epoch.rates
        if epoch.era == Era.AFTER and not (epoch.final_sizes or epoch.pulses):
            rates = {direction: epoch.rates.get(direction, 0.0) for direction in _DIRECTIONS}
            switches.append(f"{k}.is_isolated")
            sources[f"{k}.is_isolated"] = float(not epoch.rates)
        elif rates:
            switches.append(None)
        sources[f"{k}.duration"] = epoch.duration
        general_epoch = SplitEpoch(
            epoch.era,
            duration=f"{k}.duration",
            sizes=with_own_names(f"{k}.size", epoch.sizes),
            final_sizes=with_own_names(f"{k}.final_size", epoch.final_sizes),
            rates=with_own_names(f"{k}.rate", rates),
            pulses=with_own_names(f"{k}.pulse", epoch.pulses),
        )
        epochs.append(general_epoch)
    return Generalised(GeneralSplit(SplitHistory(model.splits.names, tuple(epochs)), tuple(switches)), sources)


def _epoch_of_no_time(era: Era, living: list[str]) -> SplitEpoch:
    """An epoch with constants where the names of parameters would be."""
    duration: Any = 0.0
    size: Any = 1.0
    return SplitEpoch(era, duration, sizes=dict.fromkeys(living, size))


def _sources_of_mixtures(model: ModelSpec) -> dict[str, Source]:
    """The model's own mixtures come first. The others have no share of the genome."""
    special = [mixture for mixture in MIXTURES.values() if mixture.share in model.kinds]
    sources: dict[str, Source] = {_MIXTURE_COUNT: float(len(special))}
    for general in _MIXTURES:
        sources |= {general.share: 0.0, general.migration: 1.0, str(general.size): 1.0}
    for general, mixture in zip(_MIXTURES, special, strict=False):
        sources |= {general.share: mixture.share, general.migration: mixture.migration}
        sources[str(general.size)] = mixture.size or 1.0
    return sources
