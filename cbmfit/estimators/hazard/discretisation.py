"""Discretisation: cutting the readings into states, and fitting a Markov chain of those states to each component.

A reading's state is the number of thresholds that its wear has reached, so a new component is in state 0. The chains
of the components are independent (Xu, Jin, Kamarthi and Noor-E-Alam, equation 8).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats, Ints, Life, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.hazard.options import Numbers
from cbmfit.estimators.hazard.pairs import failure_causes, transition_pairs, unit_failures, usual_interval
from cbmfit.estimators.hazard.thresholds import Thresholds, find_thresholds
from cbmfit.estimators.hazard.transitions import fit_transitions, transition_uncertainty
from cbmfit.estimators.record import few_lives_warnings, fitted_document, validated_model
from cbmfit.models.ends import direction
from cbmfit.models.hazard.model import MOST_STATES, StatesModel


@dataclass(frozen=True)
class StateOptions:
    """The options that choose the states, as the user gave them."""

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
        """Whether the user asked for states."""
        return self.monotone or any(option is not None for option in (self.bands, self.states, self.age_bands))


def _numbers(option: str, given: Any) -> list[float]:
    """Return the sorted numbers of an option, which may be a text such as "1.5,3,7"."""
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
    """Return the thresholds that --bands gives, for all components or by name."""
    if isinstance(bands, str) and "=" in bands:
        bands = {name.strip(): levels for name, _, levels in (part.rpartition("=") for part in bands.split(";"))}
    table = bands if isinstance(bands, Mapping) else dict.fromkeys(signs, bands)
    if unknown := [name for name in table if name not in signs]:
        raise InputError(f"--bands names '{unknown[0]}', no component. {suggest(str(unknown[0]), signs)}")
    if missing := [name for name in signs if name not in table]:
        raise InputError(f"--bands has none for '{missing[0]}'.")
    return Thresholds({name: np.sort(signs[name] * np.array(_numbers("--bands", table[name]))) for name in signs})


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A fitted model of states, with its readings and the state of each of those."""

    readings: Readings
    model: StatesModel
    states: Mapping[Life, Ints]


def fit_states(readings: Readings, options: StateOptions, run: Run, for_hazard: bool = False) -> Discretisation:
    """Return the states of the readings, and the Markov chains between them.

    A failure is a move into the last state. With `for_hazard`, a hazard will account for the failures, and the
    transitions are conditional on survival.
    """
    signs = {name: direction([x for x in lives if len(x.age) > 1]) for name, lives in readings.components.items()}
    ages = [] if options.age_bands is None else _numbers("--age-bands", options.age_bands)
    limits = {name: signs[name] * x for name, x in (options.failure_levels or {}).items() if not math.isnan(x)}
    if options.bands is None:
        thresholds = find_thresholds(readings, signs, options.states, limits, run.jobs)
    else:
        thresholds = _given_bands(options.bands, signs)
    for name, limit in limits.items():
        thresholds.edges[name] = np.append(thresholds.edges[name][thresholds.edges[name] < limit], limit)
    interval, fewest = options.interval or usual_interval(readings), min(map(len, readings.components.values()))
    warnings = [*few_lives_warnings(fewest), *thresholds.warnings]
    endings = unit_failures(readings)
    if not for_hazard:
        endings = [failure_causes(ended, signs, thresholds.edges) for ended in endings]
    failed = None if for_hazard else {life for ended in endings for life in ended.values()}
    if shared := sum(len(ended) > 1 for ended in endings):
        warnings.append(
            f"{shared} failures count for several components at once. The model fails each apart, so its units fail "
            "sooner than these did. Name the component that failed in --events, or model one column."
        )
    components, states, uncertainties, all_fits = {}, {}, {}, []
    for index, (name, lives) in enumerate(readings.components.items()):
        edges, sign = thresholds.edges[name], signs[name]
        if failed and name not in limits and (failing := _failure_edge(lives, failed, sign, edges)) is not None:
            edges = np.append(edges, failing)
            warnings.append(
                f"Lives of '{name}' ran on in its worst state before they failed, so failure is a further state, "
                f"{len(edges)}. It begins at {sign * failing:.6g}, beyond every reading of a working unit. Give "
                "--failure-level to choose that level."
            )
        for life in lives:
            state = np.searchsorted(edges, sign * life.level, side="right")
            states[life] = np.maximum.accumulate(state) if options.monotone else state
        pairs, pair_warnings = transition_pairs(name, lives, states, len(edges), interval, failed)
        reached = np.isin(np.arange(len(edges) + 1), np.concatenate([pairs.after, *(states[life] for life in lives)]))
        fits, fit_warnings = fit_transitions(name, pairs, reached, ages, np.random.default_rng(int(run.key(index))))
        warnings += pair_warnings + fit_warnings
        all_fits += fits
        uncertainties[name] = transition_uncertainty(fits)
        components[name] = {
            "thresholds": (sign * edges + 0.0).tolist(),
            "transition": fits[0].matrix.value.tolist(),
            "later_transitions": [fit.matrix.value.tolist() for fit in fits[1:]],
            "direction": "rising" if sign > 0 else "falling",
        }
        if (worn := sum(life.age[0] == 0 and states[life][0] > 0 for life in lives)) > len(lives) / 4:
            warnings.append(
                f"{worn} of {len(lives)} lives of '{name}' start beyond the first threshold, but a policy takes a new "
                "component to be in state 0. Use fewer --states, or give --bands."
            )
    value, count = sum(fit.log_likelihood for fit in all_fits), sum(fit.parameters for fit in all_fits)
    record = information_criteria(value, count, sum(fit.observations for fit in all_fits))
    record |= {"lives": fewest, "warnings": warnings, "change_points": thresholds.change_points}
    document = {"components": components, "interval": interval, "age_bands": ages, "monotone": options.monotone}
    document |= fitted_document(readings, run.seed, record, uncertainties)
    return Discretisation(readings, validated_model(StatesModel, document), states)


def _failure_edge(lives: Sequence[Life], failed: set[Life], sign: float, edges: Floats) -> float | None:
    """Return the threshold of a further state for failure, if lives failed and working units were in the worst one."""
    if failed.isdisjoint(lives):
        return None
    wear = sign * np.concatenate([life.level for life in lives])
    working = np.concatenate([life.age < (life.failure_ages[-1] if life in failed else math.inf) for life in lives])
    highest = float(wear[working].max(initial=-math.inf))
    if not working.any() or (len(edges) and highest < edges[-1]):
        return None
    beyond = wear[wear > highest]
    return float(beyond.min()) if len(beyond) else highest + 1e-3 * (float(np.ptp(wear)) or abs(highest) or 1.0)
