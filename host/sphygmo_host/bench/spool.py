"""A run's readings, kept in a temporary file because a long record has too many to hold."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.errors import InputError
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
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                with (partial := Path(folder, path.name)).open("wb") as file:
                    shutil.copyfileobj(self._file, file)
                partial.replace(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error

    def close(self) -> None:
        self._file.close()
