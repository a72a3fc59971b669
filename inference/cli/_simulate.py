"""`jaxsfs simulate`: a model's spectrum as a file, or a folder of replicates.

Each file begins with a mark, and with the command that makes it again. A later run replaces or removes only files that
have the mark, so it can never cost a user their data.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxsfs
from jaxsfs import inference
from jaxsfs.io._files import check_folder, remove_outdated, write_whole
from jaxsfs.io._printable import printable

from . import _options as options
from ._options import MODEL, OUTPUT, SELECTION, chosen_model, number_or_word, option, parse_assignments
from ._reading import parse_sizes
from ._terminal import tell

if TYPE_CHECKING:
    from jaxsfs import Spectrum

_MARK = b"# Made by jaxsfs simulate, which may replace or remove this file.\n"


_SIZES = option("--n", "N", "The sampled chromosomes, or 16,32 for two populations.", MODEL)
Sizes = Annotated[str, _SIZES]
Names = Annotated[
    str | None,
    option("--names", "A,B", "A name for each number in --n. With a demes file, the demes to sample.", MODEL),
]


def simulate(
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="OUT", help="The .fs file, or the folder of replicates.", rich_help_panel=OUTPUT
        ),
    ],
    given: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=VALUE...",
            help="theta, each parameter of the model, and any misid or F. Or the folder of a result, to draw from it.",
        ),
    ] = None,
    model: Annotated[str | None, options.MODEL_OPTION] = None,
    n: Annotated[str | None, _SIZES] = None,
    parameters: options.Parameters = None,
    names: Names = None,
    sites: Annotated[str | None, option("--class", "NAME", "Of a result, this class of sites.", MODEL)] = None,
    linked: Annotated[
        bool, option("--linked", None, "Of a result, linked sites: 100 loci, simulated by msprime.", MODEL)
    ] = False,
    recombination: Annotated[
        float | None, option("--recombination", "RATIO", "Its rate over that of mutation: 1 unless given.", MODEL)
    ] = None,
    inbreeding: Annotated[
        bool, option("--inbreeding", None, "Inbred diploids: give F, or F1, F2, ... for several populations.", MODEL)
    ] = False,
    depth: Annotated[
        str | None,
        option("--depth", "D", "Sequence diploids at this mean depth, or at 3,8 for two populations.", MODEL),
    ] = None,
    dfe: Annotated[
        str | None, option("--dfe", "NAME", "Any that fit takes, such as gamma or single. Neutral without.", SELECTION)
    ] = None,
    dominance: Annotated[
        str, option("--dominance", "H", "A number, or 'inverse'.", SELECTION, show_default=True)
    ] = "0.5",
    fold: Annotated[bool, option("--fold", None, "Count minor alleles.", OUTPUT)] = False,
    expected: Annotated[bool, option("--expected", None, "Write the expected spectrum, not a draw.", OUTPUT)] = False,
    replicates: Annotated[int | None, option("--replicates", "K", "Write K draws into a folder.", OUTPUT)] = None,
    seed: Annotated[int, option("--seed", "K", "The same seed gives the same draws.", OUTPUT, show_default=True)] = 0,
) -> None:
    """Write Poisson draws of a model's spectrum, or its expectation."""
    earlier_files = _earlier_files(output, is_folder=replicates is not None)
    draws: dict[str, Any] = {"expected": expected, "replicates": replicates, "seed": seed}
    sample = None if n is None else sample_of(n, names)
    # The words of the command that makes these files again.
    words = []
    if model is None:
        if len(given or ()) != 1 or parameters or inbreeding or depth or dfe or fold or dominance != "0.5":
            raise ValueError("Give --model with its values and --n. Or give only the folder of a result, and any --n.")
        assert given
        if linked and recombination is None:
            recombination = 1.0
        simulated: Any = inference.load(given[0]).simulate(
            sample, name=sites or "neutral", linked=recombination, **draws
        )
        words.append(shlex.quote(given[0]))
        flags: dict[str, Any] = {"--class": sites, "--recombination": recombination, "--n": n, "--names": names}
    else:
        if sample is None or sites or linked or recombination is not None:
            raise ValueError("--model needs --n. --class, --linked and --recombination are for the folder of a result.")
        values = parse_assignments("simulate", given, float, example="nu=2")
        h: Any = number_or_word(dominance)
        simulated = inference.simulate(
            chosen_model(model, parameters),
            sample,
            values,
            dfe=dfe,
            dominance=h,
            inbreeding=inbreeding,
            folded=fold,
            depth=None if depth is None else _parse_depths(depth),
            **draws,
        )
        words += [f"{name}={value!r}" for name, value in values.items()]
        flags = {"--model": model, "--n": n, "--names": names, "--dfe": dfe, "--dominance": h if dfe else None}
        flags |= {
            "--parameters": parameters,
            "--inbreeding": inbreeding or None,
            "--depth": depth,
            "--fold": fold or None,
        }
    flags |= {"--expected": expected or None, "--seed": None if expected else seed, "--replicates": replicates}
    for flag, value in flags.items():
        if value is not None:
            words.append(flag if value is True else f"{flag} {shlex.quote(str(value))}")

    if replicates is None:
        spectra = {output: simulated}
    else:
        spectra = {output / f"{index}.fs": draw for index, draw in enumerate(simulated)}
    _write(spectra, command=" ".join(words), earlier_files=earlier_files)

    mean_sites = sum(spectrum.segregating_sites for spectrum in spectra.values()) / len(spectra)
    sites = f"{mean_sites:,.1f} segregating sites"
    if expected:
        tell(f"Wrote {output}: the expected spectrum, {sites}")
    elif len(spectra) == 1:
        tell(f"Wrote {output}: 1 draw with seed {seed}, {sites}")
    else:
        tell(f"Wrote {output}: {len(spectra):,} draws with seed {seed}, {sites} on average")


def _parse_depths(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ValueError(f"--depth {text!r} is not understood. Give a mean number of reads, as in --depth 3.") from None


def sample_of(n: str, text: str | None) -> Any:
    """The sample that --n and --names give."""
    sizes = parse_sizes(n, "--n")
    if text is None:
        return sizes
    names = [name.strip() for name in text.split(",")]
    if len(names) != len(sizes) or not all(names) or len(set(names)) < len(names):
        raise ValueError(
            f"--names {text!r} must give a different name for each of the {len(sizes)} in --n, in the same order, "
            "as in --n 16,12 --names east,west."
        )
    return dict(zip(names, sizes, strict=True))


def _write(spectra: dict[Path, "Spectrum"], command: str, earlier_files: set[Path]) -> None:
    """Write each spectrum below the mark and the command, and remove what is left of an earlier run."""
    from jaxsfs._spectrum import as_bytes

    # A line break in a name would end the comment.
    one_line = printable(" ".join(command.split()))
    heading = _MARK + f"# Version {jaxsfs.__version__}: jaxsfs simulate {one_line}\n".encode()
    write_whole({path: heading + as_bytes(spectrum) for path, spectrum in spectra.items()})
    for path in earlier_files - set(spectra):
        remove_outdated(path)


def _earlier_files(output: Path, is_folder: bool) -> set[Path]:
    """The files of an earlier run, which this one replaces. Anything else in its way is refused."""
    check_folder(output if is_folder else output.parent)
    try:
        # Resolved first, since `new/../data.fs` is data.fs as soon as the writer has made `new`.
        place = output.resolve()
        if not place.exists():
            return set()
        if is_folder:
            return _earlier_replicates(output, place)
        if place.is_dir():
            raise ValueError(f"{output}: this is a folder. Name a file with -o, or add --replicates.")
        if not _is_simulated(place):
            raise ValueError(f"{output} is in the way, and is not made by jaxsfs simulate. Move it, or change -o.")
        return {output}
    except (OSError, RuntimeError) as error:
        # Before Python 3.13, a loop of links is a RuntimeError.
        reason = getattr(error, "strerror", "its links form a loop")
        raise ValueError(f"{output}: results cannot go here ({reason}). Change -o.") from None


def _earlier_replicates(output: Path, place: Path) -> set[Path]:
    """The replicates in the folder that the user calls `output`, and that resolves to `place`."""
    replicates = set()
    for name in sorted(path.name for path in place.iterdir()):
        if name.startswith("."):
            continue
        path = place / name
        is_numbered = path.stem.isdecimal() and path.suffix == ".fs"
        if not (is_numbered and _is_simulated(path)):
            raise ValueError(
                f"{output / name} is in the way, and is not a replicate from jaxsfs simulate. Move it, or change -o."
            )
        replicates.add(output / name)
    return replicates


def _is_simulated(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK
