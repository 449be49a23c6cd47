"""The summaries of a policy and of a sensitivity analysis, for the terminal, a notebook and the report."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import number, per_time, percent
from cbmfit.policy.rules.registry import RULES
from cbmfit.report.policy.uncertainty import (
    failure_verb,
    is_always_repaired,
    limit_sentences,
    other_baselines,
    uncertainty_sentences,
)
from cbmfit.report.views import Part, TextTable, View

if TYPE_CHECKING:
    from cbmfit.policy.result import PolicyResult
    from cbmfit.policy.sensitivity import Sensitivity


def cost_sentence(result: "PolicyResult") -> str:
    text = f"It costs {number(result.cost_rate)} {per_time(result.time_unit)}"
    if result.method == "simulation":
        text += f" (simulation error {number(result.standard_error, 2)})"
    if result.cost_interval:
        low, high = (number(end, 3) for end in result.cost_interval)
        text += f", with a 90 % interval of {low} to {high} from the uncertainty of the parameters"
    if result.repairs_per_life is not None:
        text += f". A life has {number(result.repairs_per_life, 3)} repairs on average"
        if result.failure_probability:
            text += f", and {percent(result.failure_probability)} end in the system's failure"
        if result.availability < 1:
            text += f". The system is up {percent(result.availability)} of the time"
    if result.repairs_per_life is not None or result.mean_life is not None:
        return f"{text}."
    if (verb := failure_verb(result.policy)) != "fail":
        return f"{text}. {percent(result.failure_probability).capitalize()} of lives {verb}."
    return (
        f"{text}. {percent(result.failure_probability).capitalize()} of lives end in failure, and the system is up "
        f"{percent(result.availability)} of the time."
    )


def baseline_table(result: "PolicyResult") -> TextTable:
    rows = [(f"{result.policy['kind']} (this policy)", result.cost_rate, result.failure_probability, "")]
    if result.full_cost_rate is not None:
        rows.append(("the same, paying for its last failure", result.full_cost_rate, math.nan, ""))
    for name, each in other_baselines(result).items():
        label, saving = name, percent(each.saving)
        value = each.policy.get("interval", each.policy.get("age", each.policy.get("count", math.inf)))
        values = dict.fromkeys(value.values() if isinstance(value, Mapping) else [value])
        if max(values) < math.inf:
            label += f", {'every' if 'interval' in each.policy else 'at'} {' and '.join(map(number, values))}"
        if each.on_bound:
            label += " (search bound)"
        if each.within_limits is False:
            label += " (breaks the limits)"
        if each.saving_error >= 5e-4:
            saving += f" ± {100 * each.saving_error:.1f}"
        if each.saving_interval:
            saving += " ({} to {})".format(*map(percent, each.saving_interval))
        rows.append((label, each.cost_rate, each.failure_probability, saving))
    saves = "this policy saves (90 % range)" if result.cost_interval else "this policy saves"
    header = "policy", f"cost {per_time(result.time_unit)}", f"lives that {failure_verb(result.policy)}", saves
    cells = [(label, number(cost), percent(failing), saving) for label, cost, failing, saving in rows]
    table = TextTable(header, cells).without_empty_columns()
    return table.without_column(2) if is_always_repaired(result) else table


def bound_notes(result: "PolicyResult") -> list[str]:
    baselines = other_baselines(result)
    notes = [
        f"The {name} baseline has no best value: its cost still falls at the end of the search."
        for name, each in baselines.items()
        if each.on_bound
    ]
    if unquoted := [name for name, each in baselines.items() if math.isnan(each.saving)]:
        notes.append(
            f"No saving is quoted against {' or '.join(unquoted)}, as one of the costs compared rests on leaving a "
            "failed system down."
        )
    return notes


def map_parts(policy: Mapping[str, Any]) -> list[Part]:
    """Return a coarse view of a map of actions over two components, across the levels where the action changes."""
    if len(edges := policy.get("map", {}).get("edges", {})) < 2:
        return []
    (first, down), (second, across) = edges.items()

    def shown(own: Sequence[float]) -> list[tuple[str, int]]:
        bands = sorted({round(k * (len(own) - 1) / 8) for k in range(9)} if own else ())
        return [("new", 0), *((number(own[k], 3), k + 1) for k in bands), ("failed", len(own) + 1)]

    rows = [
        (level, *(".12B"[int(policy["map"]["actions"][a][b])] for _, b in shown(across))) for level, a in shown(down)
    ]
    key = f"Rows are readings of {first}, and columns of {second}. Replace: 1 {first}, 2 {second}, B both."
    return [key, TextTable(("", *(level for level, _ in shown(across))), rows)]


def ignoring_sentence(ignoring: Mapping[str, Any], time_unit: str | None) -> str:
    error = f" (simulation error {number(ignoring['standard_error'], 2)})" if ignoring["standard_error"] else ""
    return (
        f"A policy that ignores the dependence would promise {number(ignoring['promised_cost_rate'])} "
        f"{per_time(time_unit)} and cost {number(ignoring['cost_rate'])}{error}, which is "
        f"{percent(abs(ignoring['excess']))} {'more' if ignoring['excess'] >= 0 else 'less'} than this one if the "
        "fitted parameters are right."
    )


def sensitivity_view(result: "Sensitivity") -> View:
    table = result.summary().drop(columns="availability")
    lives = f"lives that {failure_verb(result.policy)}"
    header = ("key", "value", "cost", "error", lives, "cost if unchanged", *table.columns[6:])
    rows = [
        (key, number(value, 6), number(cost), number(error, 2), percent(failing), number(kept), *map(number, rest))
        for key, value, cost, error, failing, kept, *rest in table.itertuples(index=False, name=None)
    ]
    words = f"As things stand it costs {number(result.cost_rate)} {per_time(result.time_unit)}."
    words += " 'If unchanged' keeps that policy."
    kind, shown = result.policy["kind"], TextTable(header, rows)
    if "repairs" in RULES[kind].models and not table["failure_probability"].any():  # No failure ends a life.
        shown = shown.without_column(4)
    return View(f"The best {kind} policy at each value", [shown, words], result.warnings)


def rival_parts(result: "PolicyResult") -> list[Part]:
    """Return the ranking of the policies that were searched, and why others were left out."""
    rows, notes = [], [f"Not ranked, {kind}: {reason}." for kind, reason in (result.not_ranked or {}).items()]
    for place, rival in enumerate(result.ranking or ()):
        label, excess, interval = f"{rival.kind} (search bound)" if rival.on_bound else rival.kind, "", ""
        if place:
            label = f"{label} (tied)" if rival.tied else label
            excess = f"{number(rival.excess, 3)} ± {number(rival.excess_error, 2)}"
            interval = " to ".join(number(end, 2) for end in rival.excess_interval or ())
        cost = f"{number(rival.cost_rate)} ± {number(rival.standard_error, 2)}".removesuffix(" ± 0")
        rows.append((label, cost, percent(rival.failure_probability), excess, interval))
    if not rows:
        return []
    lives = f"lives that {failure_verb(result.policy)}"
    header = ("policy", f"cost {per_time(result.time_unit)}", lives, "costs more by", "90 % interval")
    table = TextTable(header, rows).columns(range(5 if result.cost_interval else 4))
    if is_always_repaired(result):
        table = table.without_column(2)
    return ["Each policy at its best; ± is the simulation's error:", table, *notes]


def policy_view(result: "PolicyResult") -> View:
    split = ", ".join(f"{name.replace('_', ' ')} {number(cost, 3)}" for name, cost in result.cost_split.items() if cost)
    parts = [result.instruction, *map_parts(result.policy), cost_sentence(result)]
    parts += [*uncertainty_sentences(result), *limit_sentences(result), f"Cost split: {split or 'none'}."]
    if result.mean_life and is_always_repaired(result):
        parts.append(f"The mean time to a new system's first failure is {number(result.mean_life)}.")
    elif result.mean_life:
        parts.append(f"The mean life of a new system, with no planned replacement, is {number(result.mean_life)}.")
    parts += [baseline_table(result), *bound_notes(result), *rival_parts(result)]
    return View(f"Policy: {result.policy['kind']}, by {result.method}", parts, result.warnings)
