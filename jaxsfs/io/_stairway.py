"""Stairway Plot's blueprints: `key: value` lines, with the counts from the singletons up.

`nseq` is n, `L` the length, `SFS` the counts and `popid` the label. The two limits on the bins that Stairway Plot uses
become the mask. `mu` and `year_per_generation` are kept for real units.
"""

import re

import numpy as np

from ._clues import starts_monomorphic
from ._folding import stated_folding
from ._notation import Line, Notation
from ._refusal import EITHER_FOLDING, Refusal, flag
from ._tally import NEUTRAL, Contents, checked_shape, tally
from ._text import Text, as_label

_SMALLEST_BIN = "smallest_size_of_sfs_bin_used_for_estimation"
_LARGEST_BIN = "largest_size_of_sfs_bin_used_for_estimation"
_NUMERIC_KEYS = ("nseq", "l", "sfs", _SMALLEST_BIN, _LARGEST_BIN)
_SETTING = re.compile(rf'[\s"]*(?P<key>{"|".join(_NUMERIC_KEYS)}|popid|whether_folded)\s*:"?(?P<value>[^#]*)', re.I)
_RATE = re.compile(r"(?:[0-9]{1,30}(?:[.,][0-9]{0,30})?|\.[0-9]{1,30})(?:e[-+]?[0-9]{1,3})?", re.I)
_LONGEST_GENERATION_IN_YEARS = 1e4
_LINES_TO_JUDGE_BY = 200


def recognises(text: Text) -> bool:
    keys = set()
    for line in text.lines[:_LINES_TO_JUDGE_BY]:
        setting = _SETTING.match(line.text)
        if setting:
            keys.add(setting["key"].lower())
    if text.name.endswith(".blueprint"):
        return bool(keys)
    return "sfs" in keys and ("nseq" in keys or "whether_folded" in keys)


def read(text: Text) -> Contents:
    settings = _settings(text)
    for key in ("nseq", "SFS"):
        if key.lower() not in settings:
            raise Refusal(f"the blueprint has no value for `{key}:`. Add the line.")
    numeric = {key: settings[key] for key in _NUMERIC_KEYS if key in settings}
    notation = Notation(list(numeric.values()), text.hints.decimal)
    numbers = {key: _one_number(notation, key, line) for key, line in numeric.items() if key != "sfs"}

    if not numbers["nseq"].is_integer():
        raise Refusal("nseq must be a whole number of chromosomes.", settings["nseq"].number)
    n = int(numbers["nseq"])
    checked_shape([n + 1], "nseq calls for", settings["nseq"].number)
    folded = _folding(text, settings.get("whether_folded"))
    line = settings["sfs"]
    counts = _place(notation.row(line), n, folded, text.hints.first_entry, line.number)
    entries = np.arange(n + 1)
    mask = (entries < numbers.get(_SMALLEST_BIN, 0)) | (entries > numbers.get(_LARGEST_BIN, n))

    label = None
    if "popid" in settings:
        label = as_label(settings["popid"].text.strip('"'))
    totals = {}
    if "l" in numbers:
        totals["length"] = numbers["l"]
    spectrum = tally(counts, folded, line.number, mask=mask, labels=[label], totals=totals)
    if totals and totals["length"] < spectrum.counts[1:-1].sum():
        text.notes.append("L is less than the number of segregating sites, so it was not used.")
        totals = {}
    spectrum = spectrum._replace(totals=totals, length_source="the blueprint's L")
    return Contents("stairway", [{NEUTRAL: spectrum}], text.notes, rates=_rates(text))


def _settings(text: Text) -> dict[str, Line]:
    """The value of each key that has one, by the key in lower case."""
    settings: dict[str, Line] = {}
    for line in text.lines:
        setting = _SETTING.match(line.text)
        if setting is None:
            continue
        value = setting["value"].strip().strip(" \t,;")
        if not value:
            continue
        key = setting["key"].lower()
        if key in settings:
            raise Refusal(f"`{setting['key']}:` is given twice. Keep one.", line.number)
        if value.count('"') % 2:
            # A spreadsheet has quoted the whole line.
            value = value.rstrip('" \t,;')
        settings[key] = Line(line.number, value)
    return settings


def _one_number(notation: Notation, key: str, line: Line) -> float:
    words = notation.words(line)
    if len(words) != 1:
        raise Refusal(f"`{key}:` must be followed by one number. Start a remark with #.", line.number)
    return float(notation.numbers(words, [line.number])[0])


def _folding(text: Text, line: Line | None) -> bool:
    """Whether the counts are folded, by the line `whether_folded:` if there is one."""
    if line is None:
        if text.hints.folded is None:
            raise Refusal(f"the blueprint has no `whether_folded:`. Add it, or give {EITHER_FOLDING}.")
        return text.hints.folded
    word = line.text.strip('"').lower()
    if word not in ("true", "false"):
        raise Refusal(f"whether_folded is {line.text[:40]!r}. Make it true or false.", line.number)
    return stated_folding(word == "true", text.hints, line.number)


def _place(values: np.ndarray, n: int, folded: bool, first_entry: int | None, line: int) -> np.ndarray:
    """Entries 0 to n, from the values of `SFS:`."""
    first = 1 if first_entry is None else first_entry
    last = n // 2 if folded else n - 1
    wanted = last + 1 - first
    fault = ""
    if len(values) != wanted:
        sample = "a folded" if folded else "an unfolded"
        fault = f"there are {len(values)} entries where {sample} sample of {n} has {wanted}; "

    # The 0 stands for entry n, which is not judged.
    if first_entry is None and np.count_nonzero(values) > 1 and starts_monomorphic(np.append(values, 0)):
        raise Refusal(
            f"{fault}the first, {values[0]:g}, looks like the monomorphic count. Remove it, or give "
            f"{flag('first_entry', 0)}. If it is the singletons, give {flag('first_entry', 1)}.",
            line,
        )
    # Zeros may pad the counts, and a spectrum that was pasted from entry 0 ends with entry n.
    most = wanted + 1 if first == 0 and not folded else wanted
    if len(values) < wanted or values[most:].any():
        raise Refusal(f"{fault}they start at the singletons, and nseq counts chromosomes. Correct one of them.", line)

    counts = np.zeros(n + 1)
    kept = values[: n + 1 - first]
    counts[first : first + len(kept)] = kept
    return counts


def _rates(text: Text) -> dict[str, float]:
    """The mutation rate and the generation time, where they are given."""
    rates = {
        "mutation_rate": _rate(text, "mu", limit=1),
        "generation_time": _rate(text, "year_per_generation", limit=_LONGEST_GENERATION_IN_YEARS),
    }
    return {name: rate for name, rate in rates.items() if rate is not None}


def _rate(text: Text, key: str, limit: float) -> float | None:
    """The value of a key that the spectrum does not depend on, so that a fault in it earns only a note."""
    pattern = re.compile(rf'[\s"]*{key}\s*:([^#]*)', re.I)
    written = set()
    for line in text.lines:
        setting = pattern.match(line.text)
        if setting:
            written.add(setting[1].strip(' \t,;"'))
    written.discard("")
    if not written:
        return None

    word = written.pop()
    if not written and _RATE.fullmatch(word):
        rate = float(word.replace(",", "."))
        if 0 < rate < limit:
            return rate
    text.notes.append(f"`{key}:` is not one number between 0 and {limit:g}, so it was not used.")
    return None
