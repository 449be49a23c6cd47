"""Checks of a plan's failure levels against the readings."""

import math
from collections.abc import Mapping

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.text import listed
from cbmfit.models.accelerated import check_conditions
from cbmfit.models.base import WearComponent
from cbmfit.models.ends import direction, has_trend, start_level
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import check_fixed_levels, check_plan, failure_levels
from cbmfit.selection.comparison import Comparison


def checked_levels(plan: Plan, readings: Readings) -> dict[str, float]:
    """Return the levels that the plan gives, or raise InputError before the long work if it does not suit the readings.

    A component with recorded failures needs no level.
    """
    names = tuple(readings.components)
    stated = zip(names, failure_levels(plan, names, learnt=readings.failed_components), strict=True)
    levels = {name: level for name, level in stated if not math.isnan(level)}
    check_plan(plan, names, by_levels=False)
    check_fixed_levels(plan.policy["kind"], names, [name for name in names if name not in levels])
    if plan.conditions and not readings.stress:
        raise InputError(f"The plan has [conditions]. Name their columns with --stress {','.join(plan.conditions)}.")
    check_conditions(plan.conditions, readings.stress, readings.stress)
    for name, level in levels.items():
        lives = readings.components[name]
        sign, youngest = direction(lives), min(life.age[0] for life in lives)
        start = start_level(lives)
        if youngest == 0 and sign * (level - start) <= 0 and has_trend(lives):
            raise InputError(
                f"'{name}' starts at about {start:.4g} and {'rises' if sign > 0 else 'falls'}, so it does not wear "
                f"towards the plan's failure level {level:g}. Give the level in the readings' own units."
            )
    return levels


def no_wear(comparison: Comparison, levels: Mapping[str, float]) -> str | None:
    """Return why there can be no policy, if the model of a component never reaches its failure level, or has none."""
    model = comparison.best
    if unknown := [name for name in comparison.diagnostics if name not in levels and name not in model.learnt_failures]:
        return (
            f"The readings of {listed(unknown)} show no wear by the time of the recorded failures, so the model has "
            "learnt no level at which they come, and there is no policy. Give system.failure_level, or choose readings "
            "that move before a failure."
        )
    for name, level in levels.items():
        component: WearComponent = model.components[name]
        lives, scale = comparison.readings.components[name], component.wear_scale()
        # A trend that is lost in the scatter may be fitted in either direction, and is no ground for a policy.
        healthy = not has_trend(lives) and not any(len(life.failure_ages) for life in lives)
        if healthy or scale.wear(level) <= scale.wear(component.start):
            return (
                f"The readings of '{name}' start at about {component.start:.4g} and show no wear towards the failure "
                f"level {level:g}. A healthy machine cannot show how fast it will wear, so there is no policy. Add "
                "lives that wore, or check that the level is in the readings' own units."
            )
    return None


def level_warnings(comparison: Comparison, levels: Mapping[str, float]) -> list[str]:
    """Return a warning for each failure level that lies far beyond the readings, or beyond recorded failures."""
    warnings = []
    for name, level in levels.items():
        component, ends = comparison.best.components[name], comparison.diagnostics[name].ends
        scale, lives = component.wear_scale(), comparison.readings.components[name]
        start, limit = scale.wear(component.start), scale.wear(level)
        seen = max(scale.wear(life.level).max() for life in lives)
        short = [life for life in lives if life.ending == "failure" and scale.wear(life.level).max() < limit]
        if limit - start > 1.25 * (seen - start):
            warnings.append(
                f"No reading of '{name}' goes past {float(scale.level(seen)):.4g}, well short of the failure level "
                f"{level:g}. The policy rests on the wear going on as it did before."
            )
        elif short and len(comparison.diagnostics) == 1:
            warnings.append(
                f"{len(short)} of {ends.count} failures of '{name}' came before it reached the failure level "
                f"{level:g}. The policy cannot prevent such failures, and its cost leaves them out."
            )
    return warnings
