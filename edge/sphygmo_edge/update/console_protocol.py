"""Flashing over the serial console, as lines that a running monitor tells apart from keys.

The host sends STX, then the hex of (offset u32, total u32, data, CRC-32), then a newline, and waits for the
answer: ACK, a word, its text and a newline. "have N" asks for the bytes from N on; "done" and "failed" end it.
Hex has no key in it that acts by itself, should the STX be lost.
"""

import struct
import threading
import zlib
from collections.abc import Callable

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.update.payload import MAX_BYTES

STX, ACK = "\x02", "\x06"
CHUNK_BYTES = 768
_HEAD = struct.Struct("<II")


def chunk_line(payload: bytes, offset: int) -> bytes:
    body = _HEAD.pack(offset, len(payload)) + payload[offset : offset + CHUNK_BYTES]
    return f"{STX}{(body + zlib.crc32(body).to_bytes(4, 'little')).hex()}\n".encode()


class ConsoleReceiver:
    """The checks run on another thread, so that readings go on."""

    def __init__(self, receive: Callable[[bytes], str], reply: Callable[[str], None]) -> None:
        self._receive, self._reply = receive, reply
        self._payload = bytearray()

    def take(self, line: str) -> None:
        try:
            body, crc = (data := bytes.fromhex(line))[:-4], int.from_bytes(data[-4:], "little")
            offset, total = _HEAD.unpack_from(body)
        except (ValueError, struct.error):
            body, crc, offset, total = b"", -1, 0, 0
        if zlib.crc32(body) == crc and total > MAX_BYTES:
            self._answer("failed", f"the payload is larger than the limit of {MAX_BYTES:,} bytes")
            return
        if zlib.crc32(body) == crc and offset <= len(self._payload):
            self._payload[offset:] = body[_HEAD.size :]
            if len(self._payload) >= total:
                payload, self._payload = bytes(self._payload), bytearray()
                self._answer("have", str(total))
                threading.Thread(target=self._install, args=(payload,), daemon=True).start()
                return
        self._answer("have", str(len(self._payload)))

    def _install(self, payload: bytes) -> None:
        try:
            self._answer("done", self._receive(payload))
        except (InputError, Refusal) as error:
            self._answer("failed", str(error))

    def _answer(self, word: str, text: str) -> None:
        self._reply(f"{ACK}{word} {' '.join(text.split())}\n")
