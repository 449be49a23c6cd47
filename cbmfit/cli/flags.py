"""The flags of a command, made from the option record of its function."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, get_args

import typer

from cbmfit.cli.console import emit, working
from cbmfit.core.options import Option, in_order


def with_flags(command: Callable[..., str], options: Mapping[str, Option]) -> Callable[..., None]:
    """Return the function that Typer runs for a command, with a flag for each of these options.

    The command receives in `**keywords` the options that the user set, so that the defaults are the function's alone.
    It returns what to print.
    """

    def run(**values: Any) -> None:
        with working():
            for name, option in options.items():
                if values[name] is None:
                    del values[name]
                elif option.parse:
                    values[name] = option.parse(option.flag, values[name])
            text = command(**values)
        emit(text)

    explicit = [each for each in inspect.signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
    parameters = [*explicit, *map(_flag, in_order(options))]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run


def _flag(option: Option) -> inspect.Parameter:
    value_type, name, text = _value_type(option), option.flag, option.help
    if value_type is bool and (option.default or NoneType in get_args(option.type)):
        name += f"/--no-{option.flag[2:]}"
    if option.default is not None and option.default is not False:
        text += f" Default: {_as_typed(option.default)}."
    flag = typer.Option(name, metavar=option.metavar or "|".join(option.choices) or None, help=text)
    if option.required:
        return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[value_type, flag])
    annotation: Any = Annotated[value_type | None, flag]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _value_type(option: Option) -> Any:
    """Return the type that the command line reads for an option. Whatever is no number, flag or path is text."""
    if option.cli_type:
        return option.cli_type
    if not option.parse and option.types in ({bool}, {int}, {float}):
        return option.types.pop()
    return Path if os.PathLike[str] in option.types else str


def _as_typed(value: object) -> str:
    """Return a default as it is written on the command line."""
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "yes" if value is True else str(value)
