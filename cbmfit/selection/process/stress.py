"""Whether the operating conditions matter, and whether units differ too much for one policy."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import kruskal

from cbmfit.core.readings import Life, Readings
from cbmfit.core.text import fold, number
from cbmfit.estimators.process.fitter import MleResult
from cbmfit.models.ends import despiked_levels, without_first_spikes
from cbmfit.models.process.model import ProcessModel
from cbmfit.selection.ranking import Ranking

APART, FAR_APART, SIGNIFICANT, FEWEST_LIVES, MOST_GROUPS = 1.5, 4.0, 0.03, 4, 12
"""The ratios of pace that matter: between the medians of groups, and between the 10 and 90 % points of lives."""


@dataclass(frozen=True, eq=False)
class StressStudy:
    model: ProcessModel
    """The best with stress."""
    pooled: str
    gain: float
    """Its lead in BIC over `pooled`, the best without."""
    chosen: ProcessModel
    """The better of the two. Either may have starting levels that depend on the stress."""

    def effects(self) -> list[dict[str, Any]]:
        """How many times as fast it goes at the highest value in the data as at the lowest, with 95 % limits."""
        assert self.model.fit is not None
        found = []
        for component, key, value in self.model.parameter_values():
            table, _, name = key.partition(".")
            if table in ("stress", "onset_stress"):
                own, limits = self.model.conditions[name], self.model.fit.intervals[component][key]
                span = float(np.ptp(own.term(name, [own.low or 0, own.high or 0])))
                factor, *ends = (
                    math.exp(min(span * each, 700)) if each < math.inf else each for each in (value, *limits)
                )
                about = {"component": component, "stress": name, "of": "wear" if table == "stress" else "onset"}
                found.append(about | {"low": own.low, "high": own.high, "factor": factor, "interval": ends})
        return found

    def to_dict(self) -> dict[str, Any]:
        models = {"model": self.model.description(), "pooled_model": self.pooled}
        return {"matters": bool(self.chosen.stresses), "bic_gain": self.gain, **models, "effects": self.effects()}

    def sentences(self) -> list[str]:
        names = " and ".join(self.model.conditions)
        verdict = f"The rate of wear {'depends' if self.gain > 0 else 'is not shown to depend'} on {names}"
        found = [f"{verdict}: that {'lowers' if self.gain > 0 else 'raises'} the BIC by {number(abs(self.gain), 3)}."]
        for each in self.effects():
            low, high = (number(end, 3) for end in each["interval"])
            doubt = ", which may be no effect" * (each["interval"][0] <= 1 <= each["interval"][1])
            found.append(
                f"At {each['stress']} = {number(each['high'])}, the {each['of']} of {each['component']} comes "
                f"{number(each['factor'], 3)} times as fast as at {number(each['low'])} ({low} to {high} at 95 "
                f"%{doubt})."
            )
        usual = {name: own.reference for name, own in self.chosen.conditions.items()}
        for component, part in self.chosen.components.items():
            for name, own in ((name, self.chosen.conditions[name]) for name in part.start_stress):
                first, second = (
                    self.chosen.at(usual | {name: end or 0}).components[component].start for end in (own.low, own.high)
                )
                found.append(
                    f"The level from which {component} starts does depend on {name}, and the model has that: "
                    f"{number(first, 3)} at {number(own.low or 0)}, and {number(second, 3)} at "
                    f"{number(own.high or 0)}. That includes any quick wear before the first reading."
                )
        return found


def rivals(ranking: Ranking, choices: Mapping[str, Mapping[str, MleResult]]) -> tuple[str, str, float] | None:
    """The best process with stress, the best without, and the first one's lead."""
    stressed = {row.model: any(each.variant.stress for each in choices[row.model].values()) for row in ranking.rows}
    best = [next((row for row in ranking.rows if stressed[row.model] == wanted), None) for wanted in (True, False)]
    return (best[0].model, best[1].model, best[1].bic - best[0].bic) if best[0] and best[1] else None


def unlike_units(readings: Readings, name: str, maximum: MleResult) -> list[str]:
    """For a model that depends on no stress."""
    lives = [life for life in readings.components[name] if len(life.age) > 1]
    if len(lives) < FEWEST_LIVES:
        return []
    paces = _paces(lives, maximum)
    prefixes = {life.unit: re.sub(r"(?<=\d)[-_. ]\d+$", "", life.unit) for life in lives}
    untried = {column: own for column, own in readings.traits.items() if fold(column) not in map(fold, readings.stress)}
    for column, labels in {**untried, "": prefixes}.items():
        own = np.array([labels.get(life.unit, "") for life in lives])
        groups = {str(label): paces[own == label] for label in np.unique(own)[: MOST_GROUPS + 1]}
        if not 1 < len(groups) <= min(MOST_GROUPS, len(lives) / 2) or not np.ptp(paces):
            continue
        medians = {label: float(np.median(each)) for label, each in groups.items()}
        slow, fast = min(medians, key=medians.__getitem__), max(medians, key=medians.__getitem__)
        if medians[fast] > APART * medians[slow] > 0 and kruskal(*groups.values()).pvalue < SIGNIFICANT:
            which = f"with {column} = {{}}" if column else "named {}"
            remedy = (
                f"Use --stress {column}, or"
                if column and _numbers(list(groups))
                else "Give their load with --stress, or"
            )
            return [
                f"Units {which.replace('{}', fast)} {'start to ' * maximum.variant.onset}wear "
                f"{medians[fast] / medians[slow]:.2g} times as fast in '{name}' as those {which.replace('{}', slow)}. "
                f"One pooled policy fits none of the groups. {remedy} analyze each group alone."
            ]
    law, tail = maximum.parameters, 0.1
    ratios = {"wear": math.exp(-2 * ndtri(tail) * law.rate_sd)}
    if law.onset_scale:
        ratios["start to wear"] = (math.log(tail) / math.log1p(-tail)) ** (1 / law.onset_shape)
    what = max(ratios, key=ratios.__getitem__)
    return [
        f"Units differ widely: in '{name}' the fastest tenth {what} at least {number(ratios[what], 2)} times as fast "
        "as the slowest. If that comes from their conditions, one pooled policy fits none of them. "
        + ("The stresses given do not explain it." if readings.stress else "Give those with --stress.")
    ] * (ratios[what] > FAR_APART)


def _numbers(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", label) for label in labels)


def _paces(lives: Sequence[Life], maximum: MleResult) -> np.ndarray:
    """One over the time that each life would take for a set amount of wear; or with an onset, to reach that."""
    if maximum.variant.onset:
        return np.asarray(1 / np.maximum(maximum.likelihood.onsets_and_rates(maximum.parameters)[0].age, 1e-3))
    scale, power = maximum.paths.scale, max(maximum.parameters.power, 0.25)
    steady = despiked_levels(without_first_spikes(lives), maximum.variant.noise)
    rises = np.array([np.diff(scale.wear(levels[[0, -1]]))[0] for levels in steady])
    clocks = np.array([np.diff((life.age[[0, -1]] / maximum.paths.time_unit) ** power)[0] for life in lives])
    return np.asarray((np.maximum(rises, 0) / maximum.paths.wear_unit / clocks) ** (1 / power))
