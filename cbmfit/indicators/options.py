"""The options that turn recordings of vibration into health indicators. docs/features.md defines the indicators."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict

from cbmfit.core.checks import positive
from cbmfit.core.options import Option

Named = str | Sequence[str] | Mapping[str, Any] | None
Numbers = str | Sequence[float] | None


class RecordingOptions(TypedDict, total=False):
    """What the files of recordings may leave open."""

    rate: Annotated[float | None, Option("The sampling rate of recordings, unless the files state it.", "HZ")]
    spacing: Annotated[float | None, Option("The seconds from one recorded snapshot to the next.", "SECONDS")]
    window: Annotated[float | None, Option("Cut each recording into windows of this many seconds.", "SECONDS")]
    channels: Annotated[str | Sequence[str] | None, Option("The recordings' channels or MAT variables to use.", "A,B")]


class IndicatorOptions(TypedDict, total=False):
    """Which indicators are computed besides the usual ones."""

    band: Annotated[Named, Option("Add the RMS of a fixed band, in Hz.", "NAME=LOW:HIGH", cli_type=list[str])]
    envelope: Annotated[Named, Option("Add the envelope's RMS at a fault frequency.", "NAME=HZ", cli_type=list[str])]
    bearing: Annotated[
        Numbers, Option("Add the envelope's RMS at this bearing's four fault frequencies.", "N,BALL,PITCH,ANGLE")
    ]
    rpm: Annotated[float | None, Option("The shaft's speed, for --bearing and the band of velocity.", "X")]
    demodulate: Annotated[Numbers, Option("The envelope's band. Default: 10 to 40 % of the rate.", "LOW:HIGH")]
    track: Annotated[Named, Option("Add the RMS of a band that follows a tone.", "NAME=HZ", cli_type=list[str])]
    drift: Annotated[
        float, Option("How far a tracked tone may stray, in per cent.", "PERCENT", default=5.0, check=positive)
    ]
    normalise: Annotated[
        str, Option("How to scale the tracked tones.", default="none", choices=("none", "range", "start"))
    ]
    acceleration: Annotated[
        str | None, Option("The samples' unit, for velocity. Default: the header's, or g.", "g|mg|m/s2|none")
    ]
    velocity_from: Annotated[
        float | None,
        Option("The lower edge of velocity's band. Default: 10 Hz, or 2 below 600 --rpm.", "HZ", check=positive),
    ]
