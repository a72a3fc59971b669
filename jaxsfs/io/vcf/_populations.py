"""Which samples make up each population, and the outgroup, from a file of `sample population` lines.

The file may be a spreadsheet's table, with a title, more columns, and headings that say which two to use. Names are
matched in any letter case, unless that would confuse two of them.
"""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from .._files import read_lines
from .._printable import some_of
from ._rows import plain_name, read_rows

_MOST_BYTES = 4 * 2**20
_THREE_WORDS = re.compile(r" *(?P<first>[^\s,;]+) +[^\s,;]+ +[^\s,;][^\t]*")
_SAMPLE_HEADING = re.compile(r"#*\s*(samples?|individuals?|indv?|iid|id|name)([ _.-]?(id|name))?", re.IGNORECASE)
_POPULATION_HEADING = re.compile(r"#*\s*(populations?|pop)([ _.-]?(id|name|code))?", re.IGNORECASE)
_WORDS_OF_A_SENTENCE = {"and", "to", "then", "the", "of"}


class Population(NamedTuple):
    """A population, with its samples as the VCF spells and orders them."""

    name: str | None
    samples: list[str]


class _Membership(NamedTuple):
    """A line of the file. `population` is "" if it gives none."""

    line: int
    sample: str
    population: str


def read_populations(
    path: Path, wanted: list[str], vcf_samples: list[str], outgroup: set[str], takes_all: bool = False
) -> tuple[list[Population], list[str]]:
    """The populations `wanted`, or the only one, less the outgroup; and warnings. A bare list of samples is one.

    With none wanted, `takes_all` gives every one.
    """
    ingroup = [sample for sample in vcf_samples if sample not in outgroup]
    in_vcf = set(ingroup)
    present = []
    absent = []
    for member in _read_memberships(path, vcf_samples):
        if member.sample in in_vcf:
            present.append(member)
        elif member.sample not in outgroup:
            absent.append(member)
    if not present:
        raise ValueError(
            f"{path}: no line starts with one of the VCF's samples, which are {some_of(ingroup, 3)}. "
            "Write a sample and then its population on each line."
        )

    populations = []
    warnings = []
    names = _choose(path, wanted or (_population_names(present) if takes_all else []), present)
    for name in names:
        samples = _samples_of(path, name, present)
        populations.append(Population(name or None, [sample for sample in ingroup if sample in samples]))
        lacking = [member.sample for member in absent if member.population == name]
        if name and lacking:
            warnings.append(f"{path} puts samples in {name!r} that the VCF lacks: {some_of(lacking)}.")

    is_bare_list = names == [""]
    placed = {member.sample for member in present if member.population or is_bare_list}
    unplaced = [sample for sample in ingroup if sample not in placed]
    if unplaced:
        warnings.append(f"{path} gives no population for these samples, so they are left out: {some_of(unplaced)}.")
    return populations, warnings


def _choose(path: Path, wanted: list[str], members: list[_Membership]) -> list[str]:
    """The names of the populations to count. That of a bare list of samples is ""."""
    names = _population_names(members)
    if wanted:
        return choose_among(path, wanted, names)
    if len(names) > 1:
        raise ValueError(
            f"{path} has the populations {some_of(names, 30)}. Choose one with --population, or repeat it for a "
            "joint spectrum."
        )
    return names or [""]


def _population_names(members: list[_Membership]) -> list[str]:
    return list(dict.fromkeys(member.population for member in members if member.population))


def choose_among(path: Path, wanted: list[str], names: list[str]) -> list[str]:
    """The file's spelling of each population that is wanted. Text that is no name may be several, with commas."""

    def spellings_of(choice: str) -> list[str]:
        return [name for name in names if plain_name(name) == plain_name(choice.strip())]

    if len(wanted) == 1 and not spellings_of(wanted[0]):
        wanted = wanted[0].split(",")
    chosen: list[str] = []
    for choice in wanted:
        spellings = spellings_of(choice)
        if len(spellings) > 1:
            raise ValueError(
                f"{path}: the populations {some_of(spellings)} differ only in letter case. "
                "Spell them alike if they are one, and rename one if they are not."
            )
        if not spellings:
            advice = f"Choose from {some_of(names, 30)}." if names else "Write each sample's population after it."
            raise ValueError(f"{path}: none of the samples is in the population {choice!r}. {advice}")
        if spellings[0] in chosen:
            raise ValueError(f"--population names {choice!r} twice. Name each once.")
        chosen.append(spellings[0])
    return chosen


def _samples_of(path: Path, name: str, members: list[_Membership]) -> set[str]:
    """The samples of a population, if none of them is put in another too."""
    samples = {member.sample for member in members if member.population == name}
    for member in members:
        if member.sample in samples and member.population not in (name, ""):
            raise ValueError(
                f"{path}, line {member.line}: {member.sample!r} is in {member.population!r} here, and in {name!r} on "
                "another line. Keep one of the two."
            )
    return samples


def read_outgroup(vcf: Path, wanted: list[str], path: Path | None, vcf_samples: list[str]) -> set[str]:
    """The samples that are `wanted`, each by its name or by that of its population in the file at `path`."""
    if not wanted:
        return set()
    members = []
    if path:
        members = [member for member in _read_memberships(path, vcf_samples) if member.sample in vcf_samples]
    samples_by_name = {sample: {sample} for sample in vcf_samples}
    for member in members:
        samples_by_name.setdefault(member.population, set()).add(member.sample)

    choices = []
    for text in wanted:
        choices += [text] if text in samples_by_name else text.split(",")
    outgroup: set[str] = set()
    for choice in map(str.strip, choices):
        samples = _look_up(choice, samples_by_name)
        if not samples:
            advice = f"Give --outgroup one of its samples, which are {some_of(vcf_samples)}"
            populations = _population_names(members)
            if populations:
                advice += f", or one of the populations {some_of(populations)}"
            raise ValueError(f"{vcf}: the outgroup {choice!r} is not in the file. {advice}.")
        outgroup |= samples
    if outgroup.issuperset(vcf_samples):
        raise ValueError(f"{vcf}: every sample is in the outgroup. Give --outgroup only those of the other species.")
    return outgroup


def _look_up(choice: str, samples_by_name: dict[str, set[str]]) -> set[str]:
    """The samples under a name, as it is spelt or else in any letter case."""
    if not choice:
        return set()
    if choice in samples_by_name:
        return samples_by_name[choice]
    matching: set[str] = set()
    for name, samples in samples_by_name.items():
        if plain_name(name) == plain_name(choice):
            matching |= samples
    return matching


def _read_memberships(path: Path, vcf_samples: list[str]) -> list[_Membership]:
    """The file's lines, with the samples as the VCF spells them.

    Titles and unknown headings come out as lines too, which is harmless: they name no sample.
    """
    spellings = {plain_name(sample): sample for sample in vcf_samples}
    rows = _read_table(path, plain_samples=set(spellings))
    if len(spellings) < len(set(vcf_samples)):
        # Some samples differ only in letter case, so the file must spell each exactly.
        spellings = {}

    members = []
    headed_columns = None
    for number, cells in rows:
        if headed_columns is None:
            headed_columns = _headed_columns(cells)
            if headed_columns:
                continue
        if cells[0].startswith("#"):
            continue
        # A table need not start in a spreadsheet's first column.
        first_filled = next(column for column, cell in enumerate(cells) if cell)
        sample_column, population_column = headed_columns or (first_filled, first_filled + 1)
        sample = _cell(cells, sample_column)
        population = unicodedata.normalize("NFC", _cell(cells, population_column))
        members.append(_Membership(number, spellings.get(plain_name(sample), sample), population))
    return members


def _read_table(path: Path, plain_samples: set[str]) -> list[tuple[int, list[str]]]:
    """Each line's number and cells."""

    def is_spaced(line: str) -> bool:
        """Whether a sample and its population are parted by spaces, whatever commas a later column holds."""
        words = _THREE_WORDS.fullmatch(line)
        if words is None or plain_name(words["first"]) not in plain_samples:
            return False
        first_cell = re.split("[,;]", line)[0].strip()
        return plain_name(first_cell) not in plain_samples

    rows = list(read_rows(path, read_lines(path, most_bytes=_MOST_BYTES), is_spaced))
    # Two columns may be lined up with runs of tabs. Among more columns, an empty cell is a missing value.
    compacted = [(number, list(filter(None, cells))) for number, cells in rows]
    pairs = sum(len(cells) == 2 for _, cells in compacted)
    return compacted if pairs > len(rows) / 2 else rows


def _headed_columns(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the samples and of the populations, if these cells are headings."""
    if cells[0] == "#":
        cells = cells[1:]
    # A comment such as `# sample and population` is no heading.
    if not _WORDS_OF_A_SENTENCE.isdisjoint(cells):
        return None
    samples = [column for column, cell in enumerate(cells) if _SAMPLE_HEADING.fullmatch(cell)]
    populations = [column for column, cell in enumerate(cells) if _POPULATION_HEADING.fullmatch(cell)]
    if not samples or not populations:
        return None
    return samples[0], populations[0]


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
