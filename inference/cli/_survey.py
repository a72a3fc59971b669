"""What `jaxsfs show` reports of a file: its spectra with their statistics, as JSON or as text with plots.

A file is shown even if a fit could not tell which of its spectra to use. The text is plain, so that nothing in a label
is taken for markup.
"""

import math
import sys
from itertools import combinations, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsfs._concerns import concerns
from jaxsfs._spectrum import Spectrum, as_spectrum
from jaxsfs.io._load import Undecided, choose, of_populations, read_contents
from jaxsfs.io._printable import printable
from jaxsfs.io._refusal import naming
from jaxsfs.io._tally import TOTALS

from ._reading import Reading

# Limits that keep the text to a few screens.
_MOST_SPECTRA = 6
_MOST_CONCERNS = 10
_MOST_HEAT_MAPS = 10
_MOST_CELLS_ON_A_SIDE = 35
_MOST_BARS = 20
# In characters.
_LONGEST_BAR = 44

_FORMAT_NAMES = {
    "folder": "spectra that share a history",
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
# By the names of their methods of `Spectrum`.
_STATISTICS = {
    "watterson_theta": "Watterson's theta",
    "pi": "pi",
    "tajima_d": "Tajima's D",
    "fay_wu_h": "Fay and Wu's H",
    "fst": "F_ST",
}


class FileSurvey(NamedTuple):
    """All that was understood of a file. Its `spectra` are by their titles."""

    format: str
    spectra: dict[str, Spectrum]
    replicates: int
    blocks: int
    warnings: list[str]
    mutation_rate: float | None = None
    generation_time: float | None = None

    def record(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        record = {"format_version": 1, **self._asdict()}
        record["spectra"] = [_spectrum_record(spectrum) for spectrum in self.spectra.values()]
        return record


def survey_file(path: Path, reading: Reading) -> FileSurvey:
    hints = reading.hints()
    with naming(path):
        contents = read_contents(path, hints)
        try:
            choice = choose(contents, hints)
            tallies = list(choice.whole.values())
            notes = choice.notes(hints)
            replicates = len(choice.replicates)
            blocks = len(choice.blocks)
        except Undecided as undecided:
            tallies = []
            for part in contents.parts:
                tallies += part.values()
            notes = [f"For a fit: {undecided}"]
            replicates = blocks = 0

        spectra = {}
        for index, tally in enumerate(tallies):
            spectrum = reading.change(as_spectrum(of_populations(tally, hints)), path)
            spectra[_title(spectrum, index, among=len(tallies))] = spectrum

    warnings = contents.notes + notes + _doubts_about(spectra)
    return FileSurvey(contents.format, spectra, replicates, blocks, warnings, **contents.rates)


def survey_folder(folder: Path, reading: Reading) -> FileSurvey:
    """The spectra that a fit would take from the folder."""
    spectra = reading.load_folder(folder).by_name
    return FileSurvey("folder", spectra, replicates=0, blocks=0, warnings=_doubts_about(spectra))


def _doubts_about(spectra: dict[str, Spectrum]) -> list[str]:
    doubts = []
    for title, spectrum in spectra.items():
        prefix = f"{title}: " if len(spectra) > 1 else ""
        doubts += [prefix + concern.text for concern in concerns(spectrum)]
    return doubts[:_MOST_CONCERNS]


def _title(spectrum: Spectrum, index: int, among: int) -> str:
    """One of several spectra has in its title the number that --spectrum takes."""
    if among == 1:
        return spectrum.label or "spectrum"
    if spectrum.label:
        return f"spectrum {index} ({spectrum.label})"
    return f"spectrum {index}"


def _statistics(spectrum: Spectrum) -> dict[str, float | None]:
    """Each statistic by its name, with None for one that this spectrum does not define."""
    values: dict[str, float | None] = {}
    for name in _STATISTICS:
        try:
            values[name] = getattr(spectrum, name)()
        except ValueError:
            values[name] = None
    return values


def _spectrum_record(spectrum: Spectrum) -> dict[str, Any]:
    return {
        "label": spectrum.label,
        "populations": spectrum.labels,
        "sample_sizes": spectrum.sample_sizes,
        "folded": spectrum.folded,
        "counts": spectrum.counts.ravel().tolist(),
        "mask": spectrum.mask.ravel().tolist(),
        "segregating_sites": spectrum.segregating_sites,
        **{name: getattr(spectrum, name) for name in TOTALS},
        "length_source": spectrum.length_source,
        "projected": spectrum.projected,
        "notes": spectrum.notes,
        **_statistics(spectrum),
    }


# The survey as text.


def describe(survey: FileSurvey, path: Path) -> str:
    heading = f"{printable(path.name)}: {_FORMAT_NAMES[survey.format]}"
    if survey.blocks:
        heading += f", the sum of {survey.blocks:,} blocks"
    if survey.replicates:
        heading += f", with {survey.replicates:,} replicates"
    lines = [heading]
    if survey.mutation_rate:
        lines.append(_fact("mutation rate", f"{survey.mutation_rate:g}"))
    if survey.generation_time:
        lines.append(_fact("generation time", f"{survey.generation_time:g}"))

    for title, spectrum in islice(survey.spectra.items(), _MOST_SPECTRA):
        lines += _spectrum_lines(title, spectrum)
        lines += _note_lines(spectrum)
    unshown = len(survey.spectra) - _MOST_SPECTRA
    if unshown > 0 and survey.format == "folder":
        lines += ["", f"And {unshown:,} more. Name a file to see it."]
    elif unshown > 0:
        lines += ["", f"And {unshown:,} more. --spectrum shows any one, and --json all."]
    return "\n".join(lines)


def _spectrum_lines(title: str, spectrum: Spectrum) -> list[str]:
    """A spectrum's facts and its bars. A joint one has a heat map of each pair, and then each population alone."""
    lines = ["", *_facts(title, spectrum)]
    sizes = spectrum.sample_sizes
    if len(sizes) == 1:
        return [*lines, "", *_bar_plot(spectrum)]

    names = [label or str(axis) for axis, label in enumerate(spectrum.labels)]
    for down, across in islice(combinations(range(len(sizes)), 2), _MOST_HEAT_MAPS):
        lines.append("")
        lines += _heat_map(spectrum.marginal(down, across), names[down], names[across])
    for axis, name in enumerate(names):
        # Nothing segregates in one chromosome.
        if sizes[axis] > 1:
            lines += _spectrum_lines(f"population {name}", spectrum.marginal(axis))
    return lines


def _note_lines(spectrum: Spectrum) -> list[str]:
    notes = list(spectrum.notes)
    if spectrum._is_from_reads:
        notes.append("The counts above are the best estimate under no model. A fit goes back to the reads.")
    return ["", *notes] if notes else []


def _facts(title: str, spectrum: Spectrum) -> list[str]:
    is_joint = len(spectrum.sample_sizes) > 1
    kind = "joint, " if is_joint else ""
    sizes = " and ".join(f"{n:,}" for n in spectrum.sample_sizes)
    folding = "folded" if spectrum.folded else "unfolded"
    lines = [f"{title}: {kind}n = {sizes} chromosomes, {folding}"]

    lines.append(_fact("segregating sites", _number(spectrum.segregating_sites)))
    if spectrum.length is not None:
        source = spectrum.length_source or "the file"
        lines.append(_fact("sites surveyed", _number(spectrum.length)) + f"  from {source}")
    if spectrum.divergence is not None:
        lines.append(_fact("fixed differences", _number(spectrum.divergence)))

    for name, value in _statistics(spectrum).items():
        is_of_several_populations = name == "fst"
        if is_of_several_populations == is_joint:
            lines.append(_fact(_STATISTICS[name], "not defined" if value is None else _number(value)))
    return lines


def _fact(name: str, value: str) -> str:
    return f"  {name:<18}{value:>14}"


def _number(value: float) -> str:
    if 1000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def _allele(spectrum: Spectrum) -> str:
    return "minor" if spectrum.folded else "derived"


def _has_block_characters() -> bool:
    return "utf" in (sys.stdout.encoding or "").lower()


def _bar_plot(spectrum: Spectrum) -> list[str]:
    """A bar for each entry, or in a large sample for the mean of each run of entries."""
    edges = _bar_edges(spectrum)
    means: dict[str, float | None] = {}
    for start, stop in pairwise(edges):
        name = str(start) if stop == start + 1 else f"{start}-{stop - 1}"
        unmasked = spectrum.counts[start:stop][~spectrum.mask[start:stop]]
        means[name] = unmasked.mean() if len(unmasked) else None

    width = max(len("derived"), *map(len, means))
    heading = f"  {_allele(spectrum):>{width}}{'sites':>12}"
    is_pooled = len(means) < edges[-1] - 1
    if is_pooled:
        heading += " in each entry"

    block = "█" if _has_block_characters() else "#"
    largest = max(filter(None, means.values()), default=1)
    lines = [heading]
    for name, mean in means.items():
        if mean is None:
            lines.append(f"  {name:>{width}}{'masked':>12}")
        else:
            bar = block * round(_LONGEST_BAR * mean / largest)
            lines.append(f"  {name:>{width}}{_number(mean):>12} {bar}".rstrip())
    return lines


def _bar_edges(spectrum: Spectrum) -> list[int]:
    """Where the bars start and end. They are narrowest at the ends of the spectrum, where histories and errors show."""
    stop = spectrum.n // 2 + 1 if spectrum.folded else spectrum.n
    if stop - 1 <= _MOST_BARS:
        return list(range(1, stop + 1))
    if spectrum.folded:
        return sorted(_widening_edges(stop, _MOST_BARS - 1))
    lower_half = _widening_edges(stop // 2, _MOST_BARS // 2 - 2)
    upper_half = {stop + 1 - edge for edge in lower_half}
    return sorted(lower_half | upper_half)


def _widening_edges(last: int, count: int) -> set[int]:
    """1 and 2, and then up to `count` edges from 3 to `last` in geometric steps."""
    edges = np.geomspace(3, last, count).round().astype(int)
    return {1, 2, *edges.tolist()}


def _heat_map(pair: Spectrum, down: str, across: str) -> list[str]:
    """Two populations' spectrum in cells, each shaded by the logarithm of the mean of its unmasked entries."""
    row_starts = _cell_starts(pair.counts.shape[0])
    column_starts = _cell_starts(pair.counts.shape[1])

    def summed_in_cells(entries: np.ndarray) -> np.ndarray:
        in_rows = np.add.reduceat(entries, row_starts, axis=0)
        return np.add.reduceat(in_rows, column_starts, axis=1)

    is_unmasked = ~pair.mask
    unmasked_entries = summed_in_cells(is_unmasked.astype(int))
    means = summed_in_cells(pair.counts * is_unmasked) / np.maximum(unmasked_entries, 1)

    # Three bounds divide the range of the means into four shades.
    most = means.max() or 1
    least = means[means > 0].min(initial=most)
    # Projection leaves specks of a site, which would widen that range.
    least = max(least, min(1, most / 1000))
    bounds = np.geomspace(least, most, 5)[1:-1]
    empty, *shades = list("·░▒▓█" if _has_block_characters() else ".:+*#")
    cells = np.array(shades)[np.searchsorted(bounds, means, side="right")]
    cells[means <= 0] = empty
    cells[unmasked_entries == 0] = " "

    # A cell is two characters wide, which makes it about square. Every fifth column is labelled.
    column_labels = "".join(f"{start:<10}" for start in column_starts[::5])
    lines = [f"  {_allele(pair)} copies in {down} (down) and {across} (across)", f"        {column_labels}".rstrip()]
    for start, row in zip(row_starts, cells, strict=True):
        lines.append(f"  {start:>5} {''.join(row.repeat(2))}".rstrip())

    key = [f"{empty} none", f"{shades[0]} some"]
    for shade, bound in zip(shades[1:], bounds, strict=True):
        decimals = 0 if bound >= 10 else 1
        key.append(f"{shade} from {bound:,.{decimals}f}")
    lines.append(f"  sites in an entry: {'  '.join(key)}; blank is masked")
    return lines


def _cell_starts(entries: int) -> np.ndarray:
    """The first entry of each cell, along an axis with so many entries."""
    return np.arange(0, entries, math.ceil(entries / _MOST_CELLS_ON_A_SIDE))
