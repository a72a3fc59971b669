"""The options that the commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_MODEL, _OUTPUT, _SAMPLER = "Model", "Output", "Sampler"

Data = Annotated[Path, Argument(metavar="DATA", help="A .fs file of neutral sites.", show_default=False)]
Model = Annotated[
    str,
    Option(
        "--model",
        metavar="NAME",
        help="constant, two-epoch, growth, step-growth or three-epoch.",
        rich_help_panel=_MODEL,
    ),
]
Misid = Annotated[
    bool, Option("--misid", help="Fit the share of misidentified ancestral alleles.", rich_help_panel=_MODEL)
]
Fold = Annotated[bool, Option("--fold", help="Fold the spectrum first.", rich_help_panel=_MODEL)]
Fix = Annotated[
    list[str] | None,
    Option("--fix", metavar="NAME=VALUE", help="Hold a parameter. May be repeated.", rich_help_panel=_MODEL),
]
Bound = Annotated[
    list[str] | None,
    Option("--bound", metavar="NAME=LOW:HIGH", help="Bound a parameter. May be repeated.", rich_help_panel=_MODEL),
]
Prior = Annotated[
    list[str] | None,
    Option(
        "--prior",
        metavar="NAME=PRIOR",
        help="Replace a prior, as in 'nu=lognormal(0, 1)'. May be repeated.",
        rich_help_panel=_MODEL,
    ),
]
Starts = Annotated[int | None, Option(metavar="K", help="Starting points. By default they go on until several agree.")]
Seed = Annotated[int, Option(metavar="K", help="The same seed gives the same result.")]
Chains = Annotated[int, Option(metavar="K", help="Chains to run.", rich_help_panel=_SAMPLER)]
Warmup = Annotated[int, Option(metavar="K", help="Adaptation steps for each chain.", rich_help_panel=_SAMPLER)]
Draws = Annotated[int, Option(metavar="K", help="Draws kept from each chain.", rich_help_panel=_SAMPLER)]
Json = Annotated[bool, Option("--json", help="Print one JSON object, not a table.", rich_help_panel=_OUTPUT)]
Output = Annotated[
    Path | None,
    Option("-o", "--output", metavar="DIR", help="Write result.json and fit.png here.", rich_help_panel=_OUTPUT),
]


def fixed_values(words: list[str] | None) -> dict[str, float]:
    return _assignments("--fix", words, float, "nu=2")


def bounds(words: list[str] | None) -> dict[str, tuple[float, float]]:
    def pair(text: str) -> tuple[float, float]:
        low, high = text.split(":")
        return float(low), float(high)

    return _assignments("--bound", words, pair, "nu=0.1:10")


def priors(words: list[str] | None) -> dict[str, str]:
    return _assignments("--prior", words, str, "'nu=lognormal(0, 1)'")


def _assignments(flag: str, words: list[str] | None, parse: Callable[[str], Any], example: str) -> dict[str, Any]:
    found = {}
    for word in words or []:
        try:
            name, text = (part.strip() for part in word.split("="))
            value = parse(text)
        except ValueError:
            raise ValueError(f"{flag} {word} is not understood. Write it as in {flag} {example}.") from None
        if name in found:
            raise ValueError(f"{flag} names {name} twice. Keep one.")
        found[name] = value
    return found
