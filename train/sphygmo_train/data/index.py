"""An index lists records with their set, person and split, and perhaps their start and their test."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.tables import Row, read_table
from sphygmo_edge.logs.timestamps import parse_timestamp
from sphygmo_train.readers.headers import without_ending

SPLITS = ("train", "validation", "test")


@dataclass(frozen=True)
class Entry:
    path: Path
    set_name: str
    person: str
    split: str
    start_s: float | None = None
    """When the record began, in seconds since 1970."""
    test: str = ""
    """A label that scores are grouped by, such as "exercise"."""
    written: str = field(default="", compare=False)
    """The record as the index spells it."""

    @property
    def name(self) -> str:
        return self.written or self.path.name


def read_index(path: Path, shared_people: bool = False) -> list[Entry]:
    """The entries of an index file, whose record paths are relative to it.

    A person in two splits would leak the test into training, so that is refused unless `shared_people` allows it.
    """
    split_of: dict[str, str] = {}

    def convert(row: Row) -> Entry:
        for column in ("record", "person"):
            if not row.cells[column]:
                raise InputError(f"the column {column} is empty")
        record, person, split = row.cells["record"].replace("\\", "/"), row.cells["person"], row.cells["split"]
        if (split := split.lower()) not in SPLITS:
            raise InputError(f"the column split is {split!r}, not train, validation or test")
        start_s = _read_start_s(row.cells["start"]) if row.cells.get("start") else None
        if split_of.setdefault(person := _label(person), split) != split and not shared_people:
            raise InputError(f"by the column split, person {person} is in both {split_of[person]} and {split}")
        set_name, test = _label(row.cells["set"]), _label(row.cells.get("test", ""))
        return Entry(without_ending(path.parent / record), set_name, person, split, start_s, test, record)

    return read_table(path, [["record"], ["set"], ["person"], ["split"]], convert, whole=True)


def _label(text: str) -> str:
    """Two spellings of one name must not make two people, who could then be in two splits."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def _read_start_s(text: str) -> float:
    """ISO 8601, or a spreadsheet's spelling that is not in doubt. Without a zone, it is this computer's."""
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(text).timestamp()
    if (stamp := parse_timestamp(text)) is None or (start := stamp.as_datetime()) is None:
        raise InputError(f"the column start is {text!r}; write the date and time like 2026-03-01T08:30:00")
    return start.timestamp()


def lone_entry(record: Path) -> Entry:
    """An entry for a record that was given without an index. It counts as a person of its own."""
    record = without_ending(record)
    return Entry(record, "", record.name, "test")


def select_entries(entries: list[Entry], set_names: list[str], split: str) -> list[Entry]:
    """The split may also be "all"."""
    chosen = [entry for entry in entries if entry.set_name in set_names and split in (entry.split, "all")]
    if not chosen:
        which = "records" if split == "all" else f"{split} records"
        raise InputError(f"the index has no {which}{' of ' * bool(set_names)}{', '.join(set_names)}")
    return chosen


def by_person(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Each person's records: in the order of their starts if all have one, and else in the order given."""
    people: dict[str, list[Entry]] = {}
    for entry in entries:
        people.setdefault(entry.person, []).append(entry)
    return [
        visits if any(visit.start_s is None for visit in visits) else sorted(visits, key=lambda v: v.start_s or 0)
        for visits in people.values()
    ]
