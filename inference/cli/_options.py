"""The options that the fitting commands share, and the arguments of the verbs that they stand for.

A single option is a type annotation. A group of options is a dataclass, whose fields are the options and whose
`arguments` are those of `fit`. A batch's folder stores options by the names of these fields, so the names must stay.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from jaxsfs import inference

from ._model_files import model_in_file, names_a_file

if TYPE_CHECKING:
    from ..likelihood._units import Units

# The panels of the help.
MODEL = "Model"
SELECTION = "Selection"
SAMPLER = "Sampler"
UNCERTAINTY = "Intervals and units"
RUNNING = "Where it runs"
OUTPUT = "Output"


def option(flag: str, metavar: str | None, help: str, panel: str, show_default: bool = False) -> Any:
    """An option in one of the help's panels. A switch has no `metavar`."""
    return Option(flag, metavar=metavar, help=help, rich_help_panel=panel, show_default=show_default)


def number_or_word(word: str) -> float | str:
    """The value of an option that takes a number, or a word such as "free"."""
    try:
        return float(word)
    except ValueError:
        return word


def _uncertain(flag: str, metavar: str, help: str) -> Any:
    """An option that takes a number, or words for its uncertainty."""
    return Option(flag, metavar=metavar, help=help, rich_help_panel=UNCERTAINTY, parser=number_or_word)


Data = Annotated[
    Path,
    Argument(
        metavar="DATA", help="A spectrum of neutral sites, in any format, or a folder of several.", show_default=False
    ),
]
MODEL_OPTION = option(
    "--model",
    "NAME",
    "Such as two-epoch or migration (see jaxsfs models), a demes .yaml file, or FILE.py:NAME.",
    MODEL,
)
Model = Annotated[str, MODEL_OPTION]
Parameters = Annotated[
    Path | None, option("--parameters", "FILE", "Which numbers of the demes graph to fit, as moments takes it.", MODEL)
]
Start = Annotated[
    list[str] | None,
    option("--start", "NAME=VALUE", "Also start here; repeat it for each parameter. Or name an earlier result.", MODEL),
]
TwoStep = Annotated[bool, option("--two-step", None, "Fit the history first, then selection with it held.", SELECTION)]
Json = Annotated[bool, option("--json", None, "Print one JSON object, not a table.", OUTPUT)]
Figures = Annotated[
    list[str] | None,
    option("--figures", "FORMAT", "With -o, also write each picture as pdf or svg, or pdf,svg.", OUTPUT),
]
Output = Annotated[
    Path | None,
    Option("-o", "--output", metavar="DIR", help="Store the result and its report here.", rich_help_panel=OUTPUT),
]
Intervals = Annotated[
    str,
    option(
        "--intervals",
        "METHOD",
        "curvature (checked, and profiled where it fails), profile or refit.",
        UNCERTAINTY,
        show_default=True,
    ),
]
Bootstraps = Annotated[
    list[Path] | None,
    option("--bootstraps", "DIR", "Bootstraps for DATA, then for each class. By default, their own.", UNCERTAINTY),
]
Device = Annotated[
    str, option("--device", "NAME", "cpu, gpu or tpu, or some of them, as in gpu:0,1.", RUNNING, show_default=True)
]
Workers = Annotated[int | None, option("--workers", "N", "Start a local Dask cluster of N processes.", RUNNING)]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Join a Dask cluster, as in tcp://10.0.0.1:8786.", RUNNING)
]


@dataclass(frozen=True)
class SearchOptions:
    """What is fitted beside the model's parameters, within which limits, and from how many starts."""

    misid: Annotated[
        bool | None,
        option(
            "--misid/--no-misid",
            None,
            "Fit the share of misidentified ancestral alleles. By default, if the data call for it.",
            MODEL,
        ),
    ] = None
    inbreeding: Annotated[
        bool, option("--inbreeding", None, "Fit the inbreeding coefficient F of each population.", MODEL)
    ] = False
    no_auto_mask: Annotated[
        bool, option("--no-auto-mask", None, "Keep the rarest entries even if a filter has emptied them.", MODEL)
    ] = False
    raw_divergence: Annotated[
        bool,
        option("--raw-divergence", None, "Do not correct divergence for polymorphism that looks fixed.", SELECTION),
    ] = False
    unlinked: Annotated[
        bool, option("--unlinked", None, "Use no bootstraps, and take the sites as unlinked.", UNCERTAINTY)
    ] = False
    fix: Annotated[list[str] | None, option("--fix", "NAME=VALUE", "Hold a parameter. May be repeated.", MODEL)] = None
    bound: Annotated[
        list[str] | None, option("--bound", "NAME=LOW:HIGH", "Bound a parameter. May be repeated.", MODEL)
    ] = None
    starts: Annotated[
        int | None, option("--starts", "K", "Starting points. By default they go on until several agree.", MODEL)
    ] = None
    seed: Annotated[int, option("--seed", "K", "The same seed gives the same result.", MODEL, show_default=True)] = 0

    def arguments(self) -> dict[str, Any]:
        return {
            "inbreeding": self.inbreeding,
            "starts": self.starts,
            "seed": self.seed,
            "misid": self.misid,
            "auto_mask": not self.no_auto_mask,
            "unlinked": self.unlinked,
            "raw_divergence": self.raw_divergence,
            "fixed": parse_assignments("--fix", self.fix, float, example="nu=2"),
            "bounds": parse_assignments("--bound", self.bound, _parse_range, example="nu=0.1:10"),
        }


@dataclass(frozen=True)
class SamplerOptions:
    """The priors of a posterior, and the length of its chains."""

    prior: Annotated[
        list[str] | None,
        option("--prior", "NAME=PRIOR", "Replace a prior, as in 'nu=lognormal(0, 1)'. May be repeated.", SAMPLER),
    ] = None
    chains: Annotated[int, option("--chains", "K", "Chains to run.", SAMPLER, show_default=True)] = 4
    warmup: Annotated[int, option("--warmup", "K", "Adaptation steps for each chain.", SAMPLER, show_default=True)] = (
        500
    )
    draws: Annotated[int, option("--draws", "K", "Draws kept from each chain.", SAMPLER, show_default=True)] = 1000

    def arguments(self) -> dict[str, Any]:
        priors = parse_assignments("--prior", self.prior, str, example="'nu=lognormal(0, 1)'")
        return {"priors": priors, "chains": self.chains, "warmup": self.warmup, "draws": self.draws}


@dataclass(frozen=True)
class SelectionOptions:
    """The selected classes of sites, and the model of each."""

    selected: Annotated[
        list[Path] | None, option("--selected", "FILE", "A class of selected sites. May be repeated.", SELECTION)
    ] = None
    theta_ratio: Annotated[
        list[str] | None,
        option(
            "--theta-ratio",
            "X",
            "For each class in turn: its θ over the neutral θ. A number, a range such as 2:2.6, a prior such as "
            "'lognormal(0.84, 0.05)', or 'free'.",
            SELECTION,
        ),
    ] = None
    dfe: Annotated[
        list[str] | None,
        option(
            "--dfe",
            "NAME",
            "gamma (the default), lognormal, exponential or bins, with any of +neutral, +lethal and +beneficial, "
            "or between populations +redrawn or +correlated; or single or changing. Once for all classes, or for each.",
            SELECTION,
        ),
    ] = None
    dominance: Annotated[
        list[str] | None,
        option("--dominance", "H", "A number (0.5 by default), 'free' or 'inverse'. Once, or for each.", SELECTION),
    ] = None
    share: Annotated[
        list[str] | None,
        option("--share", "NAME", "A parameter, such as shape, with one value in all classes. Repeatable.", SELECTION),
    ] = None
    divergence: Annotated[
        list[float] | None,
        option("--divergence", "D", "Fixed differences from an outgroup: for DATA, then for each class.", SELECTION),
    ] = None
    masses: Annotated[
        list[str] | None,
        option(
            "--masses",
            "UNIT=EDGES",
            "Give masses in these bins of S, 4Ns or s, as in 4Ns=-100,-10,-1. May be repeated.",
            SELECTION,
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The arguments that all the classes share."""
        masses = parse_assignments("--masses", self.masses, _parse_numbers, example="4Ns=-100,-10,-1")
        return {"masses": masses or None, "share": sorted(set(self.share or []))}

    def describes_classes(self) -> bool:
        """Whether any flag says how to fit selected sites."""
        return bool(self.theta_ratio or self.dfe or self.dominance)

    def class_arguments(self, count: int) -> list[dict[str, Any]]:
        """For each of `count` selected classes, the arguments of `Selected` that say how it is fitted."""
        if count == 0 and self.describes_classes():
            raise ValueError("--theta-ratio, --dfe and --dominance describe selected sites. Add --selected FILE.")
        if self.theta_ratio and len(self.theta_ratio) != count:
            raise ValueError(
                f"There are {count} selected classes and {len(self.theta_ratio)} of --theta-ratio. Give one for each."
            )
        dfes = _one_for_each("--dfe", self.dfe or ["gamma"], count)
        dominances = _one_for_each("--dominance", self.dominance or ["0.5"], count)

        arguments = []
        for index in range(count):
            ratio = number_or_word(self.theta_ratio[index]) if self.theta_ratio else None
            arguments.append({"theta_ratio": ratio, "dfe": dfes[index], "dominance": number_or_word(dominances[index])})
        return arguments


@dataclass(frozen=True)
class UnitOptions:
    """What turns sizes and times into individuals and years."""

    mutation_rate: Annotated[
        Any,
        _uncertain(
            "--mutation-rate",
            "MU",
            "At neutral sites, for each site and generation, unless the file says. A number, a range such as "
            "1.2e-8:1.6e-8, or a prior such as 'normal(1.4e-8, 1e-9)'.",
        ),
    ] = None
    length: Annotated[
        float | None, option("--length", "L", "The neutral sites surveyed, unless the file says.", UNCERTAINTY)
    ] = None
    no_scale_length: Annotated[
        bool,
        option("--no-scale-length", None, "--length already allows for the SNPs that vcf dropped.", UNCERTAINTY),
    ] = False
    generation_time: Annotated[
        Any, _uncertain("--generation-time", "YEARS", "Also give times in years. A number, a range or a prior.")
    ] = None

    def combined_with_file(
        self, length: float | None, mutation_rate: float | None = None, generation_time: float | None = None
    ) -> "Units | None":
        """The units of a fit, or None if it has none. The arguments are what the data's file says: a flag overrules."""
        file_has_units = length and mutation_rate
        if self == UnitOptions() and not file_has_units:
            return None
        if self.length is not None:
            length = self.length
        if self.mutation_rate is not None:
            mutation_rate = self.mutation_rate
        if self.generation_time is not None:
            generation_time = self.generation_time

        from ..likelihood._units import Units

        if mutation_rate is None and self.length is None and generation_time is not None:
            # Only a demes model with its own uL can use a generation time alone, and any other says so.
            return Units(generation_time=generation_time)
        if mutation_rate is None and self.length is not None and generation_time is None:
            # A length alone serves a very large sample, and the fit of any other says what is missing.
            return Units(length=length, scale_length=not self.no_scale_length)
        if mutation_rate is None or length is None:
            missing = "--mutation-rate" if mutation_rate is None else "--length"
            raise ValueError(f"Real units need both a mutation rate and a sequence length. Add {missing}.")
        return Units(mutation_rate, length, generation_time, scale_length=not self.no_scale_length)


def chosen_models(names: list[str], parameter_files: list[Path]) -> list[Any]:
    """The models that --model names. A YAML file becomes a `DemesModel`, with the next file of --parameters."""
    graphs = [name for name in names if name.lower().endswith((".yaml", ".yml"))]
    if parameter_files and len(parameter_files) != len(graphs):
        raise ValueError(
            f"There are {len(graphs)} demes files among the models, and {len(parameter_files)} of --parameters. "
            "Give --model graph.yaml --parameters options.yaml for each."
        )
    unused_files = iter(parameter_files)
    models: list[Any] = []
    for name in names:
        if name in graphs:
            models.append(inference.DemesModel(name, next(unused_files, None)))
        elif names_a_file(name):
            models.append(model_in_file(name))
        else:
            models.append(name)
    return models


def chosen_model(name: str, parameter_file: Path | None) -> Any:
    """The one model of a command that takes no more."""
    (model,) = chosen_models([name], [parameter_file] if parameter_file else [])
    return model


def chosen_start(words: list[str] | None) -> Any:
    """The `start` of a verb: the values that --start gives, or the result in the folder that it names."""
    if words and len(words) == 1 and ("=" not in words[0] or Path(words[0]).exists()):
        return inference.load(words[0])
    return parse_assignments("--start", words, float, example="nu=2") or None


def parse_assignments(flag: str, words: list[str] | None, parse: Callable[[str], Any], example: str) -> dict[str, Any]:
    """Words of the form NAME=VALUE as a dict. `parse` reads a value, and raises ValueError if it cannot."""
    values = {}
    for word in words or []:
        try:
            name, text = word.rsplit("=", 1)
            value = parse(text.strip())
        except ValueError:
            raise ValueError(f"{flag} {word} is not understood. Write it as in {flag} {example}.") from None
        name = name.strip()
        if name in values:
            raise ValueError(f"{flag} names {name} twice. Keep one.")
        values[name] = value
    return values


def _parse_range(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low), float(high)


def _parse_numbers(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def _one_for_each(flag: str, words: list[str], count: int) -> list[str]:
    """The values of a flag that is given once for all the classes, or once for each."""
    if len(words) == 1:
        return words * count
    if len(words) != count:
        raise ValueError(f"There are {count} selected classes and {len(words)} of {flag}. Give one, or one for each.")
    return words
