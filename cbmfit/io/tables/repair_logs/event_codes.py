"""Interpret the event codes of a repair log. Logs disagree about them, so none is assumed."""

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Ints
from cbmfit.core.text import match_key
from cbmfit.io.tables.columns.failure_columns import check_flag, flag_meanings
from cbmfit.io.tables.lives.events import event_map_advice, given_codes
from cbmfit.io.tables.table import Table

MEANINGS = ("failure", "preventive", "replacement", "end", "start")
"""The kinds of event, in the order in which those at one time are taken."""
FAILURE, PREVENTIVE, REPLACEMENT, END, START = range(5)
WORDS = {
    **{meaning: meaning for meaning in MEANINGS},
    **dict.fromkeys(("failed", "fault", "breakdown", "corrective", "cm"), "failure"),
    **dict.fromkeys(("pm", "preventative"), "preventive"),
    **dict.fromkeys(("censored", "suspended", "suspension"), "end"),
}


def meanings_of(table: Table, column: str, event_map: object) -> Ints:
    """Return the index in `MEANINGS` of each row's event."""
    codes, labels = table.labels(column)
    given, keys = given_codes(event_map, MEANINGS), [match_key(label) for label in labels]
    known, flags = WORDS | given, flag_meanings(column)
    # 1 and 0 have their usual sense only where nothing else speaks for another: 1 is preventive work in some logs.
    only_flags = all(label in known or label in flags for label in keys)
    taken = {known[label] for label in keys if label in known}
    known = {code: meaning for code, meaning in flags.items() if only_flags and meaning not in taken} | known
    table.refuse(table.labelled(column, ""), column, "the event is missing.")
    if unknown := [label for label in labels if match_key(label) not in known]:
        check_flag(table, column, unknown)
        raise InputError(
            f"{table.name}, column '{column}': the meaning of {', '.join(map(repr, unknown[:8]))} is not known. "
            f"{how_to_map(unknown)}"
        )
    return np.array([MEANINGS.index(known[label]) for label in keys])[codes]


def how_to_map(labels: list[str]) -> str:
    work = "failure (which was repaired), preventive (work), replacement (of the whole)"
    return event_map_advice(labels, f"{work}, or start or end (of observation)")
