"""The summary of the health indicators that `features` extracted."""

from cbmfit.core.text import count_of, number
from cbmfit.indicators.result import Features
from cbmfit.report.views import Part, TextTable, View

MOST_INDICATORS = 12


def features_view(result: Features) -> View:
    rows = [
        (name, f"{trend:+.2f}", f"{low:+.2f} to {high:+.2f}", number(growth, 3), number(spread, 2))
        for name, trend, low, high, growth, spread in result.ranking[:MOST_INDICATORS].itertuples(index=False)
    ]
    table = TextTable(("indicator", "trend", "95 % interval", "last over first", "spread at the end"), rows)
    has_units = "unit" in result.table
    parts: list[Part] = ["There are too few rows to say which indicator trends."]
    if rows:
        parts = [
            f"The best {len(rows)} by trend, which is Kendall's tau with time: 1 always rises, and -1 always falls.",
            table if has_units else table.columns(range(4)),
        ]
    count = len(result.table.columns) - (2 if has_units else 1)
    return View(f"{count_of(len(result.table), 'row')} of {count} indicators", parts, result.warnings)
