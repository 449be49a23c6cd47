"""A check of a hazard model's mean life, the integral of its survival function, against the Kaplan-Meier estimate.

The hazard and the transitions are fitted separately. If the states are not Markov, as when noise moves them back and
forth, both can fit well and still imply a wrong life.
"""

import math

import numpy as np

from cbmfit.core.start_stop import StartStopRows
from cbmfit.models.hazard.model import HazardModel

MOST_STEPS, TOLERANCE, ERRORS = 100_000, 0.1, 3.0
"""A warning needs a gap of over `TOLERANCE` of the mean life, and over `ERRORS` standard errors."""


def life_warnings(model: HazardModel, rows: StartStopRows) -> list[str]:
    """Return a warning if the model's mean life is wrong. It has one component, whose failures end its lives.

    Both means are restricted to the oldest age seen. If nearly all lives failed, the oldest among them, the data also
    say that few last longer, and the model's tail counts too.
    """
    oldest, interval = float(rows.stop.max()), model.interval or math.inf
    complete = rows.events[rows.stop == oldest].all() and rows.failures >= 0.8 * rows.lives
    horizon = 5 * oldest if complete else oldest
    if not rows.names or horizon > MOST_STEPS * interval or rows.start.min() > 0.05 * oldest:
        return []
    implied, (observed, error) = _model_mean_life(model, horizon), _kaplan_meier_mean_life(rows)
    if abs(implied - observed) <= max(TOLERANCE * observed, ERRORS * error):
        return []
    restricted = "" if complete else f" up to the age {oldest:.4g}"
    return [
        f"The model gives '{model.names[0]}' a mean life of {implied:.4g}{restricted}, but the lives had "
        f"{observed:.4g} (Kaplan-Meier, standard error {error:.2g}), so its cost rates are off too. The next state may "
        "depend on more than the present one: try --age-bands, --monotone or more --states."
    ]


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
