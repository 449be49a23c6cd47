"""The thresholds of the states: the mean levels at the change points of all records, or else quantiles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.text import listed
from cbmfit.estimators.hazard.change_points import SHORTEST, best_cuts, make_signal
from cbmfit.models.ends import without_first_spikes
from cbmfit.parallel.threads import in_threads

MOST_CUTS, MOST_PAIRS = 7, 1e10
SHARES = (0.5, 0.75, 0.9)
"""Of the readings, below each threshold where there is no change point. The bands narrow as failure nears."""


class Record(NamedTuple):
    """A stretch of a unit in which no component was renewed, with a column of wear for each."""

    label: str
    time: Floats
    wear: Floats
    failures: Floats


@dataclass
class Thresholds:
    edges: dict[str, Floats]
    """As wear, rising."""
    change_points: dict[str, list[float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _records(readings: Readings, signs: Mapping[str, float]) -> list[Record]:
    records = []
    for unit, components in readings.by_unit().items():
        births = np.unique([life.origin for lives in components for life in lives[1:]])
        for number, (begin, end) in enumerate(pairwise([-math.inf, *births, math.inf]), 1):
            lives = [[life for life in own if life is own[0] or life.origin <= begin][-1] for own in components if own]
            clocks = [life.origin + life.age for life in lives]
            first, last = max(begin, *(own[0] for own in clocks)), min(end, *(own[-1] for own in clocks))
            time = min((own[(own >= first) & (own <= last)] for own in clocks), key=len)
            if len(lives) < len(signs) or len(time) <= SHORTEST:
                continue
            wear = [
                sign * np.interp(time, own, life.level)
                for sign, own, life in zip(signs.values(), clocks, lives, strict=True)
            ]
            failures = np.zeros((len(time) - 1, len(lives)))
            for i, life in enumerate(lives):
                when = life.origin + life.failure_ages
                np.add.at(failures[:, i], np.searchsorted(time[1:-1], when[(when > time[0]) & (when <= end)]), 1)
            records.append(Record(unit + f", part {number}" * bool(len(births)), time, np.column_stack(wear), failures))
    return records


def find_thresholds(
    readings: Readings, signs: Mapping[str, float], states: int | None, limits: Mapping[str, float], jobs: int | None
) -> Thresholds:
    """`limits` are the failure levels, as wear. Where there are such levels or failures, one state is not enough."""
    failures = any(life.failure_ages.size for lives in readings.components.values() for life in lives)
    falls_back = states is None and (failures or bool(limits))
    try:
        found = _at_change_points(readings, signs, states, jobs)
        reason = "No change point gives a threshold"
    except InputError:
        if not falls_back:
            raise
        found = Thresholds({name: np.empty(0) for name in signs})
        reason = "The records are too short or too long to search for change points"
    for name, sign in signs.items():
        limit = limits.get(name, math.inf)
        if states is not None or (found.edges[name] < limit).any():
            continue
        if falls_back:
            wear = np.concatenate([sign * life.level for life in readings.components[name]])
            found.edges[name] = _quantile_edges(wear[wear < limit])
        if len(found.edges[name]):
            found.warnings.append(
                f"{reason} for '{name}', so its states begin where 50, 75 and 90 % of its readings are less worn: at "
                f"{listed(f'{sign * edge:.6g}' for edge in found.edges[name])}. Give --bands or --states to choose "
                "others."
            )
        else:
            found.warnings.append(
                f"{reason} for '{name}', so it has a single state. Give --states or --bands to have more."
            )
    return found


def _quantile_edges(wear: Floats) -> Floats:
    """Each edge lies halfway from a quantile to the next level that was read, so that every band holds readings."""
    levels = np.unique(wear)
    if len(levels) < 2:
        return np.empty(0)
    below = np.unique(np.searchsorted(levels, np.quantile(wear, SHARES, method="lower")).clip(0, len(levels) - 2))
    return np.asarray((levels[below] + levels[below + 1]) / 2)


def _at_change_points(
    readings: Readings, signs: Mapping[str, float], states: int | None, jobs: int | None
) -> Thresholds:
    records, most = _records(readings, signs), MOST_CUTS if states is None else states - 1
    sizes = np.array([len(record.failures) for record in records])
    if not records or (states is not None and sizes.max() < SHORTEST * states):
        raise InputError(
            f"Finding {states or 'the'} states needs a record of more than {SHORTEST * (states or 1)} readings of all "
            "components. Give the thresholds with --bands, or fewer --states."
        )
    if np.sum(sizes**2.0) * len(signs) > MOST_PAIRS:
        raise InputError(
            f"A record of {sizes.max():,} readings is too long to search. Give the thresholds with --bands."
        )

    def search(record: Record) -> list[tuple[float, list[int]]]:
        rates = np.diff(record.wear, axis=0) / np.diff(record.time)[:, None]
        return best_cuts(make_signal(rates, record.failures), most)

    found = []
    for own in in_threads(search, records, jobs):
        found.append(own)
        progress("Finding change points", len(found), len(records))
    count, d = most, len(signs)
    if states is None:
        added = 1 + d + d * (d + 1) / 2 + d * any(record.failures.any() for record in records)
        totals = np.zeros(int(np.median([len(own) for own in found])))
        for own, size in zip(found, sizes, strict=True):  # A short record takes as many cuts as it has room for.
            cuts = np.minimum(np.arange(len(totals)), len(own) - 1)
            totals += np.array([cost for cost, _ in own])[cuts] + added * cuts * math.log(size)
        count = int(totals.argmin())
    cut = [(record, own[count][1]) for record, own in zip(records, found, strict=True) if len(own) > count]
    result = Thresholds({}, {record.label: record.time[cuts].tolist() for record, cuts in cut if cuts})
    for i, name in enumerate(signs):
        edges = np.mean([isotonic_regression(record.wear[:, i]).x[cuts] for record, cuts in cut], axis=0)
        result.edges[name] = _apart(
            edges, [record.wear[:, i] for record in records], name, states is None, readings, signs[name]
        )
        if lost := count - len(result.edges[name]):
            result.warnings.append(
                f"{lost} of {count} change points give no threshold for '{name}': its level there cannot be told from "
                "that of a new unit, or from the threshold before."
            )
    if count == MOST_CUTS and states is None:
        result.warnings.append(
            f"The search stopped at its limit of {MOST_CUTS} change points. Fix the number with --states."
        )
    return result


def _apart(edges: Floats, paths: list[Floats], name: str, free: bool, readings: Readings, sign: float) -> Floats:
    """The edges that differ. If their number is free, they must also clear the noise and the levels of new units."""
    noise = np.concatenate([path - isotonic_regression(path).x for path in paths])
    margin = 2 * 1.48 * float(np.median(np.abs(noise))) * free
    firsts = [sign * life.level[0] for life in without_first_spikes(readings.components[name])]
    kept = [float(np.quantile(firsts, 0.75)) - margin if free else -math.inf]
    for edge in edges:
        if edge > kept[-1] + max(margin, 1e-9 * abs(edge)):
            kept.append(edge)
    return np.array(kept[1:])
