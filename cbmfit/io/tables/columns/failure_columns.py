"""The columns that life tables and repair logs share: a failure or censoring flag, a count of units, and the times."""

import re
from collections.abc import Collection

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.columns.names import as_words
from cbmfit.io.tables.table import Table

_SURVIVAL = (
    r"(right)?cens(or\w*|ur\w*)?|zensiert|susp(en\w*)?|surviv\w*|überlebt|running|alive|working|operating|operational"
    r"|functioning|in ?service|active|healthy|intact|ok|okay|good|pass(ed)?|withdrawn|(un|non ?|not ?|no ?)fail\w*"
)
_COUNT = (
    r"((unit|item|part|failure|event) )?(counts?|quantity|qty)|multiplicity|anzahl|stückzahl|menge|quantité|cantidad"
    r"|数量|number in (state|group)|(n|no|nr|num|number|count|quantity|qty) ?(of )?(units|items|parts|pieces|cases)"
)
_PERHAPS_COUNT = r"n|num|number|cnt|units|items|pieces|pcs|cases|amount|freq|frequency|weights?|wt|(group|batch) size"
_DURATION = r"m?tb[fr]|between|gaps?|inter ?(arrival|failure)|since (the )?(last|prev\w*|repair|failure)|zwischen"
_YES, _NO = ("true", "yes", "y"), ("false", "no", "n")
SHUFFLED = 0.15
"""If this share of a unit's time steps go against the others, its rows are not in order of time."""


def names_survival(name: str) -> bool:
    """Return whether the whole name says that a unit did not fail, as 'censored' and 'still_running' do."""
    return bool(re.fullmatch(rf"((is|was|has|still|right) )*({_SURVIVAL})( flag| indicator)?", as_words(name)))


def flag_meanings(name: str) -> dict[str, str]:
    """Return what 1 and 0, or yes and no, mean in a column of events with this name.

    Under a name for survival the numbers get no meaning, since some programs write 1 for a censored life, and others 0.
    """
    if names_survival(name):
        return dict.fromkeys(_YES, "end") | dict.fromkeys(_NO, "failure")
    states_the_usual = re.search(rf"\b0 ?[=:] ?({_SURVIVAL})", match_key(name))
    if re.search(rf"\b({_SURVIVAL})\b|^c$", as_words(name)) and not states_the_usual:
        return {}
    return dict.fromkeys(("1", *_YES), "failure") | dict.fromkeys(("0", *_NO), "end")


def check_flag(table: Table, column: str, unknown: Collection[str]) -> None:
    """Refuse a flag of 1 and 0 that has no meaning because its column is named for survival."""
    if "1" not in flag_meanings(column) and {*unknown} & {"0", "1"}:
        raise InputError(
            f"{table.name}, column '{column}': the name suggests that the flag marks the units that did not fail, so "
            f"the meaning of {listed(map(repr, unknown))} is not known. If 1 means that the unit had not failed, give "
            "--event-map 0=failure,1=end; if it means a failure, --event-map 1=failure,0=end."
        )


def count_columns(table: Table, taken: Collection[str | None]) -> list[str]:
    """Return the columns that say how many units a row stands for. One with a vague name must look like counts."""
    free = [name for name in table.columns if name not in taken]
    for pattern in (_COUNT, _PERHAPS_COUNT):
        named = [name for name in free if re.fullmatch(pattern, as_words(name))]
        columns = [name for name in named if table.kind(name) == "number"]
        if pattern == _PERHAPS_COUNT:
            columns = [name for name in columns if _like_counts(rough_numbers(table.columns[name]))]
        if columns:
            return columns
    return []


def _like_counts(values: Floats) -> bool:
    """Return whether the values are whole and some small, and unlike serial numbers, which rise or all differ."""
    distinct = np.unique(values)
    rising = np.isin(np.diff(values), (0, 1)).all()
    all_differ = len(distinct) == len(values) and (len(values) > 12 or (np.diff(distinct) == 1).all())
    return bool((values % 1 == 0).all() and 0 <= values.min() <= 5 and not (rising or all_differ))


def names_durations(name: str) -> bool:
    """Return whether the name says that the column holds times between failures."""
    return bool(re.search(rf"\b({_DURATION})\b", as_words(name)))


def disorder(groups: Ints, times: Floats) -> tuple[float, int]:
    """Return the share of the time steps within groups that go against the others, and the number of steps.

    It is 0 for the times of a clock, whether oldest or newest first, and near a half for times between failures.
    """
    order = np.argsort(groups, kind="stable")
    steps = np.diff(times[order])[np.diff(groups[order]) == 0]
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    return min(forward, backward) / max(forward + backward, 1), forward + backward


def ends_come_last(units: Ints, times: Floats, ends: Flags) -> bool:
    """Return whether the units' ends of observation have their latest times, too often for a coincidence."""
    size = int(units.max()) + 1
    latest, latest_end = group_maxima(units, times, size), group_maxima(units[ends], times[ends], size)
    ended = np.isfinite(latest_end)
    probability = np.prod(np.bincount(units, ends, size)[ended] / np.bincount(units)[ended])
    return bool((latest_end == latest)[ended].all() and probability < 0.05)


def unused_columns(table: Table, used: Collection[str | None]) -> list[str]:
    return [name for name in table.columns if name not in used and table.kind(name) != "blank"]


def group_maxima(groups: Ints, values: Floats, size: int) -> Floats:
    """Return the largest value in each of `size` groups, and minus infinity for an empty group."""
    maxima = np.full(size, -np.inf)
    np.maximum.at(maxima, groups, values)
    return maxima
