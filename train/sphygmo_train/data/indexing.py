"""Finding the usable records in a folder, whose they are, and a split by person."""

import csv
import hashlib
import io
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_train.data.index import Entry
from sphygmo_train.data.records import load_record
from sphygmo_train.data.reference import WINDOW_S, reference_windows
from sphygmo_train.data.workers import Workers
from sphygmo_train.readers.headers import read_header

_MIN_USABLE_S = 60
_SUBJECT = re.compile(r"(?<![a-z0-9])(?:p(\d{6}|\d{8})|s(\d{5}))(?!\d)")
"""MIMIC-II writes s03386 where MIMIC-III writes p003386 for the same patient. MIMIC-IV has eight digits."""


def index_folder(folder: Path, set_name: str, workers: Workers) -> list[Entry]:
    headers = sorted(folder.rglob("*.hea"))
    if not headers:
        raise InputError(f"there is no WFDB header (.hea) under {folder}")
    segments = {header.parent / f"{name}.hea" for header in headers for name in read_header(header).segments}
    found = [Entry(h.with_suffix(""), set_name, person_of(h, folder), "") for h in headers if h not in segments]
    usable = [entry for entry, _ in workers.map(_check_usable, found, "checking")]
    # A person's place depends on their name alone, so the split is the same on every machine.
    people = sorted({entry.person for entry in usable}, key=lambda name: hashlib.sha256(name.encode()).digest())
    held_out = max(round(0.15 * len(people)), 1) if len(people) >= 3 else 0
    splits = dict(zip(people, ["test"] * held_out + ["validation"] * held_out, strict=False))
    return [replace(entry, split=splits.get(entry.person, "train")) for entry in usable]


def person_of(header: Path, folder: Path) -> str:
    """The subject number in the record's path or its header's comments; else the record, less any segment number."""
    for text in (str(Path(folder.resolve().name) / header.relative_to(folder)), read_header(header).comments):
        if match := _SUBJECT.search(text):
            return f"p{int(match[1] or match[2]):06}"
    return re.sub(r"^(\d+)_\d+$", r"\1", header.stem)


def write_index(path: Path, entries: Sequence[Entry]) -> None:
    text = io.StringIO()
    rows = [(os.path.relpath(e.path, path.parent), e.set_name, e.person, e.split) for e in entries]
    csv.writer(text, lineterminator="\n").writerows([("record", "set", "person", "split"), *rows])
    write_atomically(path, text.getvalue())


def _check_usable(entry: Entry) -> None:
    record = load_record(entry.path)
    if not record.channels:
        raise InputError(f"record {record.name} has neither PPG nor ECG")
    believable = np.isfinite(reference_windows(record.require_arterial("an index"))[:, 0])
    if believable.sum() * WINDOW_S < _MIN_USABLE_S:
        raise InputError(f"record {record.name} has under {_MIN_USABLE_S} s of believable arterial pressure")
