"""The options that the fitting commands share."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsfs import inference

MODEL, SELECTION, UNCERTAINTY, OUTPUT = "Model", "Selection", "Intervals and units", "Output"


def option(flag: str, metavar: str | None, help: str, panel: str, shown: bool = False) -> Any:
    return Option(flag, metavar=metavar, help=help, rich_help_panel=panel, show_default=shown)


Data = Annotated[Path, Argument(metavar="DATA", help="A spectrum of neutral sites, in any format.", show_default=False)]
Model = Annotated[
    str,
    option(
        "--model",
        "NAME",
        "Such as two-epoch, three-epoch or migration (see jaxsfs models), or a demes .yaml file.",
        MODEL,
    ),
]
Parameters = Annotated[
    Path | None, option("--parameters", "FILE", "Which numbers of the demes graph to fit, as moments takes it.", MODEL)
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


@dataclass(frozen=True)
class Search:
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
    seed: Annotated[int, option("--seed", "K", "The same seed gives the same result.", MODEL, shown=True)] = 0

    def arguments(self) -> dict[str, Any]:
        def pair(text: str) -> tuple[float, float]:
            low, high = text.split(":")
            return float(low), float(high)

        limits = {
            "fixed": assignments("--fix", self.fix, float, "nu=2"),
            "bounds": assignments("--bound", self.bound, pair, "nu=0.1:10"),
        }
        mends = {"misid": self.misid, "auto_mask": not self.no_auto_mask, "unlinked": self.unlinked}
        mends |= {"raw_divergence": self.raw_divergence}
        return {"inbreeding": self.inbreeding, "starts": self.starts, "seed": self.seed, **mends, **limits}


@dataclass(frozen=True)
class Sampler:
    prior: Annotated[
        list[str] | None,
        option("--prior", "NAME=PRIOR", "Replace a prior, as in 'nu=lognormal(0, 1)'. May be repeated.", "Sampler"),
    ] = None
    chains: Annotated[int, option("--chains", "K", "Chains to run.", "Sampler", shown=True)] = 4
    warmup: Annotated[int, option("--warmup", "K", "Adaptation steps for each chain.", "Sampler", shown=True)] = 500
    draws: Annotated[int, option("--draws", "K", "Draws kept from each chain.", "Sampler", shown=True)] = 1000

    def arguments(self) -> dict[str, Any]:
        priors = assignments("--prior", self.prior, str, "'nu=lognormal(0, 1)'")
        return {"priors": priors, "chains": self.chains, "warmup": self.warmup, "draws": self.draws}


@dataclass(frozen=True)
class Scale:
    mutation_rate: Annotated[
        float | None,
        option(
            "--mutation-rate",
            "MU",
            "At neutral sites, for each site and generation, unless the file says.",
            UNCERTAINTY,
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
        float | None, option("--generation-time", "YEARS", "Also give times in years.", UNCERTAINTY)
    ] = None

    def units(self, length: float | None, rate: float | None = None, years: float | None = None) -> Any:
        """The arguments are what the data's file says. A flag overrules it."""
        if self == Scale() and not (length and rate):
            return None
        pairs = (self.length, length), (self.mutation_rate, rate), (self.generation_time, years)
        length, rate, years = (in_file if flag is None else flag for flag, in_file in pairs)
        from ..likelihood._units import Units

        if rate is None and self.length is None and years is not None:
            # Only a demes model with its own uL can use that, and any other says so.
            return Units(generation_time=years)
        if rate is None or length is None:
            missing = "--mutation-rate" if rate is None else "--length"
            raise ValueError(f"Real units need both a mutation rate and a sequence length. Add {missing}.")
        return Units(rate, length, years, scale_length=not self.no_scale_length)


def models(names: list[str], parameters: list[Path]) -> list[Any]:
    """With a `DemesModel` for each name of a YAML file."""
    graphs = [k for k, name in enumerate(names) if name.lower().endswith((".yaml", ".yml"))]
    if parameters and len(parameters) != len(graphs):
        raise ValueError(
            f"There are {len(graphs)} demes files among the models, and {len(parameters)} of --parameters. "
            "Give --model graph.yaml --parameters options.yaml for each."
        )
    files = dict(itertools.zip_longest(graphs, parameters))
    return [inference.DemesModel(name, files[k]) if k in files else name for k, name in enumerate(names)]


def model(name: str, parameters: Path | None) -> Any:
    return models([name], [parameters] if parameters else [])[0]


def assignments(flag: str, words: list[str] | None, parse: Callable[[str], Any], example: str) -> dict[str, Any]:
    found = {}
    for word in words or []:
        try:
            name, text = (part.strip() for part in word.rsplit("=", 1))
            value = parse(text)
        except ValueError:
            raise ValueError(f"{flag} {word} is not understood. Write it as in {flag} {example}.") from None
        if name in found:
            raise ValueError(f"{flag} names {name} twice. Keep one.")
        found[name] = value
    return found
