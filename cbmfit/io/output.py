"""Writing files whole or not at all, and keeping users' text as text."""

import json
import os
import re
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbmfit.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_files(texts: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its place first, and move them in only when all are complete."""
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path, text in texts.items():
            check_writable(path)
            content = text.encode(errors="replace") if isinstance(text, str) else text
            if path.exists() and not path.is_file():  # A pipe or a device must not be replaced by a file.
                path.write_bytes(content)
                continue
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            drafts[target] = target.with_name(f".cbmfit-{secrets.token_hex(6)}.part")
            drafts[target].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    write_files({Path(path): text})


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a hopeless output path, before any long work is done for it."""
    path = Path(path)
    if path.is_file() and any(Path(other).is_file() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is an input, and would be written over. Choose another place for the output.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{path} cannot be written: {folder} is a file, not a folder.")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied.")


def json_text(document: Any) -> str:
    """Indented JSON, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    numbers = r'\[\n((?: +(?:[-+.\de]+|"-?inf"),?\n)+) *\]'
    return re.sub(numbers, lambda match: "[" + " ".join(match[1].split()) + "]", text) + "\n"


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV in which a text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    texts = {name: frame[name].map(inert) for name in frame.columns if frame[name].dtype.kind not in "fiub"}
    safe = frame.copy(deep=False)
    for name, column in texts.items():
        safe[name] = column
    return str(safe.rename(columns=inert).to_csv(index=False, lineterminator="\n"))
