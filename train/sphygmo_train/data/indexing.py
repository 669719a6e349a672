"""Finding the usable records in a folder, whose they are, and a split by person."""

import csv
import hashlib
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.storage.recording import JOURNAL_NAME, is_recording
from sphygmo_train.data.index import Entry
from sphygmo_train.data.reference import WINDOW_S
from sphygmo_train.data.reference_files import REFERENCE_MARK, find_reference_file, load_reference
from sphygmo_train.data.vitaldb_cases import TABLE_NAME, read_cases
from sphygmo_train.data.workers import Workers
from sphygmo_train.readers.headers import read_header
from sphygmo_train.readers.opening import open_signals
from sphygmo_train.readers.pulsedb import count_stretches, is_pulsedb

_MIN_USABLE_S = 60
_SUBJECT = re.compile(r"(?<![a-z0-9])(?:p(\d{6}|\d{8})|s(\d{5}))(?!\d)")
"""MIMIC-II writes s03386 where MIMIC-III writes p003386 for the same patient. MIMIC-IV has eight digits."""
_VISIT = re.compile(r"[_-](visit|day|session|v)[_-]?\d+$", re.IGNORECASE)
_STUDY_ENDINGS = (".csv", ".tsv", ".txt", ".log", ".xlsx", ".edf", ".bdf")
_UCI_BLOCK = 12
"""UCI's records name no patient, and neighbours are often the same one. So this many in a row count as a person."""


def index_folder(folder: Path, set_name: str, workers: Workers) -> list[Entry]:
    finders = (_wfdb_records, _vital_records, _matlab_records, _other_records)
    found = {path: person for find in finders for path, person in find(folder) if REFERENCE_MARK not in path.name}
    if not found:
        raise InputError(
            f"there is no WFDB header (.hea), .vital file or MATLAB file under {folder}, "
            "and no recording or log with cuff readings"
        )
    found |= _volunteers([path for path in found if find_reference_file(path) or is_recording(path)], folder)
    entries = [Entry(path, set_name, person, "") for path, person in found.items()]
    usable = [replace(entry, start_s=start_s) for entry, start_s in workers.map(_check_usable, entries, "checking")]
    people = sorted({entry.person for entry in usable}, key=_place_in_split)
    held_out = max(round(0.15 * len(people)), 1) if len(people) >= 3 else 0
    splits = dict(zip(people, ["test"] * held_out + ["validation"] * held_out, strict=False))
    return [replace(entry, split=splits.get(entry.person, "train")) for entry in usable]


def _place_in_split(person: str) -> tuple[bytes, str]:
    """A key to sort people by. It depends on the name alone, so the split is the same on every machine.

    A UCI patient can straddle two blocks, so the blocks of a part stay in order, and a split takes an unbroken run.
    """
    part = re.fullmatch(r"(mimic2-.+)-\d+", person)
    return hashlib.sha256((part[1] if part else person).encode()).digest(), person


def _wfdb_records(folder: Path) -> Iterator[tuple[Path, str]]:
    headers = sorted(folder.rglob("*.hea"))
    segments = {header.parent / f"{name}.hea" for header in headers for name in read_header(header).segments}
    return ((header.with_suffix(""), person_of(header, folder)) for header in headers if header not in segments)


def person_of(header: Path, folder: Path) -> str:
    """The subject number in the record's path or its header's comments; else the record, less any segment number."""
    for text in (str(Path(folder.resolve().name) / header.relative_to(folder)), read_header(header).comments):
        if match := _SUBJECT.search(text):
            return f"p{int(match[1] or match[2]):06}"
    return re.sub(r"^(\d+)_\d+$", r"\1", header.stem)


def _vital_records(folder: Path) -> Iterator[tuple[Path, str]]:
    """The patient comes from VitalDB's table of cases, if that lies beside the files or one folder up."""

    @cache
    def patients_near(parent: Path) -> dict[int, int]:
        tables = [table for table in (parent / TABLE_NAME, parent.parent / TABLE_NAME) if table.is_file()]
        return {case.number: case.patient for table in tables for case in read_cases(table)}

    for path in sorted(folder.rglob("*.vital")):
        patient = patients_near(path.resolve().parent).get(int(path.stem)) if path.stem.isdecimal() else None
        yield path, path.stem if patient is None else f"vitaldb-patient-{patient}"


def _matlab_records(folder: Path) -> Iterator[tuple[Path, str]]:
    """A file that holds several records is listed once for each, as FILE.mat#N."""
    for path in sorted(folder.rglob("*.mat")):
        if path.with_suffix(".hea").exists():
            continue
        if is_pulsedb(path):
            # Its two halves, from MIMIC and from VitalDB, number their people alike, but lie in two folders.
            person = f"{path.resolve().parent.name}-{path.stem}".lower()
            try:
                count = count_stretches(path)
            except InputError:
                count = 1  # The check of that one record then tells the user what is wrong.
            yield from ((Path(f"{path}#{number}"), person) for number in range(1, count + 1))
        else:
            part = path.stem.lower().removeprefix("part_")
            for number in range(1, _count_cells(path) + 1):
                yield Path(f"{path}#{number}"), f"mimic2-{part}-{number // _UCI_BLOCK:03}"


def _other_records(folder: Path) -> Iterator[tuple[Path, str]]:
    """Recordings, and the logs and EDF files that have a reference beside them."""
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() in _STUDY_ENDINGS and path.is_file())
    references = {path: find_reference_file(path) for path in files if not path.with_suffix(".hea").exists()}
    tables = set(references.values())
    yield from ((path, path.stem) for path, table in references.items() if table and path not in tables)
    yield from ((journal.parent, journal.parent.name) for journal in sorted(folder.rglob(JOURNAL_NAME)))


def _volunteers(records: Sequence[Path], folder: Path) -> dict[Path, str]:
    """In a study, a person is a folder if the records lie in several, and else a record's name less its visit."""
    places = {path: (*path.relative_to(folder).parts, folder.resolve().name) for path in records}
    names = {path: path.stem if path.is_file() else path.name for path in records}
    if len({parts[0] for parts in places.values()}) > 1 or any(map(is_recording, records)):
        names |= {path: parts[0] for path, parts in places.items() if (folder / parts[0]).is_dir() or path == folder}
    return {path: _VISIT.sub("", name).lower() for path, name in names.items()}


def _count_cells(path: Path) -> int:
    """The length of the file's cell array, or 1 if it has none."""
    import h5py

    try:
        with h5py.File(path) as file:
            arrays = [item for item in file.values() if isinstance(item, h5py.Dataset) and item.dtype == object]
            return int(arrays[0].size) if arrays else 1
    except OSError:
        return 1


def write_index(path: Path, entries: Sequence[Entry]) -> None:
    """It has the column `start` if any record has one."""
    rows = [["record", "set", "person", "split", "start"]]
    for entry in entries:
        start = "" if entry.start_s is None else datetime.fromtimestamp(entry.start_s).astimezone().isoformat()
        rows.append([os.path.relpath(entry.path, path.parent), entry.set_name, entry.person, entry.split, start])
    text, dated = io.StringIO(), any(entry.start_s is not None for entry in entries)
    csv.writer(text, lineterminator="\n").writerows(row if dated else row[:-1] for row in rows)
    write_atomically(path, text.getvalue())


def _check_usable(entry: Entry) -> float | None:
    """Raises unless the record can be used. For a visit with cuff readings, it gives the start that the file states."""
    if not (file := open_signals(entry.path)).channels:
        raise InputError(f"record {file.name} has neither PPG nor ECG")
    reference = load_reference(file, entry.path)
    for warning in reference.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if not reference.is_continuous:
        start = file.start and file.start.as_datetime()
        return round(start.timestamp()) if start else None
    if np.isfinite(reference.windows_mmhg[:, 0]).sum() * WINDOW_S < _MIN_USABLE_S:
        raise InputError(
            f"record {file.name} has under {_MIN_USABLE_S} s of believable pressure in its {reference.kind}"
        )
    return None
