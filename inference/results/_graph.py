"""A result's history as a demes graph."""

from typing import TYPE_CHECKING

from jaxsfs._demography import Demography
from jaxsfs._history import History

if TYPE_CHECKING:
    import demes


def graph_of(
    history: History | Demography, N0: float, generation_time: float | None, label: str | None = None
) -> "demes.Graph":
    """A population whose name demes forbids gets the nearest that it allows, and its own as its description.

    `label` names the population of a `History`.
    """
    from jaxsfs.io._demes_writing import allowed_name  # Only now, since it loads demes.

    if isinstance(history, History):
        name = allowed_name(label or "pop")
        graph = history.to_demes(N0, generation_time, name=name)
        graph[name].description = label if label and label != name else ""
        return graph
    allowed = {name: name for name in history.populations if name.isidentifier()}
    for name in (name for name in history.populations if name not in allowed):
        nearest = allowed_name(name)
        while nearest in allowed.values():
            nearest += "_"
        allowed[name] = nearest
    graph = history._renamed(allowed).to_demes(N0, generation_time)
    for name, nearest in allowed.items():
        graph[nearest].description = "" if name == nearest else name
    return graph
