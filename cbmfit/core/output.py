"""Write files whole or not at all, and keep users' text from being run as a formula."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbmfit.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
PICTURES = ("png", "svg", "pdf")
NEVER_READ = (*PICTURES, "html", "json")


def expand_home(path: PathLike) -> Path:
    """Replace a leading `~` by the home folder. Python does not, and a shell leaves it in `--out=~/x`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - unlike Path.expanduser, it never raises


def output_path(path: object) -> Path:
    """Return the place that a user's name for an output file or folder stands for."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"An output needs the name of a file, not {path!r:.60}.")
    place = expand_home(path)
    if len(place.parts) > 1 and place.parts[0].startswith("~") and not os.path.isdir(place.parts[0]):  # noqa: PTH112
        raise InputError(f"{path} cannot be written: no home folder is known for {place.parts[0]}. Give the full path.")
    return place


def write_files(texts: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its place first, and move them in only when all are complete."""
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for name, text in texts.items():
            path = output_path(name)
            _check_writable(path)
            content = text.encode(errors="replace") if isinstance(text, str) else text
            if path.exists() and not path.is_file():  # A pipe or a device must not be replaced by a file.
                path.write_bytes(content)
                continue
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            drafts[target] = target.with_name(f".cbmfit-{secrets.token_hex(6)}.part")
            with drafts[target].open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())  # Some disks tell only now that they are full.
            if target.exists():
                shutil.copymode(target, drafts[target])
        try:
            _move_in(drafts)
        except KeyboardInterrupt:  # The files belong together.
            _move_in(drafts)
            raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _move_in(drafts: Mapping[Path, Path]) -> None:
    for path, draft in drafts.items():
        if draft.exists():
            draft.replace(path)


def write_text(path: PathLike, text: str) -> None:
    write_files({output_path(path): text})


def check_outputs(outputs: Iterable[PathLike | None], *inputs: object) -> None:
    """Refuse unwritable paths before any long work is done, and any that would overwrite one of the `inputs`."""
    taken = set()
    for path in (output_path(output) for output in outputs if output is not None):
        _check_writable(path)
        if path.is_file() and any(path.samefile(other) for other in input_files(inputs)):
            raise InputError(f"{path} is an input, and would be written over. Choose another place for the output.")
        if (target := os.path.realpath(path)) in taken and (path.is_file() or not path.exists()):
            raise InputError(f"{path} is named for two outputs. Give each a file of its own.")
        taken.add(target)


def picture_format(path: PathLike) -> str:
    if (form := output_path(path).suffix.lower()[1:]) not in PICTURES:
        raise InputError(f"{path}: the name of a plot must end in .png, .svg or .pdf.")
    return form


def check_picture(path: PathLike | None) -> None:
    if path is not None:
        picture_format(path)
        check_outputs([path])


def input_files(inputs: Iterable[object]) -> Iterator[Path]:
    """Yield the files that these arguments name, and those that would be read from the folders that they name."""
    for item in inputs:
        if isinstance(item, list | tuple):
            yield from input_files(item)
        elif not isinstance(item, str | os.PathLike) or not str(item) or "\0" in str(item):
            continue
        elif os.path.isdir(path := expand_home(item)):  # noqa: PTH112
            yield from (file for file in path.glob("*") if file.suffix[1:] not in NEVER_READ and file.is_file())
        elif os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it never raises
            yield path


def _check_writable(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"{path} cannot be written: {folder} is a file, not a folder.")
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise InputError(f"{path} cannot be written: permission denied.")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def json_text(document: Any) -> str:
    """Return indented JSON, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    numbers = r'\[\n((?: +(?:[-+.\de]+|"-?inf"),?\n)+) *\]'
    return re.sub(numbers, lambda match: "[" + " ".join(match[1].split()) + "]", text) + "\n"


def csv_text(frame: "pd.DataFrame") -> str:
    """Return CSV in which a text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    safe = frame.copy(deep=False)
    for name in frame.columns:
        if frame[name].dtype.kind not in "fiub":
            safe[name] = frame[name].map(inert)
    return str(safe.rename(columns=inert).to_csv(index=False, lineterminator="\n"))
