"""From readings to a model of states: thresholds, the state of every reading, and the transitions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.hazard import transitions
from cbmfit.estimators.hazard.pairs import culprits, failures, pairs_of, usual_interval
from cbmfit.estimators.hazard.thresholds import Thresholds, find_thresholds
from cbmfit.estimators.record import few_lives_warnings
from cbmfit.models.ends import direction
from cbmfit.models.hazard.model import MOST_STATES, StatesModel
from cbmfit.models.process.paths import Ints

Numbers = str | float | Sequence[float]


@dataclass(frozen=True)
class StateOptions:
    """As the user gave them."""

    bands: Numbers | Mapping[str, Numbers] | None = None
    states: int | None = None
    monotone: bool = False
    age_bands: Numbers | None = None
    interval: float | None = None
    failure_levels: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.states is not None and not (isinstance(self.states, Integral) and 1 <= self.states < MOST_STATES):
            raise InputError(f"--states must be a whole number from 1 to {MOST_STATES - 1}, not {self.states!r}.")
        if self.states is not None and self.bands is not None:
            raise InputError("--bands fixes the states, so it cannot go with --states.")

    @property
    def given(self) -> bool:
        return self.monotone or any(option is not None for option in (self.bands, self.states, self.age_bands))


def _numbers(option: str, given: Any) -> list[float]:
    try:
        values = sorted(map(float, given.split(",") if isinstance(given, str) else np.ravel(given)))
    except (TypeError, ValueError):
        values = []
    if not 0 < len({*values}) == len(values) < MOST_STATES - 1 or not np.isfinite(values).all():
        raise InputError(
            f"{option} must be up to {MOST_STATES - 2} different numbers, as in 1.5,3,7, not {given!r:.60}."
        )
    return values


def _given_bands(bands: Any, signs: Mapping[str, float]) -> Thresholds:
    if isinstance(bands, str) and "=" in bands:
        bands = {name.strip(): own for name, _, own in (part.rpartition("=") for part in bands.split(";"))}
    table = bands if isinstance(bands, Mapping) else dict.fromkeys(signs, bands)
    for name in sorted({*table} ^ {*signs}, key=lambda name: name in signs):
        fault = (
            f"has none for '{name}'." if name in signs else f"names '{name}', no component. {suggest(str(name), signs)}"
        )
        raise InputError(f"--bands {fault}")
    return Thresholds(
        {name: np.sort(sign * np.array(_numbers("--bands", table[name]))) for name, sign in signs.items()}
    )


@dataclass(frozen=True, eq=False)
class Discretisation:
    readings: Readings
    model: StatesModel
    states: Mapping[Life, Ints]


def fit_states(readings: Readings, options: StateOptions, run: Run, for_hazard: bool = False) -> Discretisation:
    """A failure is a move into the last state, unless a hazard accounts for it: then moves are given survival."""
    signs = {
        name: direction([life for life in lives if len(life.age) > 1]) for name, lives in readings.components.items()
    }
    ages = [] if options.age_bands is None else _numbers("--age-bands", options.age_bands)
    limits = {
        name: signs[name] * level for name, level in (options.failure_levels or {}).items() if not math.isnan(level)
    }
    found = (
        find_thresholds(readings, signs, options.states, limits, run.jobs)
        if options.bands is None
        else _given_bands(options.bands, signs)
    )
    for name, limit in limits.items():
        found.edges[name] = np.append(found.edges[name][found.edges[name] < limit], limit)
    interval = options.interval or usual_interval(readings)
    endings = [own if for_hazard else culprits(own, signs, found.edges) for own in failures(readings)]
    failed = set() if for_hazard else {life for own in endings for life in own.values()}
    if shared := sum(len(own) > 1 for own in endings):
        found.warnings.append(
            f"{shared} failures count for several components at once. The model fails each apart, so its units fail "
            "sooner than these did. Name the component that failed in --events, or model one column."
        )
    lives = min(map(len, readings.components.values()))
    record: dict[str, Any] = {
        "lives": lives,
        "warnings": [*readings.warnings, *few_lives_warnings(lives), *found.warnings],
    }
    record |= {
        "log_likelihood": 0.0,
        "parameters": 0,
        "observations": 0,
        "intervals": {},
        "standard_errors": {},
        "draws": {},
    }
    components, states = {}, {}
    for index, (name, own) in enumerate(readings.components.items()):
        edges, sign = found.edges[name], signs[name]
        if name not in limits and (failing := _failed_edge(own, failed, sign, edges)) is not None:
            edges = np.append(edges, failing)
            record["warnings"].append(
                f"Lives of '{name}' ran on in its worst state before they failed, so failure is a further state, "
                f"{len(edges)}. It begins at {sign * failing:.6g}, beyond every reading of a working unit. Give "
                "--failure-level to choose that level."
            )
        for life in own:
            state = np.searchsorted(edges, sign * life.level, side="right")
            states[life] = np.maximum.accumulate(state) if options.monotone else state
        pairs, warnings = pairs_of(name, own, states, len(edges), interval, None if for_hazard else failed)
        record["warnings"] += warnings
        seen = np.bincount(np.concatenate([pairs.after, *(states[life] for life in own)]), minlength=len(edges) + 1) > 0
        first, *later = _matrices(name, pairs, seen, ages, record, np.random.default_rng(int(run.key(index))))
        components[name] = {
            "thresholds": (sign * edges + 0.0).tolist(),
            "transition": first,
            "later_transitions": later,
        }
        components[name]["direction"] = "rising" if sign > 0 else "falling"
        if (worn := sum(life.age[0] == 0 and states[life][0] > 0 for life in own)) > len(own) / 4:
            record["warnings"].append(
                f"{worn} of {len(own)} lives of '{name}' start beyond the first threshold, but a policy takes a new "
                "component to be in state 0. Use fewer --states, or give --bands."
            )
    record |= information_criteria(record["log_likelihood"], record["parameters"], record["observations"])
    record |= {"change_points": found.change_points, "seed": int(run.seed), "checksum": readings.checksum()}
    document = {"interval": interval, "age_bands": ages, "monotone": options.monotone, "time_unit": readings.time_unit}
    return Discretisation(
        readings,
        validated(StatesModel, document | {"components": components, "fit": record}, "The fitted model is unusable"),
        states,
    )


def _failed_edge(lives: Sequence[Life], failed: set[Life], sign: float, edges: Floats) -> float | None:
    """The threshold of a state for failure, if failures were recorded and the worst state also holds working units."""
    if failed.isdisjoint(lives):
        return None
    wear = sign * np.concatenate([life.level for life in lives])
    working = np.concatenate([life.age < (life.failure_ages[-1] if life in failed else math.inf) for life in lives])
    highest = float(wear[working].max(initial=-math.inf))
    if not working.any() or (len(edges) and highest < edges[-1]):
        return None
    beyond = wear[wear > highest]
    return float(beyond.min()) if len(beyond) else highest + 1e-3 * (float(np.ptp(wear)) or abs(highest) or 1.0)


def _matrices(
    name: str,
    every: transitions.Pairs,
    seen: np.ndarray,
    ages: list[float],
    record: dict[str, Any],
    random: np.random.Generator,
) -> list[list[list[float]]]:
    """A matrix for each age band. `seen` marks the states that were reached. Other findings go into `record`."""
    size = len(seen)
    pairs, regular = transitions.usable(every), transitions.is_regular(every)
    if not len(every.gap):
        raise InputError(f"No life of '{name}' has two readings before its failure, so no transition is seen.")
    if not len(pairs.gap):
        raise InputError(
            f"The readings of '{name}' lie more than {transitions.LONGEST:g} intervals apart. Give a longer --step."
        )
    pooled = transitions.estimate(pairs, regular, transitions.unseen_rows(size), random)
    band = np.searchsorted(np.array(ages) * (1 - 1e-9), pairs.age)
    found = (
        [transitions.estimate(pairs.part(band == k), regular, pooled, random) for k in range(len(ages) + 1)]
        if ages
        else [pooled]
    )
    record["warnings"] += _doubts(name, pairs.counts(size), seen, len(every.gap) - len(pairs.gap))
    record["observations"] += len(pairs.gap)
    intervals, errors, draws = (record[key].setdefault(name, {}) for key in ("intervals", "standard_errors", "draws"))
    for k, each in enumerate(found):
        record["log_likelihood"] += each.log_likelihood
        record["parameters"] += each.parameters
        for i, j in np.ndindex(size, size) if size > 1 else ():
            key, (value, low, high, error, *drawn) = (
                f"{f'later_transitions.{k - 1}' if k else 'transition'}.{i}.{j}",
                each.tables[:, i, j].tolist(),
            )
            intervals[key], errors[key] = (min(low, value), max(high, value)), error
            draws |= {key: [float(f"{p:.6g}") for p in drawn]} if np.ptp(drawn) else {}
    return [each.tables[0].tolist() for each in found]


def _doubts(name: str, counts: np.ndarray, seen: np.ndarray, skipped: int) -> list[str]:
    doubts, worst = [], len(counts) - 1
    for state in range(len(counts) if worst else 0):
        if not counts[state].any():
            how = "was only seen at the end of a life" if seen[state] else "was never seen"
            rule = "to be final" if state == worst else f"to move on to state {state + 1} in one interval"
            if state < worst or not seen[state]:
                doubts.append(f"State {state} of '{name}' {how}. It is taken {rule}.")
        elif state < worst and counts[state, state] == counts[state].sum():
            doubts.append(
                f"State {state} of '{name}' was never left in {counts[state].sum():.0f} intervals. It is taken to be "
                "final."
            )
    if skipped:
        doubts.append(
            f"{skipped} gap(s) between readings of '{name}' are far from the usual interval, and are not used for "
            "its transitions."
        )
    return doubts
