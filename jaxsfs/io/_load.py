"""From a file and the user's hints to the spectra that are the data."""

import warnings
from pathlib import Path

from ._choice import Choice, choose
from ._formats import read_contents
from ._hints import Hints
from ._populations import of_populations
from ._printable import printable
from ._refusal import naming
from ._tally import Classes


def load(path: Path, hints: Hints) -> tuple[Choice, list[str]]:
    """The file's data, and what the user should know of how it was understood."""

    def narrow(classes: Classes) -> Classes:
        return {name: of_populations(tally, hints) for name, tally in classes.items()}

    with naming(path):
        contents = read_contents(path, hints)
        choice = choose(contents, hints)
        replicates, blocks = [*map(narrow, choice.replicates)], [*map(narrow, choice.blocks)]
        narrowed = Choice(narrow(choice.whole), replicates, blocks, choice.rates)
    return narrowed, [printable(f"{path}: {note}") for note in contents.notes + choice.notes(hints)]


def load_and_warn(path: Path, hints: Hints) -> Choice:
    """For a public `read`, whose caller the warnings name."""
    choice, notes = load(path, hints)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return choice
