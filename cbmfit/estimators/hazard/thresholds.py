"""The thresholds between the states: the mean levels at the change points of all records, or else quantiles.

All records get the same number V of change points. Unless the user fixes it, V minimises the sum over the records of
`cost + p V log(n)`, where n is a record's length and p the number of parameters that a segment adds. The thresholds
follow equation 6 of Xu, Jin, Kamarthi and Noor-E-Alam, on each record's isotonic regression.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.text import listed
from cbmfit.estimators.hazard.change_points import SHORTEST, Segmentation, best_cuts, make_signal
from cbmfit.models.ends import without_first_spikes
from cbmfit.parallel.threads import in_threads_with_progress

MOST_CUTS, MOST_PAIRS = 7, 1e10
QUANTILES = (0.5, 0.75, 0.9)
"""The shares of the readings below each threshold where there is no change point. The bands narrow as failure nears."""


class Record(NamedTuple):
    """A stretch of a unit's history in which no component was renewed, with a column of wear for each."""

    label: str
    time: Floats
    wear: Floats
    failures: Floats


@dataclass
class Thresholds:
    """Each component's thresholds, as rising wear, with the times of each record's change points."""

    edges: dict[str, Floats]
    change_points: dict[str, list[float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _records(readings: Readings, signs: Mapping[str, float]) -> Iterator[Record]:
    """Yield the records that are long enough to search, at the times of the component that is read least often."""
    for unit, components in readings.by_unit().items():
        renewals = np.unique([life.origin for lives in components for life in lives[1:]])
        for number, (begin, end) in enumerate(pairwise([-math.inf, *renewals, math.inf]), 1):
            begun = [[life for life in lives if life is lives[0] or life.origin <= begin] for lives in components]
            current = [lives[-1] for lives in begun if lives]
            clocks = [life.origin + life.age for life in current]
            first, last = max(begin, *(clock[0] for clock in clocks)), min(end, *(clock[-1] for clock in clocks))
            time = min((clock[(clock >= first) & (clock <= last)] for clock in clocks), key=len)
            if len(current) < len(signs) or len(time) <= SHORTEST:
                continue
            wear, failures = np.empty((len(time), len(signs))), np.zeros((len(time) - 1, len(signs)))
            for i, (life, sign) in enumerate(zip(current, signs.values(), strict=True)):
                wear[:, i], when = sign * np.interp(time, clocks[i], life.level), life.origin + life.failure_ages
                np.add.at(failures[:, i], np.searchsorted(time[1:-1], when[(when > time[0]) & (when <= end)]), 1)
            yield Record(f"{unit}, part {number}" if len(renewals) else unit, time, wear, failures)


def find_thresholds(
    readings: Readings, signs: Mapping[str, float], states: int | None, limits: Mapping[str, float], jobs: int | None
) -> Thresholds:
    """Return the thresholds for this many `states`, or for as many as the data show.

    `limits` are the failure levels, as wear. With such levels or with failures, one state is not enough, so a
    component without change points is cut at quantiles.
    """
    failures = any(life.failure_ages.size for lives in readings.components.values() for life in lives)
    falls_back = states is None and (failures or bool(limits))
    try:
        thresholds, reason = _at_change_points(readings, signs, states, jobs), "No change point gives a threshold"
    except InputError:
        if not falls_back:
            raise
        thresholds = Thresholds({name: np.empty(0) for name in signs})
        reason = "The records are too short or too long to search for change points"
    for name, sign in signs.items():
        limit = limits.get(name, math.inf)
        if states is not None or (thresholds.edges[name] < limit).any():
            continue
        if falls_back:
            wear = np.concatenate([sign * life.level for life in readings.components[name]])
            thresholds.edges[name] = _quantile_edges(wear[wear < limit])
        outcome = "it has a single state. Give --states or --bands to have more."
        if levels := listed(f"{sign * edge:.6g}" for edge in thresholds.edges[name]):
            outcome = (
                f"its states begin where 50, 75 and 90 % of its readings are less worn: at {levels}. Give --bands or "
                "--states to choose others."
            )
        thresholds.warnings.append(f"{reason} for '{name}', so {outcome}")
    return thresholds


def _quantile_edges(wear: Floats) -> Floats:
    """Return edges halfway from each quantile to the next level that was read, so that every band holds readings."""
    levels = np.unique(wear)
    if len(levels) < 2:
        return np.empty(0)
    below = np.unique(np.searchsorted(levels, np.quantile(wear, QUANTILES, method="lower")).clip(0, len(levels) - 2))
    return np.asarray((levels[below] + levels[below + 1]) / 2)


def _at_change_points(
    readings: Readings, signs: Mapping[str, float], states: int | None, jobs: int | None
) -> Thresholds:
    """Return the thresholds at the change points, or raise an `InputError` if the records cannot be searched."""
    records, most = list(_records(readings, signs)), MOST_CUTS if states is None else states - 1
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

    def search(record: Record) -> list[Segmentation]:
        rates = np.diff(record.wear, axis=0) / np.diff(record.time)[:, None]
        return best_cuts(make_signal(rates, record.failures), most)

    searches = in_threads_with_progress("Finding change points", search, records, jobs)
    count = _number_of_cuts(records, searches) if states is None else most
    cut = [(record, best[count].cuts) for record, best in zip(records, searches, strict=True) if len(best) > count]
    thresholds = Thresholds({}, {record.label: record.time[cuts].tolist() for record, cuts in cut if cuts})
    for i, (name, sign) in enumerate(signs.items()):
        edges = np.mean([isotonic_regression(record.wear[:, i]).x[cuts] for record, cuts in cut], axis=0)
        floor, margin = -math.inf, 0.0
        if states is None:  # Then an edge must clear the levels of new units, and the one before by twice the noise.
            noise = np.concatenate([record.wear[:, i] - isotonic_regression(record.wear[:, i]).x for record in records])
            firsts = [sign * life.level[0] for life in without_first_spikes(readings.components[name])]
            margin = 2 * 1.48 * float(np.median(np.abs(noise)))
            floor = float(np.quantile(firsts, 0.75)) - margin
        thresholds.edges[name] = _distinct(edges, floor, margin)
        if lost := count - len(thresholds.edges[name]):
            thresholds.warnings.append(
                f"{lost} of {count} change points give no threshold for '{name}': its level there cannot be told from "
                "that of a new unit, or from the threshold before."
            )
    if count == MOST_CUTS and states is None:
        thresholds.warnings.append(
            f"The search stopped at its limit of {count} change points. Fix the number with --states."
        )
    return thresholds


def _number_of_cuts(records: list[Record], searches: list[list[Segmentation]]) -> int:
    """Return the number of change points with the least penalised cost. A short record takes as many as fit."""
    d = records[0].wear.shape[1]
    parameters = 1 + d + d * (d + 1) / 2 + (d if any(record.failures.any() for record in records) else 0)
    totals = np.zeros(int(np.median([len(best) for best in searches])))
    for record, best in zip(records, searches, strict=True):
        cuts = np.minimum(np.arange(len(totals)), len(best) - 1)
        totals += np.array([best[count].cost for count in cuts]) + parameters * cuts * math.log(len(record.failures))
    return int(totals.argmin())


def _distinct(edges: Floats, floor: float, margin: float) -> Floats:
    """Return the edges that lie more than `margin` above `floor` and above the last one that was kept."""
    kept = [floor]
    for edge in edges:
        if edge > kept[-1] + max(margin, 1e-9 * abs(edge)):
            kept.append(edge)
    return np.array(kept[1:])
