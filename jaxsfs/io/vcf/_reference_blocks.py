"""Reference blocks that each sample begins and ends on its own, by the FORMAT field LEN of VCF 4.5.

A sample inside such a block has no call in the records that other samples give rise to.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ._htslib import Variant
from ._regions import FARTHEST
from ._rewriting import PLACEHOLDERS, Info, Rewritten
from ._sites import Dropped, alleles_of, has_failed, place_of

_MISSING, _NO_ALLELE = -1, -2


def may_have_lengths(declarations: list[str]) -> bool:
    return any(
        line.startswith("##FORMAT=<ID=LEN,") or line.partition("##fileformat=VCFv")[2] >= "4.5" for line in declarations
    )


class OpenBlocks:
    """The block that each sample is in. `cover` is given a record for each stretch over which none begins or ends."""

    def __init__(self, path: Path, samples: int, cover: Callable[[str, Variant], None]) -> None:
        self._path, self._cover = path, cover
        self._ends = np.zeros(samples, int)
        self._alleles = np.full((samples, 1), _MISSING, np.int16)
        self._depths = np.full(samples, np.nan)
        self._chromosome = ""
        self._reached = 0
        """The offset up to which the blocks have been passed on."""
        self._latest: Variant = None
        self.blocks_read = 0

    def records(self, records: Iterable[tuple[str, Variant]]) -> Iterator[tuple[str, Variant]]:
        """The records that are not blocks, with a call for each sample whose block spans them."""
        for chromosome, variant in records:
            if chromosome != self._chromosome or variant.start < self._reached - 1:
                self._close()
                self._chromosome = chromosome
            self._advance(variant.start)
            has_lengths = "LEN" in variant.FORMAT and variant.ALT and variant.ALT[-1].upper() in PLACEHOLDERS
            if not has_lengths and self._ends.max() <= variant.start:
                yield chromosome, variant
                continue

            calls, depths = self._calls_of(variant)
            is_block = alleles_of(variant) is Dropped.invariant
            if not is_block:
                yield chromosome, self._filled(variant, calls, depths)
                self._reached = variant.start + 1
            lengths = _numbers(variant.format("LEN")) if has_lengths else np.full(len(calls), np.nan)
            if is_block:
                self.blocks_read += 1
                # A sample with a call and no LEN goes by the record's END.
                end = str(variant.INFO.get("END"))
                span = float(end) - variant.start if end.isdecimal() else 1
                lengths[np.isnan(lengths) & (calls[:, :-1] >= 0).any(axis=1)] = span
            self._open(variant, calls, depths, lengths, is_failed=is_block and has_failed(variant))
        self._close()

    def _calls_of(self, variant: Variant) -> tuple[np.ndarray, np.ndarray]:
        """The record's genotypes, as wide as those of the blocks, and its depths."""
        keys = variant.FORMAT
        try:
            depth = next((key for key in ("DP", "MIN_DP") if key in keys), None)
            depths = _numbers(variant.format(depth)) if depth else np.full(len(self._ends), np.nan)
            calls = variant.genotype.array() if "GT" in keys else np.where(depths[:, None] > 0, [0, 0, 0], [-1, -1, 0])
        except Exception:  # cyvcf2 raises nothing more specific
            place = place_of(self._path, self._chromosome, variant.start)
            raise ValueError(f"{place}: the genotypes cannot be read. Mend or remove the record.") from None
        ploidy = max(calls.shape[1] - 1, self._alleles.shape[1])
        self._alleles = _widened(self._alleles, ploidy)
        return np.column_stack([_widened(calls[:, :-1], ploidy), calls[:, -1]]), depths

    def _filled(self, variant: Variant, calls: np.ndarray, depths: np.ndarray) -> Variant:
        inside = (self._ends > variant.start) & (calls[:, :-1] < 0).all(axis=1)
        if not inside.any() or "GT" not in variant.FORMAT:
            return variant
        calls = calls.copy()
        calls[inside, :-1] = self._alleles[inside]
        fields = {"GT": calls, "DP": np.where(inside, self._depths, depths)[:, None]}
        keys = list(dict.fromkeys([*variant.FORMAT, "DP"]))
        return Rewritten(
            variant, variant.start, variant.REF, variant.ALT, variant.INFO, keys, variant.FILTER, None, fields
        )

    def _open(
        self, variant: Variant, calls: np.ndarray, depths: np.ndarray, lengths: np.ndarray, is_failed: bool
    ) -> None:
        if (lengths >= FARTHEST).any():
            place = place_of(self._path, self._chromosome, variant.start)
            raise ValueError(f"{place}: the block is longer than any chromosome. Mend its LEN or END.")
        # A sample's variant is no block, whatever length it gives.
        begins = (lengths > 0) & (calls[:, :-1] <= 0).all(axis=1)
        self._ends[begins] = variant.start + lengths[begins]
        self._alleles[begins] = _MISSING if is_failed else calls[begins, :-1]
        self._depths[begins] = depths[begins]
        self._latest = variant

    def _advance(self, offset: int) -> None:
        """Pass on the blocks as far as this offset."""
        while self._reached < offset and (inside := self._ends > self._reached).any():
            end = min(int(self._ends[inside].min()), offset)
            alleles = np.where(inside[:, None], self._alleles, _MISSING)
            fields = {"GT": np.pad(alleles, ((0, 0), (0, 1))), "DP": self._depths[:, None].copy()}
            info = Info({}, {"END": end})
            self._cover(
                self._chromosome, Rewritten(self._latest, self._reached, "A", [], info, [*fields], None, None, fields)
            )
            self._reached = end
        self._reached = max(self._reached, offset)

    def _close(self) -> None:
        self._advance(int(self._ends.max()))
        self._ends[:] = 0
        self._reached = 0


def _widened(alleles: np.ndarray, ploidy: int) -> np.ndarray:
    missing = ploidy - alleles.shape[1]
    return np.pad(alleles, ((0, 0), (0, missing)), constant_values=_NO_ALLELE) if missing else alleles


def _numbers(values: np.ndarray) -> np.ndarray:
    """A FORMAT field's first value for each sample, and NaN where there is none. An undeclared field comes as text."""
    if values.dtype.kind in "US":
        return np.array([float(text) if text.isdecimal() else np.nan for text in values.astype(str).tolist()])
    return np.where(values[:, 0] >= 0, values[:, 0], np.nan).astype(float)
