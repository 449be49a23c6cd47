"""The fault frequencies of a rolling bearing, and which harmonics of each belong to that fault alone.

With n balls of diameter d on a pitch diameter D, a contact angle a, and r = d cos(a) / D, the frequencies are these
multiples of the shaft's:

    outer race (BPFO) = n (1 - r) / 2       ball (2 BSF) = D (1 - r²) / d
    inner race (BPFI) = n (1 + r) / 2       cage (FTF) = (1 - r) / 2
"""

from collections.abc import Mapping
from typing import NamedTuple

from cbmfit.indicators.spectral import SLIP, half_width

HARMONICS, STRONG_HARMONICS = (1, 2, 3), (1, 2, 3, 4, 5)
"""The harmonics that an indicator measures, and those with which a fault can reach into another's indicator."""


class Harmonics(NamedTuple):
    measured: tuple[int, ...]
    """The fundamental, and each further harmonic whose band is clear of the other faults."""
    overlapping: tuple[str, ...]
    """The faults that reach into the band of the fundamental, and so raise this indicator too."""


def distinct_harmonics(
    faults: Mapping[str, float], modulations: Mapping[str, float], resolution: float
) -> dict[str, Harmonics]:
    """Return the harmonics to measure for each fault frequency, in a spectrum whose lines are `resolution` Hz apart.

    A defect that moves through the load zone has a sideband on each side of its harmonics, at its modulation frequency.
    """
    lines = {}
    for name, hertz in faults.items():
        sides = (-modulations[name], modulations[name]) if name in modulations else ()
        lines[name] = [k * hertz for k in STRONG_HARMONICS] + [k * hertz + side for k in HARMONICS for side in sides]
    harmonics = {}
    for name, hertz in faults.items():
        # A frequency that is given with --envelope may be one of the bearing's under another name.
        same = [other for other in faults if abs(faults[other] / hertz - 1) < SLIP / 4]
        others = {other: frequencies for other, frequencies in lines.items() if other not in same}
        overlaps = {k: _overlapping(k * hertz, others, resolution) for k in HARMONICS}
        harmonics[name] = Harmonics(tuple(k for k in HARMONICS if k == 1 or not overlaps[k]), overlaps[1])
    return harmonics


def _overlapping(centre: float, lines: Mapping[str, list[float]], resolution: float) -> tuple[str, ...]:
    """Return the faults that have a line whose band overlaps the band around `centre`."""
    width = half_width(centre, resolution)
    near = (name for name in lines for line in lines[name] if abs(line - centre) < width + half_width(line, resolution))
    return tuple(dict.fromkeys(near))
