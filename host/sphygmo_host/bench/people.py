"""Whose a record is. One person's records are scored together, and a model may have been trained on that person."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_train.data.index import read_index
from sphygmo_train.data.indexing import person_of
from sphygmo_train.readers.headers import without_ending

_FOLDERS_UP = 3


def find_people(records: Sequence[Path]) -> list[str | None]:
    """By an index.csv in the record's folder or just above it, else by its WFDB header. `None` if neither says."""

    @cache
    def indexed(folder: Path) -> dict[Path, str]:
        try:
            entries = read_index(folder / "index.csv", shared_people=True)
        except InputError:
            return {}
        return {entry.path.resolve(): entry.person for entry in entries}

    def find(record: Path) -> str | None:
        for folder in record.parents[:_FOLDERS_UP]:
            if record in indexed(folder):
                return indexed(folder)[record]
        header = record.with_name(f"{record.name}.hea")
        person = person_of(header, record.parent) if header.is_file() else record.name
        return None if person == record.name else person

    return [find(without_ending(record).resolve()) for record in records]
