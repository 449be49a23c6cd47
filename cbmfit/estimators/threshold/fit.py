"""Adding to a fitted model of wear the failure threshold of each component that has recorded failures.

The thresholds are estimated after the wear, and apart from it, so the likelihood of the readings stays as it is.
A failure that is recorded for several components of a unit at one moment has a masked cause: any of them may have
reached its threshold. If q is the probability that another did, a life's likelihood is P(fails) + q P(outlasts).
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Readings
from cbmfit.estimators.record import Uncertainty, rounded
from cbmfit.estimators.threshold.evidence import Evidence, evidence_of, shows_failure
from cbmfit.estimators.threshold.posterior import Posterior, cell_probabilities, sample_posterior
from cbmfit.models.base import WearComponent
from cbmfit.models.threshold.model import MEDIAN, SPREAD, FailureThreshold, ThresholdModel

M = TypeVar("M", bound=ThresholdModel)
Moment = tuple[str, float]
"""A unit, and a time on its clock."""
LEAST_FAILURES = 3
"""With fewer failures than that, the spread rests largely on its prior, and is marked as assumed."""
NO_SPREAD = 0.015
"""A threshold with a smaller spread is taken to be a fixed level."""
ROUNDS = 3
"""How often the components are fitted in turn, if the cause of any failure is masked."""


def with_learnt_failures(model: M, readings: Readings) -> M:
    """Return the model with its thresholds, whose intervals and draws join those in the record of its fit."""
    evidence = {
        name: found
        for name, component in model.components.items()
        if (found := evidence_of(readings.components[name], component))
    }
    if not evidence or model.fit is None:
        return model
    fit, failure = model.fit.model_dump(warnings=False), {}
    count = max((len(draws) for table in model.fit.draws.values() for draws in table.values()), default=0)
    for name, posterior in _posteriors(evidence, readings, model.fit.seed).items():
        few = sum(map(shows_failure, readings.components[name])) < LEAST_FAILURES
        failure[name], uncertainty = _estimates(posterior, model.components[name], count, may_be_fixed=not few)
        for key, table in vars(uncertainty).items():
            fit[key] = {**fit[key], name: {**fit[key].get(name, {}), **table}}
        if few:
            fit["assumed"] = {**fit["assumed"], name: (*fit["assumed"].get(name, ()), SPREAD)}
    return model.model_validate(dict(model) | {"failure": failure, "fit": fit})


def _posteriors(evidence: Mapping[str, Evidence], readings: Readings, seed: int) -> dict[str, Posterior]:
    """Return each component's posterior. At first, each takes every failure that is recorded for it as its own."""
    moments = {name: moments_of_failure(readings, name) for name in evidence}
    recorded = [moment for of_lives in moments.values() for moment in of_lives if moment]
    posteriors: dict[str, Posterior] = {}
    holds: dict[str, dict[Moment | None, float]] = {}  # The probability that each would not have failed just then.
    for later_round in range(ROUNDS if len(set(recorded)) < len(recorded) else 1):
        for name, found in evidence.items():
            others = [table for other, table in holds.items() if other != name and later_round]
            spared = [1 - np.prod([table.get(at, 1.0) for table in others]) if at else 1.0 for at in moments[name]]
            seen = found.fails + np.array(spared)[:, None] * found.outlasts
            random = np.random.default_rng([int(seed_key(seed, 60)), list(evidence).index(name)])
            posteriors[name] = sample_posterior(found, seen, random)
            holds[name] = dict(zip(moments[name], _probabilities_of_holding(found, posteriors[name]), strict=True))
    return posteriors


def moments_of_failure(readings: Readings, name: str) -> list[Moment | None]:
    """Return when each life of a component failed, or None for one that shows no failure."""
    return [
        (life.unit, float(f"{life.origin + life.failure_ages[-1]:.10g}")) if shows_failure(life) else None
        for life in readings.components[name]
    ]


def _probabilities_of_holding(evidence: Evidence, posterior: Posterior) -> Floats:
    """Return the probability that each life outlasts its record, given that it does not fail before its end."""
    cells = cell_probabilities(evidence.edges, posterior.gains[:200], posterior.spreads[:200]).mean(axis=0)
    outlasts, fails = evidence.outlasts @ cells, evidence.fails @ cells
    return np.asarray(outlasts / np.maximum(outlasts + fails, 1e-300))


def _estimates(
    posterior: Posterior, component: WearComponent, count: int, may_be_fixed: bool
) -> tuple[FailureThreshold, Uncertainty]:
    """Return the threshold in the user's units, with its intervals and `count` draws."""
    scale, uncertainty = component.wear_scale(), Uncertainty()
    samples = {MEDIAN: scale.level(scale.wear(component.start) + posterior.gains), SPREAD: posterior.spreads}
    values: dict[str, float] = {}
    for key, drawn in samples.items():
        low, below, values[key], above, high = rounded(np.quantile(drawn, [0.025, 0.1587, 0.5, 0.8413, 0.975]))
        uncertainty.intervals[key], uncertainty.standard_errors[key] = (low, high), (above - below) / 2
        if key == SPREAD and may_be_fixed and values[key] < NO_SPREAD:
            values[key], uncertainty.intervals[key] = 0.0, (0.0, high)
        elif count:
            uncertainty.draws[key] = rounded(np.resize(drawn, count))
    return FailureThreshold(median=values[MEDIAN], spread=values[SPREAD]), uncertainty
