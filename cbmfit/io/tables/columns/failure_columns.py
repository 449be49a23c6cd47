"""The columns that life tables and repair logs share: a flag of failure, a count of units, and the times."""

import re
from collections.abc import Collection

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.cells.text import column_kind
from cbmfit.io.tables.columns.names import words
from cbmfit.io.tables.table import Flags, Ints, Table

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
"""The share of a unit's steps against the order of the others, from which rows are in no order of time."""


def _spelled(name: str) -> str:
    return " ".join(words(name))


def names_survival(name: str) -> bool:
    """Whether the whole name says that a unit did not fail, as 'censored' and 'still_running' do."""
    return bool(re.fullmatch(rf"((is|was|has|still|right) )*({_SURVIVAL})( flag| indicator)?", _spelled(name)))


def flag_meanings(name: str) -> dict[str, str]:
    """What 1 and 0, or yes and no, mean in a column of events with this name.

    Under a name for survival the numbers get no meaning, since some programs write 1 for a censored life, and others 0.
    """
    if names_survival(name):
        return dict.fromkeys(_YES, "end") | dict.fromkeys(_NO, "failure")
    states_the_usual = re.search(rf"\b0 ?[=:] ?({_SURVIVAL})", match_key(name))
    if re.search(rf"\b({_SURVIVAL})\b|^c$", _spelled(name)) and not states_the_usual:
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
    """The columns that say how many units a row stands for. A name with other uses, such as 'n', must hold counts."""
    free = [name for name in table.columns if name not in taken]
    for pattern in (_COUNT, _PERHAPS_COUNT):
        named = [name for name in free if re.fullmatch(pattern, _spelled(name))]
        found = [name for name in named if column_kind(table.columns[name]) == "number"]
        if pattern == _PERHAPS_COUNT:
            found = [name for name in found if _like_counts(rough_numbers(table.columns[name]))]
        if found:
            return found
    return []


def _like_counts(values: Floats) -> bool:
    """Counts are whole and some are small. Serial numbers rise one by one, or differ in every row."""
    distinct = np.unique(values)
    rising = np.isin(np.diff(values), (0, 1)).all()
    all_differ = len(distinct) == len(values) and (len(values) > 12 or (np.diff(distinct) == 1).all())
    return bool((values % 1 == 0).all() and 0 <= values.min() <= 5 and not (rising or all_differ))


def names_durations(name: str) -> bool:
    """Whether the name says that the column holds times between failures."""
    return bool(re.search(rf"\b({_DURATION})\b", _spelled(name)))


def disorder(groups: Ints, times: Floats) -> tuple[float, int]:
    """The share of the steps within groups that go against the others, and the number of steps.

    It is 0 for the times of a clock, whether oldest or newest first, and near a half for times between failures.
    """
    order = np.argsort(groups, kind="stable")
    steps = np.diff(times[order])[np.diff(groups[order]) == 0]
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    return min(forward, backward) / max(forward + backward, 1), forward + backward


def ends_come_last(units: Ints, times: Floats, ends: Flags) -> bool:
    """Whether the units' ends of observation have their latest times, as on a clock, and too often for chance."""
    size = int(units.max()) + 1
    latest, latest_end = np.full(size, -np.inf), np.full(size, -np.inf)
    np.maximum.at(latest, units, times)
    np.maximum.at(latest_end, units[ends], times[ends])
    ended = np.isfinite(latest_end)
    probability = np.prod(np.bincount(units, ends, size)[ended] / np.bincount(units)[ended])
    return bool((latest_end == latest)[ended].all() and probability < 0.05)


def unused_columns(table: Table, used: Collection[str | None]) -> list[str]:
    return [name for name in table.columns if name not in used and column_kind(table.columns[name]) != "blank"]
