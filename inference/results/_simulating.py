"""New data from a result: Poisson draws for unlinked sites, or msprime's coalescent for linked ones."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import whole_number
from jaxsfs.io._printable import some_of

from ..likelihood._forward import NEUTRAL, Portion, population_names
from ..likelihood._observation import steps_for
from ..likelihood._simulate import Chromosomes, simulate
from ..models._selection import named_selection
from ._exports import graph_of
from ._results import Result
from ._subjects import (
    central_history,
    class_parameters,
    classes_of,
    named_model,
    populations_of,
    portions_of,
    shared_steps,
)

# Only θ and its ratio to recombination matter, so any size and rate will do for the coalescent.
_N0, _MUTATION_RATE = 1e4, 1e-8
_LOCI = 100
"""The unlinked stretches of equal length among which θ is shared."""


def simulate_from(
    result: Result,
    n: Chromosomes | None,
    name: str,
    expected: bool,
    replicates: int | None,
    seed: int,
    linked: float | None,
) -> Any:
    """The arguments are those of a result's `simulate`."""
    classes = classes_of(result)
    if name == NEUTRAL and result.spectra and n is not None:
        # The sample is given, so only the length of a spectrum is needed.
        name = next(iter(classes))
    if name not in classes and result.spectra:
        raise ValueError(
            f"The result is of several spectra. Name one with --class (name=), from {some_of(classes)}, or give the "
            "sample, as in --n 10,10 --names A,B."
        )
    if name not in classes:
        raise ValueError(f"The result has no class of sites called {name!r}. It has: {', '.join(classes)}.")
    data = classes[name].data
    sample = _sample(data, n)
    estimates = {key: row.estimate for key, row in result.parameters.items()}
    portion = portions_of(result).get(name, Portion(1.0))
    values = {"theta": estimates["theta"] * portion.theta(estimates)} | _traits_of(result, sample)

    selection: dict[str, Any] = {}
    if name in result.selected:
        selection, of_the_class = _selection_of(result, name)
        values |= of_the_class | {"theta": values["theta"] * result.selected[name].theta_ratio}
    elif "misid" in estimates:
        values["misid"] = estimates["misid"]

    history = portion.history(central_history(result), estimates)
    model = named_model(result)
    if linked is not None:
        is_plain = not selection and set(values) <= {"theta", "misid"} and not (model and model.mixture)
        if expected or not is_plain:
            raise ValueError("--linked (linked=) draws neutral sites of one history, with no inbreeding. Leave it out.")
        return _by_the_coalescent(
            history, sample, populations_of(result), data.folded, values, linked, replicates, seed
        )

    def fitted_history() -> Any:
        return history

    choice: Any = fitted_history
    if model and model.mixture:
        # Its genome has several histories, of which a result keeps one.
        choice = result.model
        values |= {key: estimates[key] for key in model.names}
    return simulate(
        choice, sample, values, folded=data.folded, expected=expected, replicates=replicates, seed=seed, **selection
    )


def _traits_of(result: Result, sample: Any) -> dict[str, float]:
    """The parameters of the sampled individuals, such as F1 and F2, numbered by the axes of this `sample`."""
    populations = populations_of(result)
    drawn = populations
    if isinstance(sample, Mapping):
        drawn = list(sample)
    elif isinstance(sample, Spectrum) and result.spectra:
        drawn = population_names(sample.labels)
    traits = {}
    for step in shared_steps(result):
        population = populations[step.axis or 0]
        for renumbered in steps_for(len(drawn)):
            if renumbered.apply is step.apply and (len(populations) == 1 or drawn[renumbered.axis or 0] == population):
                traits[renumbered.name] = result.parameters[step.name].estimate
    return traits


def _sample(data: Spectrum, n: Chromosomes | None) -> Any:
    """The sample to draw. Plain numbers are those of the data's populations, in order."""
    if n is None:
        return data
    if isinstance(n, int | list | tuple) and all(data.labels):
        sizes = [n] if isinstance(n, int) else list(n)
        if len(sizes) == 1:
            sizes *= len(data.labels)
        if len(sizes) != len(data.labels):
            raise ValueError(f"Give a sample size for each of {data.label}, or name the populations to sample.")
        return dict(zip(data.labels, sizes, strict=True))
    return n


def _selection_of(result: Result, name: str) -> tuple[dict[str, Any], dict[str, float]]:
    """A class's arguments for `simulate`, and the values of its parameters."""
    dfe, dominance = result.selected[name].dfe, result.options["selected"][name]["dominance"]
    values = {key: row.estimate for key, row in class_parameters(result, name).items() if key != "theta_ratio"}
    dominance = values.pop("h", dominance)
    if named_selection(dfe) is None or (isinstance(dominance, str) and dominance != "inverse"):
        raise ValueError(f"{name} was fitted with a function of your own, which no result keeps. Give it to simulate.")
    return {"dfe": dfe, "dominance": dominance}, values


def _by_the_coalescent(
    history: Any,
    sample: Any,
    populations: list[str],
    folded: bool,
    values: dict[str, float],
    recombination: float,
    replicates: int | None,
    seed: int,
) -> Any:
    """`recombination` is its rate over that of mutation."""
    try:
        msprime = import_module("msprime")
    except ImportError:
        raise ValueError("--linked (linked=) needs msprime. Install it with `pip install msprime`.") from None
    if not 0 <= recombination < np.inf:
        raise ValueError("--linked (linked=) is the rate of recombination over that of mutation, 0 or more.")

    if isinstance(sample, Spectrum):
        sample = sample.sample_sizes
    if not isinstance(sample, dict):
        sample = dict(zip(populations, np.broadcast_to(sample, len(populations)).tolist(), strict=True))
    graph = graph_of(history, _N0, generation_time=None)
    # A label that demes forbids is the description of its deme. One population has the only deme.
    demes = {deme.description or deme.name: deme.name for deme in graph.demes}
    if not isinstance(history, Demography):
        demes = dict.fromkeys(populations, graph.demes[0].name)
    if unknown := sorted(set(sample) - set(demes)):
        raise ValueError(f"The result has no population {unknown[0]!r}. It has: {', '.join(demes)}.")
    sizes = [whole_number("Each n", n, 1) for n in sample.values()]
    sample_sets = [msprime.SampleSet(n, demes[name], ploidy=1) for name, n in zip(sample, sizes, strict=True)]
    nodes = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    generator = np.random.default_rng(whole_number("seed", seed, 0))

    def draw() -> Spectrum:
        loci = msprime.sim_ancestry(
            sample_sets,
            demography=msprime.Demography.from_demes(graph),
            sequence_length=values["theta"] / (4 * _N0 * _MUTATION_RATE * _LOCI),
            recombination_rate=recombination * _MUTATION_RATE,
            discrete_genome=False,
            num_replicates=_LOCI,
            random_seed=generator.integers(1, 2**32),
        )
        branches = sum(
            locus.allele_frequency_spectrum(nodes, mode="branch", polarised=True, span_normalise=False)
            for locus in loci
        )
        # Given the genealogies, the sites are Poisson. A misidentified one counts in the mirror image.
        misid = values.get("misid", 0.0)
        counts = generator.poisson(_MUTATION_RATE * ((1 - misid) * branches + misid * np.flip(branches)))
        spectrum = Spectrum(counts, labels=list(sample))
        return spectrum.fold() if folded else spectrum

    if replicates is None:
        return draw()
    return [draw() for _ in range(whole_number("replicates", replicates, 1))]
