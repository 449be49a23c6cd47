"""The levels at which lives start and end, and the direction in which they wear, in spite of spikes.

A reading in mid-life that stands apart from both of its neighbours is a spike. A first or last reading has only one
neighbour, so it is judged by what else the life and the fleet show. Readings that only move one way have no spikes.

The reader has its own rule for first and last readings, in `io.tables.outliers.ends`. That one looks for recording
errors: steps far beyond every other step in the data, which it leaves out or names. This one works on the readings
that were kept. It looks for the ordinary spikes of a noisy signal, which may be no larger than those in mid-life, and
leaves nothing out. It only keeps them from setting the starting level, the direction of wear or the time of failure.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Literal

import numpy as np

from cbmfit.core.readings import Floats, Life

LastStep = Literal["usual", "real", "lone", "spike"]
"""A last step is within the noise, is real wear, is beyond all spikes but unconfirmed, or is like the life's spikes."""

FOLLOWING = 5
"""A first reading is compared with the median of this many after it."""
EARLY = 60
"""So many early readings of a life show how far a reading usually is from the next ones."""
MIN_READINGS = 10
"""In a shorter life, the last reading is taken as it is."""
SHORT_LIFE = 40
"""In a life of fewer readings, a single step may hold most of the wear."""


def moves_both_ways(lives: Sequence[Life]) -> bool:
    """Return whether the lives have both rising and falling steps."""
    if not lives:
        return False
    steps = np.diff(np.concatenate([life.level for life in lives]))
    steps[np.cumsum([len(life.level) for life in lives[:-1]], dtype=np.int64) - 1] = 0.0
    return bool((steps > 0).any() and (steps < 0).any())


def robust_sd(values: Floats) -> float:
    """Return the median absolute deviation, scaled to estimate a normal standard deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def medians_of_three(level: Floats) -> Floats:
    """Return the running median of three readings. The first and the last stay as they are."""
    medians, before, after = level.copy(), level[:-2], level[2:]
    medians[1:-1] = np.clip(level[1:-1], np.minimum(before, after), np.maximum(before, after))
    return medians


def first_spikes(lives: Sequence[Life]) -> dict[Life, float]:
    """Return the lives whose first reading is surely a spike, each with the median of the readings that follow it.

    Wear that slows down, or comes in rare jumps, also has large first steps. So the level must settle after a spike,
    and either a later spike repeats it or it goes against a steady wear.
    """
    spikes = {}
    for life, level in suspect_starts(lives).items():
        offset = life.level[0] - level
        if not life.keep_outliers and _settles(life.level, offset):
            spikes[life] = level
    return spikes


def _recurs(level: Floats, offset: float) -> bool:
    """Return whether a later spike goes at least half as far as the first reading, `offset` from the next ones."""
    return bool(((level - medians_of_three(level))[2:] / offset).max() > 0.5)


def _settles(level: Floats, offset: float) -> bool:
    """Return whether the early readings keep to a straight line, which the first one misses by `offset`."""
    steady = np.median(np.lib.stride_tricks.sliding_window_view(level[1:EARLY], FOLLOWING), axis=1)
    if len(steady) < FOLLOWING:
        return False
    line = np.linspace(steady[0], steady[-1], len(steady))
    rise, departure = (steady[-1] - steady[0]) / offset, np.ptp(steady - line) / abs(offset)
    if departure > 0.25:
        return False
    scatter = robust_sd(np.diff(level[1:EARLY])) / abs(offset)
    if _recurs(level[FOLLOWING - 1 :], offset):  # A swing among the very next readings does not count.
        return bool(rise > -0.5 and scatter < 1 / 8)
    # Beside a wear of ten times its size, a first step may well be the wander of a healthy phase.
    whole_rise = (np.median(level[-FOLLOWING:]) - steady[0]) / offset
    return bool(max(4 * departure, 4 * scatter, 0.1) < whole_rise < 10 and rise > -0.1)


def suspect_starts(lives: Sequence[Life]) -> dict[Life, float]:
    """Return the lives whose first reading may be a spike, each with the median of the readings that follow it.

    A first reading that is far from the next ones may also be a real first step. It is taken for one if such steps
    are commoner than such spikes early in these lives, or if it goes the way of the wear and no spike repeats it.
    """
    long = [life for life in lives if len(life.level) > FOLLOWING + 1]
    if not moves_both_ways(long) or not (apart := _first_readings_apart(long)):
        return {}
    spikes, steps = np.hstack([_early_spikes_and_steps(life.level) for life in long])
    onward = np.array([np.median(life.level[-3:]) - np.median(life.level[1 : FOLLOWING + 1]) for life in long])
    falling = onward.sum() < -_noise_bound(long)
    suspects = {}
    for life, level in apart.items():
        offset = life.level[0] - level
        looks_worn = offset < 0 if falling else offset > 0
        steps_are_commoner = np.sum(steps > abs(offset) / 2) > np.sum(spikes > abs(offset) / 2)
        if (looks_worn or _recurs(life.level, offset)) and not steps_are_commoner:
            suspects[life] = level
    return suspects


def _early_spikes_and_steps(level: Floats) -> Floats:
    """Return two rows: the sizes of the spike and of the lasting step at each early reading after the second."""
    steady, count = medians_of_three(level[1:]), min(len(level) // 2, EARLY)
    return np.abs([(level[1:] - steady)[1 : count + 1], np.diff(steady)[1 : count + 1]])


def _first_readings_apart(lives: Sequence[Life]) -> dict[Life, float]:
    """Return the lives whose first reading is far from the median of the next ones, with that median."""
    early = [life.level[:EARLY] for life in lives]
    level, sizes = np.concatenate(early), np.array([len(levels) for levels in early])
    starts = np.cumsum(sizes) - sizes
    following = np.median(np.lib.stride_tricks.sliding_window_view(level[1:], FOLLOWING), axis=1)
    offsets = level[: len(following)] - following
    place = (np.arange(len(level)) - np.repeat(starts, sizes))[: len(offsets)]
    usual = offsets[(place > 0) & (place + FOLLOWING < np.repeat(sizes, sizes)[: len(offsets)])]
    if len(usual) < FOLLOWING:
        return {}
    # A deviation that is estimated from few readings may be far too small, so a spike must then stand out more.
    threshold, fleet_sd, apart = 5.0 + 100.0 / len(usual), robust_sd(usual), {}
    for index in np.flatnonzero(np.abs(offsets[starts] - np.median(usual)) > threshold * fleet_sd).tolist():
        life, start = lives[index], starts[index]
        offset, later_offsets = offsets[start], offsets[start + 1 : start + sizes[index] - FOLLOWING]
        steps = np.abs(np.diff(life.level[1:]))
        sd = max(fleet_sd, robust_sd(later_offsets), steps[steps > 0].min(initial=np.inf) / 2)
        matters = abs(offset) > 0.1 * min(np.ptp(life.level), abs(following[start]))
        if matters and min(abs(offset), abs(offset - np.median(later_offsets))) > threshold * sd:
            apart[life] = float(following[start])
    return apart


def without_first_spikes(lives: Sequence[Life]) -> Sequence[Life]:
    """Return the lives, with a first reading that is a spike put at the level of the next ones.

    A likelihood takes each first reading as the level that the life starts from, and scores only the later ones. So
    this changes no observation.
    """
    return _starting_at(lives, first_spikes(lives))


def start_level(lives: Sequence[Life]) -> float:
    """Return the median level at which the lives start. No first reading counts that may be a spike."""
    starts = suspect_starts(lives)
    return float(median(starts.get(life, life.level[0]) for life in lives))


def _starting_at(lives: Sequence[Life], starts: dict[Life, float]) -> list[Life]:
    """Return the lives with these levels in the place of their first readings."""
    return [replace(life, level=np.append(starts[life], life.level[1:])) if life in starts else life for life in lives]


def _last_steps(lives: Sequence[Life]) -> list[LastStep]:
    """Classify the last step of each life.

    One that stands out from the noise is real if the life failed, if the step before stood out the same way, or if
    most lives end with such a step. Failing those, it is lone if it is well beyond every spike of its life.
    """
    kinds: list[LastStep] = ["usual"] * len(lives)
    signs, judged = {}, [index for index, life in enumerate(lives) if len(life.level) >= MIN_READINGS]
    for index in judged:
        steps = np.diff(lives[index].level[-EARLY:])
        signs[index] = np.sign(steps[-2:]) * (np.abs(steps[-2:]) > 3 * robust_sd(steps))
    votes = sum(sign for _, sign in signs.values())
    for index, (sign_before, sign) in signs.items():
        if not sign:
            continue
        level = lives[index].level
        steady = medians_of_three(level)
        if lives[index].ending == "failure" or sign == sign_before or sign * votes > max(len(judged) / 2, 1):
            kinds[index] = "real"
        elif abs(level[-1] - steady[-2]) > 1.5 * np.abs(level - steady).max():
            kinds[index] = "lone"
        else:
            kinds[index] = "spike"
    return kinds


def despiked_levels(lives: Sequence[Life], noisy: bool) -> list[Floats]:
    """Return the levels of each life without its spikes, so that a single one is not taken for failure.

    Bearings often fail within one step, so a last reading stays unless it is a spike, or a fall back from the wear.
    """
    if not noisy:
        return [life.level for life in lives]
    sign, despiked = direction(lives), []
    for life, last in zip(lives, _last_steps(lives), strict=True):
        levels = life.level
        if len(levels) >= MIN_READINGS:
            levels = medians_of_three(levels)
            if last == "spike" or sign * (levels[-1] - levels[-2]) < 0:
                levels[-1] = levels[-2]
        despiked.append(levels)
    return despiked


def _total_change(lives: Sequence[Life]) -> float:
    """Return the sum of the lives' changes from start to end. The ends of a long noisy life count by their medians."""
    if not moves_both_ways(lives):
        return float(sum(life.level[-1] - life.level[0] for life in lives))
    total = 0.0
    for life, last in zip(_starting_at(lives, suspect_starts(lives)), _last_steps(lives), strict=True):
        count = min(2 * (len(life.level) // SHORT_LIFE) + 1, 5)
        if last == "lone":
            last = "real" if _sudden_wear(life) else "spike"
        ending = 1 if last == "real" else max(count, 3) if last == "spike" else count
        total += median(life.level[-ending:].tolist()) - median(life.level[:count].tolist())
    return total


def _sudden_wear(life: Life) -> bool:
    """Return whether a lone last step is wear. It is, unless the life was still moving in the other direction.

    After a long life only a rise counts, as a lone fall is more often a stop of the machine.
    """
    level, middle = life.level, len(life.level) // 2
    sign = np.sign(level[-1] - level[-2])
    against = -sign * (np.median(level[-4:-1]) - np.median(level[middle - 1 : middle + 2]))
    return bool(against <= _noise_bound([life]) and (sign > 0 or len(level) < SHORT_LIFE))


def _noise_bound(lives: Sequence[Life]) -> float:
    """Return the most that the scatter from one reading to the next would add to the sum of the lives' changes."""
    return 3 * robust_sd(np.concatenate([np.diff(life.level) for life in lives])) * math.sqrt(len(lives))


def direction(lives: Sequence[Life]) -> float:
    """Return 1 if the readings rise with age, or -1 if they fall."""
    change = _total_change(lives) or sum(life.level[-1] - life.level[0] for life in lives)
    return -1.0 if change < 0 else 1.0


def has_trend(lives: Sequence[Life]) -> bool:
    """Return whether the lives move further, taken together, than their readings scatter."""
    return not moves_both_ways(lives) or abs(_total_change(lives)) > _noise_bound(lives)


def stopping_range(wears: Sequence[Floats], share: float) -> tuple[float, float] | None:
    """Return the range of the levels that this share of the lives first reach at their last reading, if there are any.

    That is how tests end that are stopped at a level. Each life has two or more readings, on the scale of wear.
    """
    before, last = np.array([(wear[:-1].max(), wear[-1]) for wear in wears]).T
    ends = np.sort(last)
    highest = ends[np.argmax(np.searchsorted(np.sort(before), ends) - np.searchsorted(ends, ends))]
    if np.mean((before < highest) & (highest <= last)) < share:
        return None
    return float(before[before < highest].max()), float(highest)
