"""Any history that demes can describe, with some of its numbers as parameters.

This module holds only the public class, so that other models never wait for demes to load. The work is done in:

- `_demes_options`, which reads the declared parameters;
- `_demes_graph`, which puts them in their places in the graph;
- `_demes_units`, which gives them their units, bounds and starts;
- `_demes_orders`, which finds the orders of events and the constraints;
- `_demes_fitting`, which makes a `ModelSpec` of all that, for one sample.
"""

import os
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from jaxsfs.io._files import read_lines

from ._model import Given, ModelSpec

if TYPE_CHECKING:
    from ._demes_graph import ParametrisedGraph

# The limit on each of the two files, whose text a model carries with it.
_MOST_BYTES = 2**18


@dataclass(frozen=True, init=False)
class DemesModel:
    """A demes graph with the options file that moments takes, as the `model` of any verb.

    Args:
        graph: the path of its YAML file, whose values are the starting point.
        parameters: the path of the file that says which of them to fit, with any bounds, constraints and `uL`.
            Without it, the history is held as it is.

    Returns:
        A model whose parameters are in the graph's own units: individuals, years or generations, and shares of a
        population each generation. A fit has those units only from a mutation rate, or from a size or a date that is
        `fixed`. With neither, it gives sizes over N0, times in 2·N0 generations and rates as 2·N0·m.

    Raises:
        ValueError: for a fault in either file.

    Example:
        >>> from pathlib import Path
        >>> graph = "{time_units: generations, demes: [{name: A, epochs: [{start_size: 900}]}]}"
        >>> options = "{uL: 0.1, parameters: [{name: N, values: [demes: {A: {epochs: {0: start_size}}}]}]}"
        >>> _ = Path("graph.yaml").write_text(graph), Path("options.yaml").write_text(options)
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> model = DemesModel("graph.yaml", "options.yaml")
        >>> round(fit(Spectrum([0, 600, 300, 200, 0]), model).parameters["N"].estimate)
        1500
    """

    name: str
    _texts: tuple[str, str | None] = field(repr=False)
    _options_name: str = field(repr=False)

    def __init__(self, graph: str | os.PathLike[str], parameters: str | os.PathLike[str] | None = None) -> None:
        graph_text = _text_of(graph)
        options_text = None if parameters is None else _text_of(parameters)
        object.__setattr__(self, "name", Path(graph).name)
        object.__setattr__(self, "_texts", (graph_text, options_text))
        object.__setattr__(self, "_options_name", Path(parameters or graph).name)
        # A fault in either file is raised now, before any data are read.
        _read(self)


def _text_of(path: str | os.PathLike[str]) -> str:
    return "\n".join(read_lines(Path(path), most_bytes=_MOST_BYTES))


# Cached so that equal files give one object, and their models share compiled programs.
@lru_cache(maxsize=64)
def _read(source: DemesModel) -> "ParametrisedGraph":
    from ._demes_graph import ParametrisedGraph

    graph_text, options_text = source._texts
    return ParametrisedGraph.read(graph_text, options_text, source.name, source._options_name)


def demes_model(source: DemesModel, labels: tuple[str | None, ...], given: Given) -> ModelSpec:
    """The model of a sample with these labels."""
    from ._demes_fitting import model_of

    return model_of(_read(source), labels, given)
