"""Files that are whole or absent, whenever the power goes."""

import os
from pathlib import Path

from sphygmo_edge.errors import InputError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write beside `path`, flush to the medium, then rename over it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def read_capped(path: Path, max_bytes: int) -> bytes:
    """The content of a file that must not be larger than `max_bytes`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file")
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(content) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return content
