"""The levels of a table."""

from ._choice import TABLE_LEVELS

ON_GRIDS = range(TABLE_LEVELS)
