"""The observed transitions: pairs of successive readings of one life, and the step from its last one to its failure."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from cbmfit.core.readings import Floats, Ints, Life, Readings
from cbmfit.estimators.hazard.transitions import JITTER, Pairs, is_regular


def _before_failure(life: Life) -> slice:
    """Return the readings that were taken before the life ended in a failure, or all if it did not."""
    return slice(np.searchsorted(life.age, life.failure_ages[-1]) if life.ending == "failure" else None)


def usual_interval(readings: Readings) -> float:
    """Return the median gap between inspections. Readings at failures count only if there are no others."""
    lives = [life for lives in readings.components.values() for life in lives]
    gaps = np.concatenate([np.diff(life.age[_before_failure(life)]) for life in lives])
    if not len(gaps):
        gaps = np.concatenate([np.diff(life.age) for life in lives])
    return float(f"{np.quantile(gaps, 0.5, method='lower'):.10g}")


def unit_failures(readings: Readings) -> list[dict[str, Life]]:
    """Return, for each moment at which a unit failed, the lives that this ended, by component."""
    together = defaultdict[tuple[str, str], dict[str, Life]](dict)
    for name, lives in readings.components.items():
        for life in lives:
            if life.ending == "failure":
                together[life.unit, f"{life.origin + life.failure_ages[-1]:.12g}"][name] = life
    return list(together.values())


def failure_causes(ended: dict[str, Life], signs: Mapping[str, float], edges: Mapping[str, Floats]) -> dict[str, Life]:
    """Return the lives that caused a unit's failure: those that ended in their worst state, or else all."""
    worst = [name for name in ended if len(edges[name]) and signs[name] * ended[name].level[-1] >= edges[name][-1]]
    return {name: ended[name] for name in worst} or ended


def transition_pairs(
    name: str, lives: Sequence[Life], states: Mapping[Life, Ints], last: int, interval: float, failed: set[Life] | None
) -> tuple[Pairs, list[str]]:
    """Return one component's transitions, and any warning about how its lives end.

    The lives in `failed` end with a move into the state `last`. If it is None, the pairs are conditional on survival.
    """
    parts, arrivals = [], []
    for life in lives:
        age, state = life.age, states[life]
        fails = failed is not None and life in failed
        if fails or failed is None:
            age, state = age[_before_failure(life)], state[_before_failure(life)]
        fails = fails and len(state) > 0 and state[-1] < last
        if fails:
            age, state = np.append(age, life.failure_ages[-1]), np.append(state, last)
        is_final = np.arange(1, len(age)) == len(age) - 1
        parts.append(Pairs(state[:-1], state[1:], np.diff(age) / interval, age[:-1], is_final & fails))
        arrivals.append(is_final & (state[:-1] < last) & (state[1:] == last) & (not fails))
    pairs, arrives = Pairs(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(arrivals)
    if failed is None:
        return pairs, []
    # A last reading that is taken ahead of the schedule, and finds the failed state, was taken because of the failure.
    early = pairs._replace(failure=pairs.failure | (arrives & (pairs.gap < 1 - JITTER)))
    if is_regular(early):
        return early, []
    if arrives.sum() > len(lives) / 2:
        return pairs, [
            f"{arrives.sum()} lives of '{name}' end with their first reading in the worst state. Each is taken as an "
            "inspection that found it there. If they were read at the moment of failure, give --ends-in-failure."
        ]
    return pairs, []
