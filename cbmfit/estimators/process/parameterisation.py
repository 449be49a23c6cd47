"""The coordinates in which a process is fitted, and the way back to the user's parameters.

They are logs, so that they have no units, and close to independent: `mean` is the mean wear over a typical span,
and `spread` is the part of the variance that does not change with the rate. A stress has no log: its coordinate is
the change in the log of the rate over one standard deviation of its term.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import RATE_EXPONENT, WIENER, ProcessParameters
from cbmfit.models.process.model import Component, Variant
from cbmfit.models.process.paths import Paths
from cbmfit.models.process.stress import AccelerationFactor, Condition, Effect, variance_exponent

ASSUMED_ONSET_SHAPE = 2.0
LIVES_FOR_ONSET_SHAPE = 3


STRONGEST = 8.0


class Stresses(NamedTuple):
    conditions: Mapping[str, Condition]
    terms: Floats
    """By reading of the paths, and condition."""
    effect: Effect = "clock"


class Parameterisation:
    def __init__(
        self,
        paths: Paths,
        component: type[Component],
        variant: Variant,
        span: float = 1.0,
        stresses: Stresses | None = None,
    ) -> None:
        self.paths, self.component, self.span, self.stresses = paths, component, span, stresses
        self.family = component.family
        # A Wiener drift is left free to change sign, so that its interval can say that there may be no trend.
        self.signed = self.family == WIENER and not variant.unit_variation
        rises = paths.increments
        jitter = float(np.std(rises - rises.sum() / paths.steps.sum() * paths.steps)) or 1e-12
        walk = jitter / math.sqrt(paths.steps.mean())
        limits = {"mean": (1e-6, 1e6), "spread": (1e-30, 1e20)}
        if variant.noise or variant.onset or variant.unit_variation or variant.power:
            limits["spread"] = (min(1e-10, 1e-6 * walk**2), 1e20)
        if variant.power:
            limits["power"] = (0.03, 8.0)
        if variant.noise:
            limits["noise_sd"] = (1e-3 * jitter, 100.0)
        if variant.unit_variation:
            limits["rate_sd"] = (1e-3, 3.0)
        if variant.onset:
            limits["onset.scale"], limits["onset.diffusion"] = (1e-3, 50.0), (1e-4 * walk, 1e3 * walk)
            if paths.lives >= LIVES_FOR_ONSET_SHAPE:
                limits["onset.shape"] = (0.3, 100.0)
        self.own, self.sizes = len(limits), np.empty(0)
        """How many coordinates belong to the law; those of the stresses follow, each in units of its size."""
        if stresses:
            onsets = variant.onset and paths.lives >= LIVES_FOR_ONSET_SHAPE + len(stresses.conditions)
            keys = [f"{key}.{name}" for key in ("stress", "onset_stress")[: 1 + onsets] for name in stresses.conditions]
            limits |= dict.fromkeys(keys, (math.exp(-STRONGEST), math.exp(STRONGEST)))
            self.sizes = np.tile(stresses.terms.std(axis=0), 1 + onsets)
        self.names = list(limits)
        self.bounds = np.log(np.array(list(limits.values())))
        if self.signed:
            self.bounds[0] = 1e-6 if variant.onset else -1e6, 1e6

    def law(self, point: Floats) -> ProcessParameters:
        value = dict(zip(self.names, np.exp(np.minimum(point, 200.0)).tolist(), strict=True))
        mean, power = float(point[0]) if self.signed else value["mean"], value.get("power", 1.0)
        stretch = self.span**power
        return ProcessParameters(
            self.family,
            mean / stretch,
            value["spread"] * abs(mean) ** RATE_EXPONENT[self.family] / stretch,
            power,
            value.get("noise_sd", 0.0),
            value.get("rate_sd", 0.0),
            value.get("onset.shape", ASSUMED_ONSET_SHAPE),
            value.get("onset.scale", 0.0),
            value.get("onset.diffusion", 0.0),
        )

    def coefficients(self, point: Floats) -> Floats:
        return np.asarray(point[self.own :] / self.sizes)

    def pace(self, point: Floats) -> AccelerationFactor:
        assert self.stresses is not None
        _, terms, effect = self.stresses
        wear, onset = np.split(self.coefficients(point), [terms.shape[1]])
        return AccelerationFactor.of(terms, wear, onset, variance_exponent(self.family, effect))

    def point(self, law: ProcessParameters, coefficients: Floats | None = None) -> Floats:
        """Coefficients that are not given are zero."""
        given = np.append([] if coefficients is None else coefficients, 0 * self.sizes)[: len(self.sizes)]
        stretch = self.span**law.power
        mean = law.mean * stretch
        size = max(abs(mean), 1e-6)
        value = law._asdict() | {"mean": size, "spread": law.variance * stretch / size ** RATE_EXPONENT[self.family]}
        point = np.log([max(value[name.replace(".", "_")], 1e-300) for name in self.names[: self.own]])
        point = np.append(point, given * self.sizes)
        if self.signed:
            point[0] = mean
        return np.asarray(np.clip(point, *self.bounds.T))

    def values(self, point: Floats) -> dict[str, Any]:
        """The keys of a model file, in the user's units."""
        law, paths = self.law(point), self.paths
        level, time = paths.wear_unit, paths.time_unit
        per_clock = time**-law.power
        core = self.component.from_moments(
            law.mean * level * per_clock, law.variance * level * level * per_clock, paths.scale.sign
        )
        others = {
            "power": law.power,
            "onset.shape": law.onset_shape,
            "onset.scale": law.onset_scale * time,
            "onset.diffusion": law.onset_diffusion * level / math.sqrt(time),
            "rate_sd": law.rate_sd,
            "noise_sd": law.noise_sd * level,
        }
        used = [*self.names, *(["onset.shape"] if law.onset_scale else [])]
        if self.stresses:
            core |= dict(zip(self.names[self.own :], self.coefficients(point).tolist(), strict=True))
            core["stress_effect"] = self.stresses.effect
        return core | {name: value for name, value in others.items() if name in used}
