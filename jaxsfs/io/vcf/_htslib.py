"""cyvcf2, and the htslib within it, made quiet."""

from collections.abc import Iterator
from typing import Any, Protocol

DECLARATIONS = ("##fileformat", "##INFO", "##FORMAT", "##source")

Variant = Any
"""A record as cyvcf2 gives it."""


class Source(Protocol):
    """An open VCF or BCF."""

    samples: list[str]
    declarations: list[str]
    """The header's lines that start as one of DECLARATIONS does."""
    warnings: list[str]

    def records(self, columns: list[int]) -> Iterator[tuple[str, Variant]]:
        """Each record with its chromosome, holding only the samples of these ascending indices."""


def load_cyvcf2() -> Any:
    try:
        import cyvcf2
    except ImportError:
        raise ValueError(
            "Reading a VCF needs the package cyvcf2, which cannot be imported. Run `pip install cyvcf2`. "
            "It is not made for Windows: there, run jaxsfs in WSL."
        ) from None
    # Its errors reach us as exceptions too, and its warnings are about header lines that nothing here needs.
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    return cyvcf2
