"""A check of a hazard model's mean life, the integral of its survival function, against the Kaplan-Meier estimate.

The hazard and the transitions are fitted separately. If the states are not Markov, as when noise moves them back and
forth, both can fit well and still imply a wrong life. So can a hazard on levels, if their process is the wrong one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.core.start_stop import StartStopRows
from cbmfit.models.hazard.level_model import LevelHazardModel
from cbmfit.models.hazard.model import HazardModel
from cbmfit.models.sampling import sample_onward

MOST_STEPS, TOLERANCE, ERRORS = 100_000, 0.1, 3.0
"""A warning needs a gap of over `TOLERANCE` of the mean life, and over `ERRORS` standard errors."""


def state_life_warnings(model: HazardModel, rows: StartStopRows) -> list[str]:
    """Return a warning if the mean life under a hazard on states is wrong."""
    remedy = "The next state may depend on more than the present one: try --age-bands, --monotone or more --states."
    return _life_warnings(model.names[0], rows, model.interval or math.inf, partial(_model_mean_life, model), remedy)


def level_life_warnings(model: LevelHazardModel, rows: StartStopRows) -> list[str]:
    """Return a warning if the mean life under a hazard on levels is wrong."""
    remedy = "Its process may not describe the wear: try --log, --onset, --trend or --unit-variation, and backtest it."
    return _life_warnings(model.names[0], rows, model.interval, partial(_simulated_mean_life, model), remedy)


def _life_warnings(
    name: str, rows: StartStopRows, interval: float, mean_life: Callable[[float], float], remedy: str
) -> list[str]:
    """Return a warning if the `mean_life` up to a horizon is wrong, for one component whose failures end its lives.

    Both means are restricted to the oldest age seen. If nearly all lives failed, the oldest among them, the data also
    say that few last longer, and the model's tail counts too.
    """
    oldest = float(rows.stop.max())
    complete = rows.events[rows.stop == oldest].all() and rows.failures >= 0.8 * rows.lives
    horizon = 5 * oldest if complete else oldest
    if not rows.names or horizon > MOST_STEPS * interval or rows.start.min() > 0.05 * oldest:
        return []
    implied, (observed, error) = mean_life(horizon), _kaplan_meier_mean_life(rows)
    if abs(implied - observed) <= max(TOLERANCE * observed, ERRORS * error):
        return []
    restricted = "" if complete else f" up to the age {oldest:.4g}"
    return [
        f"The model gives '{name}' a mean life of {implied:.4g}{restricted}, but the lives had "
        f"{observed:.4g} (Kaplan-Meier, standard error {error:.2g}), so its cost rates are off too. {remedy}"
    ]


def _simulated_mean_life(model: LevelHazardModel, horizon: float) -> float:
    dynamics = model.dynamics(None)
    new = np.full((1000, 1, dynamics.state_width), np.nan)
    lives = sample_onward(dynamics, new, seed_key(0, 84), np.array([horizon]), 1, False)[0]
    return float(np.minimum(lives, horizon).mean())


def _model_mean_life(model: HazardModel, horizon: float) -> float:
    """Return the integral of the survival function up to `horizon`, by the trapezoidal rule."""
    ((name, component),), chains = model.components.items(), model.markov_chains()
    ages = np.append(np.arange(0, horizon, chains.interval), horizon)
    log_ratios = component.coefficients.get(name, 0.0) * np.arange(chains.sizes[0])
    with np.errstate(divide="ignore"):
        logs = component.shape * (np.log(ages) - math.log(component.scale))[:, None] + log_ratios
    surviving = np.exp(-np.diff(np.exp(logs.clip(max=600)), axis=0))
    alive, survival = np.eye(chains.sizes[0])[0], [1.0]
    for step, band in enumerate(np.searchsorted(chains.band_steps, np.arange(len(surviving)), side="right")):
        alive = (alive * surviving[step]) @ chains.matrices[0, band]
        survival.append(float(alive.sum()))
    return float(np.diff(ages) @ np.add(survival[:-1], survival[1:]) / 2)


def _kaplan_meier_mean_life(rows: StartStopRows) -> tuple[float, float]:
    """Return the area under the Kaplan-Meier curve, with late entry, and its standard error by Greenwood's formula."""
    ages, failures = np.unique(rows.stop[rows.events > 0], return_counts=True)
    at_risk = np.searchsorted(np.sort(rows.start), ages) - np.searchsorted(np.sort(rows.stop), ages)
    areas = np.cumprod(1 - failures / at_risk) * np.diff(ages, append=rows.stop.max())
    beyond = np.cumsum(areas[::-1])[::-1]
    variance = np.sum(beyond**2 * failures / (at_risk * np.maximum(at_risk - failures, 1)))
    return float(ages[0] + areas.sum()), math.sqrt(variance)
