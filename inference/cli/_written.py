"""What `jaxsfs vcf` and `jaxsfs saf` say of the spectra that they have written, as JSON and as lines of text."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxsfs.io.vcf._request import BootstrapOptions

if TYPE_CHECKING:
    from jaxsfs.io.vcf._outputs import Destination
    from jaxsfs.io.vcf._spectra import ClassSpectra, VcfSpectra


def summary_of_spectra(
    options: BootstrapOptions, spectra: "VcfSpectra", destinations: list["Destination"]
) -> tuple[dict[str, Any], list[str]]:
    blocks, why_no_bootstraps, _ = spectra.resampling
    first = spectra.classes[0].spectrum
    sizes = list(first.sample_sizes)
    lines = [f"n = {' and '.join(f'{n:,}' for n in sizes)} chromosomes, {'folded' if first.folded else 'unfolded'}"]
    class_records = []
    for made, (file, folder) in zip(spectra.classes, destinations, strict=True):
        class_records.append(_class_record(made, file, folder if blocks else None))
        lines += _class_lines(made, file)
        if blocks:
            lines.append(f"Wrote {folder}: {options.replicates:,} bootstraps of {blocks.description}")
    if why_no_bootstraps:
        lines.append(f"Wrote no bootstraps: {why_no_bootstraps}")
    elif blocks and options.bootstraps is None:
        lines[-1] += " (--bootstraps 0 declines)"

    record = {
        "n": sizes[0] if len(sizes) == 1 else None,
        "sample_sizes": sizes,
        "folded": first.folded,
        "projected": any(made.spectrum.projected for made in spectra.classes),
        "blocks": len(blocks) if blocks else None,
        "why_no_bootstraps": why_no_bootstraps,
        "spectra": class_records,
    }
    return record, lines


def _class_record(made: "ClassSpectra", file: Path, bootstrap_folder: Path | None) -> dict[str, Any]:
    spectrum = made.spectrum
    return {
        "class": made.name,
        "sites": made.sites,
        "segregating_sites": spectrum.segregating_sites,
        "length": spectrum.length,
        "length_source": spectrum.length_source,
        "divergence": spectrum.divergence,
        "divergence_length": spectrum.divergence_length,
        "kept_share": spectrum.kept_share,
        "file": str(file),
        "bootstraps": str(bootstrap_folder) if bootstrap_folder else None,
    }


def _class_lines(made: "ClassSpectra", file: Path) -> list[str]:
    spectrum = made.spectrum
    lines = [f"Wrote {file}: {made.sites:,} sites, {spectrum.segregating_sites:,.1f} segregating"]
    if spectrum._is_from_reads:
        lines[0] = (
            f"Wrote {file}: {made.sites:,} sites, from which {spectrum.segregating_sites:,.0f} SNPs are estimated"
        )
    if spectrum.length:
        lines.append(f"  length {spectrum.length:,.0f}, from {spectrum.length_source}")
    if spectrum.divergence is not None:
        lines.append(f"  {spectrum.divergence:,.1f} fixed differences")
    return lines
