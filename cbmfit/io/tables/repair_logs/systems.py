"""Join the two records of a system in which one component degrades, and another fails and is repaired."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from cbmfit.core.readings import Life
from cbmfit.core.repair_log import RepairLog, tick_of
from cbmfit.io.tables.lives.events import Event, Events
from cbmfit.io.tables.table import Messages, row_list
from cbmfit.io.tables.timeline.records import AgeScale, Records


def join_systems(
    records: Records,
    scale: AgeScale,
    lives: Sequence[Life],
    worn: Events,
    repaired: Events,
    name: str,
    messages: Messages,
) -> tuple[RepairLog, tuple[Life, ...]]:
    """Return the repairable component's log, and the degrading one's lives with those failures as `repairs`.

    The whole system is new whenever the degrading component is. A life that ended before any reading is kept.
    """
    by_unit: dict[str, list[Life]] = defaultdict(list)
    for life in lives:
        by_unit[life.unit].append(life)
    systems, rows, owners, unused = [], list[tuple[float, int]](), list[tuple[str, float]](), list[int]()
    clock = np.array([event.time for history in (*worn.values(), *repaired.values()) for event in history] or [0.0])
    tolerance = 8 * float(np.spacing(max(np.abs(clock).max(), np.abs(records.times).max()))) / scale.divisor
    for code, unit in enumerate(records.units):
        zero = float(scale.zeros[code]) if scale.dated else 0.0
        ends, shocks = (
            [e._replace(time=(e.time - zero) / scale.divisor) for e in x.get(code, ())] for x in (worn, repaired)
        )
        born = (float(scale.zeros[code]) - zero) / scale.divisor
        times, used = np.array([event.time for event in shocks]), np.zeros(len(shocks), bool)
        for life in _every_life(unit, born, by_unit[unit], ends, times.max(initial=born), tolerance):
            length = life.end_age or 0.0
            first, last = np.searchsorted(times, [life.origin + tolerance, life.origin + length + tolerance], "right")
            used[first:last], start, failures = True, 0.0, []
            for event in shocks[first:last]:
                age = length if event.time - life.origin > length - tolerance else event.time - life.origin
                if event.meaning == "failure":
                    failures += [age] * (1 + event.repeats)
                    rows += [(age - start, RepairLog.FAILURE)] * (1 + event.repeats)
                elif event.meaning == "replacement" and age < length:
                    rows.append((age - start, RepairLog.END))
                    owners.append((unit, life.origin + start))
                    start = age
            rows.append((length - start, RepairLog.END))
            owners.append((unit, life.origin + start))
            systems.append(replace(life, repairs=tuple(failures)))
        unused += [event.row for event in compress(shocks, ~used) if event.meaning == "failure"]
    if unused:
        messages.warn(
            f"Events table, {row_list(sorted(unused))}: the failure of '{name}' falls in no life of the system, and is "
            "not used. If the system was renewed before it, add that replacement."
        )
    ages, codes = np.array([age for age, _ in rows]), np.array([code for _, code in rows])
    bounds, origins = np.append(0, np.flatnonzero(codes == RepairLog.END) + 1), np.array([at for _, at in owners])
    tick = tick_of(clock) / scale.divisor
    return RepairLog(ages, codes, bounds, [unit for unit, _ in owners], origins, tick, name), tuple(systems)


def _every_life(
    unit: str, born: float, lives: list[Life], ends: list[Event], latest: float, tolerance: float
) -> list[Life]:
    """Return the unit's lives, including those without readings, each with its `end_age`."""
    read = np.array([life.origin for life in lives])
    renewals = [event.time for event in ends if event.meaning == "replacement"]
    starts = [time for time in (born, *renewals) if np.abs(read - time).min(initial=np.inf) > tolerance]
    empty = [Life(unit, np.empty(0), np.empty(0), 0, time) for time in dict.fromkeys(starts)]
    every, numbered = sorted([*lives, *empty], key=lambda life: life.origin), list[Life]()
    for life, following in zip(every, [*(life.origin for life in every[1:]), np.inf], strict=True):
        if life.end_age is None:
            ended = next(
                (event for event in ends if life.origin + tolerance < event.time <= following + tolerance), None
            )
            if not len(life.age) and not ended and life.origin == born and following < np.inf:
                continue
            end = ended.time if ended else min(following, max(latest, life.origin + life.age.max(initial=0.0)))
            life = replace(life, ending=ended.meaning if ended else life.ending, end_age=end - life.origin)
        numbered.append(replace(life, number=len(numbered) + 1))
    return numbered
