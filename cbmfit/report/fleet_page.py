"""A fleet in the terminal, and its index page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import count_of, number, per_time, percent
from cbmfit.report.figure import BLUE, GREY, RED, embedded, label
from cbmfit.report.templates import filled
from cbmfit.report.views import Grid, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cbmfit.api.fleet.result import Fleet

Row = Mapping[str, Any]
MOST_SHOWN = 30


def _values(row: Row) -> str:
    own = {key.removeprefix("policy."): value for key, value in row.items() if key.startswith("policy.")}
    return ", ".join(f"{key} {number(float(value), 3)}" for key, value in own.items())


def _with_range(row: Row, value: str, stem: str) -> str:
    if row[value] is None:
        return ""
    shown = percent if stem == "saving" else lambda cost: number(cost, 3)
    if row[f"{stem}_low"] is None:
        return shown(float(row[value]))
    return "{} ({} to {})".format(*(shown(float(row[key])) for key in (value, f"{stem}_low", f"{stem}_high")))


def _cells(row: Row) -> dict[str, Any]:
    cost, saving = _with_range(row, "cost_rate", "cost"), _with_range(row, "saving", "saving")
    return {**row, "settings": _values(row), "cost": cost, "saves": saving}


def _cost_title(rows: Sequence[Row]) -> str:
    units = {row["time_unit"] for row in rows if row["model"]}
    return f"cost {per_time(units.pop() if len(units) == 1 else None)}"


def _opening(rows: Sequence[Row]) -> list[str]:
    fitted, planned = (sum(row[key] is not None for row in rows) for key in ("model", "policy"))
    of = f"of {count_of(len(rows), 'group')}"
    sentences = [f"There is a policy for {planned:,} {of}." if planned else f"There is a model for {fitted:,} {of}."]
    states = Counter(row["status"] for row in rows)
    short = {"failed": "could not be analysed", "no policy": "cannot keep the plan's limits"}
    short["not finished"] = "did not finish; run the same command again to go on"
    sentences += [f"{count_of(states[key], 'group')} {words}." for key, words in short.items() if states[key]]
    kinds = Counter(row["kind"] for row in rows if row["kind"])
    sentences.append(f"The models chosen: {', '.join(f'{kind} for {count:,}' for kind, count in kinds.most_common())}.")
    if savings := [row for row in rows if row["saving_low"] is not None]:
        better = sum(float(row["saving_low"]) > 0 for row in savings)
        worse = sum(float(row["saving_high"]) < 0 for row in savings)
        verdicts = {
            "cheaper than": better,
            "dearer than": worse,
            "not shown to differ from": len(savings) - better - worse,
        }
        sentences += [
            f"In {count_of(count, 'group')} the policy is {words} the cheapest baseline."
            for words, count in verdicts.items()
            if count
        ]
    if not planned and not states["no policy"]:
        sentences.append("For policies, give --plan one plan for all groups, or a folder with one for each.")
    return sentences


def fleet_view(fleet: "Fleet") -> View:
    rows = [_cells(row) for row in fleet._rows()]
    header = fleet.by, "model", "policy", "against", "cost rate (90 %)", "saves (90 %)"
    cells = [
        (
            *(row["group"][:48], row["kind"] or row["status"], row["settings"] or row["policy"] or ""),
            *(row["baseline"] or "", row["cost"], row["saves"]),
        )
        for row in rows[:MOST_SHOWN]
    ]
    width = 6 if any(row["policy"] for row in rows) else 2
    headline, *rest = _opening(rows)
    parts: list[str | Grid] = [Grid(header[:width], [row[:width] for row in cells], words=4)]
    parts += [f"... and {len(rows) - MOST_SHOWN:,} more."] * (len(rows) > MOST_SHOWN) + [" ".join(rest)]
    parts += ["Wrote " + ", ".join(map(str, fleet.files.values()))] * bool(fleet.files)
    return View(headline, parts, fleet.warnings)


def _draw_savings(figure: "Figure", rows: Sequence[Row]) -> None:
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


def render_fleet(fleet: "Fleet") -> str:
    rows = [_cells(row) for row in fleet._rows()]
    saving = sorted((row for row in rows if isinstance(row["saving"], float)), key=lambda row: -row["saving"])
    drawn = saving[: MOST_SHOWN // 2] + saving[-MOST_SHOWN // 2 :] if len(saving) > MOST_SHOWN else saving
    return filled(
        "fleet.html.jinja",
        title=f"Fleet report, by {fleet.by}",
        about=f"{count_of(len(rows), 'group')}, with {sum(row['units'] or 0 for row in rows):,} units",
        opening=_opening(rows),
        warnings=fleet.warnings,
        notes=fleet.notes,
        by=fleet.by,
        rows=rows,
        planned=any(row["policy"] for row in rows),
        cost_title=_cost_title(rows),
        plot=embedded(_draw_savings, 0.9 + 0.22 * len(drawn), drawn) if len(drawn) > 1 else None,
        ends=MOST_SHOWN // 2 if len(drawn) < len(saving) else 0,
    )
