"""Putting a user's initial spectrum on the grid."""

from ._solution import project

__all__ = ["project"]
