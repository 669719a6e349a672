"""Arrays worked out from one record, kept on disk until the record, its reference or the method changes."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.storage.recording import JOURNAL_NAME
from sphygmo_train.array_files import Arrays, read_arrays, write_arrays
from sphygmo_train.data.reference_files import find_reference_file
from sphygmo_train.readers.headers import read_header, split_cell

_METHOD = 6
"""Raise this with any change to what the signal path, the inputs or the reference give."""


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sphygmo"
    return Path(os.environ.get("SPHYGMO_CACHE") or default)


def cached(record: Path, label: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays that `compute` gives for this record, from the cache if they are there.

    `label` must hold everything else that they depend on. A cache that cannot be read or written is passed over.
    """
    files = [_fingerprint(path) for path in (record, record / JOURNAL_NAME, find_reference_file(record)) if path]
    key = hashlib.sha256(repr((_METHOD, version("sphygmo"), label, files)).encode()).hexdigest()
    path = cache_folder() / "prepared" / f"{key[:32]}.npz"
    with suppress(InputError):
        return read_arrays(path)
    arrays = compute()
    with suppress(InputError):
        write_arrays(path, arrays)
    return arrays


def _fingerprint(record: Path) -> list[tuple[str, int, int]]:
    """The size and time of each file that holds the record."""
    file, cell = split_cell(record)
    if cell is not None:
        return [(f"{path}#{cell}", size, time_ns) for path, size, time_ns in _fingerprint(file)]
    headers = [Path(f"{record}.hea")]
    headers += [record.parent / f"{name}.hea" for name in read_header(headers[0]).segments]
    paths = [
        record,
        *headers,
        *(record.parent / name for header in headers for name in read_header(header).signal_files),
    ]
    return [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.is_file()]
