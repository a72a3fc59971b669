"""How often a misid is fitted unasked: where there is none, and where there is."""

import numpy as np
from linked import linked_data
from report import Check

from jaxsfs import History
from jaxsfs.inference import simulate
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.runtime import _devices as devices
from jaxsfs.inference.runtime._work import run
from jaxsfs.inference.uncertainty._misidentification import settle_misid

DATA_SETS = 200
GROWTH = {"nu": 3.0, "tau": 0.3, "theta": 3000.0}
CONTRACTION = {"nu": 0.2, "tau": 0.05, "theta": 3000.0}
MIGRATION = {"nu1": 2.0, "nu2": 0.5, "tau": 1.0, "m12": 1.0, "m21": 0.5, "theta": 3000.0}


def share_fitted(model, spectra, replicates=(None,) * DATA_SETS):
    """The decision is that of `fit`, which would go on to find the intervals."""
    with devices.using(devices.find("cpu")):
        pairs = zip(spectra, replicates, strict=True)
        requests = (make_request(data, model, bootstraps=bootstraps) for data, bootstraps in pairs)
        return np.mean([run(settle_misid(request, False))[0].options["misid"] for request in requests])


def checks():
    measure = f"share of {DATA_SETS} data sets that get a misid"
    for truth, n, values, model in (
        ("two-epoch", 20, GROWTH, "two-epoch"),
        ("two-epoch", 20, CONTRACTION, "constant"),
        ("migration", (6, 8), MIGRATION, "migration"),
        ("migration", (6, 8), MIGRATION, "isolation"),
    ):
        spectra = simulate(truth, n, values, replicates=DATA_SETS)
        yield Check("no misid", f"`{truth}` fitted by `{model}`", measure, share_fitted(model, spectra), 0.03)

    spectra, replicates = zip(*linked_data(History.step(2.0, 0.3), 20, 10_000, DATA_SETS), strict=True)
    yield Check("no misid", "linked sites", measure, share_fitted("two-epoch", spectra, replicates), 0.03)
    yield Check("no misid", "linked sites, no bootstraps", measure, share_fitted("two-epoch", spectra), 0.03)

    for misid, model, least in ((0.01, "two-epoch", 0.8), (0.02, "two-epoch", 0.99), (0.03, "constant", 0.9)):
        spectra = simulate("two-epoch", 20, GROWTH | {"misid": misid}, replicates=DATA_SETS)
        share = share_fitted(model, spectra)
        yield Check(f"a misid of {misid}", f"`two-epoch` fitted by `{model}`", measure, share, 1.0, least)
