"""The parameterisation in which a process is fitted, and its conversion to the parameters of a model file.

The optimiser works on logs, which have no units, of quantities that are close to independent: `mean` is the mean wear
over a typical span, and `spread` is the part of the variance that does not change with the rate. A stress coefficient
is not logged. It is scaled to be the change in the log of the rate over one standard deviation of its term.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.ends import robust_sd
from cbmfit.models.process.increments import RATE_EXPONENT, WIENER, ProcessParameters
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.model import Component, Variant
from cbmfit.models.process.paths import Paths
from cbmfit.models.process.stress import AccelerationFactor, Condition, Effect, variance_exponent

ASSUMED_ONSET_SHAPE = 2.0
LIVES_FOR_ONSET_SHAPE = 3
MOST_STRESS_EFFECT = 8.0
"""The bound on a scaled stress coefficient."""
SPIKE_PROBABILITIES = (1e-5, 0.4999)
"""The bounds on the share of readings that are spikes. Ordinary readings are the majority."""


class Stresses(NamedTuple):
    """The operating conditions of a fit, and whether they act on the clock or on the size of the increments."""

    conditions: Mapping[str, Condition]
    terms: Floats
    """The covariates, with a row for each reading of the paths and a column for each condition."""
    effect: Effect


class Parameterisation:
    """The parameter space of one fit. A point is a vector in the order of `names`, and lies within `bounds`."""

    def __init__(
        self, paths: Paths, component: type[Component], variant: Variant, span: float, stresses: Stresses | None
    ) -> None:
        self.paths, self.component, self.variant, self.span, self.stresses = paths, component, variant, span, stresses
        self.family = component.family
        # A Wiener drift is not logged, and may change sign, so that its interval can say that there may be no trend.
        self.signed_drift = self.family == WIENER and not variant.unit_variation
        residuals = paths.increments - paths.increments.sum() / paths.steps.sum() * paths.steps
        residual_sd = float(np.std(residuals)) or 1e-12
        if variant.robust:  # The spikes must not set the scale of the other parameters.
            residual_sd = min(robust_sd(residuals) or residual_sd, residual_sd)
        diffusion = residual_sd / math.sqrt(paths.steps.mean())
        limits = {"mean": (1e-6, 1e6), "spread": (1e-30, 1e20)}
        if variant.noise or variant.onset or variant.unit_variation or variant.power:
            limits["spread"] = (min(1e-10, 1e-6 * diffusion**2), 1e20)
        if variant.power:
            limits["power"] = (0.03, 8.0)
        if variant.noise:
            limits["noise_sd"] = (1e-3 * residual_sd, 100.0)
        if variant.robust:
            # Spikes stand out from the usual step. If the readings show none, these bounds are all that sizes them.
            limits["spike_probability"] = SPIKE_PROBABILITIES
            limits["spike_sd"] = (residual_sd, 3 * max(float(np.abs(residuals).max()), residual_sd))
        if variant.unit_variation:
            limits["rate_sd"] = (1e-3, 3.0)
        if variant.onset:
            limits["onset.scale"], limits["onset.diffusion"] = (1e-3, 50.0), (1e-4 * diffusion, 1e3 * diffusion)
            if paths.lives >= LIVES_FOR_ONSET_SHAPE:
                limits["onset.shape"] = (0.3, 100.0)
        self.first_stress, self.term_sds = len(limits), np.empty(0)
        if stresses:
            on_onset = variant.onset and paths.lives >= LIVES_FOR_ONSET_SHAPE + len(stresses.conditions)
            tables = ["stress", "onset_stress"] if on_onset else ["stress"]
            keys = [f"{table}.{name}" for table in tables for name in stresses.conditions]
            limits |= dict.fromkeys(keys, (math.exp(-MOST_STRESS_EFFECT), math.exp(MOST_STRESS_EFFECT)))
            self.term_sds = np.tile(stresses.terms.std(axis=0), len(tables))
        self.names = list(limits)
        self.bounds = np.log(np.array(list(limits.values())))
        if self.signed_drift:
            self.bounds[0] = 1e-6 if variant.onset else -1e6, 1e6

    def parameters(self, point: Floats) -> ProcessParameters:
        """Return the parameters at a point, in the units of the paths."""
        value = dict(zip(self.names, np.exp(np.minimum(point, 200.0)).tolist(), strict=True))
        mean, power = float(point[0]) if self.signed_drift else value["mean"], value.get("power", 1.0)
        clock = self.span**power
        return ProcessParameters(
            self.family,
            mean / clock,
            value["spread"] * abs(mean) ** RATE_EXPONENT[self.family] / clock,
            power,
            value.get("noise_sd", 0.0),
            value.get("rate_sd", 0.0),
            value.get("onset.shape", ASSUMED_ONSET_SHAPE),
            value.get("onset.scale", 0.0),
            value.get("onset.diffusion", 0.0),
            value.get("spike_probability", 0.0),
            value.get("spike_sd", 0.0),
        )

    def coefficients(self, point: Floats) -> Floats:
        """Return the stress coefficients at a point: those of the wear, and then any of the onset."""
        return np.asarray(point[self.first_stress :] / self.term_sds)

    def accelerated(self, likelihood: Likelihood, point: Floats) -> Likelihood:
        """Return the likelihood under the acceleration factors at a point. Without stresses it is unchanged."""
        if not self.stresses:
            return likelihood
        terms, exponent = self.stresses.terms, variance_exponent(self.family, self.stresses.effect)
        wear, onset = np.split(self.coefficients(point), [terms.shape[1]])
        return likelihood.with_acceleration(AccelerationFactor.of(terms, wear, onset, exponent))

    def point(self, parameters: ProcessParameters, coefficients: Floats | None = None) -> Floats:
        """Return the nearest point within the bounds to these parameters. Missing stress coefficients are zero."""
        padded = np.append([] if coefficients is None else coefficients, 0 * self.term_sds)[: len(self.term_sds)]
        clock = self.span**parameters.power
        mean = parameters.mean * clock
        size = max(abs(mean), 1e-6)
        spread = parameters.variance * clock / size ** RATE_EXPONENT[self.family]
        value = parameters._asdict() | {"mean": size, "spread": spread}
        point = np.log([max(value[name.replace(".", "_")], 1e-300) for name in self.names[: self.first_stress]])
        point = np.append(point, padded * self.term_sds)
        if self.signed_drift:
            point[0] = mean
        return np.asarray(np.clip(point, *self.bounds.T))

    def values(self, point: Floats) -> dict[str, Any]:
        """Return the parameters at a point under the keys of a model file, in the user's units."""
        scaled, level, time = self.parameters(point), self.paths.wear_unit, self.paths.time_unit
        per_clock = time**-scaled.power
        mean, variance = scaled.mean * level * per_clock, scaled.variance * level * level * per_clock
        values = self.component.from_moments(mean, variance, self.paths.scale.sign)
        if self.stresses:
            values |= dict(zip(self.names[self.first_stress :], self.coefficients(point).tolist(), strict=True))
            values["stress_effect"] = self.stresses.effect
        if self.variant.power:
            values["power"] = scaled.power
        if self.variant.onset:
            values["onset.shape"], values["onset.scale"] = scaled.onset_shape, scaled.onset_scale * time
            values["onset.diffusion"] = scaled.onset_diffusion * level / math.sqrt(time)
        if self.variant.unit_variation:
            values["rate_sd"] = scaled.rate_sd
        if self.variant.noise:
            values["noise_sd"] = scaled.noise_sd * level
        if self.variant.robust:
            values["spike_probability"], values["spike_sd"] = scaled.spike_probability, scaled.spike_sd * level
        return values
