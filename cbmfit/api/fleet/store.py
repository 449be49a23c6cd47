"""The output folder of a fleet: a folder for each group, with a receipt that lets a later run skip it."""

import hashlib
import json
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from cbmfit.api.fleet.group import Outcome
from cbmfit.api.out_folder import RECEIPT
from cbmfit.core.output import json_text, write_files

DEVICES = re.compile(r"(?i)(con|prn|aux|nul|(com|lpt)\w) ?(\..*)?")
PLAIN = re.compile(r"[^\W_]([ .]?[\w-])*")


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """Return the name of each group's folder.

    A plain name stays as it is. Others are cut down to letters and digits, and get a hash that keeps them apart. No
    name can then leave the folder, name a device, or clash with another on a disk that ignores letter case.
    """
    encoding = sys.getfilesystemencoding()
    spelt = {name: name.encode(encoding, "replace").decode(encoding) for name in names}  # "?" for letters it lacks
    slugs = {name: re.sub(r"[\W_]+", "-", text).strip("-")[:40] for name, text in spelt.items()}
    plain = {name for name in slugs if len(name) <= 40 and PLAIN.fullmatch(spelt[name]) and not DEVICES.fullmatch(name)}
    hashed = {
        name: f"{slug or 'group'}~{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"
        for name, slug in slugs.items()
    }
    alike = Counter(map(_as_disks_see, plain))
    return {name: name if name in plain and alike[_as_disks_see(name)] == 1 else hashed[name] for name in slugs}


def _as_disks_see(name: str) -> str:
    return unicodedata.normalize("NFKD", name).casefold()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def save_outcome(folder: Path, key: str, outcome: Outcome) -> None:
    """Write a group's files, and a receipt with the `key` of its task and their digests."""
    files = {name: text.encode(errors="replace") for name, text in outcome.texts.items()}
    record = {key: value for key, value in vars(outcome).items() if key != "texts"}
    record |= {"files": {name: _digest(content) for name, content in files.items()}}
    receipt = json_text({"key": key, "outcome": record, "check": _digest(json_text(record).encode())})
    write_files({folder / name: content for name, content in {**files, RECEIPT: receipt.encode()}.items()})


def load_outcome(folder: Path, key: str) -> Outcome | None:
    """Return the saved outcome of the task with this `key`, if all its files are there as they were written."""
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
        record = receipt["outcome"]
        if receipt["key"] != key or receipt["check"] != _digest(json_text(record).encode()):
            return None
        digests = record.pop("files")
        files = {name: (folder / Path(name).name).read_bytes() for name in digests}
        if any(_digest(content) != digests[name] for name, content in files.items()):
            return None
        outcome = Outcome(**record, texts={name: content.decode() for name, content in files.items()})
        return replace(outcome, warnings=tuple(outcome.warnings))
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return None
