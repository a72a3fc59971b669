from ._exports import graph_of

__all__ = ["graph_of"]
