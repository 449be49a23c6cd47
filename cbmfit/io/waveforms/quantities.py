"""Tell from a channel's header whether it measures acceleration, velocity or displacement, and in which unit."""

import re

from cbmfit.core.text import match_key
from cbmfit.io.tables.columns.names import has_word

ACCELERATIONS = {
    "g": 9806.65,
    "mg": 9.80665,
    "ug": 0.00980665,
    "m/s2": 1000.0,
    "cm/s2": 10.0,
    "mm/s2": 1.0,
    "in/s2": 25.4,
    "ft/s2": 304.8,
}
"""The size of each unit of acceleration, in mm/s²."""
MOTIONS = ("velocity", "displacement")
"""The quantities that are not integrated to a velocity."""
_PER_SECOND = r"(?:[/_ .*·]|p|[_ ]per[_ ])?s(?:ec)?"
_SQUARED = r"(?:(?:\^|\*\*|_)?[-\u2212]?2|/s(?:ec)?|s)"
_UNITS = {
    "g": r"g(?:'?s)?",
    "mg": r"mg|milli[-_ ]?g",
    "ug": r"[uμ]g|micro[-_ ]?g",
    **{f"{length}/s2": length + _PER_SECOND + _SQUARED for length in ("m", "cm", "mm", "in", "ft")},
    "velocity": rf"(?:mm|cm|[uμ]m|inch){_PER_SECOND}|(?:m|in)[/_]s(?:ec)?|mps|ips",
    "displacement": r"[uμ]m|mm|microns?|mils?",
}
_NAMES = {
    "velocity": r"vel[xyz]?|velo|veloc\w+|(schwing)?geschwindigkeit|vitesse",
    "displacement": r"disp[xyz]?|displ|displacement|schwingweg|déplacement|desplazamiento",
}


def stated_quantity(title: str) -> str | None:
    """Return the unit of acceleration, or the one of `MOTIONS`, that a header clearly states.

    A unit stands in brackets or ends the name, perhaps before an axis, as in 'acc (m/s2)', 'acc_mg' and 'acc_mg_x'.
    """
    text = match_key(re.sub(r"(?<![(\[])\bMG\b|_MG", "", title[:200]))  # In capitals, that is a motor-generator.
    endings = []
    for unit, pattern in _UNITS.items():
        spelled = rf"(?:{pattern})(?:[-_ ]?(?:rms|pk|peak|pp))?"
        if re.search(rf"[(\[] ?{spelled} ?[)\]]", text):
            return unit
        if ending := re.search(rf"(?<=[-_ /,]){spelled}(?:[_ ][xyz])?$", text):
            endings.append((ending.start(), unit))
    if endings:
        return min(endings)[1]
    if has_word(title[:200], r"acc|accel\w*"):
        return None
    return next((name for name, pattern in _NAMES.items() if has_word(title[:200], pattern)), None)
