"""Telling a file's format from its content and name, and holding what it gives against the user's hints."""

import math
from pathlib import Path

from . import _angsd, _dfe_alpha, _dofe, _fastsimcoal, _fs, _multidfe, _polydfe, _stairway, _table, _winsfs
from ._folding import folded_despite_its_label
from ._hints import Hints
from ._refusal import Refusal, flag
from ._tally import Contents, Tally
from ._text import Text

# Formats with a mark of their own come before those known only by the lengths of their lines.
_RECOGNISED = {
    "winsfs": _winsfs,
    "stairway": _stairway,
    "fastsimcoal": _fastsimcoal,
    "multidfe": _multidfe,
    "dfe-alpha": _dfe_alpha,
    "polydfe": _polydfe,
    "fs": _fs,
    "dofe": _dofe,
    "angsd": _angsd,
}


def read_contents(path: Path, hints: Hints) -> Contents:
    text = Text(path, hints)
    name = hints.format or next((name for name, module in _RECOGNISED.items() if module.recognises(text)), "table")
    contents = folded_despite_its_label(_RECOGNISED.get(name, _table).read(text), hints)
    shapes = {tally.counts.shape for part in contents.parts for tally in part.values()}
    if hints.shape is not None and tuple(hints.shape) not in shapes:
        raise Refusal(f"the file gives its shape as {min(shapes)}. Drop {flag('shape', tuple(hints.shape))}.")
    if hints.n is not None and not any(hints.n + 1 in shape for shape in shapes):
        raise Refusal(
            f"the file has n = {' and '.join(str(size - 1) for size in min(shapes))} chromosomes. Drop "
            f"{flag('n', hints.n)}; to take fewer, use --project."
        )
    if hints.total_sites is None:
        return contents
    parts = [{key: _scaled(tally, hints.total_sites) for key, tally in part.items()} for part in contents.parts]
    return contents._replace(parts=parts)


def _scaled(tally: Tally, total_sites: float) -> Tally:
    """Proportions as counts. Counts are left as they are."""
    if not math.isclose(tally.counts.sum(), 1, abs_tol=1e-3):
        return tally
    return tally._replace(counts=tally.counts * total_sites)
