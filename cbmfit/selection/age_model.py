"""The model of age alone, which is offered when no forecast from the readings is shown to beat it.

It is a Weibull hazard with one state, so that `predict` takes the same readings, and `optimize` the policy `age`.
"""

from collections.abc import Sequence
from dataclasses import replace

from cbmfit.core.readings import Life, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.hazard.discretisation import StateOptions, fit_states
from cbmfit.estimators.hazard.fit import fit_hazard
from cbmfit.forecast.lives import end_of_life
from cbmfit.models.base import Model

AGE_FILE = "age-model.json"


def fit_age_model(readings: Readings, model: Model, levels: Sequence[float], run: Run) -> Model:
    """Return a Weibull distribution for each component, of lives that end where the forecasts of `model` had them."""
    components = {}
    for (name, lives), level in zip(readings.components.items(), levels, strict=True):
        ended = (_ended(life, *end_of_life(life, model, name, level)) for life in lives)
        components[name] = tuple(life for life in ended if len(life.age))
    states = fit_states(replace(readings, components=components, stress={}), StateOptions(states=1), run, True)
    return fit_hazard(states, "age alone", False, run.seed).model.with_recipe(readings.recipe)


def _ended(life: Life, age: float, failed: bool) -> Life:
    """Return the life with a first passage of the failure level as a recorded failure."""
    if len(life.failure_ages) or not failed:
        return replace(life, stress={})
    known = (life.age <= age) & (age > 0)
    return replace(life, age=life.age[known], level=life.level[known], ending="failure", end_age=age, stress={})
