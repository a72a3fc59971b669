"""Moved to `_kinds`."""

from ._kinds import fixed_value as fixed_value
from ._kinds import free_parameter as free_parameter
