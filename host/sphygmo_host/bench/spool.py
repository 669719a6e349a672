"""A run's readings, kept in a temporary file because a long record has too many to hold."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.files import write_atomically
from sphygmo_edge.reading import Reading
from sphygmo_host.bench.runtimes import parse_reading


class ReadingSpool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives until `close`

    def add(self, reading: Reading) -> None:
        self._file.write(json_line(reading).encode())

    def __iter__(self) -> Iterator[Reading]:
        self._file.seek(0)
        return filter(None, map(parse_reading, self._file))

    def save(self, path: Path) -> None:
        """Write them as JSON lines. The file gets its name only once it is whole."""
        self._file.seek(0)
        write_atomically(path, self._file)

    def close(self) -> None:
        self._file.close()
