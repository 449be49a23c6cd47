"""The error and the warning that users can catch, and help in wording them."""

import difflib
import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or value cannot be used. The message says which, and what to do."""


class NotFound(InputError):
    """An option names something that a table does not have."""

    def __init__(self, message: str, option: str = "", name: str = "") -> None:
        super().__init__(message)
        self.option, self.name = option, name


class CbmfitWarning(UserWarning):
    """A result was produced, but something about it should be read before it is trusted."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message, attributed to the nearest caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cbmfit."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, CbmfitWarning, stacklevel=level)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, and lists the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return (f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else "") + f"The choices are: {listed}."
