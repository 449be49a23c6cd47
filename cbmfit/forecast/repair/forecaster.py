"""The present state of a repairable system: its virtual age from its events, and its level from its readings."""

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np

from cbmfit.core.errors import InputError, NotFound
from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.forecast.base import Forecaster, StateSamples
from cbmfit.forecast.read_units import START_STOP_ONLY, UnitData, Units, check_time_unit, read_for_model
from cbmfit.forecast.unit_state import UnitState, with_worse_reading
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings, read_readings
from cbmfit.io.tables.columns.names import SECONDS
from cbmfit.models.dynamics import LEVEL, REPAIRS, Dynamics
from cbmfit.models.repair import simulation as system
from cbmfit.models.repair.damage import filter_wear
from cbmfit.models.repair.model import InteractionModel, KijimaModel, RepairModel

M = TypeVar("M", bound=RepairModel)


class RepairForecaster(Forecaster[M]):
    """What the forecasters of the Kijima and failure-interaction models share."""

    supports_backtest = False
    inferable_ages = ()
    """No age is inferred, because the virtual age follows from the failures since new, which no reading shows."""

    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        assert unit.events is not None
        samples, (gaps, codes) = self.new_samples(unit), unit.events
        states, virtual_ages = samples.states[:, 0], []
        for draw in self.draws:
            component = draw.repairable_component()
            preventive = 1.0 if component.preventive_age_factor is None else component.preventive_age_factor
            virtual_ages.append(system.virtual_ages(component.type, component.age_factor, preventive, gaps, codes)[-1])
        if component.preventive_age_factor is None and (codes == 1).any():
            samples.warnings.append("it had preventive work, which is ignored because the model has no effect for it")
        states[:, system.VIRTUAL], states[:, system.RUN] = np.repeat(virtual_ages, self.samples_per_draw), gaps[-1]
        states[:, REPAIRS], states[:, LEVEL] = len(unit.lives[0].repairs), self._sample_levels(unit, random)
        return samples

    def _sample_levels(self, unit: UnitState, random: np.random.Generator) -> Floats:
        """Filter the readings' noise as the fit does, and add draws of the wear and damage since the last reading."""
        columns = np.repeat([draw.parameters[0] for draw in self.draw_dynamics], self.samples_per_draw, axis=0).T
        shape, scale, damage, noise = columns[[system.WEAR_SHAPE, system.WEAR_SCALE, system.DAMAGE, system.NOISE]]
        (life,) = unit.lives
        wear = self.dynamics.scales[0].wear(life.level)
        ages = np.append(life.age if len(wear) else 0.0, unit.ages)
        failures = np.diff(np.searchsorted(life.repairs, ages * (1 + 1e-12), "right"))
        if not len(wear):
            level = random.normal(columns[system.START], 0.0)
        elif noise.any():
            increments = np.diff(wear), np.diff(life.age), failures[:-1], np.array([0, len(wear) - 1])
            draws = np.column_stack([shape, scale, damage, noise])[:: self.samples_per_draw]
            shift, sd = np.hstack([filter_wear(*increments, *draw)[1:] for draw in draws])
            level = random.normal(*np.repeat([wear[-1] + shift, sd], self.samples_per_draw, axis=1))
        else:
            level = wear[-1]
        level = level + random.gamma(shape * max(ages[-1] - ages[-2], 0), scale)
        return np.asarray(level + random.gamma(failures[-1], damage))

    def read_units(self, data: UnitData) -> Units:
        """Return each unit's state at the end of its repair log, or at a later reading."""
        if data.start:
            raise InputError(START_STOP_ONLY)
        readings = self._read(data.source, data.options)
        if (log := readings.repairs) is None:
            raise InputError(
                "This model needs the failures of its repairable component. Give --events and --repairable."
            )
        check_time_unit(self.model, readings)
        systems, units = {life.unit: life for life in readings.systems}, []
        for name, k in {name: k for k, name in enumerate(log.units)}.items():
            rows, origin = log.life(k), float(log.origins[k])
            failures = tuple(log.ages[rows][log.failed[rows]].tolist())
            life = systems.get(name) or Life(name, np.empty(0), np.empty(0), origin=origin, repairs=failures)
            life = with_worse_reading(life, self.reading_scales[0].sign)
            time = max(float(origin + log.lengths[k]), life.origin + life.age.max(initial=0.0))
            units.append(UnitState(name, time, (life,), events=(log.gaps[rows].copy(), log.codes[rows].copy())))
        return Units(units, readings.notes, readings.warnings)

    @abstractmethod
    def _read(self, data: Data | Readings, options: ReadOptions) -> Readings:
        """Return the readings, which should hold a repair log."""

    def noise_sd(self, i: int) -> float:
        return float(self.dynamics.parameters[0, system.NOISE])

    def depends_on_age(self, i: int) -> bool:
        return True


class KijimaForecaster(RepairForecaster[KijimaModel]):
    """The forecaster of a repairable component alone, whose life ends at its next failure."""

    def read_units(self, data: UnitData) -> Units:
        units = super().read_units(data)
        if np.isnan(self.failure_levels).all():
            return units
        unused = "A Kijima model has no level of wear, so the failure level is not used. Leave it out."
        return units._replace(warnings=[*units.warnings, unused])

    def dynamics_of(self, model: KijimaModel) -> Dynamics:
        return system.system_dynamics(model.names, model.repairable_system(None)._replace(lethal=1.0))

    def describe_component(self, unit: UnitState, i: int, levels: Floats) -> dict[str, Any]:
        return {"repairs": len(unit.lives[i].repairs)}

    def _read(self, data: Data | Readings, options: ReadOptions) -> Readings:
        if isinstance(data, Readings):
            return as_readings(data, options, or_log=True)
        if (unit := self.model.time_unit or "") in SECONDS:
            options = {"time_unit": unit, **options}
        return read_readings(data, 1, True, **options)


class InteractionForecaster(RepairForecaster[InteractionModel]):
    """The forecaster of a system, whose life ends when its degrading component wears out or is destroyed."""

    def describe_component(self, unit: UnitState, i: int, levels: Floats) -> dict[str, Any]:
        return {"repairs": len(unit.lives[i].repairs)} | super().describe_component(unit, i, levels)

    def _read(self, data: Data | Readings, options: ReadOptions) -> Readings:
        """Return the readings. `repairable` defaults to the model's repairable component, if the events name it."""
        if isinstance(data, Readings):
            return as_readings(data, options)
        name = self.model.repairable.name
        if name != "repairable" and options.get("events") is not None and "repairable" not in options:
            try:
                return read_for_model(self.model, data, options | {"repairable": name})
            except NotFound as error:
                if error.option != "--repairable":
                    raise
        return read_for_model(self.model, data, options)
