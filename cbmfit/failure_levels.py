"""Checks of a plan's failure levels against the readings."""

from collections.abc import Mapping

import numpy as np

from cbmfit.errors import InputError
from cbmfit.models.paths import direction
from cbmfit.models.process import check_conditions
from cbmfit.policy.plan import Plan
from cbmfit.policy.setting import check_plan, failure_levels
from cbmfit.readings import Readings
from cbmfit.selection.comparison import Comparison


def checked_levels(plan: Plan, readings: Readings) -> dict[str, float]:
    """The plan's failure levels, once it is clear that the plan suits these readings: before the long work."""
    names = tuple(readings.components)
    check_plan(plan, names)
    if plan.conditions and not readings.stress:
        raise InputError(f"The plan has [conditions]. Name their columns with --stress {','.join(plan.conditions)}.")
    check_conditions(plan.conditions, readings.stress, readings.stress)
    levels = dict(zip(names, failure_levels(plan, names), strict=True))
    for name, lives in readings.components.items():
        sign, youngest = direction(lives), min(life.age[0] for life in lives)
        start = float(np.median([life.level[0] for life in lives]))
        if youngest == 0 and sign * (levels[name] - start) <= 0:
            raise InputError(
                f"'{name}' starts at about {start:.4g} and {'rises' if sign > 0 else 'falls'}, so it does not wear "
                f"towards the plan's failure level {levels[name]:g}. Give the level in the readings' own units."
            )
    return levels


def level_warnings(comparison: Comparison, levels: Mapping[str, float]) -> list[str]:
    doubts = []
    for name, level in levels.items():
        part, ends = comparison.best.components[name], comparison._checks[name].ends
        scale, lives = part._scale(), comparison._readings.components[name]
        start, limit = scale.wear(part.start), scale.wear(level)
        seen = max(scale.wear(life.level).max() for life in lives)
        short = [life for life in lives if life.ending == "failure" and scale.wear(life.level).max() < limit]
        if limit - start > 1.25 * (seen - start):
            doubts.append(
                f"No reading of '{name}' goes past {float(scale.level(seen)):.4g}, well short of the failure level "
                f"{level:g}. The policy rests on the wear going on as it did before."
            )
        elif short and len(levels) == 1:
            doubts.append(
                f"{len(short)} of {ends.count} failures of '{name}' came before it reached the failure level "
                f"{level:g}. The policy cannot prevent such failures, and its cost leaves them out."
            )
    return doubts
