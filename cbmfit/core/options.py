"""Options, each declared once.

An option record is a TypedDict whose fields are annotated with an `Option`:

    class LineOptions(TypedDict, total=False):
        degree: Annotated[int, Option("The degree of the polynomial.", "N", default=1)]

A function that takes `**keywords: Unpack[LineOptions]` is checked by type checkers, and `public` gives it the signature
and the documentation of those keywords. `cli/flags.py` turns the same record into flags. Records combine by
inheritance. Their modules import nothing heavy, because the command line loads them all to print its help.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import wraps
from types import NoneType
from typing import Annotated, Any, ForwardRef, Required, TypedDict, TypeVar, cast, get_args, get_origin, get_type_hints

from cbmfit.core.checks import choice, is_flag, yes_or_no
from cbmfit.core.errors import suggest
from cbmfit.core.output import PathLike

R = TypeVar("R", bound=Mapping[str, Any])
F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """The declaration of one keyword and of its flag."""

    help: str
    metavar: str = ""
    """What stands for the value in the help of a command. The default is the choices."""
    _: KW_ONLY
    default: Any = None
    choices: tuple[str, ...] = ()
    """The words that it can be, in any letter case."""
    check: Callable[[str, Any], Any] | None = None
    """Takes the flag and a value. Returns the value to use, or raises InputError."""
    cli_type: Any = None
    """What the command line reads, such as `list[str]` for a flag that repeats. By default it follows from the type."""
    parse: Callable[[str, Any], Any] | None = None
    """Takes the flag and what the command line read. Returns the value of the keyword."""
    secondary: bool = False
    """Whether it is listed after the others."""

    # `declared` fills these in from the record's field.
    name: str = ""
    type: Any = None
    required: bool = False

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def types(self) -> set[Any]:
        """The members of its type, other than None."""
        return set(get_args(self.type) or [self.type]) - {NoneType}

    def is_default(self, value: object) -> bool:
        """Return whether a value is the default, without comparing arrays or tables."""
        return value is self.default or ((isinstance(value, str) or is_flag(value)) and bool(value == self.default))

    def checked(self, value: object) -> Any:
        """Return the value to use for one that was given, or raise InputError."""
        if value is None and not self.required and (self.default is None or NoneType in get_args(self.type)):
            return None
        if self.check:
            return self.check(self.flag, value)
        if self.choices:
            return choice(self.flag, value, self.choices)
        return yes_or_no(value, self.name) if self.types == {bool} else value


def declared(record: type) -> dict[str, Option]:
    """Return the options of a record, by name."""
    options = {}
    for name, annotation in record.__annotations__.items():
        if isinstance(annotation, ForwardRef):  # Its module postpones the evaluation of annotations.
            annotation = get_type_hints(record, include_extras=True)[name]
        required = cast(object, get_origin(annotation)) is Required
        value_type, option = get_args(get_args(annotation)[0] if required else annotation)
        options[name] = replace(option, name=name, type=value_type, required=required)
    return options


def given(record: type[R], keywords: Mapping[str, Any]) -> R:
    """Return those of the keywords that belong to a record, as they were given."""
    return cast(R, {name: value for name, value in keywords.items() if name in record.__annotations__})


def checked(record: type[R], keywords: Mapping[str, Any]) -> R:
    """Return every option of a record: the checked keyword where there is one, and otherwise the default."""
    options = declared(record).items()
    return cast(R, {name: option.checked(keywords.get(name, option.default)) for name, option in options})


def defaults(**values: object) -> Callable[[type[R]], type[R]]:
    """Return a decorator that gives other defaults to options that a record inherits."""

    def amend(record: type[R]) -> type[R]:
        for name, value in values.items():
            value_type, option = get_args(record.__annotations__[name])
            record.__annotations__[name] = Annotated[value_type, replace(option, default=value)]
        return record

    return amend


def in_order(options: Mapping[str, Option]) -> list[Option]:
    """Return the options in the order in which they are listed."""
    return sorted(options.values(), key=lambda option: option.secondary)


def public(function: F) -> F:
    """Decorate a public function, so that a mistyped keyword suggests the nearest one.

    If the function takes `**keywords: Unpack[Record]`, its signature and its docstring get the record's options.
    """
    last = [*inspect.signature(function).parameters.values()][-1]
    options = declared(get_args(last.annotation)[0]) if last.kind is last.VAR_KEYWORD else {}
    return public_with(lambda: options)(function)


def public_with(find_options: Callable[[], Mapping[str, Option]]) -> Callable[[F], F]:
    """Return `public` for a function whose options may grow, and are therefore looked up at each call."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        explicit = {name: each for name, each in signature.parameters.items() if each.kind is not each.VAR_KEYWORD}
        positional = sum(each.kind is not each.KEYWORD_ONLY for each in explicit.values())
        title = function.__qualname__.removesuffix(".__init__")

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            options = find_options()
            for name in keywords:
                if name not in explicit and name not in options:
                    nearest = suggest(name, (known for known in (*explicit, *options) if known != "self"))
                    raise TypeError(f"{title}() got an unexpected keyword argument '{name}'. {nearest}")
            for name, option in options.items():
                if option.required and name not in keywords:
                    if len(arguments) > positional:
                        raise TypeError(
                            f"{title}() got too many positional arguments: it takes {positional}, and was given "
                            f"{len(arguments)}. Give the others by name, as in {name}=..."
                        )
                    raise TypeError(f"{title}() missing a required keyword argument: '{name}'.")
            return function(*arguments, **keywords)

        listed = in_order(find_options())
        parameters = [*explicit.values(), *map(_parameter, listed)]
        call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        call.__doc__ = _documented(inspect.getdoc(function) or "", listed)
        return cast(F, call)

    return decorate


def _parameter(option: Option) -> inspect.Parameter:
    default = inspect.Parameter.empty if option.required else option.default
    annotation = option.type.__forward_arg__ if isinstance(option.type, ForwardRef) else option.type
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _documented(docstring: str, options: list[Option]) -> str:
    """Return a docstring with the options added to its Parameters, which must be its first section."""
    if not options:
        return docstring
    head, *sections = re.split(r"\n\n(?=[A-Z][\w ]+\n-{4,}\n)", docstring)
    if not sections or not sections[0].startswith("Parameters"):
        sections.insert(0, "Parameters\n----------")
    sections[0] += "".join(_entry(option) for option in options if not option.secondary)
    if others := "".join(_entry(option) for option in options if option.secondary):
        sections.insert(1, f"Other Parameters\n----------------{others}")
    return "\n\n".join([head, *sections])


def _entry(option: Option) -> str:
    """Return an option's lines in a NumPy docstring. Flags that its help names become keywords."""
    text = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", option.help)
    if not option.parse and not option.choices:
        forms = option.metavar.split("|")
        if patterns := [form for form in forms if re.search("[,=:]", form)]:
            text += f" A string has the form {' or '.join(map(repr, patterns))}."
        elif len(forms) > 1 and str in option.types:
            text += f" It is {' or '.join(map(repr, forms))}."
    heading = f"{option.name} : {{{', '.join(map(repr, option.choices))}}}" if option.choices else option.name
    if option.default is not None:
        text += f" Default: {option.default!r}."
    return f"\n{heading}\n" + textwrap.fill(
        text, 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )


Plot = Annotated[PathLike | None, Option("Draw the result in this .png, .svg or .pdf file.", "FILE")]
Scheduler = Annotated[str | None, Option("Share the work out on the Dask cluster at this address.", "ADDRESS")]
Seed = Annotated[int, Option("The random seed.", "N", default=0, secondary=True)]


class NoOptions(TypedDict, total=False):
    """The record of something that has no options."""


class RunOptions(TypedDict, total=False):
    """What `core.run.Run` is made of."""

    seed: Seed
    jobs: Annotated[int | None, Option("The most cores to use. Default: all.", "N", secondary=True)]
