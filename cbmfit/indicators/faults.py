"""Which harmonics of a fault frequency belong to that fault alone."""

from collections.abc import Mapping
from typing import NamedTuple

from cbmfit.indicators.spectral import SLIP, half_width

HARMONICS, STRONG_HARMONICS = (1, 2, 3), (1, 2, 3, 4, 5)
"""Those that an indicator measures, and those with which a fault can reach into another's indicator."""


class Harmonics(NamedTuple):
    counted: tuple[int, ...]
    """The fundamental, and each further harmonic whose band is clear of the other faults."""
    rivals: tuple[str, ...]
    """The faults that reach into the band of the fundamental, and so raise this indicator too."""


def own_harmonics(
    faults: Mapping[str, float], modulations: Mapping[str, float], resolution: float
) -> dict[str, Harmonics]:
    """Return the harmonics to measure for each fault frequency, in a spectrum whose lines are `resolution` Hz apart.

    A defect that moves through the load zone has a sideband on each side of its harmonics, at its modulation frequency.
    """
    lines = {}
    for name, hertz in faults.items():
        sides = (-modulations[name], modulations[name]) if name in modulations else ()
        lines[name] = [k * hertz for k in STRONG_HARMONICS] + [k * hertz + side for k in HARMONICS for side in sides]
    found = {}
    for name, hertz in faults.items():
        # A frequency that is given with --envelope may be one of the bearing's under another name.
        same = [other for other in faults if abs(faults[other] / hertz - 1) < SLIP / 4]
        others = {other: own for other, own in lines.items() if other not in same}
        rivals = {k: _reaching(k * hertz, others, resolution) for k in HARMONICS}
        found[name] = Harmonics(tuple(k for k in HARMONICS if k == 1 or not rivals[k]), rivals[1])
    return found


def _reaching(centre: float, lines: Mapping[str, list[float]], resolution: float) -> tuple[str, ...]:
    """Return the faults that have a line whose band overlaps the band around `centre`."""
    width = half_width(centre, resolution)
    return tuple(
        name
        for name, own in lines.items()
        if any(abs(line - centre) < width + half_width(line, resolution) for line in own)
    )
