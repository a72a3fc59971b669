"""Groups of options, and the rest of what adapts our functions to typer.

typer makes an option of each argument of a function. Several commands share dozens of options, so those are the fields
of dataclasses, and a command takes one argument for each such group. `as_command` shows typer the fields instead, and
builds the groups again from what it parsed.
"""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

from ._terminal import refusing_bad_input


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """The function with the fields of each dataclass argument in its place, and with its errors as messages."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(function)
    def command(**given: Any) -> None:
        with refusing_bad_input():
            grouped = {}
            for name, group in groups.items():
                values = {field: given.pop(field) for field in inspect.signature(group).parameters}
                grouped[name] = group(**values)
            function(**grouped, **given)

    # Keyword-only parameters may come in any order, whether or not they have defaults.
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return command


class CommandWithoutTypes(TyperCommand):
    """A subcommand whose help names no Python types."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class AppWithoutTypes(TyperGroup):
    """The command itself, whose help names no Python types."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def _without_types(parameters: list[Any]) -> list[Any]:
    """Newer typers print `<bool>` beside a switch, as if it took a value, and `<list[str]>` beside an argument."""
    for parameter in parameters:
        is_argument = isinstance(parameter, TyperArgument)
        if is_argument or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None
        if is_argument:
            # Typers differ in whether they add brackets and dots to a name that has its own.
            name = parameter.metavar if parameter.required else f"[{parameter.metavar}]"
            parameter.get_usage_pieces = lambda ctx, name=name: [name]
    return parameters
