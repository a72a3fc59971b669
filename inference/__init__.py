"""Population histories fitted to spectra, by maximum likelihood and by NUTS."""

from typing import TYPE_CHECKING

from jaxsfs._lazy import export_lazily

if TYPE_CHECKING:
    from ._fit import fit
    from ._likelihood import log_likelihood
    from ._results import Fit, Posterior
    from ._sample import sample

__all__ = ["Fit", "Posterior", "fit", "log_likelihood", "sample"]

__getattr__, __dir__ = export_lazily(
    __name__,
    Fit="._results",
    Posterior="._results",
    fit="._fit",
    log_likelihood="._likelihood",
    sample="._sample",
)
