"""Fitting a proportional hazards model (PHM) to the filtered levels, given the process by which they wear.

The hazard depends on past readings alone. So the likelihood of readings and failures is the product of theirs, the
two stages can be fitted in turn, and their estimates are independent: a joint draw is one draw of each.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from cbmfit.core.readings import Life, Readings
from cbmfit.core.start_stop import StartStopRows
from cbmfit.core.text import listed
from cbmfit.estimators.hazard.components import HazardForm, estimate_hazards, within_scope
from cbmfit.estimators.hazard.fit import FittedHazard
from cbmfit.estimators.hazard.mean_life import level_life_warnings
from cbmfit.estimators.hazard.pairs import usual_interval
from cbmfit.estimators.hazard.start_stop import Covariate, start_stop_rows
from cbmfit.estimators.record import validated_model
from cbmfit.models.base import Fit, nested
from cbmfit.models.hazard.level_filter import LevelFilter, inspections
from cbmfit.models.hazard.level_model import PREFIX, LevelHazardModel
from cbmfit.models.process.model import ProcessModel

ON_LEVELS = HazardForm(
    if_too_few="Use fewer --columns, or --no-dependence.",
    if_separated="Where failure comes at one level, a model of wear with that --failure-level suits better.",
    prefix=PREFIX,
    least_shape=0.25,
)
"""Where the level explains all, fast units are at the most risk while young, and the shape would run to zero."""
MOST_INTERVALS = 300
"""By default a mean life has no more intervals than this, as every simulation must step through them."""
STEEP = 30.0
"""A log hazard ratio, across the levels seen, from which the hazard is all but a step."""


def default_interval(readings: Readings) -> float:
    """Return the median gap between readings, or the least multiple of it that makes few enough intervals in a life."""
    gap, lives = usual_interval(readings), [life for lives in readings.components.values() for life in lives]
    return float(f"{gap * math.ceil(np.mean([life.age[-1] for life in lives]) / gap / MOST_INTERVALS):.10g}")


def fit_level_hazard(
    readings: Readings, wear: ProcessModel, interval: float, scope: str, cox: bool | None, seed: int
) -> FittedHazard[LevelHazardModel]:
    """Return the fitted `wear` with a hazard for each component, whose covariates one of the `SCOPES` chooses."""
    assert wear.fit is not None
    hazards, covariates, shares = {}, {}, _shares(readings)
    for name, lives in readings.components.items():
        component, centre = wear.components[name], _usual_level_at_failure(lives)
        scale, level_filter = component.wear_scale(), LevelFilter.of(component, centre)
        hazards[name] = {"centre": centre, "filter": dict(level_filter), "share": shares[name]}
        for life in lives:
            seen = inspections(life.age, interval)
            filtered = level_filter.run(life.age[seen], scale.wear(life.level[seen])).mean
            when_new = float(scale.wear(component.start) - scale.wear(centre))
            covariates[life] = Covariate(life.age[seen], filtered - scale.wear(centre), when_new)

    data, warnings = start_stop_rows(readings, covariates)
    for name, rows in data.items():
        data[name], unusable = within_scope(rows, name, scope)
        warnings += [
            f"The level of '{source}' {reason}, so its effect on '{name}' is set to 0."
            for source, reason in unusable.items()
        ]
    if shared := [name for name, share in shares.items() if share < 1]:
        warnings.append(
            f"Failures were recorded against {listed(shared)} at once, so the data do not say which failed. Each "
            "takes an equal share of them. If they are sensors on one part, use one of them, or a --health-index."
        )
    record = wear.fit.model_dump(include=set(Fit.model_fields), warnings=False) | {"checksum": readings.checksum()}
    record["warnings"] = [*record["warnings"], *warnings]
    estimates = estimate_hazards(data, record, ON_LEVELS, cox, seed)

    document = {
        "process": wear.kind,
        "interval": interval,
        "time_unit": wear.time_unit,
        "recipe": readings.recipe,
        "components": wear.components,
        "hazards": {name: nested(hazards[name], values) for name, values in estimates.values.items()},
        "fit": record,
    }
    return FittedHazard(**vars(estimates), model=validated_model(LevelHazardModel, document))


def with_checks(fitted: FittedHazard[LevelHazardModel], readings: Readings) -> FittedHazard[LevelHazardModel]:
    """Return the fit with warnings about its coefficients and its mean life, the last of which takes a simulation."""
    checks = [text for name, rows in fitted.rows.items() for text in _coefficient_warnings(fitted.model, name, rows)]
    lives, *others = readings.components.values()
    if not (others or any(life.repairs for life in lives)):
        checks += level_life_warnings(fitted.model, *fitted.rows.values())
    return fitted.with_warnings(checks)


def _usual_level_at_failure(lives: tuple[Life, ...]) -> float:
    """Return the median of the last readings before failures or, if there are none, of all readings."""
    before = [life.level[np.maximum(np.searchsorted(life.age, life.failure_ages) - 1, 0)] for life in lives]
    levels = np.concatenate(before if any(map(len, before)) else [life.level for life in lives])
    return float(f"{np.median(levels):.9g}")


def _shares(readings: Readings) -> dict[str, float]:
    """Return each component's mean share of its failures, where one that ended k lives at once gives each 1 / k."""
    moments = {
        name: [(life.unit, f"{life.origin + life.failure_ages[-1]:.12g}") for life in lives if life.ending == "failure"]
        for name, lives in readings.components.items()
    }
    ended, shares = Counter(moment for own in moments.values() for moment in own), {}
    for name, lives in readings.components.items():
        repairs = [1.0 for life in lives for _ in life.repairs]
        shares[name] = float(np.mean([*(1 / ended[moment] for moment in moments[name]), *repairs] or [1.0]))
    return shares


def _coefficient_warnings(model: LevelHazardModel, name: str, rows: StartStopRows) -> Iterator[str]:
    """Yield a warning if a component's risk is all but a step in its own level, or is not shown to rise with it."""
    assert model.fit is not None
    if name not in rows.names:
        return
    own, scale = rows.covariates[:, rows.names.index(name)], model.components[name].wear_scale()
    if model.hazards[name].coefficients[name] * np.ptp(own) > STEEP:
        low, high = sorted(scale.level(np.quantile(own[rows.events > 0], [0.1, 0.9]) + scale.wear(model.centre(name))))
        yield (
            f"'{name}' fails at about one level, mostly after readings of {low:.4g} to {high:.4g}, so its hazard is "
            "all but a step, and its coefficient says little more than that. A model of wear with that "
            "--failure-level is simpler."
        )
    if model.fit.intervals[name][f"{PREFIX}coefficients.{name}"][1] < 0:
        yield (
            f"The risk that '{name}' fails falls as it wears, so in the model some units may never fail. Check that "
            "this reading shows the wear that leads to these failures."
        )
