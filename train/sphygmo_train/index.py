"""An index lists records with their set, person and split."""

from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.tables import read_table


@dataclass(frozen=True)
class Entry:
    path: Path
    set_name: str
    person: str
    split: str


def read_index(path: Path, shared_people: bool = False) -> list[Entry]:
    """Record paths are relative to the index. A person who stands in two splits is refused, unless allowed."""
    entries = []
    split_of: dict[str, str] = {}
    for row in read_table(path, ("record", "set", "person", "split")):
        record, person, split = row.cells["record"], row.cells["person"], row.cells["split"].lower()
        if split not in ("train", "validation", "test"):
            raise InputError(f"{row.place}: the split is {split!r}, not train, validation or test")
        if not record or not person:
            raise InputError(f"{row.place}: the record or the person is empty")
        if split_of.setdefault(person, split) != split and not shared_people:
            raise InputError(f"{row.place}: person {person} is in both {split_of[person]} and {split}")
        entries.append(Entry(path.parent / record.replace("\\", "/"), row.cells["set"].lower(), person, split))
    return entries


def lone_entry(record: Path) -> Entry:
    """For a record that is given by itself. It is its own person."""
    record = without_ending(record)
    return Entry(record, "", record.name, "test")


def without_ending(record: Path) -> Path:
    """A WFDB record goes by its header's path less ".hea", but people also give one of its files."""
    return record.with_suffix("") if record.suffix in (".hea", ".dat", ".mat") else record


def select_entries(entries: list[Entry], set_names: list[str], split: str) -> list[Entry]:
    chosen = [entry for entry in entries if entry.set_name in set_names and entry.split == split]
    if not chosen:
        raise InputError(f"the index has no {split} records of {', '.join(set_names)}")
    return chosen
