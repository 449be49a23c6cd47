"""Choose the sampling rate of a recording, and tell the user where it came from."""

from collections import Counter
from collections.abc import Sequence

from cbmfit.core.text import count_of, listed, number
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.clocks import Certainty, Rate
from cbmfit.io.waveforms.recording import Recording

FASTEST_SHAFT = 200.0
"""A rate under this many Hz could be a shaft's speed, or come from milliseconds that were taken for seconds."""
PLAUSIBLE_RATES = 100.0, 1e7
LONGEST_SNAPSHOT, TOLERANCE = 30.0, 0.01
"""The seconds beyond which a low rate is suspect, and the share by which two rates may differ."""


def described(rate: Rate) -> str:
    return f"{number(rate.hertz, 7)} Hz, from {rate.source}"


def choose_rate(name: str, given: float | None, recording: Recording, messages: Messages) -> Rate | None:
    """Return --rate, or else the most credible rate in the file. Warn of one that is contradicted or implausible."""
    stated = sorted(recording.rates, key=lambda rate: (not _suspect(rate), rate.certainty), reverse=True)
    if not (given or stated):
        return None
    rate = Rate(given, "--rate") if given else stated[0]
    seconds = recording.samples / rate.hertz
    span = f"{recording.samples:,} samples would span {number(seconds, 3)} seconds"
    if _suspect(rate) and rate.certainty == Certainty.AMBIGUOUS and seconds > LONGEST_SNAPSHOT:
        messages.warn(
            f"{name}: {described(rate)}, is not used as the sampling rate. It could be the shaft's speed, and {span}. "
            "Give --rate."
        )
        return None
    others = [other for other in stated if abs(other.hertz / rate.hertz - 1) > TOLERANCE]
    # Beside a better source, a shaft's speed contradicts nothing.
    if len(stated) > 1:
        others = [other for other in others if other is stated[0] or not _suspect(other)]
    for other in others:
        if not (_suspect(other) and other.certainty == Certainty.AMBIGUOUS):
            messages.warn(f"{name}: the sampling rate used is {described(rate)}, but the file says {described(other)}.")
    if _suspect(rate):
        messages.warn(
            f"{name}: the sampling rate of {described(rate)}, is low for vibration: {span}. If that is a shaft's "
            "speed, or the clock is in another unit, give --rate."
        )
    elif rate.hertz > PLAUSIBLE_RATES[1] or (rate.hertz < PLAUSIBLE_RATES[0] and seconds > LONGEST_SNAPSHOT):
        messages.warn(
            f"{name}: the sampling rate of {described(rate)}, is implausible for vibration: {span}. Check it; --rate "
            "is in samples per second."
        )
    return rate


def tell_rates(rates: Sequence[Rate | None], messages: Messages) -> None:
    """Note the sampling rate of the files and its source, and warn if they differ."""
    counts = Counter(rates)
    if len(counts) == 1 and rates[0]:
        messages.note(f"The sampling rate is {described(rates[0])}.")
    elif len(counts) == 1:
        messages.note("The sampling rate is not known: none was found in the files. Give it with --rate.")
    else:
        parts = [f"{described(rate) if rate else 'not known'} ({count_of(n, 'file')})" for rate, n in counts.items()]
        messages.note(f"The sampling rate is {listed(parts, 4)}.")
    known = sorted({rate.hertz for rate in counts if rate})
    if known and known[-1] > known[0] * (1 + TOLERANCE):
        messages.warn(
            f"The files' sampling rates run from {number(known[0], 7)} to {number(known[-1], 7)} Hz. A faster one "
            "takes in higher frequencies, so the indicators can change with no change in the machine."
        )


def _suspect(rate: Rate) -> bool:
    """Return whether a rate is low, and the file does not clearly state that it is the sampling rate."""
    return rate.certainty < Certainty.STATED and rate.hertz < FASTEST_SHAFT
