"""A model's recipe: each sensor's weight in a health index, why others were dropped, and the regimes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cbmfit.core.readings import Life, Readings
from cbmfit.core.recipe import HealthIndex, SensorRecipe, Term
from cbmfit.core.text import listed, number
from cbmfit.report.blocks import Block, Note, Picture, Section
from cbmfit.report.views import Part, Plot, TextTable

MOST_BARS, MOST_LIVES, MOST_POINTS = 25, 30, 300


def recipe_parts(recipe: SensorRecipe | None) -> Iterator[Part]:
    """Yield what a model's summary says of its recipe."""
    if recipe is None:
        return
    for name, index in recipe.indexes.items():
        yield _opening(name, index)
        yield _weight_table(index)
        yield from _dropped(index)
    if recipe.regimes.columns:
        yield recipe.regimes.description()


def recipe_sections(readings: Readings) -> list[Section]:
    """Return the report's section on how the levels were made from the raw columns, if they were."""
    if (recipe := readings.recipe) is None:
        return []
    blocks: list[Block] = []
    for name, index in recipe.indexes.items():
        height = max(3.0, 1 + 0.18 * min(len(index.terms), MOST_BARS))
        plot = Plot(draw_index, height, name, index, readings)
        blocks += [_opening(name, index), Picture(plot, f"The sensors' shares of {name}, and {name} over each life")]
        blocks += [_weight_table(index), *_dropped(index)]
    if recipe.regimes.columns:
        blocks.append(recipe.regimes.description())
    if recipe.indexes:
        blocks.append(
            Note(
                "A share is the part of the rise from 0 to 1 that a sensor gives. A negative one cancels something in "
                "the others, such as a difference between failure modes. A weight is per unit of the sensor, or of its "
                "log, and |x| is the distance of x from new. The intervals come from resampling the units."
            )
        )
    return [Section("sensors", "The health index" if recipe.indexes else "The operating regime", blocks, "data")]


def _opening(name: str, index: HealthIndex) -> str:
    unsure = "" if index.terms[0].interval else " There are too few units to say how sure the weights are."
    return (
        f"The health index {name} fuses {len(index.sensors)} of {len(index.sensors) + len(index.dropped)} sensors. On "
        f"average it is 0 when new and 1 at {'failure' if index.scaled_to == 'failure' else 'the last reading'}, and "
        f"its noise is {number(index.noise_sd, 2)}.{unsure}"
    )


def _by_share(index: HealthIndex) -> list[Term]:
    return sorted(index.terms, key=lambda term: -term.weight * term.change)


def _share_interval(term: Term) -> list[float]:
    return sorted(end * term.change for end in term.interval or ())


def _weight_table(index: HealthIndex) -> TextTable:
    rows = []
    for term in _by_share(index):
        name = f"{term.label}, in logs" if index.sensors[term.sensor].log else term.label
        shares = " to ".join(f"{100 * share:.1f}" for share in _share_interval(term))
        error = "" if term.standard_error is None else number(term.standard_error, 2)
        rows.append((name, number(term.weight, 3), error, f"{100 * term.weight * term.change:.1f}", shares))
    return TextTable(("sensor", "weight", "standard error", "share, %", "95 % interval"), rows).without_empty_columns()


def _dropped(index: HealthIndex) -> Iterator[str]:
    reasons: dict[str, list[str]] = {}
    for sensor, reason in index.dropped.items():
        reasons.setdefault(reason, []).append(sensor)
    if reasons:
        yield f"Not used: {'; '.join(f'{listed(sensors, 30)} ({reason})' for reason, sensors in reasons.items())}."


def draw_index(figure: Any, name: str, index: HealthIndex, readings: Readings) -> None:
    """Draw the largest shares with their intervals, and the index over some lives."""
    from cbmfit.report.figure import BLUE, GREY, RED, age_label, label

    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    least = sorted(abs(term.weight * term.change) for term in index.terms)[-MOST_BARS:][0]
    terms = [term for term in _by_share(index) if abs(term.weight * term.change) >= least]
    left.barh(range(len(terms)), [100 * term.weight * term.change for term in terms], color=BLUE, alpha=0.7)
    for position, term in enumerate(terms):
        if term.interval:
            left.hlines(position, *(100 * share for share in _share_interval(term)), color="black", linewidth=1)
    left.set_yticks(range(len(terms)), [label(term.label) for term in terms])
    left.invert_yaxis()
    left.set(title="Each sensor's share of the index", xlabel="%")

    lives: Sequence[Life] = readings.components[name]
    for life in lives[:: -(-len(lives) // MOST_LIVES)]:
        shown = np.unique(np.linspace(0, len(life.age) - 1, MOST_POINTS).astype(int))
        right.plot(life.age[shown], life.level[shown], color=GREY, linewidth=0.5, alpha=0.5)
    if failed := [(life.age[-1], life.level[-1]) for life in lives if life.ending == "failure"][:MOST_POINTS]:
        right.plot(*np.transpose(failed), "x", color=RED, markersize=4, label="last reading before a failure")
        right.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    title = "The index over each life" if len(lives) <= MOST_LIVES else "The index over some of the lives"
    right.set(title=title, xlabel=age_label(readings), ylabel=label(name))
