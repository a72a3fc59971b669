"""Which of a file's spectra are the data."""

from collections.abc import Mapping
from typing import NamedTuple

from .._counts import listing, position
from ._clues import stops_at_half
from ._headings import is_selected
from ._hints import Hints
from ._refusal import Refusal, flag
from ._tally import Classes, Contents, summed


class Undecided(Refusal):
    """The file is sound, but holds several spectra and does not say how they belong together."""


class Choice(NamedTuple):
    whole: Classes
    replicates: list[Classes]
    blocks: list[Classes]
    rates: Mapping[str, float]

    def notes(self, hints: Hints) -> list[str]:
        if hints.folded is None and any(not one.folded and stops_at_half(one.counts) for one in self.whole.values()):
            return [
                "A spectrum is read as unfolded, but has no sites above n / 2. Check whether it is folded, and give "
                f"{flag('folded', False)} if it is not."
            ]
        return []


def choose(contents: Contents, hints: Hints) -> Choice:
    parts = contents.parts
    if len(parts) > 1 and (contents.are_blocks or hints.rows):
        _require_alike(parts)
    if len(parts) > 1 and (hints.rows == "blocks" or (contents.are_blocks and hints.rows is None)):
        whole = {key: summed([list(part.values())[i] for part in parts]) for i, key in enumerate(parts[0])}
        _, place = _find([whole], hints.spectrum)
        return Choice(_led_by(whole, place), [], [_led_by(part, place) for part in parts], contents.rates)
    if len(parts) > 1 and hints.rows is None and hints.spectrum is None:
        names = [one.labels[0] for part in parts for one in part.values()]
        raise Undecided(
            f"the file holds {len(names)} spectra. Take one with {flag('spectrum', 'K')}, from {listing(names)}. Or "
            f"give {flag('rows', 'blocks')} to sum parts of a genome, or {flag('rows', 'replicates')} if the others "
            "are bootstraps of the first."
        )
    index, place = _find(parts, hints.spectrum)
    others = parts[:index] + parts[index + 1 :] if hints.rows else []
    return Choice(_led_by(parts[index], place), [_led_by(part, place) for part in others], [], contents.rates)


def _require_alike(parts: list[Classes]) -> None:
    if len({tuple((one.counts.shape, one.folded) for one in part.values()) for part in parts}) > 1:
        raise Refusal(
            "the spectra differ in n, folding or classes, so they are neither blocks nor replicates. "
            f"Take one with {flag('spectrum', 'K')} alone."
        )


def _find(parts: list[Classes], spectrum: str | int | None) -> tuple[int, int]:
    """The part that holds a spectrum, and the spectrum's place in it."""
    places = [(index, place) for index, part in enumerate(parts) for place in range(len(part))]
    names = [one.labels[0] if one.counts.ndim == 1 else None for part in parts for one in part.values()]
    try:
        return places[0 if spectrum is None else position(str(spectrum), names, "spectrum")]
    except ValueError as error:
        raise Refusal(str(error)) from None


def _led_by(part: Classes, place: int) -> Classes:
    """The classes, if the one at `place` is to be the neutral one."""
    if place == 0:
        return part
    leader = list(part)[place]
    return {leader: part[leader]} | {name: one for name, one in part.items() if is_selected(name)}
