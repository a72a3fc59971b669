"""A paragraph of methods, in which every sentence is true of the result at hand."""

from collections.abc import Iterator
from itertools import groupby

from ..likelihood._observation import STEPS
from ..models._selection import describe_selection
from ..results._results import Fitted, Result, Sampled
from ..results._subjects import classes_of, distributed_classes, history_names, named_model, own_rows, shared_steps
from ..results._wording import assumed_units, has_profiles, outline, uncertain_ratio
from ..uncertainty._advice import listed

_INTERVALS = {
    "fisher": "are from the Fisher information{checked}",
    "godambe": "are from {information}{checked}",
    "profile": "are from profile likelihoods{scaled}",
    "refit": "are percentiles of refits to {replicates}",
    "posterior": "are central posterior intervals, and estimates are posterior medians",
    "widened posterior": "are central intervals of the draws after these were rescaled (Shaby 2014) to match "
    "{information}, and estimates are their medians",
}


def methods_of(result: Result, version: str) -> str:
    parts = (_data(result, version), _model(result), _search(result), _uncertainty(result))
    return " ".join(sentence for part in parts for sentence in part)


def _data(result: Result, version: str) -> Iterator[str]:
    classes = classes_of(result)
    spectra = []
    for name, (data, _) in classes.items():
        masked = int(data._gaps().sum())
        left_out = f", {masked:,} frequency class{'es' * (masked > 1)} masked" if masked else ""
        spectra.append(f"{name} sites ({outline(data)}{left_out})")
    yield (
        f"We analysed the site frequency {'spectra' if len(classes) > 1 else 'spectrum'} of {listed(spectra)} with "
        f"jaxsfs {version}, which computes expected spectra from the diffusion theory of Evans, Shvets and Slatkin "
        "(2007) and treats each count as an independent Poisson variable (Sawyer and Hartl 1992)."
    )
    # Fractional counts do not say how they came to be so.
    if projected := {name: data for name, (data, _) in classes.items() if data.projected}:
        sizes = (f"{name} sites to n = {listed(map(str, data.sample_sizes))}" for name, data in projected.items())
        yield f"Counts were projected, or otherwise averaged, over chromosomes: {'; '.join(sizes)}."


def _model(result: Result) -> Iterator[str]:
    names, model = history_names(result), named_model(result)
    kind = "the demes graph" if result.graph or "time_units" in result.options else "our own function,"
    history = model.description if model else f"{kind} {result.model}"
    if model and model.penalty:
        names = [f"{name} {result.parameters[name].estimate:g}" for name in model.settings]
    history += f" ({', '.join(names)})" if names else ""
    subject = "population was" if result.sizes else "populations were"
    yield f"Starting from equilibrium at the ancestral size N0, the {subject} modelled with {history}."
    for name in result.selected:
        yield _selection(result, name)
    for (meaning, source), steps in groupby(shared_steps(result), lambda step: (step.meaning, step.source)):
        cited = f"; {source}" * bool(source)
        yield f"The model allowed for {meaning} ({', '.join(step.name for step in steps)}{cited})."
    for step in (step for step in STEPS if not step.is_shared):
        keys = {name: f"{name}.{step.name}" if name in result.selected else step.name for name in classes_of(result)}
        if having := [name for name, key in keys.items() if key in result.parameters]:
            yield f"The model had a rate of {step.meaning} for {' sites and one for '.join(having)} sites."
    if result.options.get("looks_fixed"):
        yield "Divergence was corrected for polymorphism that appears fixed in the sample (Tataru et al. 2017)."
    if fixed := result.options["fixed"]:
        yield f"We fixed {listed(f'{name} at {value:g}' for name, value in fixed.items())}."
    if bounds := result.options["bounds"]:
        ranges = (f"{name} from {float(low):g} to {float(high):g}" for name, (low, high) in bounds.items())
        yield f"We bounded {listed(ranges)}."
    if isinstance(result, Fitted) and (priors := result.options["priors"]):
        yield f"The range searched for {listed(priors)} came from a prior, which was no part of the likelihood."


def _selection(result: Result, name: str) -> str:
    own, rows = result.selected[name], own_rows(result, name)
    model = describe_selection(own.dfe)
    choice = result.options["selected"][name]["dominance"]
    if choice == "inverse":
        dominance = "dominance h = h0 / (1 + h0 · h_rate · |S|) for harmful mutations"
    elif isinstance(choice, str) and choice != "free":
        dominance = f"dominance given by our own function, {choice}"
    elif "h" in rows and not rows["h"].fixed:
        dominance = "a fitted dominance h"
    else:
        dominance = f"dominance h = {rows['h'].estimate if 'h' in rows else choice:g}"
    is_fitted = "theta_ratio" in rows and not rows["theta_ratio"].fixed
    ratio = "a fitted multiple of" if is_fitted else f"{own.theta_ratio:g} times"
    if given := uncertain_ratio(result, name):
        penalty = " as a penalty on the likelihood" * isinstance(result, Fitted)
        ratio = f"a fitted multiple ({f'with the prior {given}{penalty}' if '(' in given else f'from {given}'}) of"
    base = "the parameter theta" if result.data is None else "that of the neutral sites"
    return f"Selection (S = 2·N0·s) at {name} sites followed {model}, with {dominance}; their θ was {ratio} {base}."


def _search(result: Result) -> Iterator[str]:
    free = [name for name, row in result.parameters.items() if not row.fixed]
    if result.two_step:
        held = "its estimate" if isinstance(result, Fitted) else "its draw of highest posterior density"
        errors = "so the intervals for selection leave out their uncertainty"
        if result.bootstraps and result.checked:
            errors = "and the intervals for selection allow to first order for how those vary among the bootstraps"
        elif result.options.get("carries_first_step"):
            errors = "and the intervals for selection allow to first order for the Fisher covariance of those"
        yield f"The neutral sites were fitted first, and then each class with θ and the history at {held}, {errors}."
    elif set(free) & set(history_names(result)) and any(set(free) & set(own.names) for own in result.selected.values()):
        yield "History and selection were fitted jointly."
    if isinstance(result, Sampled):
        yield from _sampling(result)
    elif free and isinstance(result, Fitted):
        penalty = (model := named_model(result)) and model.penalty
        target = f"likelihood, penalised by {penalty.label}," if penalty else "likelihood"
        step = " in the step with least agreement" if result.two_step else ""
        starts = f"; {result.starts_at_best} of {result.starts} starts reached the best value{step}"
        yield f"The {target} was maximised numerically (seed {result.seed}{starts if result.starts > 1 else ''})."
    if not result.converged:
        yield "The run did not pass its checks of convergence."


def _sampling(result: Sampled) -> Iterator[str]:
    chains, draws = next(iter(result.draws.values())).shape
    rows = {name: result.parameters[name] for name in result.draws}
    sharing: dict[str | None, list[str]] = {}
    for name, row in rows.items():
        sharing.setdefault(row.prior, []).append(name)
    priors = (f"{listed(names)}{' each' * (len(names) > 1)} ~ {prior}" for prior, names in sharing.items())
    yield f"The priors were {'; '.join(priors)}."
    yield (
        f"We ran {chains} chain{'s' * (chains > 1)} of NumPyro's No-U-Turn sampler{' in each step' * result.two_step}, "
        f"keeping {draws:,} draws from each after {result.options['warmup']:,} of warm-up (seed {result.seed}); "
        f"{result.divergences:,} diverged (for the sampler, see Hoffman and Gelman 2014; Phan et al. 2019)."
    )
    checks = [(row.ess, row.r_hat) for row in rows.values() if row.ess is not None and row.r_hat is not None]
    if len(checks) == len(rows):
        ess, r_hat = zip(*checks, strict=True)
        yield f"The smallest effective sample size was {min(ess):,.0f} and the largest R-hat {max(r_hat):.3f}."


def _uncertainty(result: Result) -> Iterator[str]:
    count = result.bootstraps
    blocks = result.options.get("blocks")
    replicates = f"{count} bootstrap replicates{f', resampled from {blocks}' if blocks else ''}"
    information = (
        f"the Godambe information of {replicates} (Coffman et al. 2016)" if count else "the Fisher information"
    )
    scaled = f", scaled for linkage by {information}" if count else ""
    checked = ", each checked against the profile likelihood" * result.checked
    checked += " and replaced by it where they disagreed" * has_profiles(result)
    if any(not row.fixed for row in result.parameters.values()):
        words = {"replicates": replicates, "information": information, "scaled": scaled, "checked": checked}
        yield f"The 95% intervals {_INTERVALS[result.interval_method].format(**words)}."
        if isinstance(result, Fitted) and not result.checked:
            yield f"Derived quantities use {information}."
        if distributed_classes(result):
            yield "Those of the distribution of S are conditional on its family and on any θ ratio that was held."
        if not count:
            yield "They assume unlinked sites, and are too narrow if sites are linked."
    if loose := [name for name, row in result.parameters.items() if not row.determined]:
        outcome = (
            "for which we give no estimate" if isinstance(result, Fitted) else "for which the prior shapes the result"
        )
        yield f"The data did not determine {listed(loose)}, {outcome}."
    if result.units:
        yield f"Real units assume {assumed_units(result)}, all taken as exact."
    elif result.length_source:
        yield f"The sequence length was {'taken ' * result.length_source.startswith('from')}{result.length_source}."
