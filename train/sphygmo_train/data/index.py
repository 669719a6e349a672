"""An index lists records with their set, person and split."""

from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.tables import Row, read_table
from sphygmo_train.readers.headers import without_ending


@dataclass(frozen=True)
class Entry:
    path: Path
    set_name: str
    person: str
    split: str


def read_index(path: Path, shared_people: bool = False) -> list[Entry]:
    """The entries of an index file, whose record paths are relative to it.

    A person in two splits would leak the test into training, so that is refused unless `shared_people` allows it.
    """
    split_of: dict[str, str] = {}

    def convert(row: Row) -> Entry:
        record, person, split = row.cells["record"], row.cells["person"].lower(), row.cells["split"].lower()
        if split not in ("train", "validation", "test"):
            raise InputError(f"the split is {split!r}, not train, validation or test")
        if not record or not person:
            raise InputError("the record or the person is empty")
        return Entry(without_ending(path.parent / record.replace("\\", "/")), row.cells["set"].lower(), person, split)

    entries = read_table(path, [["record"], ["set"], ["person"], ["split"]], convert)
    for entry in entries:
        if split_of.setdefault(entry.person, entry.split) != entry.split and not shared_people:
            raise InputError(f"{path}: person {entry.person} is in both {split_of[entry.person]} and {entry.split}")
    return entries


def lone_entry(record: Path) -> Entry:
    """An entry for a record that was given without an index. It counts as a person of its own."""
    record = without_ending(record)
    return Entry(record, "", record.name, "test")


def select_entries(entries: list[Entry], set_names: list[str], split: str) -> list[Entry]:
    chosen = [entry for entry in entries if entry.set_name in set_names and entry.split == split]
    if not chosen:
        raise InputError(f"the index has no {split} records of {', '.join(set_names)}")
    return chosen
