"""Format numbers and users' text for display."""

import math
import unicodedata
from collections.abc import Iterable, Mapping


def printable(text: str) -> str:
    """Spell out control and direction characters, so that a name cannot drive a terminal or break a page."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in hidden or "\u202a" <= char <= "\u202e" else char
        for char in text
    )


def number(value: float, digits: int = 4) -> str:
    """Return a number to so many significant digits, with thousands marks, and NaN as an empty text."""
    if math.isnan(value):
        return ""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.12g}" if 1 <= abs(rounded) < 1e9 else f"{rounded + 0.0:.{digits}g}"


def percent(share: float) -> str:
    """Return a share in per cent, with enough digits to tell it from 0 and from 100."""
    if not math.isfinite(share):
        return "n/a"
    if 0 < abs(share) < 1e-5:
        return "under 0.001 %"
    room = min(abs(share), abs(1 - share)) or 1.0
    return f"{100 * share + 0.0:.{0 if room == 1 else min(max(-math.floor(math.log10(room)) - 1, 1), 4)}f} %"


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def count_of(count: int, one: str, many: str = "") -> str:
    """Return a count with its noun, as in '1 life' and '3 lives'."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def duration(amount: str, time_unit: str | None) -> str:
    """Return a formatted amount of time with its unit, as in '1 day', '3 days' and '3 time units'."""
    unit = time_unit or "time units"
    return f"{amount} {unit.removesuffix('s') if amount == '1' and len(unit) > 2 else unit}"


def per_time(time_unit: str | None) -> str:
    return f"per {time_unit.removesuffix('s') if time_unit and len(time_unit) > 2 else time_unit or 'unit of time'}"


def match_key(text: str) -> str:
    """Return the form in which names are matched, whatever their letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def listed(items: Iterable[object], most: int = 8) -> str:
    """Return the first few items with commas between them, and how many more there are."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def shared_or_by_name(texts: Mapping[str, str]) -> str:
    """Return the text that all the names have or, if they differ, each name with its own."""
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return "; ".join(f"{name}: {text}" for name, text in texts.items())
