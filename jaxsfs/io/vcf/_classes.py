"""Classes of sites, such as synonymous and missense, from an INFO field."""

import re
from itertools import compress

from ._htslib import Variant
from ._rewriting import Rewritten
from ._rows import some_of

MOST_CLASSES = 100
# Where VEP, SnpEff and bcftools put the consequence among the |-separated parts, if the header does not say.
_USUAL_PARTS = {"CSQ": 1, "ANN": 1, "BCSQ": 0}
# The characters that VCF 4.3 writes in percent encoding, since they have a meaning of their own in a record.
_ENCODED = re.compile("%(3A|3B|3D|25|2C|0D|0A|09)", re.IGNORECASE)


class Classifier:
    """A site's class is the first of `wanted` that it has. With nothing wanted, every value is a class."""

    def __init__(self, field: str, wanted: list[str], declarations: list[str], seen: dict[str, None]) -> None:
        self._field, self._seen = field, seen
        self._wanted = {name: _decoded(name) for name in wanted}
        self._of_dropped: set[str | None] = set()
        self._is_per_allele = any(line.startswith(f"##INFO=<ID={field},Number=A,") for line in declarations)
        self._part = _consequence_part(field, declarations)

    def __call__(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        values = self._values(variant)
        if len(self._seen) <= MOST_CLASSES:
            self._seen.update(values)
        if self._wanted:
            present = self._present(values)
            self._seen.update(dict.fromkeys(present))
            return next(iter(present), None)
        if len(values) > 1:
            raise ValueError(
                f"the site has several values of {self._field}: {some_of(values)}. Name the classes with --class, "
                "once for each; a site goes to the first that it has."
            )
        if len(self._seen) > MOST_CLASSES:
            raise ValueError(
                f"{self._field} has over {MOST_CLASSES} values, such as {some_of(self._seen, 3)}. "
                "Choose some with --class, or use another field."
            )
        return next(iter(values), None)

    def of_dropped(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        """The class of a SNP that is dropped anyway, and so is no reason to refuse the file."""
        values = self._values(variant)
        if self._wanted:
            return next(iter(self._present(values)), None)
        name = next(iter(values), None)
        # A field with a value for every record must not make a class of each.
        if name not in self._seen and len(self._of_dropped) < MOST_CLASSES:
            self._of_dropped.add(name)
        return name if name in self._seen or name in self._of_dropped else None

    def _present(self, values: dict[str, None]) -> list[str]:
        return [name for name, plain in self._wanted.items() if name in values or plain in values]

    def _values(self, variant: Variant) -> dict[str, None]:
        content = variant.INFO.get(self._field)
        if content is None:
            return {}
        # A flag comes as True if the header declares it, and as False if not.
        if isinstance(content, bool):
            return {self._field: None}
        items = content if isinstance(content, tuple) else [content]
        text = ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items if item is not None)
        if isinstance(variant, Rewritten) and variant.numbers:
            text = ",".join(self._of_kept_alleles(text.split(","), variant.source.ALT, variant.kept_alternatives()))
        if self._part is not None and "|" in text:
            split = [annotation.split("|") for annotation in text.split(",")]
            text = ",".join(parts[self._part] for parts in split if len(parts) > max(self._part, 1))
        return dict.fromkeys(_decoded(value) for value in re.split("[,&]", text) if value not in ("", "."))

    def _of_kept_alleles(self, values: list[str], alternatives: list[str], kept: list[bool]) -> list[str]:
        """Without the values that describe an ALT which has no part in the SNP."""
        if self._is_per_allele and len(values) == len(alternatives):
            return list(compress(values, kept))
        # VEP and SnpEff begin each annotation with its allele.
        others = {allele for allele, is_kept in zip(alternatives, kept, strict=True) if not is_kept}
        return [value for value in values if "|" not in value or value.partition("|")[0] not in others]


def _decoded(value: str) -> str:
    return _ENCODED.sub(lambda code: chr(int(code[1], 16)), value) if "%" in value else value


def _consequence_part(field: str, declarations: list[str]) -> int | None:
    for line in declarations:
        if re.search(rf"INFO=<ID={re.escape(field)},", line):
            names = [re.findall(r"\w+", part.casefold())[-1:] for part in line.split("|")]
            for index, name in enumerate(names):
                if len(names) > 1 and name in (["consequence"], ["annotation"]):
                    return index
    return _USUAL_PARTS.get(field)
