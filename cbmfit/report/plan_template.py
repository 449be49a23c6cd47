"""The plan that `analyze` leaves for the user to fill in. It suggests levels, and invents no costs."""

import json
import math
from textwrap import fill

from cbmfit.core.text import per_time, printable
from cbmfit.models.repair.model import InteractionModel
from cbmfit.report.display import suggestion
from cbmfit.selection.comparison import Comparison
from cbmfit.selection.repair.study import RepairStudy

TEMPLATE = """\
# Fill in the costs, check the failure level, and run analyze again with --plan and this file.
# Levels and times are in the units of the readings. Costs are in any one currency.

[system]
{suggestions}
failure_level = {levels}
# structure = "series"      # or "parallel", or {{k = 2}} working out of n
# failures = "hidden"       # found at the next inspection; or "announced"

[costs]
# Take the # off each line that applies, and put in your own figure. A cost left out is 0.
# inspection = 10           # one inspection of one component
# preventive = 500          # replacing a component that still works
# corrective = 2000         # replacing one that has failed, with all that the failure costs
# downtime = 100            # {per_time} while the system is down
# duration = 0              # how long a replacement stops the system, charged as downtime
# setup_saving = 0          # saved for each further component that is replaced at the same time

[policy]
kind = "threshold"          # or "opportunistic", "periodic" and more: optimize --policies all ranks them
# interval = 100            # a value given here is kept; those left out are searched
# preventive = 1            # the level at which to replace

[limits]
# failure_probability = 0.01    # the highest share of lives that may end in failure
# availability = 0.999          # the lowest share of time that the system must be up
# intervals = [24, 168, 720]    # the inspection intervals that are possible
# lead_time = 48                # from deciding on a replacement to making it
"""
HAZARD = """
# To go by the risk of failing instead, remove the failure level and set the kind to "control-limit" (one component,
# replaced when it fails), or to "hazard-limit" (failures are repaired) with the costs `repair` and `replacement`.
"""
REPAIRS = """\
# Fill in the costs, and run analyze again with --plan and this file.
# Times are in the units of the log. Costs are in any one currency.
{system}
[costs]
# Take the # off each line, and put in your own figure.
# repair = 100              # one failure that is repaired
# preventive = 1000         # replacing the system at the planned age or count{corrective}

[policy]
kind = "age"                # or "count" or "age-count": optimize --policies all ranks them
# age = 100                 # a value given here is kept; those left out are searched
"""


def _for_repairs(study: RepairStudy) -> str:
    if not isinstance(study.model, InteractionModel):
        return REPAIRS.format(system="", corrective="")
    scale = study.model.degrading.wear_scale()
    worst = max(
        scale.wear(life.level[: len(life.level) - (life.ending == "failure")]).max(initial=-math.inf)
        for life in study.readings.systems
    )
    return REPAIRS.format(
        system="\n[system]\n# Check this. It lies just past the worst reading of a system that still worked.\n"
        f"failure_level = {float(scale.level(worst + 1e-3 * abs(worst))):.4g}\n",
        corrective="\n# corrective = 3000         # replacing it after it has failed as a whole",
    )


def plan_template(comparison: Comparison) -> str:
    if comparison._repairs:
        return _for_repairs(comparison._repairs)
    levels, comments = {}, []
    for name, checks in comparison._checks.items():
        level = checks.ends.median
        rise = abs(level - comparison.best.components[name].start) or abs(level) or 1.0
        levels[name] = round(level, 2 - math.floor(math.log10(rise)))
        comments.append(
            fill(printable(suggestion(name, checks.ends)), 110, initial_indent="# ", subsequent_indent="# ")
        )
    known = getattr(comparison.best, "conditions", {})
    keys = {name: json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f") for name in (*levels, *known)}
    conditions = "\n[conditions]\n# Take the # off, and put in the value to decide for.\n" * bool(known) + "".join(
        f"# {keys[name]} = {own.reference:g}    # the data run from {own.low:g} to {own.high:g}\n"
        for name, own in known.items()
    )
    table = "{" + ", ".join(f"{keys[name]} = {level}" for name, level in levels.items()) + "}"
    return (TEMPLATE + HAZARD * bool(comparison._hazards)).format(
        suggestions="\n".join(comments),
        levels=table if len(levels) > 1 else next(iter(levels.values())),
        per_time=printable(per_time(comparison.best.time_unit)),
    ) + conditions
