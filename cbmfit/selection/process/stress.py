"""Whether the operating conditions matter: the best process with stress against the best without, by BIC."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cbmfit.core.text import number
from cbmfit.models.process.model import ProcessModel


@dataclass(frozen=True)
class AccelerationEstimate:
    """How many times as fast the wear, or the onset, comes at the highest stress in the data as at the lowest."""

    component: str
    stress: str
    of: str
    low: float
    high: float
    factor: float
    interval: list[float]
    """The 95 % confidence interval of the factor."""


@dataclass(frozen=True, eq=False)
class StressEffect:
    """The best process with stress, set against the best without it."""

    model: ProcessModel
    """The best process with stress."""
    pooled: str
    """The label of the best process without stress."""
    gain: float
    """How far the BIC of `model` is below that of `pooled`."""
    better: ProcessModel
    """The better of the two. Either may have starting levels that depend on the stress."""

    def acceleration_factors(self) -> list[AccelerationEstimate]:
        assert self.model.fit is not None
        factors = []
        for component, key, value in self.model.parameter_values():
            table, _, name = key.partition(".")
            if table in ("stress", "onset_stress"):
                condition, limits = self.model.conditions[name], self.model.fit.intervals[component][key]
                low, high = condition.low or 0.0, condition.high or 0.0
                span = float(np.ptp(condition.term(name, [low, high])))
                factor, *interval = (math.exp(min(span * x, 700)) if x < math.inf else x for x in (value, *limits))
                of = "wear" if table == "stress" else "onset"
                factors.append(AccelerationEstimate(component, name, of, low, high, factor, interval))
        return factors

    def to_dict(self) -> dict[str, Any]:
        return {
            "matters": bool(self.better.stresses),
            "bic_gain": self.gain,
            "model": self.model.description(),
            "pooled_model": self.pooled,
            "effects": list(map(asdict, self.acceleration_factors())),
        }

    def sentences(self) -> list[str]:
        depends, moves = ("depends", "lowers") if self.gain > 0 else ("is not shown to depend", "raises")
        names = " and ".join(self.model.conditions)
        sentences = [f"The rate of wear {depends} on {names}: that {moves} the BIC by {number(abs(self.gain), 3)}."]
        for effect in self.acceleration_factors():
            lower, upper = effect.interval
            caveat = ", which may be no effect" if lower <= 1 <= upper else ""
            sentences.append(
                f"At {effect.stress} = {number(effect.high)}, the {effect.of} of {effect.component} comes "
                f"{number(effect.factor, 3)} times as fast as at {number(effect.low)} (95 % interval "
                f"{number(lower, 3)} to {number(upper, 3)}{caveat})."
            )
        reference = self.better.reference_conditions()
        for name, component in self.better.components.items():
            for stress in component.start_stress:
                low, high = self.better.conditions[stress].low or 0, self.better.conditions[stress].high or 0
                first, second = (self.better.at(reference | {stress: x}).components[name].start for x in (low, high))
                sentences.append(
                    f"The level from which {name} starts does depend on {stress}, and the model has that: "
                    f"{number(first, 3)} at {number(low)}, and {number(second, 3)} at {number(high)}. That includes "
                    "any quick wear before the first reading."
                )
        return sentences
