"""How much does a repair help, and do failures harm the degrading component? The forms, ranked, and their checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats, Readings
from cbmfit.core.repair_log import RepairLog
from cbmfit.core.text import number, percent
from cbmfit.estimators.repair.fit import fit_interaction, fit_kijima
from cbmfit.estimators.repair.residuals import Residuals, residuals
from cbmfit.models.repair.model import InteractionModel, KijimaModel, Repairable
from cbmfit.selection.ranking import Ranking, rank


@dataclass(frozen=True, eq=False)
class RepairStudy:
    readings: Readings
    model: KijimaModel | InteractionModel

    @property
    def log(self) -> RepairLog:
        assert self.readings.repairs is not None
        return self.readings.repairs

    @property
    def part(self) -> KijimaModel | Repairable:
        return self.model if isinstance(self.model, KijimaModel) else self.model.repairable

    @cached_property
    def residuals(self) -> Residuals:
        return residuals(self.log, self.part.type, dict(self.part))

    def expected_by(self, ages: Floats) -> Floats:
        """The fitted hazard, integrated over all lives up to each age."""
        log, virtual, shape, scale = self.log, self.residuals.virtual_ages, self.part.shape, self.part.scale
        runs = (np.clip(age - log.ages + log.gaps, 0, log.gaps) for age in ages)
        return np.array([np.sum(((virtual + run) / scale) ** shape - (virtual / scale) ** shape) for run in runs])

    def mean_counts(self, ages: Floats) -> tuple[Floats, Floats, Floats]:
        """Nelson's mean number of failures by these rising ages, its robust error, and the mean of the fitted hazard.

        The error is Lawless and Nadeau's, or the Poisson one where that is larger, as it is with few lives.
        """
        log, lives = self.log, len(self.log.lengths)
        order = np.sort(log.lengths)

        def watched(at: Floats) -> Floats:
            return np.asarray(np.maximum(lives - np.searchsorted(order, at), 1))

        times = log.ages[log.failed]
        cells, share = np.searchsorted(ages, times), 1 / watched(times)
        mean, poisson = (np.cumsum(np.bincount(cells, own, len(ages) + 1))[:-1] for own in (share, share**2))
        owners, by_time = np.repeat(np.arange(lives), np.diff(log.bounds))[log.failed], np.argsort(times)
        due = np.append(0, np.cumsum(share[by_time] ** 2))
        robust = np.zeros(len(ages))
        watched_to, now = (np.searchsorted(times[by_time], own, "right") for own in (log.lengths, ages))
        for k, age in enumerate(ages):
            own = np.bincount(owners, share * (times <= age), lives)
            robust[k] = np.sum((own - due[np.minimum(watched_to, now[k])]) ** 2)
        spent = self.expected_by(np.append(0, ages))
        exposure = np.diff([np.minimum(order, age).sum() for age in (0, *ages)])
        fitted = np.cumsum(np.diff(spent) * np.diff(ages, prepend=0) / np.maximum(exposure, 1e-300))
        return mean.astype(float), np.sqrt(np.maximum(robust, poisson)), fitted

    def sentences(self) -> list[str]:
        part, fit, alone = self.part, self.model.fit, isinstance(self.model, KijimaModel)
        assert fit is not None
        known = fit.intervals["system" if alone else "repairable"]

        def span(key: str) -> str:
            return f"{number(getattr(part, key), 3)} ({' to '.join(number(end, 3) for end in known[key])} at 95 %)"

        first, second = (
            {"repairable": "the repairable component", "degrading": "the degrading one"}.get(name, name)
            for name in (self.log.name, *self.model.names)
        )
        kept = "the age gained since the last event" if part.type == 1 else "its whole virtual age"
        ends = {0.0: "as good as new", 1.0: "as bad as old"}
        effect = ends.get(part.age_factor) or f"with {percent(part.age_factor)} of {kept}"
        moves = "rises" if known["shape"][0] > 1 else "falls" if known["shape"][1] < 1 else "may not change"
        found = [
            f"The risk of failing {moves} with age: the Weibull shape is {span('shape')}. A repair leaves "
            f"{'a unit' if alone else first} {effect}: the age factor is {span('age_factor')}."
            + (
                f" That of preventive work is {span('preventive_age_factor')}."
                if "preventive_age_factor" in known
                else ""
            )
        ]
        if isinstance(model := self.model, InteractionModel):
            (least, most), chances = (
                fit.intervals["interaction"][key] for key in ("damage_mean", "lethal_probability")
            )
            damage = f"adds {number(model.damage_mean, 3)} to the wear of {second} on average"
            lethal = f"destroys it with a chance of {percent(model.lethal_probability)}"
            found.insert(
                0,
                f"A failure of {first} "
                + (damage if model.damage_mean else f"does no damage to {second} that shows")
                + f" ({number(least, 2)} to {number(most, 2)} at 95 %), and "
                + (lethal if model.lethal_probability else "was not seen to destroy it")
                + f" ({' to '.join(map(percent, chances))}).",
            )
        return found

    def to_dict(self) -> dict[str, Any]:
        keys = "ks_statistic", "ks_p_value", "dispersion", "dispersion_p_value"
        return {key: getattr(self.residuals, key) for key in keys}


def ranking_of(model: KijimaModel | InteractionModel) -> Ranking:
    fit = model.fit
    assert fit is not None
    shared = {"kind": model.kind, "observations": fit.observations, "approximate": fit.approximate}
    title = (
        "Repairs"
        if isinstance(model, KijimaModel)
        else f"What failures of {model.repairable.name} do to {model.names[0]}"
    )
    return rank(title, [dict(row) | shared for row in fit.ranking], [])


def study_repairs(
    readings: Readings, noise: bool | None, failure_level: float | None, seed: int
) -> tuple[list[Ranking], RepairStudy]:
    repairs = fit_kijima(readings, None, True, seed)
    if not readings.components:
        return [ranking_of(repairs)], RepairStudy(readings, repairs)
    model = fit_interaction(readings, None, noise, failure_level, seed)
    return [ranking_of(model), ranking_of(repairs)], RepairStudy(readings, model)
