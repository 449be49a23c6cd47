"""The backtest: each unit is left out of the fit, and forecast from the readings known at points of its life."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Life, Readings
from cbmfit.forecast.age_baseline import by_age
from cbmfit.forecast.base import forecaster_for
from cbmfit.forecast.remaining_life import forecast_rul
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.parallel.tasks import spread

SHARES = [0.05, 0.5, 0.95]
COLUMNS = ("unit", "life", "at", "age", "remaining_life", "lower", "median", "upper")
COLUMNS_BY_AGE = tuple(f"baseline_{name}" for name in COLUMNS[-3:])


@dataclass(frozen=True, eq=False)
class Run:
    """Components that were new together, until the first failed or the record ended."""

    lives: tuple[Life, ...]
    length: float
    ended: bool

    def unit(self, share: float) -> UnitState | None:
        """At the last reading by that share of its length, knowing nothing that came later."""
        cuts = [int(np.searchsorted(life.age, share * self.length * (1 + 1e-12), "right")) for life in self.lives]
        if not all(cuts):
            return None
        known = tuple(
            Life(own.unit, own.age[:k], own.level[:k], stress={name: x[:k] for name, x in own.stress.items()})
            for own, k in zip(self.lives, cuts, strict=True)
        )
        return UnitState(known[0].unit, max(life.age[-1] for life in known), known)


def runs_of(readings: Readings, model: Model, levels: Sequence[float]) -> list[Run]:
    """Every life of a single component, or the first lives of several."""
    found = []
    for components in readings.by_unit().values():
        for lives in list(zip(*components, strict=False))[: None if len(components) == 1 else 1]:
            ends = [_end(*each) for each in zip(lives, model.components.values(), levels, strict=True)]
            length = min(age for age, _ in ends)
            found += [Run(lives, length, any(age <= length * (1 + 1e-9) and not on for age, on in ends))] * (length > 0)
    return found


def _end(life: Life, part: Any, level: float) -> tuple[float, bool]:
    """A recorded failure; or else where the readings, steadied if noisy, reach the level. True if they never do."""
    if len(life.failure_ages):
        return float(life.failure_ages[0]), False
    scale, noise = part.wear_scale(), getattr(part, "noise_sd", 0.0)
    seen, limit = scale.wear(life.level), float(scale.wear(level))
    steady = isotonic_regression(seen).x if noise else seen
    if (k := int(np.argmax(steady >= limit))) > 0:
        return float(np.interp(limit, steady[k - 1 : k + 1], life.age[k - 1 : k + 1])), False
    if steady[0] >= limit:
        return 0.0, False
    return float(life.age[-1]), not steady[-1] >= limit - 2.5 * noise  # A test stopped at failure may read just short.


def trials(
    readings: Readings,
    runs: Sequence[Run],
    refit: Callable[[Readings], Model],
    levels: Sequence[float],
    shares: Sequence[float],
    folds: int,
    seed: int,
    jobs: int | None,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each forecast, and what went wrong with any fold."""
    scored = list(dict.fromkeys(run.lives[0].unit for run in runs if run.ended))
    groups = [scored[k::folds] for k in range(min(folds, len(scored)))]

    def fold(units: list[str]) -> list[tuple[object, ...]] | str:
        rest = {name: tuple(x for x in own if x.unit not in units) for name, own in readings.components.items()}
        try:
            source = forecaster_for(refit(replace(readings, components=rest)), levels)
        except InputError as error:
            return f"Without unit {', '.join(units)} there is no forecast: {error}"
        lengths, ended = np.transpose([(run.length, run.ended) for run in runs if run.lives[0].unit not in units])
        rows: list[tuple[object, ...]] = []
        for run in (run for run in runs if run.ended and run.lives[0].unit in units):
            points = {now.time: (share, now) for share in reversed(shares) if (now := run.unit(share))}
            for age, (share, now) in sorted(points.items()):
                forecast = forecast_rul(source, now, len(levels), seed).quantiles(SHARES)
                known = now.name, run.lives[0].number, share, age, run.length - age
                rows.append((*known, *forecast, *by_age(lengths, ended, age, SHARES)))
        return rows

    rows, faults = list[tuple[object, ...]](), list[str]()
    progress("Leaving units out", 0, len(groups))
    for done, found in enumerate(spread(fold, groups, jobs), 1):
        if isinstance(found, str):
            faults.append(found)
        else:
            rows += found
        progress("Leaving units out", done, len(groups))
    rows.sort(key=lambda row: scored.index(str(row[0])))
    return pd.DataFrame(rows, columns=[*COLUMNS, *COLUMNS_BY_AGE]), faults
