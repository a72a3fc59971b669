"""Differentiable site frequency spectra. Fitting is in `jaxsfs.inference`."""

from typing import TYPE_CHECKING

from ._lazy import export_lazily

if TYPE_CHECKING:
    from . import dfe
    from ._dataset import Dataset
    from ._demography import Demography
    from ._expected import expected_sfs
    from ._history import Epoch, History
    from ._spectra import Spectra
    from ._spectrum import Spectrum

__version__ = "0.3.0"
__all__ = ["Dataset", "Demography", "Epoch", "History", "Spectra", "Spectrum", "dfe", "expected_sfs"]

__getattr__, __dir__ = export_lazily(
    __name__,
    Dataset="._dataset",
    Demography="._demography",
    dfe=".dfe",
    Epoch="._history",
    History="._history",
    Spectra="._spectra",
    Spectrum="._spectrum",
    expected_sfs="._expected",
)
