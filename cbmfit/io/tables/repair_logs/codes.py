"""What the codes of a repair log mean. Logs disagree about them, so none is guessed."""

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.text import match_key
from cbmfit.io.tables.cells.text import column_labels
from cbmfit.io.tables.columns.failure_columns import check_flag, flag_meanings
from cbmfit.io.tables.lives.events import given_codes
from cbmfit.io.tables.table import Ints, Table

MEANINGS = ("failure", "preventive", "replacement", "end", "start")
"""In the order in which those at one time are taken."""
FAILURE, PREVENTIVE, REPLACEMENT, END, START = range(5)
WORDS = {
    **{meaning: meaning for meaning in MEANINGS},
    **dict.fromkeys(("failed", "fault", "breakdown", "corrective", "cm"), "failure"),
    **dict.fromkeys(("pm", "preventative"), "preventive"),
    **dict.fromkeys(("censored", "suspended", "suspension"), "end"),
}


def meanings_of(table: Table, column: str, event_map: object) -> Ints:
    """The place in `MEANINGS` of each row's event."""
    codes, found = column_labels(table, column)
    given, folded = given_codes(event_map, MEANINGS), [match_key(label) for label in found]
    known, flags = WORDS | given, flag_meanings(column)
    # 1 and 0 have their usual sense only where nothing else speaks for another: 1 is preventive work in some logs.
    plain = all(label in known or label in flags for label in folded)
    taken = {known[label] for label in folded if label in known}
    known = {code: meaning for code, meaning in flags.items() if plain and meaning not in taken} | known
    if "" in folded:
        raise InputError(f"{table.place(int(np.argmax(codes == folded.index(''))), column)}: the event is missing.")
    if unknown := [label for label in found if match_key(label) not in known]:
        check_flag(table, column, unknown)
        raise InputError(
            f"{table.name}, column '{column}': the meaning of {', '.join(map(repr, unknown[:8]))} is not known. "
            f"{how_to_map(unknown)}"
        )
    return np.array([MEANINGS.index(known[label]) for label in folded])[codes]


def how_to_map(labels: list[str]) -> str:
    return (
        f'Say what each code means with --event-map="{",".join(f"{label}=MEANING" for label in labels[:8])}", where '
        "MEANING is failure (which was repaired), preventive (work), replacement (of the whole), or start or end (of "
        "observation)."
    )
