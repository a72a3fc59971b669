"""Everything that `jaxsfs show` reports of a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxsfs._concerns import concerns
from jaxsfs._spectrum import Spectrum, as_spectrum
from jaxsfs.io._choice import Undecided, choose
from jaxsfs.io._formats import read_contents
from jaxsfs.io._populations import of_populations
from jaxsfs.io._refusal import naming
from jaxsfs.io._tally import TOTALS

from ._reading import Reading

_STATISTICS = (Spectrum.watterson_theta, Spectrum.pi, Spectrum.tajima_d, Spectrum.fay_wu_h, Spectrum.fst)


class Survey(NamedTuple):
    format: str
    spectra: dict[str, Spectrum]
    replicates: int
    blocks: int
    warnings: list[str]
    mutation_rate: float | None = None
    generation_time: float | None = None

    def record(self) -> dict[str, Any]:
        return {"format_version": 1, **self._asdict(), "spectra": [_record(one) for one in self.spectra.values()]}


def survey(path: Path, reading: Reading) -> Survey:
    hints = reading.hints()
    with naming(path):
        contents = read_contents(path, hints)
        try:
            choice = choose(contents, hints)
            tallies, notes = list(choice.whole.values()), choice.notes(hints)
            replicates, blocks = len(choice.replicates), len(choice.blocks)
        except Undecided as undecided:
            tallies, notes = [one for part in contents.parts for one in part.values()], [f"For a fit: {undecided}"]
            replicates = blocks = 0
        changed = [reading.change(as_spectrum(of_populations(tally, hints)), path) for tally in tallies]
    spectra = {_title(index, one.label, len(changed)): one for index, one in enumerate(changed)}
    warnings = [
        f"{title}: {concern.text}" if len(spectra) > 1 else concern.text
        for title, one in spectra.items()
        for concern in concerns(one)
    ]
    return Survey(
        contents.format, spectra, replicates, blocks, contents.notes + notes + warnings[:10], **contents.rates
    )


def statistics(spectrum: Spectrum) -> dict[str, float | None]:
    """None stands for one that this spectrum does not define."""

    def attempt(statistic: Callable[[Spectrum], float]) -> float | None:
        try:
            return statistic(spectrum)
        except ValueError:
            return None

    return {statistic.__name__: attempt(statistic) for statistic in _STATISTICS}


def _title(index: int, label: str | None, among: int) -> str:
    if among == 1:
        return label or "spectrum"
    return f"spectrum {index}" + (f" ({label})" if label else "")


def _record(spectrum: Spectrum) -> dict[str, Any]:
    return {
        "label": spectrum.label,
        "populations": spectrum.labels,
        "sample_sizes": spectrum.sample_sizes,
        "folded": spectrum.folded,
        "counts": spectrum.counts.ravel().tolist(),
        "mask": spectrum.mask.ravel().tolist(),
        "segregating_sites": spectrum.segregating_sites,
        **{name: getattr(spectrum, name) for name in (*TOTALS, "length_source", "projected")},
        **statistics(spectrum),
    }
