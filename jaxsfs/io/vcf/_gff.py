"""The coding sequences of transcripts, from a GFF3 or a GTF."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from ._rows import any_number_of_lines, plain_chromosome

_MOST_SEGMENTS, _LONGEST_LINE = 10_000_000, 1 << 20
_CIRCULAR = re.compile(r"\bis_circular=true\b", re.IGNORECASE)


class Segment(NamedTuple):
    """From 0, without the end. `phase` is the bases before its first whole codon, counted along the strand."""

    start: int
    end: int
    phase: int | None
    line: int


Transcripts = dict[tuple[str, str], list[Segment]]
"""By name and strand."""


def read_transcripts(path: Path) -> tuple[dict[str, Transcripts], set[str]]:
    """Those of each chromosome, and the chromosomes that are circular."""
    from gffutils.feature import feature_from_line

    found: defaultdict[str, Transcripts] = defaultdict(lambda: defaultdict(list))
    circular = set()
    segments = 0
    for number, line in enumerate(any_number_of_lines(path), start=1):
        if line.startswith(("##FASTA", ">")):
            break
        if _CIRCULAR.search(line) and not line.startswith("#"):
            circular.add(plain_chromosome(line.split()[0].strip('"')))
        place, cells = f"{path}, line {number}", _cells(line)
        if len(cells) < 3 or cells[0].startswith("#") or cells[2].upper() != "CDS":
            continue
        if len(cells) < 9 or len(line) > _LONGEST_LINE:
            raise ValueError(
                f"{place}: a CDS needs 9 columns, in at most {_LONGEST_LINE:,} characters, but this has {len(cells)} "
                f"in {len(line):,}. The file may be cut short: copy it again, or mend the line."
            )
        try:
            feature = feature_from_line("\t".join(cells))
            start, end = feature.start - 1, int(feature.end)
        except (ValueError, TypeError, IndexError):
            start = end = -1
        if not 0 <= start < end:
            raise ValueError(
                f"{place}: the CDS runs from {cells[3][:40]!r} to {cells[4][:40]!r}. Write whole numbers from 1, with "
                "the smaller first on either strand."
            )
        if feature.strand not in ("+", "-") or feature.frame not in ("0", "1", "2", "."):
            raise ValueError(
                f"{place}: the CDS has the strand {feature.strand[:40]!r} and the phase {feature.frame[:40]!r}. "
                "Write + or -, and then 0, 1 or 2."
            )
        segment = Segment(start, end, None if feature.frame == "." else int(feature.frame), number)
        keys = {key.casefold(): key for key in feature.attributes}
        owners = (feature.attributes[keys[key]] for key in ("parent", "transcript_id", "id") if key in keys)
        for name in next(filter(None, owners), [f"line {number}"]):
            found[plain_chromosome(feature.seqid)][name, feature.strand].append(segment)
            segments += 1
        if segments > _MOST_SEGMENTS:
            raise ValueError(f"{place}: there are over {_MOST_SEGMENTS:,} CDS. Keep one transcript of each gene.")
    if not found:
        raise ValueError(
            f"{path}: no line has CDS in its third column. Give a GFF3 or a GTF of genes, with tabs between columns."
        )
    return found, circular


def _cells(line: str) -> list[str]:
    """Without an editor's padding, or the quotes that a spreadsheet puts around a cell."""
    if "CDS" not in line and "cds" not in line.lower():
        return []
    cells = [cell.strip() for cell in line.strip().split("\t" if "\t" in line else None, 8)]
    return [cell[1:-1].replace('""', '"') if cell.startswith('"') and cell.endswith('"') else cell for cell in cells]
