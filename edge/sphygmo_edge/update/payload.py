"""A bundle, or the order to roll back, as one run of bytes. It comes from outside, and is not trusted."""

import base64
import json
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped
from sphygmo_edge.inference.bundle import MAX_FILE_BYTES, NETWORK_FILE_PATTERN, Bundle
from sphygmo_edge.inference.manifest import FILE_NAME
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 1
MAX_BYTES = 32 * 2**20
_MAX_FILES = 32


@dataclass(frozen=True)
class _Contents:
    files: dict[str, str]


def bundle_files(bundle: Bundle) -> dict[str, bytes]:
    names = [name for entry in bundle.manifest.networks.values() for name in (entry.file, entry.edgetpu_file) if name]
    return {name: read_capped(Path(bundle.folder, name), MAX_FILE_BYTES) for name in (*names, FILE_NAME)}


def pack(files: dict[str, bytes]) -> bytes:
    """A payload without files is the order to roll back."""
    encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}
    return zlib.compress(json.dumps({"format_version": FORMAT_VERSION, "files": encoded}).encode(), 9)


def unpack(payload: bytes) -> dict[str, bytes]:
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(payload, MAX_BYTES)
        if not inflater.eof:
            raise InputError(f"the payload is cut short, or larger than the limit of {MAX_BYTES:,} bytes")
        files = build(_Contents, strip_version(json.loads(text), FORMAT_VERSION, "the payload"), "the payload").files
        if len(files) > _MAX_FILES or not all(
            name == FILE_NAME or re.fullmatch(NETWORK_FILE_PATTERN, name) for name in files
        ):
            raise InputError(f"a payload may hold only a manifest and up to {_MAX_FILES} plainly named .tflite files")
        return {name: base64.b64decode(content, validate=True) for name, content in files.items()}
    except (zlib.error, ValueError, RecursionError) as error:
        raise InputError(f"the payload is damaged: {error}") from error
