"""Classes of sites, such as synonymous and missense, from an INFO field.

The field may be a flag, which is a class of its own name; a plain value or list of values; or the annotations of VEP,
SnpEff or bcftools, of which the consequence is taken.
"""

import re
from itertools import compress

from .._printable import some_of
from ._records import Variant
from ._rewriting import Rewritten

_MOST_CLASSES = 100
# Where VEP, SnpEff and bcftools put the consequence among the |-separated parts, if the header does not say.
_USUAL_PARTS = {"CSQ": 1, "ANN": 1, "BCSQ": 0}
# The characters that VCF 4.3 writes in percent encoding, since they have a meaning of their own in a record.
_ENCODED = re.compile("%(3A|3B|3D|25|2C|0D|0A|09)", re.IGNORECASE)

_Values = dict[str, None]
"""A set that keeps the order in which its values were met."""


class Classifier:
    """A `Classify`. A site's class is the first of `wanted` that it has. With none wanted, every value is a class."""

    def __init__(self, field: str, wanted: list[str], declarations: list[str], seen: _Values) -> None:
        """The values that are met are added to `seen`, up to a limit."""
        self._field = field
        self._wanted = {name: _decoded(name) for name in wanted}
        self._seen = seen
        self._seen_in_dropped: set[str | None] = set()
        self._is_per_allele = any(line.startswith(f"##INFO=<ID={field},Number=A,") for line in declarations)
        self._consequence_part = _consequence_part(field, declarations)

    def __call__(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        values = self._values(variant)
        if len(self._seen) <= _MOST_CLASSES:
            self._seen.update(values)
        if self._wanted:
            present = self._wanted_among(values)
            self._seen.update(present)
            return _first(present)

        if len(values) > 1:
            raise ValueError(
                f"the site has several values of {self._field}: {some_of(values)}. Name the classes with --class, "
                "once for each; a site goes to the first that it has."
            )
        if len(self._seen) > _MOST_CLASSES:
            raise ValueError(
                f"{self._field} has over {_MOST_CLASSES} values, such as {some_of(self._seen, 3)}. "
                "Choose some with --class, or use another field."
            )
        return _first(values)

    def of_dropped(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        """The class of a SNP that is dropped anyway, and so is no reason to refuse the file."""
        values = self._values(variant)
        if self._wanted:
            return _first(self._wanted_among(values))
        name = _first(values)
        if name in self._seen or name in self._seen_in_dropped:
            return name
        # A field with a value for every record must not make a class of each.
        if len(self._seen_in_dropped) >= _MOST_CLASSES:
            return None
        self._seen_in_dropped.add(name)
        return name

    def _wanted_among(self, values: _Values) -> _Values:
        """The wanted classes that a site has, which the user may have written with or without percent encoding."""
        return {name: None for name, decoded in self._wanted.items() if name in values or decoded in values}

    def _values(self, variant: Variant) -> _Values:
        content = variant.INFO.get(self._field)
        if content is None:
            return {}
        # A flag comes as True if the header declares it, and as False if not.
        if isinstance(content, bool):
            return {self._field: None}

        text = _as_text(content)
        if isinstance(variant, Rewritten) and variant.new_numbers:
            text = ",".join(self._of_kept_alleles(text.split(","), variant))
        if self._consequence_part is not None and "|" in text:
            text = ",".join(_consequences(text, self._consequence_part))
        # VEP and SnpEff join the consequences of one transcript with &.
        return {_decoded(value): None for value in re.split("[,&]", text) if value not in ("", ".")}

    def _of_kept_alleles(self, values: list[str], variant: Rewritten) -> list[str]:
        """The values, without those that describe an ALT of the record as written which has no part in this SNP."""
        alternatives = variant.source.ALT
        is_kept = variant.kept_alternatives()
        if self._is_per_allele and len(values) == len(alternatives):
            return list(compress(values, is_kept))
        # VEP and SnpEff begin each annotation with its allele.
        prefixes = tuple(f"{allele}|" for allele, kept in zip(alternatives, is_kept, strict=True) if not kept)
        return [value for value in values if not value.startswith(prefixes)]


def _first(values: _Values) -> str | None:
    return next(iter(values), None)


def _as_text(content: object) -> str:
    """An INFO field as a text VCF has it. A BCF gives numbers, and a tuple for several."""
    if isinstance(content, str):
        return content
    items = content if isinstance(content, tuple) else (content,)
    words = []
    for item in items:
        if isinstance(item, float):
            words.append(f"{item:g}")
        elif item is not None:
            words.append(str(item))
    return ",".join(words)


def _consequences(annotations: str, part: int) -> list[str]:
    """One part of each annotation that has it. A lone word, such as bcftools' pointer to another site, has none."""
    consequences = []
    for annotation in annotations.split(","):
        parts = annotation.split("|")
        if len(parts) > max(part, 1):
            consequences.append(parts[part])
    return consequences


def _decoded(value: str) -> str:
    if "%" not in value:
        return value
    return _ENCODED.sub(lambda code: chr(int(code[1], 16)), value)


def _consequence_part(field: str, declarations: list[str]) -> int | None:
    """Which of an annotation's parts is the consequence, by the list of them in the field's description."""
    for line in declarations:
        if f"INFO=<ID={field}," not in line or "|" not in line:
            continue
        for index, part in enumerate(line.split("|")):
            words = re.findall(r"\w+", part.casefold())
            if words and words[-1] in ("consequence", "annotation"):
                return index
    return _USUAL_PARTS.get(field)
