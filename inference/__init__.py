"""Population histories and selection fitted to spectra, by maximum likelihood and by NUTS.

The folder `inference/` is installed as the package `jaxsfs.inference`.
"""

from typing import TYPE_CHECKING

from jaxsfs._lazy import export_lazily

if TYPE_CHECKING:
    from . import plot
    from .batching._batch import batch
    from .batching._table import Batch
    from .choosing._compare import compare
    from .choosing._ranking import Comparison
    from .likelihood._distribution import SpectrumDistribution
    from .likelihood._poisson import log_likelihood
    from .likelihood._simulate import simulate
    from .likelihood._units import Units
    from .models._declared import Model, Parameter
    from .models._demes_model import DemesModel
    from .models._selection import Selected
    from .results._results import InferenceWarning
    from .storage._stored import Fit, Posterior, load
    from .uncertainty._linkage import linkage_factor
    from .uncertainty._rows import Estimate, Marginal
    from .uncertainty._sizes import Sizes
    from .verbs._fit import fit
    from .verbs._grid import expected_spectra
    from .verbs._power import power
    from .verbs._sample import sample

__all__ = [
    "Batch",
    "Comparison",
    "DemesModel",
    "Estimate",
    "Fit",
    "InferenceWarning",
    "Marginal",
    "Model",
    "Parameter",
    "Posterior",
    "Selected",
    "Sizes",
    "SpectrumDistribution",
    "Units",
    "batch",
    "compare",
    "expected_spectra",
    "fit",
    "linkage_factor",
    "load",
    "log_likelihood",
    "plot",
    "power",
    "sample",
    "simulate",
]

__getattr__, __dir__ = export_lazily(
    __name__,
    Batch=".batching._table",
    Comparison=".choosing._ranking",
    DemesModel=".models._demes_model",
    Estimate=".uncertainty._rows",
    Fit=".storage._stored",
    InferenceWarning=".results._results",
    Marginal=".uncertainty._rows",
    Model=".models._declared",
    Parameter=".models._declared",
    Posterior=".storage._stored",
    Selected=".models._selection",
    Sizes=".uncertainty._sizes",
    SpectrumDistribution=".likelihood._distribution",
    Units=".likelihood._units",
    batch=".batching._batch",
    compare=".choosing._compare",
    expected_spectra=".verbs._grid",
    fit=".verbs._fit",
    linkage_factor=".uncertainty._linkage",
    load=".storage._stored",
    log_likelihood=".likelihood._poisson",
    plot=".plot",
    power=".verbs._power",
    sample=".verbs._sample",
    simulate=".likelihood._simulate",
)
