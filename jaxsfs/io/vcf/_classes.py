"""Classes of sites, such as synonymous and missense, from an INFO field."""

import re

from ._htslib import Variant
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
        self._part = _consequence_part(field, declarations)

    def __call__(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        values = self._values(variant.INFO.get(self._field))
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
        values = self._values(variant.INFO.get(self._field))
        if self._wanted:
            return next(iter(self._present(values)), None)
        name = next(iter(values), None)
        # A field with a value for every record must not make a class of each.
        if name not in self._seen and len(self._of_dropped) < MOST_CLASSES:
            self._of_dropped.add(name)
        return name if name in self._seen or name in self._of_dropped else None

    def _present(self, values: dict[str, None]) -> list[str]:
        return [name for name, plain in self._wanted.items() if name in values or plain in values]

    def _values(self, content: object) -> dict[str, None]:
        if content is None:
            return {}
        # A flag comes as True if the header declares it, and as False if not.
        if isinstance(content, bool):
            return {self._field: None}
        items = content if isinstance(content, tuple) else [content]
        text = ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items if item is not None)
        if self._part is not None and "|" in text:
            split = [annotation.split("|") for annotation in text.split(",")]
            text = ",".join(parts[self._part] for parts in split if len(parts) > max(self._part, 1))
        return dict.fromkeys(_decoded(value) for value in re.split("[,&]", text) if value not in ("", "."))


def _decoded(value: str) -> str:
    return _ENCODED.sub(lambda code: chr(int(code[1], 16)), value) if "%" in value else value


def _consequence_part(field: str, declarations: list[str]) -> int | None:
    for line in declarations:
        if re.search(rf"<ID={re.escape(field)},", line):
            names = [re.findall(r"\w+", part.casefold())[-1:] for part in line.split("|")]
            for index, name in enumerate(names):
                if len(names) > 1 and name in (["consequence"], ["annotation"]):
                    return index
    return _USUAL_PARTS.get(field)
