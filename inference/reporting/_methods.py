"""A paragraph of methods, in which every sentence is true of the result at hand, and the works that it cites.

The paragraph goes from the data to the model, then to how its parameters were found, and then to their uncertainty.
"""

from itertools import groupby

from ..likelihood._observation import STEPS
from ..likelihood._recurrence import recurrence_of
from ..models._selection import NAMED_DOMINANCE, describe_selection
from ..results._results import Fitted, Result, Sampled
from ..results._subjects import (
    class_parameters,
    classes_of,
    distributed_classes,
    history_parameters,
    named_model,
    shared_steps,
)
from ..results._wording import (
    assumed_units,
    counted,
    has_profiles,
    outline,
    outline_of_the_data,
    uncertain_ratio,
    uncertain_units,
)
from ..uncertainty._advice import listed

# Each completes the words "The 95% intervals".
_INTERVAL_METHODS = {
    "fisher": "are from the Fisher information{checked}",
    "godambe": "are from {information}{checked}",
    "profile": "are from profile likelihoods{scaled}",
    "refit": "are percentiles of refits to {replicates}",
    "posterior": "are central posterior intervals, and estimates are posterior medians",
    "widened posterior": "are central intervals of the draws after these were rescaled (Shaby 2014) to match "
    "{information}, and estimates are their medians",
}

# By the words that cite each.
_REFERENCES = {
    "Blischak et al. 2020": "Blischak PD, Barker MS, Gutenkunst RN (2020). Inferring the demographic history of inbred "
    "species from genome-wide SNP frequency data. Molecular Biology and Evolution 37: 2124–2136. "
    "doi:10.1093/molbev/msaa042",
    "Coffman et al. 2016": "Coffman AJ, Hsieh PH, Gravel S, Gutenkunst RN (2016). Computationally efficient composite "
    "likelihood statistics for demographic inference. Molecular Biology and Evolution 33: 591–593. "
    "doi:10.1093/molbev/msv255",
    "Evans, Shvets and Slatkin (2007)": "Evans SN, Shvets Y, Slatkin M (2007). Non-equilibrium theory of the allele "
    "frequency spectrum. Theoretical Population Biology 71: 109–119. doi:10.1016/j.tpb.2006.06.005",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. Journal of Machine Learning Research 15: 1593–1623.",
    "Phan et al. 2019": "Phan D, Pradhan N, Jankowiak M (2019). Composable effects for flexible and accelerated "
    "probabilistic programming in NumPyro. arXiv:1912.11554.",
    "Sawyer and Hartl 1992": "Sawyer SA, Hartl DL (1992). Population genetics of polymorphism and divergence. Genetics "
    "132: 1161–1176. doi:10.1093/genetics/132.4.1161",
    "Shaby 2014": "Shaby BA (2014). The open-faced sandwich adjustment for MCMC using estimating functions. Journal of "
    "Computational and Graphical Statistics 23: 853–876. doi:10.1080/10618600.2013.842174",
    "Tataru et al. 2017": "Tataru P, Mollion M, Glémin S, Bataillon T (2017). Inference of distribution of fitness "
    "effects and proportion of adaptive substitutions from polymorphism data. Genetics 207: 1103–1119. "
    "doi:10.1534/genetics.117.300323",
    "Wakeley et al. 2023": "Wakeley J, Fan WT, Koch E, Sunyaev S (2023). Recurrent mutation in the ancestry of a rare "
    "variant. Genetics 224: iyad049. doi:10.1093/genetics/iyad049",
}


def methods_of(result: Result, version: str) -> str:
    """The paragraph, for a result that this `version` of jaxsfs made."""
    sentences = _data_sentences(result, version)
    sentences.append(_history_sentence(result))
    for class_name in result.selected:
        sentences.append(_selection_sentence(result, class_name))
    sentences += _observation_sentences(result)
    sentences += _constraint_sentences(result)
    sentences += _estimation_sentences(result)
    sentences += _uncertainty_sentences(result)
    sentences += _real_unit_sentences(result)
    return " ".join(sentences)


def references_in(text: str) -> list[str]:
    """The full reference of each work that the text cites."""
    return [reference for citation, reference in _REFERENCES.items() if citation in text]


# The data and the model.


def _data_sentences(result: Result, version: str) -> list[str]:
    spectra = []
    projections = []
    for name, (data, _) in classes_of(result).items():
        description = outline(data)
        masked = int(data._gaps().sum())
        if masked == 1:
            description += ", 1 frequency class masked"
        elif masked > 1:
            description += f", {masked:,} frequency classes masked"
        spectra.append(f"{name} sites ({description})")
        if data.projected:
            projections.append(f"{name} sites to n = {listed(map(str, data.sample_sizes))}")

    subject = f"the site frequency {'spectra' if len(spectra) > 1 else 'spectrum'} of {listed(spectra)}"
    if result.spectra:
        subject = f"site frequency spectra of neutral sites ({outline_of_the_data(result)})"
        if projections:
            projections = [f"{len(projections)} of the spectra"]
    sentences = [
        f"We analysed {subject} with jaxsfs {version}, which computes expected "
        "spectra from the diffusion theory of Evans, Shvets and Slatkin (2007) and treats each count as an independent "
        "Poisson variable (Sawyer and Hartl 1992)."
    ]
    if result.spectra:
        sentences.append("The spectra's log-likelihoods were added.")
    if projections:
        # Fractional counts do not say how they came to be so.
        sentences.append(f"Counts were projected, or otherwise averaged, over chromosomes: {'; '.join(projections)}.")
    for data, _ in classes_of(result).values():
        sentences += [note for note in data.notes if note not in sentences]
    if any(recurrence_of(data) for data, _ in classes_of(result).values()):
        sentences.append("Recurrent mutation was modelled as compound Poisson (Wakeley et al. 2023).")
    return sentences


def _history_sentence(result: Result) -> str:
    model = named_model(result)
    if model:
        history = model.description
    elif result.graph or "time_units" in result.options:
        history = f"the demes graph {result.model}"
    else:
        history = f"our own function, {result.model}"

    details = list(history_parameters(result))
    if model and model.penalty:
        # Its many sizes would say less than the strength of its penalty.
        details = [f"{name} {result.parameters[name].estimate:g}" for name in model.settings]
    if details:
        history += f" ({', '.join(details)})"
    subject = "population was" if result.sizes else "populations were"
    return f"Starting from equilibrium at the ancestral size N0, the {subject} modelled with {history}."


def _selection_sentence(result: Result, class_name: str) -> str:
    model = describe_selection(result.selected[class_name].dfe)
    dominance = _dominance_phrase(result, class_name)
    multiple = _theta_ratio_phrase(result, class_name)
    base = "the parameter theta" if result.data is None else "that of the neutral sites"
    return (
        f"Selection (S = 2·N0·s) at {class_name} sites followed {model}, with {dominance}; "
        f"their θ was {multiple} {base}."
    )


def _dominance_phrase(result: Result, class_name: str) -> str:
    given = result.options["selected"][class_name]["dominance"]
    if given in NAMED_DOMINANCE:
        return NAMED_DOMINANCE[given].description
    if isinstance(given, str) and given != "free":
        return f"dominance given by our own function, {given}"
    h = class_parameters(result, class_name).get("h")
    if h is None:
        return f"dominance h = {given:g}"
    if h.fixed:
        return f"dominance h = {h.estimate:g}"
    return "a fitted dominance h"


def _theta_ratio_phrase(result: Result, class_name: str) -> str:
    given = uncertain_ratio(result, class_name)
    if given:
        # A prior is written as in "lognormal(0.84, 0.05)", and a range as in "2:2.6".
        if "(" not in given:
            return f"a fitted multiple (from {given}) of"
        if isinstance(result, Fitted):
            return f"a fitted multiple (with the prior {given} as a penalty on the likelihood) of"
        return f"a fitted multiple (with the prior {given}) of"
    ratio = class_parameters(result, class_name).get("theta_ratio")
    if ratio and not ratio.fixed:
        return "a fitted multiple of"
    return f"{result.selected[class_name].theta_ratio:g} times"


def _observation_sentences(result: Result) -> list[str]:
    sentences = []
    # A step such as inbreeding has a parameter for each population, and they share a sentence.
    for (meaning, source), steps in groupby(shared_steps(result), lambda step: (step.meaning, step.source)):
        details = ", ".join(step.name for step in steps)
        if source:
            details += f"; {source}"
        sentences.append(f"The model allowed for {meaning} ({details}).")

    for step in STEPS:
        if step.is_shared:
            continue
        classes = []
        for class_name in classes_of(result):
            parameter = f"{class_name}.{step.name}" if class_name in result.selected else step.name
            if parameter in result.parameters:
                classes.append(f"{class_name} sites")
        if classes:
            sentences.append(f"The model had a rate of {step.meaning} for {' and one for '.join(classes)}.")

    if result.options.get("looks_fixed"):
        sentences.append(
            "Divergence was corrected for polymorphism that appears fixed in the sample (Tataru et al. 2017)."
        )
    return sentences


def _constraint_sentences(result: Result) -> list[str]:
    sentences = []
    if fixed := result.options["fixed"]:
        values = [f"{name} at {value:g}" for name, value in fixed.items()]
        sentences.append(f"We fixed {listed(values)}.")
    if bounds := result.options["bounds"]:
        ranges = [f"{name} from {float(low):g} to {float(high):g}" for name, (low, high) in bounds.items()]
        sentences.append(f"We bounded {listed(ranges)}.")
    if isinstance(result, Fitted) and result.options["priors"]:
        names = listed(result.options["priors"])
        sentences.append(f"The range searched for {names} came from a prior, which was no part of the likelihood.")
    return sentences


# How the parameters were found.


def _estimation_sentences(result: Result) -> list[str]:
    free = {name for name, row in result.parameters.items() if not row.fixed}
    fits_history = not free.isdisjoint(history_parameters(result))
    fits_selection = any(not free.isdisjoint(selected.names) for selected in result.selected.values())

    sentences = []
    if shared := result.options.get("share"):
        sentences.append(f"The selected classes had one value of {' and of '.join(shared)}.")
    if result.two_step:
        sentences.append(_two_step_sentence(result))
    elif fits_history and fits_selection:
        sentences.append("History and selection were fitted jointly.")

    if isinstance(result, Sampled):
        sentences += _sampling_sentences(result)
    elif isinstance(result, Fitted) and free:
        sentences.append(_maximisation_sentence(result))

    if not result.converged:
        sentences.append("The run did not pass its checks of convergence.")
    return sentences


def _two_step_sentence(result: Result) -> str:
    held_at = "its estimate" if isinstance(result, Fitted) else "its draw of highest posterior density"
    if result.bootstraps and result.checked:
        consequence = "and the intervals for selection allow to first order for how those vary among the bootstraps"
    elif result.options.get("carries_first_step"):
        consequence = "and the intervals for selection allow to first order for the Fisher covariance of those"
    else:
        consequence = "so the intervals for selection leave out their uncertainty"
    return (
        f"The neutral sites were fitted first, and then each class with θ and the history at {held_at}, {consequence}."
    )


def _maximisation_sentence(result: Fitted) -> str:
    model = named_model(result)
    target = "likelihood"
    if model and model.penalty:
        target += f", penalised by {model.penalty.label},"

    details = f"seed {result.seed}"
    if result.starts > 1:
        details += f"; {result.starts_at_best} of {result.starts} starts reached the best value"
        if result.two_step:
            details += " in the step with least agreement"
    return f"The {target} was maximised numerically ({details})."


def _sampling_sentences(result: Sampled) -> list[str]:
    rows = {name: result.parameters[name] for name in result.draws}
    names_by_prior: dict[str | None, list[str]] = {}
    for name, row in rows.items():
        names_by_prior.setdefault(row.prior, []).append(name)
    priors = []
    for prior, names in names_by_prior.items():
        each = " each" if len(names) > 1 else ""
        priors.append(f"{listed(names)}{each} ~ {prior}")
    sentences = [f"The priors were {'; '.join(priors)}."]

    chains, draws = result._chains_and_draws()
    run = f"{counted(chains, 'chain')} of NumPyro's No-U-Turn sampler"
    if result.two_step:
        run += " in each step"
    sentences.append(
        f"We ran {run}, keeping {draws:,} draws from each after {result.options['warmup']:,} of warm-up "
        f"(seed {result.seed}); {result.divergences:,} diverged (for the sampler, see Hoffman and Gelman 2014; "
        "Phan et al. 2019)."
    )

    sample_sizes = [row.ess for row in rows.values() if row.ess is not None]
    r_hats = [row.r_hat for row in rows.values() if row.r_hat is not None]
    if len(sample_sizes) == len(r_hats) == len(rows):
        sentences.append(
            f"The smallest effective sample size was {min(sample_sizes):,.0f} and the largest R-hat {max(r_hats):.3f}."
        )
    return sentences


# What the estimates are worth.


def _uncertainty_sentences(result: Result) -> list[str]:
    sentences = []
    if any(not row.fixed for row in result.parameters.values()):
        sentences += _interval_sentences(result)

    undetermined = [name for name, row in result.parameters.items() if not row.determined]
    if undetermined and result.has_intervals:
        outcome = "we give no estimate" if isinstance(result, Fitted) else "the prior shapes the result"
        sentences.append(f"The data did not determine {listed(undetermined)}, for which {outcome}.")
    return sentences


def _interval_sentences(result: Result) -> list[str]:
    if not result.has_intervals:
        return ["No intervals were found."]
    replicates = f"{result.bootstraps} bootstrap replicates"
    if blocks := result.options.get("blocks"):
        replicates += f", resampled from {blocks}"

    information = "the Fisher information"
    scaled = ""
    if result.bootstraps:
        information = f"the Godambe information of {replicates} (Coffman et al. 2016)"
        scaled = f", scaled for linkage by {information}"

    checked = ""
    if result.checked:
        checked += ", each checked against the profile likelihood"
    if has_profiles(result):
        checked += " and replaced by it where they disagreed"

    template = _INTERVAL_METHODS[result.interval_method]
    method = template.format(replicates=replicates, information=information, scaled=scaled, checked=checked)
    sentences = [f"The 95% intervals {method}."]
    if isinstance(result, Fitted) and not result.checked:
        sentences.append(f"Derived quantities use {information}.")
    if distributed_classes(result):
        sentences.append(
            "Those of the distribution of S are conditional on its family and on any θ ratio that was held."
        )
    overlap = result.options.get("overlap", 1)
    if overlap > 1 and not result.bootstraps:
        sentences.append(f"Variances were multiplied by {overlap}, the most spectra that one site can be in.")
    if not result.bootstraps:
        sentences.append("They assume unlinked sites, and are too narrow if sites are linked.")
    return sentences


def _real_unit_sentences(result: Result) -> list[str]:
    if uncertain := uncertain_units(result):
        centres = [f"Real units assume {assumed_units(result)}."] if result.units else []
        return [*centres, f"Their intervals include {uncertain}."]
    if result.units:
        return [f"Real units assume {assumed_units(result)}, all taken as exact."]
    if not result.length_source:
        return []
    if result.length_source.startswith("from"):
        return [f"The sequence length was taken {result.length_source}."]
    return [f"The sequence length was {result.length_source}."]
