"""A survey as text for the terminal. It is plain, so that nothing in a label is taken for markup."""

import sys
from collections.abc import Iterator
from itertools import combinations, islice, pairwise
from pathlib import Path

import numpy as np

from jaxsfs._spectrum import Spectrum
from jaxsfs.io._printable import printable

from ._survey import Survey, statistics

_MOST_SPECTRA, _MOST_BARS, _BAR_WIDTH = 6, 20, 44
_MOST_PAIRS, _MOST_CELLS = 10, 35
_FORMATS = {
    "fs": "dadi or moments spectrum",
    "fastsimcoal": "fastsimcoal2 spectrum",
    "angsd": "ANGSD realSFS output",
    "winsfs": "winsfs or sfs spectrum",
    "polydfe": "polyDFE input",
    "dfe-alpha": "DFE-alpha input",
    "multidfe": "MultiDFE input",
    "dofe": "DoFE or Grapes input",
    "stairway": "Stairway Plot blueprint",
    "table": "table",
}
_STATISTICS = {
    "watterson_theta": "Watterson's theta",
    "pi": "pi",
    "tajima_d": "Tajima's D",
    "fay_wu_h": "Fay and Wu's H",
    "fst": "F_ST",
}


def describe(survey: Survey, path: Path) -> str:
    heading = f"{printable(path.name)}: {_FORMATS[survey.format]}"
    if survey.blocks:
        heading += f", the sum of {survey.blocks:,} blocks"
    if survey.replicates:
        heading += f", with {survey.replicates:,} replicates"
    lines = [heading]
    rates = {"mutation rate": survey.mutation_rate, "generation time": survey.generation_time}
    lines += [f"  {name:<18}{rate:>14g}" for name, rate in rates.items() if rate]
    for title, one in islice(survey.spectra.items(), _MOST_SPECTRA):
        lines += _spectrum(title, one)
    if len(survey.spectra) > _MOST_SPECTRA:
        lines += ["", f"And {len(survey.spectra) - _MOST_SPECTRA:,} more. --spectrum shows any one, and --json all."]
    return "\n".join(lines)


def _spectrum(title: str, spectrum: Spectrum) -> Iterator[str]:
    yield from _facts(title, spectrum)
    sizes = spectrum.sample_sizes
    if len(sizes) == 1:
        yield from _plot(spectrum)
        return
    names = [label or str(axis) for axis, label in enumerate(spectrum.labels)]
    for down, across in islice(combinations(range(len(sizes)), 2), _MOST_PAIRS):
        yield from _heat_map(spectrum.marginal(down, across), names[down], names[across])
    for axis, name in enumerate(names):
        # One chromosome has no spectrum of its own.
        if sizes[axis] > 1:
            yield from _spectrum(f"population {name}", spectrum.marginal(axis))


def _facts(title: str, spectrum: Spectrum) -> Iterator[str]:
    joint = len(spectrum.sample_sizes) > 1
    sites = {
        "segregating sites": spectrum.segregating_sites,
        "sites surveyed": spectrum.length,
        "fixed differences": spectrum.divergence,
    }
    rows = {name: _number(value) for name, value in sites.items() if value is not None}
    for name, value in statistics(spectrum).items():
        if (name == "fst") == joint:
            rows[_STATISTICS[name]] = "not defined" if value is None else _number(value)
    sizes = " and ".join(f"{n:,}" for n in spectrum.sample_sizes)
    yield ""
    yield f"{title}: {'joint, ' * joint}n = {sizes} chromosomes, {'folded' if spectrum.folded else 'unfolded'}"
    sources = {"sites surveyed": f"  from {spectrum.length_source or 'the file'}"}
    yield from (f"  {name:<18}{value:>14}{sources.get(name, '')}" for name, value in rows.items())


def _heat_map(pair: Spectrum, down: str, across: str) -> Iterator[str]:
    """The mean of the unmasked entries in each cell, shaded by its logarithm."""
    steps = [-(-entries // _MOST_CELLS) for entries in pair.counts.shape]
    rows, columns = (np.arange(0, entries, step) for entries, step in zip(pair.counts.shape, steps, strict=True))
    sites, used = (
        np.add.reduceat(np.add.reduceat(values * ~pair.mask, rows), columns, axis=1) for values in (pair.counts, 1)
    )
    means = sites / np.maximum(used, 1)
    top = means.max() or 1
    # Projection leaves specks of a site, which would stretch the scale.
    least = max(means[means > 0].min(initial=top), min(1, top / 1000))
    bounds = np.geomspace(least, top, 5)[1:-1]
    shades = " ·░▒▓█" if _has_blocks() else " .:+*#"
    levels = np.where(means > 0, 2 + np.searchsorted(bounds, means, side="right"), 1) * (used > 0)
    yield ""
    yield f"  {'minor' if pair.folded else 'derived'} copies in {down} (down) and {across} (across)"
    yield " " * 8 + "".join(f"{start:<10}" for start in columns[::5]).rstrip()
    for start, row in zip(rows, levels, strict=True):
        yield f"  {start:>5} {''.join(2 * shades[level] for level in row)}".rstrip()
    key = "  ".join(
        f"{shade} from {bound:,.{0 if bound >= 10 else 1}f}" for shade, bound in zip(shades[3:], bounds, strict=True)
    )
    yield f"  sites in an entry: {shades[1]} none  {shades[2]} some  {key}; blank is masked"


def _plot(spectrum: Spectrum) -> Iterator[str]:
    rows = {}
    edges = _edges(spectrum)
    for start, stop in pairwise(edges):
        used = spectrum.counts[start:stop][~spectrum.mask[start:stop]]
        rows[str(start) if stop == start + 1 else f"{start}-{stop - 1}"] = used.mean() if len(used) else None
    tallest = max(filter(None, rows.values()), default=1)
    block = "█" if _has_blocks() else "#"
    width = max(7, *map(len, rows))
    each = " in each entry" if len(rows) < edges[-1] - 1 else ""
    yield ""
    yield f"  {'minor' if spectrum.folded else 'derived':>{width}}{'sites':>12}{each}"
    for name, mean in rows.items():
        bar = block * round(_BAR_WIDTH * (mean or 0) / tallest)
        yield f"  {name:>{width}}{'masked' if mean is None else _number(mean):>12} {bar}".rstrip()


def _edges(spectrum: Spectrum) -> list[int]:
    """Where the bars start and end. They are narrowest at the ends, where histories and errors show."""
    stop = spectrum.n // 2 + 1 if spectrum.folded else spectrum.n
    if stop - 1 <= _MOST_BARS:
        return list(range(1, stop + 1))
    if spectrum.folded:
        return sorted({1, 2, *np.geomspace(3, stop, _MOST_BARS - 1).round().astype(int).tolist()})
    lower = {1, 2, *np.geomspace(3, stop // 2, _MOST_BARS // 2 - 2).round().astype(int).tolist()}
    return sorted(lower | {stop + 1 - edge for edge in lower})


def _has_blocks() -> bool:
    return "utf" in (sys.stdout.encoding or "").lower()


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
