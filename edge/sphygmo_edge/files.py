"""Files that are whole or absent, whenever the power goes."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from sphygmo_edge.errors import InputError


def sha256_hex(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def open_privately(path: str | Path, flags: int) -> int:
    """An opener for `open`, with which a new file can be read by its owner alone."""
    return os.open(path, flags, 0o600)


def write_atomically(path: Path, content: bytes | str | Iterable[bytes], private: bool = False) -> None:
    """Write beside `path`, flush to the medium, then rename over it. Only its owner can read a `private` file.

    Content that is too large to hold can be given in pieces.
    """
    if isinstance(content, str):
        content = content.encode()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        try:
            with open(partial, "wb", opener=open_privately if private else None) as file:
                file.writelines([content] if isinstance(content, bytes | bytearray) else content)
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
