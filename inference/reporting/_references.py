from ._methods import references_in

__all__ = ["references_in"]
