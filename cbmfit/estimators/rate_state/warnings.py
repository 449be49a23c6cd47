"""Warnings about a rate-state fit: outliers, parameters that the data cannot tell apart, and what coupling shows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.text import number, percent
from cbmfit.estimators.rate_state.component import NOISE, ComponentFitter, ComponentParameters
from cbmfit.estimators.rate_state.mle import RateStateFitter
from cbmfit.estimators.record import Interval

OUTLIER_SCORE = 6.0
"""A reading is an outlier if it is this many times the noise from the nearest rising path."""
ASSOCIATION = (
    "Dependence in readings is association. Cross-talk between sensors and a shared load look the same as one "
    "component wearing another, and with those, replacing one would not slow the other."
)


def outlier_warnings(component: ComponentFitter) -> Iterator[str]:
    """Yield a warning if readings lie far from the isotonic regression of the intrinsic wear."""
    intrinsic, noise, outliers = component.intrinsic_wear(), math.exp(component.point[NOISE]), []
    for index, life in enumerate(life for life in component.lives if len(life.age) > 1):
        wear = intrinsic[component.paths.life(index)]
        scores = np.abs(wear - isotonic_regression(wear).x) / noise
        for k in np.flatnonzero(scores > OUTLIER_SCORE):
            outliers.append((scores[k], life.unit, life.origin + life.age[k], life.level[k]))
    if outliers:
        score, unit, time, level = max(outliers)
        yield (
            f"{len(outliers)} reading(s) of '{component.name}' are outliers: no rising path comes near them. The worst "
            f"is {level:g}, of unit {unit} at time {time:g}, {score:.0f} times the noise away. They inflate noise_sd "
            "and distort the other estimates. If they are faults of measurement, blank them and fit again."
        )


def identifiability_warnings(name: str, effects: dict[str, Any], intervals: dict[str, Interval]) -> Iterator[str]:
    """Yield a warning for each source that has a clear effect, but whose exponent the data leave open."""
    for source, effect in effects.items():
        low, high = intervals[f"exponent.{source}" if len(effects) > 1 else "exponent"]
        least, most = effect["share_interval"]
        if least > 0 and (high > 1.5 * low or high > 19.5):
            yield (
                f"The coupling and exponent of '{name}' from '{source}' cannot be told apart: the exponent may be "
                f"anything from {number(low, 2)} to {number(high, 2)}. Together they cause "
                f"{percent(effect['share'])} of its wear ({percent(least)} to {percent(most)}). Use them as a pair, "
                "and only over the levels seen."
            )


def coupling_warnings(fit: RateStateFitter, particles: list[ComponentParameters] | None) -> Iterator[str]:
    """Yield what the fit does and does not show about the coupling."""
    if particles:
        yield (
            f"The paper's algorithm never moves its parameters: {len(np.unique(particles[0].shape))} of "
            f"{len(particles[0].shape):,} draws from the prior are left. Its estimates change with the seed, and its "
            "intervals mean nothing. Decide with the default algorithm."
        )
        return
    gain, renewed = fit.bic_gain(), ~np.isnan(fit.timeline.time_steps.renewal)
    if gain <= 4 * fit.error:
        change = f"{-gain:+,.1f}"
        yield f"The readings do not show that the components wear each other: coupling changes the BIC by {change}."
    elif (renewed == renewed[:, :1]).all():
        yield (
            f"{ASSOCIATION} Here the components were always new together, so wear that speeds up by itself can pass "
            "for coupling too. Readings from after the replacement of one alone would settle it."
        )
    else:
        yield ASSOCIATION
    if fit.error > 2:
        yield (
            f"The rate-state log-likelihood has a simulation error of {fit.error:.2g}, and is probably too low. That "
            "happens when the model suits the readings badly; more --particles may help."
        )
