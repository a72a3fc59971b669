"""`jaxsfs models`: the named models, in words and as diagrams."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsfs.io._files import write_whole

from ._terminal import tell

_Names = Annotated[
    list[str] | None,
    typer.Argument(metavar="NAME...", help="Models, such as migration+symmetric. By default, all.", show_default=False),
]
_Populations = Annotated[
    int | None, typer.Option("--populations", metavar="K", help="1, 2 or 3. By default, the fewest that each can have.")
]
_Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Draw them, in this new .png file.")
]

# Of each population. The flexible model has more sizes for more chromosomes, so it is listed for a typical sample.
_CHROMOSOMES = 20
_MOST_POPULATIONS = 3


def models(names: _Names = None, populations: _Populations = None, output: _Output = None) -> None:
    """List the named models and their modifiers, with their parameters, and draw them."""
    if populations not in (None, 1, 2, 3):
        raise ValueError(f"--populations is {populations}, but the named models have 1, 2 or 3.")
    if output and (output.suffix.lower() != ".png" or output.exists()):
        raise ValueError(f"{output}: -o takes the name of a new .png file. Change it, or move that file away.")

    from ..models._histories import find_model, populations_for
    from ._tables import print_table

    listed = []
    rows = [["model", "populations", "parameters, beside theta", "what it has"]]
    for name in dict.fromkeys(names or _all_names(populations)):
        count = populations or populations_for(name) or 1
        sample = {str(number): _CHROMOSOMES for number in range(1, count + 1)}
        model = find_model(name, (), sample)
        # A model with a penalty has a long run of sizes.
        parameters = f"{model.names[0]} to {model.names[-1]}" if model.penalty else ", ".join(model.names)
        listed.append(model)
        rows.append([model.name, str(count), parameters, model.description])
    print_table(rows, is_text=True)

    if not names and populations != 1:
        _print_modifiers(populations or _MOST_POPULATIONS)
    if output:
        _draw(listed, output)


def _all_names(populations: int | None) -> list[str]:
    """The names of the models, without modifiers, that can have so many populations. None stands for any number."""
    from ..models._histories import lone_models
    from ..models._splits import BASES, fault_of

    names: list[str] = []
    if populations in (None, 1):
        names += lone_models(_CHROMOSOMES)
    return names + [name for name in BASES if not fault_of(name, populations or _MOST_POPULATIONS)]


def _print_modifiers(populations: int) -> None:
    from ..models._splits import MODIFIERS
    from ._tables import print_table

    rows = [["modifier", "populations", "what it adds"]]
    for name, modifier in MODIFIERS.items():
        if populations in modifier.populations:
            rows.append([f"+{name}", " or ".join(map(str, modifier.populations)), modifier.meaning])
    print_table(rows, is_text=True)
    typer.echo("Modifiers combine: `jaxsfs models secondary-contact+symmetric+barriers` gives that one's parameters.")


def _draw(listed: list[Any], output: Path) -> None:
    import jax

    from ..reporting._diagrams import diagrams
    from ..reporting._pictures import as_png

    with jax.enable_x64(True):
        write_whole({output: as_png(diagrams(listed))})
    tell(f"Wrote {output}")
