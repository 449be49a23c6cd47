"""Summaries of policies."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import number, per_time, percent
from cbmfit.report.policy.uncertainty import limit_sentences, uncertainty_sentences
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
        text += f", and between {low} and {high} at 90 % given the doubt about the parameters"
    if result.mean_life is not None or result.repairs_per_life is not None:
        repairs = result.repairs_per_life
        text += "." if repairs is None else f". A life has {number(repairs, 3)} repairs on average"
        failing = f", and {percent(result.failure_probability)} end in the system's failure"
        return text + (failing * bool(result.failure_probability) + ".") * (repairs is not None)
    if result.policy.get("repairs", "none") != "none":
        return f"{text}. {percent(result.failure_probability).capitalize()} of lives need a repair."
    return (
        f"{text}. {percent(result.failure_probability).capitalize()} of lives end in failure, and the system is up "
        f"{percent(result.availability)} of the time."
    )


def baseline_table(result: "PolicyResult") -> TextTable:
    rows = [(f"{result.policy['kind']} (this policy)", result.cost_rate, result.failure_probability, "")]
    if result.full_cost_rate is not None:
        rows.append(("the same, paying for its last failure", result.full_cost_rate, math.nan, ""))
    for name, each in result.baselines.items():
        every = each.policy.get("interval", each.policy.get("age", each.policy.get("count")))
        times = dict.fromkeys(every.values() if isinstance(every, Mapping) else [every] if every else [])
        timed = times and max(times) < math.inf
        label = (
            f"{name}, {'at' if name in ('age', 'count') else 'every'} {' and '.join(map(number, times))}"
            if timed
            else name
        )
        saving = percent(each.saving) + (f" ± {100 * each.saving_error:.1f}" if each.saving_error >= 5e-4 else "")
        label += " (search bound)" * bool(each.on_bound) + " (breaks the limits)" * (each.within_limits is False)
        saving += " ({} to {})".format(*map(percent, each.saving_interval)) if each.saving_interval else ""
        rows.append((label, each.cost_rate, each.failure_probability, saving))
    header = (
        "policy",
        f"cost {per_time(result.time_unit)}",
        "lives that fail",
        "this policy saves" + " (90 % range)" * bool(result.cost_interval),
    )
    return TextTable(header, [(label, number(cost), percent(failing), saving) for label, cost, failing, saving in rows])


def bound_notes(result: "PolicyResult") -> list[str]:
    notes = [
        f"The {name} baseline has no best value: its cost still falls at the end of the search."
        for name, each in result.baselines.items()
        if each.on_bound
    ]
    if unquoted := [name for name, each in result.baselines.items() if math.isnan(each.saving)]:
        notes.append(
            f"No saving is quoted against {' or '.join(unquoted)}, as one of the costs compared rests on leaving a "
            "failed system down."
        )
    return notes


def map_parts(policy: Mapping[str, Any]) -> list[Part]:
    """A coarse view of a map of actions over two components, across the levels where the action changes."""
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
    header = ("key", "value", "cost", "error", "lives that fail", "cost if unchanged", *table.columns[6:])
    rows = [
        (key, number(value, 6), number(cost), number(error, 2), percent(failing), number(kept), *map(number, rest))
        for key, value, cost, error, failing, kept, *rest in table.itertuples(index=False, name=None)
    ]
    words = f"As things stand it costs {number(result.cost_rate)} {per_time(result.time_unit)}."
    words += " 'If unchanged' keeps that policy."
    return View(
        f"The best {result.policy['kind']} policy at each value", [TextTable(header, rows), words], result.warnings
    )


def rival_parts(result: "PolicyResult") -> list[Part]:
    rows = [
        (
            each.kind + " (search bound)" * bool(each.on_bound) + " (tied)" * (each.tied and place > 0),
            f"{number(each.cost_rate)} ± {number(each.standard_error, 2)}".removesuffix(" ± 0"),
            percent(each.failure_probability),
            f"{number(each.excess, 3)} ± {number(each.excess_error, 2)}" * (place > 0),
            " to ".join(number(end, 2) for end in each.excess_interval or ()) * (place > 0),
        )
        for place, each in enumerate(result.ranking or ())
    ]
    header = ("policy", f"cost {per_time(result.time_unit)}", "lives that fail", "dearer by", "90 % given the fit")
    shown = 5 if result.cost_interval else 4
    parts: list[Part] = [
        "Each policy at its best; ± is the simulation's error:",
        TextTable(header[:shown], [row[:shown] for row in rows]),
    ]
    return parts * bool(rows) + [f"Not ranked, {kind}: {reason}." for kind, reason in (result.not_ranked or {}).items()]


def policy_view(result: "PolicyResult") -> View:
    split = ", ".join(f"{name.replace('_', ' ')} {number(cost, 3)}" for name, cost in result.cost_split.items() if cost)
    parts = (
        result.instruction,
        *map_parts(result.policy),
        cost_sentence(result),
        *uncertainty_sentences(result),
        *limit_sentences(result),
        f"Cost split: {split or 'none'}.",
        *[f"The mean life of a new system, with no planned replacement, is {number(result.mean_life or 0)}."]
        * bool(result.mean_life),
        baseline_table(result),
    )
    notes = *bound_notes(result), *rival_parts(result)
    return View(f"Policy: {result.policy['kind']}, by {result.method}", (*parts, *notes), result.warnings)
