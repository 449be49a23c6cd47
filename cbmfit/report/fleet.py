"""The summary of a fleet, and its index page."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from cbmfit.core.text import count_of, number, per_time, percent
from cbmfit.report.views import Part, Plot, TextTable, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = Mapping[str, Any]
"""One group, with the columns that docs/fleets.md describes."""
MOST_SHOWN = 30
SHORTFALLS = {
    "failed": "could not be analysed",
    "no policy": "cannot keep the plan's limits",
    "not finished": "did not finish; run the same command again to go on",
}


class FleetResult(Protocol):
    """What is needed of `cbmfit.Fleet`, which lies in a higher layer."""

    notes: Sequence[str]

    def to_dict(self) -> dict[str, Any]: ...


def _with_interval(text: Callable[[float], str], value: Any, low: Any, high: Any) -> str:
    if value is None:
        return ""
    return text(float(value)) if low is None else f"{text(float(value))} ({text(float(low))} to {text(float(high))})"


def _with_texts(row: Row) -> Row:
    """Return a row with its policy's settings, its cost and its saving as text."""
    values = {key.removeprefix("policy."): value for key, value in row.items() if key.startswith("policy.")}
    return {
        **row,
        "settings": ", ".join(f"{key} {number(float(value), 3)}" for key, value in values.items()),
        "cost": _with_interval(lambda cost: number(cost, 3), row["cost_rate"], row["cost_low"], row["cost_high"]),
        "saves": _with_interval(percent, row["saving"], row["saving_low"], row["saving_high"]),
    }


def _opening(rows: Sequence[Row]) -> list[str]:
    """Return a headline, and the sentences under it."""
    fitted, planned = (sum(row[key] is not None for row in rows) for key in ("model", "policy"))
    of = f"of {count_of(len(rows), 'group')}"
    sentences = [f"There is a policy for {planned:,} {of}." if planned else f"There is a model for {fitted:,} {of}."]
    statuses = Counter(row["status"] for row in rows)
    sentences += [f"{count_of(statuses[key], 'group')} {words}." for key, words in SHORTFALLS.items() if statuses[key]]
    kinds = Counter(row["kind"] for row in rows if row["kind"])
    sentences.append(f"The models chosen: {', '.join(f'{kind} for {count:,}' for kind, count in kinds.most_common())}.")
    savings = [row for row in rows if row["saving_low"] is not None]
    better = sum(float(row["saving_low"]) > 0 for row in savings)
    worse = sum(float(row["saving_high"]) < 0 for row in savings)
    unclear = len(savings) - better - worse
    for words, count in ("cheaper than", better), ("more expensive than", worse), ("not shown to differ from", unclear):
        if count:
            sentences.append(f"In {count_of(count, 'group')} the policy is {words} the cheapest baseline.")
    if not planned and not statuses["no policy"]:
        sentences.append("For policies, give --plan one plan for all groups, or a folder with one for each.")
    return sentences


def fleet_view(fleet: FleetResult) -> View:
    document = fleet.to_dict()
    rows, cells = document["groups"], []
    for row in map(_with_texts, rows[:MOST_SHOWN]):
        model, policy = row["kind"] or row["status"], row["settings"] or row["policy"] or ""
        cells.append((row["group"][:48], model, policy, row["baseline"] or "", row["cost"], row["saves"]))
    table = TextTable(
        (document["by"], "model", "policy", "against", "cost rate (90 %)", "saves (90 %)"), cells, words=4
    )
    parts: list[Part] = [table if any(row["policy"] for row in rows) else table.columns(range(2))]
    if len(rows) > MOST_SHOWN:
        parts.append(f"... and {len(rows) - MOST_SHOWN:,} more.")
    headline, *sentences = _opening(rows)
    parts.append(" ".join(sentences))
    if document["files"]:
        parts.append("Wrote " + ", ".join(document["files"].values()))
    return View(headline, parts, document["warnings"])


def _draw_savings(figure: "Figure", rows: Sequence[Row]) -> None:
    from cbmfit.report.figure import BLUE, GREY, RED, label

    axes = figure.subplots()
    for place, row in enumerate(rows):
        saving = 100 * float(row["saving"])
        low, high = (saving if row[key] is None else 100 * float(row[key]) for key in ("saving_low", "saving_high"))
        colour = BLUE if low > 0 else RED if high < 0 else GREY
        axes.plot([low, high], [place, place], color=colour, linewidth=1.5)
        axes.plot([saving], [place], "o", color=colour, markersize=4)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [label(row["group"]) for row in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="saving against the cheapest baseline (%), with its 90 % range")


def fleet_page(fleet: FleetResult) -> str:
    from cbmfit.report.templates import filled

    document = fleet.to_dict()
    rows = list(map(_with_texts, document["groups"]))
    saving = sorted((row for row in rows if isinstance(row["saving"], float)), key=lambda row: -row["saving"])
    drawn = saving[: MOST_SHOWN // 2] + saving[-MOST_SHOWN // 2 :] if len(saving) > MOST_SHOWN else saving
    time_units = {row["time_unit"] for row in rows if row["model"]}
    return filled(
        "fleet.html.jinja",
        title=f"Fleet report, by {document['by']}",
        about=f"{count_of(len(rows), 'group')}, with {sum(row['units'] or 0 for row in rows):,} units",
        opening=_opening(rows),
        warnings=document["warnings"],
        notes=fleet.notes,
        by=document["by"],
        rows=rows,
        planned=any(row["policy"] for row in rows),
        cost_title=f"cost {per_time(time_units.pop() if len(time_units) == 1 else None)}",
        savings=Plot(_draw_savings, 0.9 + 0.22 * len(drawn), drawn) if len(drawn) > 1 else None,
        ends=MOST_SHOWN // 2 if len(drawn) < len(saving) else 0,
    )
