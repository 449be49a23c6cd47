"""The plan for a model of wear that `analyze` leaves to be filled in. It suggests levels, and invents no costs."""

import json
import math
from collections.abc import Mapping
from textwrap import fill
from typing import TYPE_CHECKING

from cbmfit.core.text import number, per_time, printable
from cbmfit.models.base import Model
from cbmfit.models.threshold.model import has_assumed_spread

if TYPE_CHECKING:
    from cbmfit.models.process.stress import Condition
    from cbmfit.selection.comparison import Comparison

TEMPLATE = """\
# Fill in the costs, check the failure level, and run analyze again with --plan and this file.
# Levels and times are in the units of the readings. Costs are in any one currency.

[system]
{suggestions}
{levels}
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


def learnt_level_sentence(model: Model, name: str) -> str:
    """Return what the model has learnt of the level at which a component fails."""
    low, median, high = (number(level, 3) for level in sorted(model.levels_at_failure(name, [0.05, 0.5, 0.95])))
    if has_assumed_spread(model, name):
        return f"Without a failure level, 90 % of the lives of {name} are assumed to fail at {low} to {high}."
    if low == high:
        return f"By its recorded failures, {name} fails at a level of {median}."
    return (
        f"By its recorded failures, {name} fails at a median level of {median}, and 90 % of lives at {low} to {high}."
    )


def _needs_no_level(model: Model, name: str) -> bool:
    """Return whether the model has learnt a component's failures from enough of them to suggest giving no level."""
    return name in model.learnt_failures and not has_assumed_spread(model, name)


def suggested_levels(comparison: "Comparison") -> list[str]:
    """Return a sentence for each component, which suggests a failure level, or none, and says what that rests on."""
    model, sentences = comparison.best, []
    for name, diagnostics in comparison.diagnostics.items():
        if _needs_no_level(model, name):
            sentences.append(
                f"{learnt_level_sentence(model, name)} It needs no failure level; one that is given holds."
            )
            continue
        ends = diagnostics.ends
        how = {"failure": "failed", "replacement": "were replaced", "end": "were last read"}[ends.ending]
        if ends.at_all_stages:
            sentences.append(
                f"The data suggest no failure level for {name}: its lives {how} at all stages of wear, from "
                f"{number(ends.lowest, 3)} to {number(ends.highest, 3)}. Take one from a standard or from experience."
            )
            continue
        if ends.count == 1:
            basis = f"where its one life {how.replace('were', 'was')}; one life cannot show how much that varies."
        else:
            span = f"from {number(ends.lowest, 3)} to {number(ends.highest, 3)}"
            basis = f"the median of the levels at which {ends.count} lives {how}, {span}."
        if ends.ending != "failure":
            basis += f" That is a failure level only if {'it' if ends.count == 1 else 'they'} ran to failure."
        if name in model.learnt_failures:
            basis += f" {learnt_level_sentence(model, name)}"
        sentences.append(f"Suggested failure level for {name}: {number(ends.median, 3)}, {basis}")
    return sentences


def toml_key(name: str) -> str:
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_table(levels: Mapping[str, float]) -> str:
    return "{" + ", ".join(f"{toml_key(name)} = {level}" for name, level in levels.items()) + "}"


def wear_plan(comparison: "Comparison") -> str:
    model, levels = comparison.best, {}
    for name, diagnostics in comparison.diagnostics.items():
        level = model.levels_at_failure(name, [0.5])[0] if _needs_no_level(model, name) else diagnostics.ends.median
        rise = abs(level - model.components[name].start) or abs(level) or 1.0
        levels[name] = round(float(level), 2 - math.floor(math.log10(rise)))
    needed = {name: level for name, level in levels.items() if not _needs_no_level(model, name)}
    value = _toml_table(needed or levels) if len(levels) > 1 else next(iter(levels.values()))
    comments = (
        fill(printable(text), 110, initial_indent="# ", subsequent_indent="# ") for text in suggested_levels(comparison)
    )
    line = f"failure_level = {value}" if needed else f"# failure_level = {value}"
    if any(diagnostics.ends.at_all_stages for diagnostics in comparison.diagnostics.values()):
        line = f"# failure_level = {value}    # only the median of the last readings: put in your own"
    return TEMPLATE.format(
        suggestions="\n".join(comments),
        levels=line,
        per_time=printable(per_time(model.time_unit)),
    )


def conditions_plan(conditions: Mapping[str, "Condition"]) -> str:
    """Return the table of a plan in which the user gives the operating conditions, if the model has any."""
    text = "\n[conditions]\n# Take the # off, and put in the value to decide for.\n" if conditions else ""
    for name, known in conditions.items():
        text += f"# {toml_key(name)} = {known.reference:g}    # the data run from {known.low:g} to {known.high:g}\n"
    return text
