"""The present of a repairable system: its virtual age from its own events, and its level from its readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.base import Forecaster, Start
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, REPAIRS, Dynamics
from cbmfit.models.repair import simulation as system
from cbmfit.models.repair.model import KijimaModel


class RepairForecaster(Forecaster):
    """The life of a Kijima component alone ends at its next failure."""

    def dynamics_of(self, model: Any, levels: Sequence[float]) -> Dynamics:
        own = model.repairable_system(levels[0])
        return system.system_dynamics(model.names, own._replace(lethal=1.0) if isinstance(model, KijimaModel) else own)

    def depends_on_age(self, i: int) -> bool:
        return True

    def infers_age(self, life: Life) -> bool:
        """The virtual age follows from the failures since new, and no reading tells those."""
        return False

    def spread_when_new(self, i: int) -> float:
        return float(self.centre.parameters[0, system.NOISE])

    def start(self, unit: UnitState, random: np.random.Generator) -> Start:
        assert unit.events is not None
        start, (gaps, codes), (life,) = self.blank(), unit.events, unit.lives
        states, virtual = start.states[:, 0], []
        for model in self.drawn:
            part = model.repairable_component()
            serviced = 1.0 if part.preventive_age_factor is None else part.preventive_age_factor
            virtual.append(system.virtual_ages(part.type, part.age_factor, serviced, gaps, codes)[-1])
        if part.preventive_age_factor is None and (codes == 1).any():
            start.warnings.append(
                "it had preventive work, of which the model knows nothing, so that counts for nothing"
            )
        states[:, system.VIRTUAL], states[:, system.RUN] = np.repeat(virtual, self.each), gaps[-1]
        states[:, AGE], states[:, REPAIRS], states[:, FAILED] = unit.ages[0], len(life.repairs), 0.0
        states[:, LEVEL] = self._levels(unit, random)
        return start

    def _levels(self, unit: UnitState, random: np.random.Generator) -> Floats:
        """Noise is filtered as in the fit. The wear and damage since the last reading are drawn."""
        (life,), own = unit.lives, np.repeat([each.parameters[0] for each in self.dynamics], self.each, axis=0).T
        shape, scale, damage, noise = own[[system.WEAR_SHAPE, system.WEAR_SCALE, system.DAMAGE, system.NOISE]]
        seen, ages = (
            self.centre.scales[0].wear(life.level),
            np.append(life.age if len(life.age) else 0.0, unit.ages),
        )
        counts = np.diff(np.searchsorted(life.repairs, ages * (1 + 1e-12), "right"))
        level, doubt = (seen[0], noise**2) if len(seen) else (own[system.START], 0.0)
        for reading, span, count in zip(seen[1:], np.diff(ages), counts, strict=False) if noise.any() else ():
            level, doubt = (
                level + shape * scale * span + damage * count,
                doubt + shape * scale**2 * span + damage**2 * count,
            )
            gain = doubt / (doubt + noise**2)
            level, doubt = level + gain * (reading - level), gain * noise**2
        level = random.normal(level, np.sqrt(doubt)) if noise.any() or not len(seen) else seen[-1]
        return np.asarray(
            level + random.gamma(shape * max(ages[-1] - ages[-2], 0), scale) + random.gamma(counts[-1], damage)
        )
