"""The levels at which lives start and end, and the way that they wear, in spite of spikes.

A reading in mid-life that stands apart from both of its neighbours is a spike. A first or last reading has only one
neighbour, so it is judged by what else the life and the fleet show. Readings that only move one way have no spikes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Literal

import numpy as np

from cbmfit.core.readings import Floats, Life

LastStep = Literal["usual", "real", "lone", "spike"]

NEXT = 5
"""A first reading is compared with the median of this many after it."""
EARLY = 60
"""The early readings of a life that show how far a reading usually is from the next ones."""
LEAST_READINGS = 10
"""In a shorter life, the last reading is taken as it is."""
SHORT_LIFE = 40
"""In a life of fewer readings, a single step may hold most of the wear."""


def moves_both_ways(lives: Sequence[Life]) -> bool:
    if not lives:
        return False
    steps = np.diff(np.concatenate([life.level for life in lives]))
    steps[np.cumsum([len(life.level) for life in lives[:-1]], dtype=np.int64) - 1] = 0.0
    return bool((steps > 0).any() and (steps < 0).any())


def robust_sd(values: Floats) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def medians_of_three(level: Floats) -> Floats:
    """The first and the last reading stay as they are."""
    found, before, after = level.copy(), level[:-2], level[2:]
    found[1:-1] = np.clip(level[1:-1], np.minimum(before, after), np.maximum(before, after))
    return found


def first_spikes(lives: Sequence[Life]) -> dict[Life, float]:
    """The lives whose first reading is surely a spike, each with the median of the readings that follow it.

    Wear that slows down, or comes in rare jumps, also has large first steps. So the level must settle after a spike,
    and either a later spike repeats it or it goes against a steady wear.
    """
    found = {}
    for life, level in suspect_starts(lives).items():
        lead = life.level[0] - level
        if not life.keep_outliers and _settles(life.level, lead):
            found[life] = level
    return found


def _recurs(level: Floats, lead: float) -> bool:
    """Whether a later spike goes at least half as far as the first reading, which is `lead` from the next ones."""
    return bool(((level - medians_of_three(level))[2:] / lead).max() > 0.5)


def _settles(level: Floats, lead: float) -> bool:
    """Whether the early readings keep to a straight line, on which a first reading so far from them has no place."""
    steady = np.median(np.lib.stride_tricks.sliding_window_view(level[1:EARLY], NEXT), axis=1)
    if len(steady) < NEXT:
        return False
    line = np.linspace(steady[0], steady[-1], len(steady))
    rise, wander = (steady[-1] - steady[0]) / lead, np.ptp(steady - line) / abs(lead)
    if wander > 0.25:
        return False
    scatter = robust_sd(np.diff(level[1:EARLY])) / abs(lead)
    if _recurs(level[NEXT - 1 :], lead):  # A swing among the very next readings shows no routine.
        return bool(rise > -0.5 and scatter < 1 / 8)
    # Beside a wear of ten times its size, a first step may well be the wander of a healthy phase.
    whole_rise = (np.median(level[-NEXT:]) - steady[0]) / lead
    return bool(max(4 * wander, 4 * scatter, 0.1) < whole_rise < 10 and rise > -0.1)


def suspect_starts(lives: Sequence[Life]) -> dict[Life, float]:
    """The lives whose first reading may be a spike, each with the median of the readings that follow it.

    A first reading that is far from the next ones may also be a real first step. It is taken for one if such steps
    are commoner than such spikes early in these lives, or if it goes the way of the wear and no spike repeats it.
    """
    long = [life for life in lives if len(life.level) > NEXT + 1]
    if not moves_both_ways(long) or not (apart := _first_readings_apart(long)):
        return {}
    spikes, steps = np.hstack([_early_moves(life.level) for life in long])
    onward = np.array([np.median(life.level[-3:]) - np.median(life.level[1 : NEXT + 1]) for life in long])
    falling = onward.sum() < -_chance_change(long)
    found = {}
    for life, level in apart.items():
        lead = life.level[0] - level
        looks_worn = lead < 0 if falling else lead > 0
        steps_are_commoner = np.sum(steps > abs(lead) / 2) > np.sum(spikes > abs(lead) / 2)
        if (looks_worn or _recurs(life.level, lead)) and not steps_are_commoner:
            found[life] = level
    return found


def _early_moves(level: Floats) -> Floats:
    """Two rows: the size of the spike, and of the lasting step, at each early reading after the second."""
    steady, count = medians_of_three(level[1:]), min(len(level) // 2, EARLY)
    return np.abs([(level[1:] - steady)[1 : count + 1], np.diff(steady)[1 : count + 1]])


def _first_readings_apart(lives: Sequence[Life]) -> dict[Life, float]:
    """The lives whose first reading is far from the median of the next ones, with that median."""
    early = [life.level[:EARLY] for life in lives]
    level, sizes = np.concatenate(early), np.array([len(each) for each in early])
    starts = np.cumsum(sizes) - sizes
    following = np.median(np.lib.stride_tricks.sliding_window_view(level[1:], NEXT), axis=1)
    leads = level[: len(following)] - following
    place = (np.arange(len(level)) - np.repeat(starts, sizes))[: len(leads)]
    usual = leads[(place > 0) & (place + NEXT < np.repeat(sizes, sizes)[: len(leads)])]
    if len(usual) < NEXT:
        return {}
    # A deviation that is estimated from few readings may be far too small, so a spike must then stand out more.
    times, fleet_sd, found = 5.0 + 100.0 / len(usual), robust_sd(usual), {}
    for index in np.flatnonzero(np.abs(leads[starts] - np.median(usual)) > times * fleet_sd).tolist():
        life, start = lives[index], starts[index]
        lead, own = leads[start], leads[start + 1 : start + sizes[index] - NEXT]
        steps = np.abs(np.diff(life.level[1:]))
        sd = max(fleet_sd, robust_sd(own), steps[steps > 0].min(initial=np.inf) / 2)
        matters = abs(lead) > 0.1 * min(np.ptp(life.level), abs(following[start]))
        if matters and min(abs(lead), abs(lead - np.median(own))) > times * sd:
            found[life] = float(following[start])
    return found


def without_first_spikes(lives: Sequence[Life]) -> Sequence[Life]:
    """The lives, with a first reading that is a spike put at the level of the next ones.

    A likelihood takes each first reading as the level that the life starts from, and scores only the later ones. So
    this changes no observation.
    """
    return _starting_at(lives, first_spikes(lives))


def start_level(lives: Sequence[Life]) -> float:
    """The median level at which the lives start. No first reading counts that may be a spike."""
    starts = suspect_starts(lives)
    return float(median(starts.get(life, life.level[0]) for life in lives))


def _starting_at(lives: Sequence[Life], starts: dict[Life, float]) -> list[Life]:
    return [replace(life, level=np.append(starts[life], life.level[1:])) if life in starts else life for life in lives]


def _last_steps(lives: Sequence[Life]) -> list[LastStep]:
    """What the last step of each life is.

    One that stands out from the noise is real if the life failed, if the step before stood out the same way, or if
    most lives end with such a step. Failing those, it is lone if it is well beyond every spike of its life.
    """
    found: list[LastStep] = ["usual"] * len(lives)
    ways, judged = {}, [index for index, life in enumerate(lives) if len(life.level) >= LEAST_READINGS]
    for index in judged:
        steps = np.diff(lives[index].level[-EARLY:])
        ways[index] = np.sign(steps[-2:]) * (np.abs(steps[-2:]) > 3 * robust_sd(steps))
    votes = sum(way for _, way in ways.values())
    for index, (way_before, way) in ways.items():
        if not way:
            continue
        level = lives[index].level
        steady = medians_of_three(level)
        if lives[index].ending == "failure" or way == way_before or way * votes > max(len(judged) / 2, 1):
            found[index] = "real"
        elif abs(level[-1] - steady[-2]) > 1.5 * np.abs(level - steady).max():
            found[index] = "lone"
        else:
            found[index] = "spike"
    return found


def despiked_levels(lives: Sequence[Life], noisy: bool) -> list[Floats]:
    """The levels of each life without its spikes, so that a single one is not taken for failure.

    Bearings often fail within one step, so a last reading stays unless it is a spike, or a fall back from the wear.
    """
    if not noisy:
        return [life.level for life in lives]
    sign, found = direction(lives), []
    for life, last in zip(lives, _last_steps(lives), strict=True):
        levels = life.level
        if len(levels) >= LEAST_READINGS:
            levels = medians_of_three(levels)
            if last == "spike" or sign * (levels[-1] - levels[-2]) < 0:
                levels[-1] = levels[-2]
        found.append(levels)
    return found


def _change(lives: Sequence[Life]) -> float:
    """How far the lives move from start to end, in sum. The ends of a long noisy life count by their medians."""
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
    """Whether a lone last step shows the way of the wear: it does unless the life was still moving the other way.

    After a long life only a rise counts, as a lone fall is more often a stop of the machine.
    """
    level, middle = life.level, len(life.level) // 2
    way = np.sign(level[-1] - level[-2])
    against = -way * (np.median(level[-4:-1]) - np.median(level[middle - 1 : middle + 2]))
    return bool(against <= _chance_change([life]) and (way > 0 or len(level) < SHORT_LIFE))


def _chance_change(lives: Sequence[Life]) -> float:
    """The most that the scatter from one reading to the next would add to the sum of the lives' changes."""
    return 3 * robust_sd(np.concatenate([np.diff(life.level) for life in lives])) * math.sqrt(len(lives))


def direction(lives: Sequence[Life]) -> float:
    """1 if the readings rise with age, -1 if they fall."""
    change = _change(lives) or sum(life.level[-1] - life.level[0] for life in lives)
    return -1.0 if change < 0 else 1.0


def has_trend(lives: Sequence[Life]) -> bool:
    """Whether the lives move further, taken together, than their readings scatter."""
    return not moves_both_ways(lives) or abs(_change(lives)) > _chance_change(lives)
