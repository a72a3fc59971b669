"""`jaxsfs simulate`: a model's spectrum as a file, or a folder of replicates."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxsfs
from jaxsfs import inference
from jaxsfs.io._files import check_folder, write_whole
from jaxsfs.io._printable import printable

from . import _options as options
from ._classes import _number_or_word
from ._options import MODEL, OUTPUT, SELECTION, assignments, option
from ._reading import parse_sizes

# Only files that start with this are ever replaced or removed.
_MARK = b"# Made by jaxsfs simulate, which may replace or remove this file.\n"


def simulate(
    model: options.Model,
    n: Annotated[str, option("--n", "N", "The sampled chromosomes, or 16,32 for two populations.", MODEL)],
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="OUT", help="The .fs file, or the folder of replicates.", rich_help_panel=OUTPUT
        ),
    ],
    given: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE...", help="theta, each parameter of the model, and any misid or F."),
    ] = None,
    parameters: options.Parameters = None,
    names: Annotated[
        str | None,
        option("--names", "A,B", "A name for each number in --n. With a demes file, the demes to sample.", MODEL),
    ] = None,
    inbreeding: Annotated[
        bool, option("--inbreeding", None, "Inbred diploids: give F, or F1, F2, ... for several populations.", MODEL)
    ] = False,
    dfe: Annotated[
        str | None, option("--dfe", "NAME", "Any that fit takes, such as gamma or single. Neutral without.", SELECTION)
    ] = None,
    dominance: Annotated[str, option("--dominance", "H", "A number, or 'inverse'.", SELECTION, shown=True)] = "0.5",
    fold: Annotated[bool, option("--fold", None, "Count minor alleles.", OUTPUT)] = False,
    expected: Annotated[bool, option("--expected", None, "Write the expected spectrum, not a draw.", OUTPUT)] = False,
    replicates: Annotated[int | None, option("--replicates", "K", "Write K draws into a folder.", OUTPUT)] = None,
    seed: Annotated[int, option("--seed", "K", "The same seed gives the same draws.", OUTPUT, shown=True)] = 0,
) -> None:
    """Write Poisson draws of a model's spectrum, or its expectation."""
    values = assignments("simulate", given, float, "nu=2")
    earlier = _earlier_outputs(output, is_folder=replicates is not None)
    chosen: dict[str, Any] = {"dfe": dfe, "dominance": _number_or_word(dominance), "replicates": replicates}
    sizes = parse_sizes(n, "--n")
    sample: Any = sizes if names is None else _by_name(names, sizes)
    made: Any = inference.simulate(
        options.model(model, parameters),
        sample,
        values,
        inbreeding=inbreeding,
        folded=fold,
        expected=expected,
        seed=seed,
        **chosen,
    )
    files = {output: made} if replicates is None else {output / f"{k}.fs": draw for k, draw in enumerate(made)}

    from jaxsfs._spectrum import as_bytes
    from jaxsfs.io.vcf._outputs import _remove

    words = [f"{name}={value!r}" for name, value in values.items()] + [
        f"--model {model} --n {','.join(map(str, sizes))}"
    ]
    if names is not None:
        words.append(f"--names {shlex.quote(','.join(sample))}")
    words += [f"--dfe {dfe} --dominance {chosen['dominance']}"] if dfe else []
    words += [f"--parameters {parameters}"] if parameters else []
    words += ["--inbreeding"] * inbreeding + ["--fold"] * fold + ["--expected" if expected else f"--seed {seed}"]
    words += [f"--replicates {replicates}"] if replicates else []
    heading = (
        _MARK
        + f"# Version {jaxsfs.__version__}: jaxsfs simulate {printable(' '.join(' '.join(words).split()))}\n".encode()
    )
    write_whole({path: heading + as_bytes(spectrum) for path, spectrum in files.items()})
    for path in earlier - set(files):
        _remove(path)

    sites = sum(spectrum.segregating_sites for spectrum in files.values()) / len(files)
    what = "the expected spectrum" if expected else f"{len(files):,} draw{'s' * (len(files) > 1)} with seed {seed}"
    mean = " on average" * (len(files) > 1)
    typer.echo(printable(f"Wrote {output}: {what}, {sites:,.1f} segregating sites{mean}"), err=True)


def _by_name(text: str, sizes: list[int]) -> dict[str, int]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != len(sizes) or not all(names) or len(set(names)) < len(names):
        raise ValueError(
            f"--names {text!r} must give a different name for each of the {len(sizes)} in --n, in the same order, "
            "as in --n 16,12 --names east,west."
        )
    return dict(zip(names, sizes, strict=True))


def _earlier_outputs(output: Path, is_folder: bool) -> set[Path]:
    """The files that this run replaces. Anything else in its way is refused."""
    check_folder(output if is_folder else output.parent)
    try:
        # Resolved first, since `new/../data.fs` is data.fs as soon as the writer has made `new`.
        place = output.resolve()
        if is_folder:
            names = [path.name for path in place.iterdir() if not path.name.startswith(".")] if place.exists() else []
            found = {output / name: place / name for name in sorted(names)}
        elif place.is_dir():
            raise ValueError(f"{output}: this is a folder. Name a file with -o, or add --replicates.")
        else:
            found = {output: place} if place.exists() else {}
        for shown, path in found.items():
            if not _is_simulated(path) or (is_folder and not (path.stem.isdecimal() and path.suffix == ".fs")):
                what = "a replicate from" if is_folder else "made by"
                raise ValueError(f"{shown} is in the way, and is not {what} jaxsfs simulate. Move it, or change -o.")
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", "its links form a loop")
        raise ValueError(f"{output}: results cannot go here ({reason}). Change -o.") from None
    return set(found)


def _is_simulated(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK
