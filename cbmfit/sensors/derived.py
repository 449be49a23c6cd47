"""The raw columns behind components that a recipe makes, from which it can be learnt and applied to any units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Components, Floats, Ints, Life
from cbmfit.core.recipe import Regimes, SensorRecipe
from cbmfit.core.text import listed
from cbmfit.sensors.correction import at_reference, is_confounded, learn_correction
from cbmfit.sensors.index import Computed, compute_index, learn_index
from cbmfit.sensors.paths import LifeRows, Paths
from cbmfit.sensors.regimes import Conditions, Design, design, seen_in

LARGEST = 1e60


class Levels(NamedTuple):
    """What a recipe makes of the raw rows."""

    levels: dict[str, Floats]
    design: Design
    indexes: dict[str, Computed]


@dataclass(frozen=True, eq=False)
class RawColumns:
    """The rows of all units, sorted by unit and time."""

    units: Ints
    sensors: Mapping[str, Mapping[str, Floats]]
    """The sensors of each index."""
    uncorrected: Mapping[str, Floats]
    """The components that are only to be corrected for the regime."""
    conditions: Conditions

    def design(self, regimes: Regimes) -> Design:
        return design(regimes, self.conditions, len(self.units))

    def learn(
        self, regimes: Regimes, lives: Mapping[str, Sequence[LifeRows]], with_intervals: bool
    ) -> tuple[SensorRecipe, list[str]]:
        """Return the recipe that these lives of each component give, and warnings."""
        if empty := [name for name, some in lives.items() if not some]:
            raise InputError(f"No unit is left from which to learn '{empty[0]}'.")
        if regimes.columns:
            rows = np.unique(np.concatenate([life.rows for some in lives.values() for life in some]))
            regimes = seen_in(regimes, {name: values[rows] for name, values in self.conditions.items()}, len(rows))
        matrix, known, _ = self.design(regimes)
        indexes, corrected, warnings = {}, {}, []
        for name, some in lives.items():
            paths = Paths(some)
            columns = self.sensors.get(name) or {name: self.uncorrected[name]}
            columns = {key: np.where(known, values, np.nan)[paths.rows] for key, values in columns.items()}
            _check_sizes(columns)
            if name in self.sensors:
                indexes[name], found = learn_index(name, columns, matrix[paths.rows], paths, with_intervals)
                warnings += found
            else:
                corrected[name] = learn_correction(columns[name], matrix[paths.rows], paths)
            if with_intervals and is_confounded(matrix[paths.rows], paths):
                warnings.append(
                    f"The regime ({listed(regimes.columns)}) changes smoothly with age, in the same way in every life, "
                    f"so its effect cannot be told from wear. '{name}' may hold some of it, or have lost some wear."
                )
        return SensorRecipe(regimes=regimes, indexes=indexes, corrected=corrected), warnings

    def apply(self, recipe: SensorRecipe) -> Levels:
        """Return the level of each component in each row, or NaN where there can be none."""
        found, blank = self.design(recipe.regimes), np.full(len(self.units), np.nan)
        levels = {name: at_reference(x, self.uncorrected[name], found.matrix) for name, x in recipe.corrected.items()}
        indexes = {}
        for name, given in self.sensors.items():
            index = recipe.indexes[name]
            columns = {key: np.where(found.known, given.get(key, blank), np.nan) for key in index.sensors}
            indexes[name] = compute_index(index, columns, found.matrix, self.units)
            levels[name] = indexes[name].level
        levels = {name: np.where(found.known & np.isfinite(x), x, np.nan) for name, x in levels.items()}
        return Levels(levels, found, indexes)


def _check_sizes(columns: Mapping[str, Floats]) -> None:
    for name, values in columns.items():
        if (size := np.nanmax(np.abs(values), initial=0.0)) and not 1 / LARGEST <= size <= LARGEST:
            raise InputError(
                f"'{name}' reaches {size:.3g}, and a sensor's size must lie between {1 / LARGEST:g} and {LARGEST:g}. "
                "Use other units, or name a code for missing readings with --missing."
            )


@dataclass(frozen=True, eq=False)
class DerivedLevels:
    """The `Derivation` of readings whose levels a recipe made."""

    raw: RawColumns
    lives: Mapping[str, Mapping[str, Sequence[LifeRows]]]
    """The rows of each component's lives, by unit and in order."""

    def learn(self, recipe: SensorRecipe, units: Collection[str]) -> SensorRecipe:
        lives = {name: [x for unit in by if unit in units for x in by[unit]] for name, by in self.lives.items()}
        with np.errstate(all="ignore"):
            return self.raw.learn(recipe.regimes, lives, with_intervals=False)[0]

    def levels_by(self, recipe: SensorRecipe, lives: Components) -> Components:
        with np.errstate(all="ignore"):
            levels = self.raw.apply(recipe).levels
        components = dict(lives)
        for name in components.keys() & levels.keys():
            as_new = 0.0
            if correction := recipe.corrected.get(name):
                as_new = float(np.exp(correction.new)) if correction.log else correction.new
            components[name] = tuple(self._remade(name, life, levels[name], as_new) for life in components[name])
        return components

    def _remade(self, name: str, life: Life, levels: Floats, as_new: float) -> Life:
        """Return the life with other levels. Where there is none, as in an unseen regime, the one before stands."""
        stored = self.lives[name][life.unit][life.number - 1]
        level = levels[stored.rows]
        if np.isnan(level).any():
            level = pd.Series(level).ffill().fillna(as_new).to_numpy()
        latest = life.unconfirmed and life.unconfirmed._replace(level=float(level[-1]))
        return replace(life, level=np.interp(life.age, stored.age, level), unconfirmed=latest)
