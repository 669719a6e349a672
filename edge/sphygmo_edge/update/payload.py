"""A bundle, or the order to roll back, as one run of bytes: compressed JSON, with each file in base64.

A payload comes from outside and is not trusted. A few kilobytes can inflate to JSON that takes a gigabyte to parse, so
we never hold the whole text. The files are decoded piece by piece, and only the small outline around them is parsed.
"""

import base64
import binascii
import io
import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped
from sphygmo_edge.inference.bundle import MAX_FILE_BYTES, NETWORK_FILE_PATTERN, Bundle
from sphygmo_edge.inference.manifest import FILE_NAME
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 1
MAX_BYTES = 32 * 2**20
"""The limit on a payload, both as it is sent and once it is inflated."""
_MAX_FILES = 32
_MAX_OUTLINE_BYTES = 2**14
_PIECE_BYTES = 2**16
_MAX_MANIFEST_BYTES, _MAX_MANIFEST_VALUES = 4 * 2**20, 300_000
"""The manifest is JSON too. The largest that we ship has 0.3 MB and 65,000 values, most of them test vectors."""
_TOO_LARGE = f"the payload is cut short, or larger than the limit of {MAX_BYTES:,} bytes"
_NOT_PLAIN = f"a payload may hold only a manifest and up to {_MAX_FILES} plainly named .tflite files"


@dataclass(frozen=True)
class _Outline:
    files: dict[str, int]
    """The number of each file's content, counted in the order of the text."""


def is_bundle_file(name: str) -> bool:
    """Whether a payload may hold a file of this name."""
    return name == FILE_NAME or re.fullmatch(NETWORK_FILE_PATTERN, name) is not None


def bundle_files(bundle: Bundle) -> dict[str, bytes]:
    """The content of each file that the bundle needs, by its name."""
    names = [name for entry in bundle.manifest.networks.values() for name in (entry.file, entry.edgetpu_file) if name]
    return {name: read_capped(Path(bundle.folder, name), MAX_FILE_BYTES) for name in (*names, FILE_NAME)}


def pack(files: dict[str, bytes]) -> bytes:
    """A payload without files is the order to roll back."""
    encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}
    return zlib.compress(json.dumps({"format_version": FORMAT_VERSION, "files": encoded}).encode(), 9)


def unpack(payload: bytes) -> dict[str, bytes]:
    """The files by their names. It takes little more memory than they do, which is at most 24 MB."""
    # A first pass keeps nothing, so that a payload over any limit is refused at no cost in memory.
    sizes = {name: content.tell() for name, content in _contents(payload, keep=False).items()}
    if sizes and FILE_NAME not in sizes:
        raise InputError(f"the payload has no {FILE_NAME}")
    for name, size in sizes.items():
        if size > (limit := _MAX_MANIFEST_BYTES if name == FILE_NAME else MAX_FILE_BYTES):
            raise InputError(f"the payload's {name} is larger than the limit of {limit:,} bytes")
    files = {name: content.getvalue() for name, content in _contents(payload, keep=True).items()}
    if sum(map(files.get(FILE_NAME, b"").count, b",[{")) > _MAX_MANIFEST_VALUES:
        raise InputError(f"the payload's {FILE_NAME} has more than the limit of {_MAX_MANIFEST_VALUES:,} values")
    return files


def _contents(payload: bytes, keep: bool) -> dict[str, io.BytesIO]:
    try:
        outline, contents = _split(_inflate(payload), keep)
        document = strip_version(json.loads(outline), FORMAT_VERSION, "the payload")
    except (zlib.error, ValueError, RecursionError) as error:
        raise InputError(f"the payload is damaged: {error}") from error
    numbers = build(_Outline, document, "the payload").files
    if not all(map(is_bundle_file, numbers)):
        raise InputError(_NOT_PLAIN)
    if list(numbers.values()) != list(range(len(contents))):
        raise InputError("the payload is damaged: each file must come once, as text")
    return dict(zip(numbers, contents, strict=True))


def _inflate(payload: bytes) -> Iterator[bytes]:
    inflater, total = zlib.decompressobj(), 0
    for start in range(0, len(payload), _PIECE_BYTES):
        waiting = payload[start : start + _PIECE_BYTES]
        while piece := inflater.decompress(waiting, _PIECE_BYTES):
            waiting, total = inflater.unconsumed_tail, total + len(piece)
            if total > MAX_BYTES:
                raise InputError(_TOO_LARGE)
            yield piece
        if inflater.eof:
            return
    raise InputError(_TOO_LARGE)


def _split(pieces: Iterator[bytes], keep: bool) -> tuple[bytes, list[io.BytesIO]]:
    """The JSON with each text value replaced by a number, and those values decoded from base64.

    Without `keep`, each buffer stays empty, and only its position tells the value's size.
    """
    outline, undecoded, in_name, in_value = b"", b"", False, False
    contents: list[io.BytesIO] = []
    for piece in pieces:
        while piece:
            text, quote, piece = piece.partition(b'"')
            if in_value:
                undecoded += text
                whole = len(undecoded) if quote else len(undecoded) // 4 * 4
                decoded = binascii.a2b_base64(undecoded[:whole], strict_mode=True)
                if keep:
                    contents[-1].write(decoded)
                else:
                    contents[-1].seek(len(decoded), io.SEEK_CUR)
                undecoded, in_value = undecoded[whole:], not quote
            elif quote and not in_name and (outline + text).rstrip().endswith(b":"):
                outline, in_value = outline + text + str(len(contents)).encode(), True
                contents.append(io.BytesIO())
            else:
                outline, in_name = outline + text + quote, in_name != bool(quote)
            if len(outline) > _MAX_OUTLINE_BYTES or len(contents) > _MAX_FILES:
                raise InputError(_NOT_PLAIN)
    return outline, contents
