"""Flashing over the serial console, as lines that a running monitor tells apart from keys.

For each chunk of the payload the host sends the control character STX (Ctrl-B), a line of hexadecimal, and a newline.
The line holds the chunk's offset and the payload's length (32 bits each, little-endian), the chunk, and a CRC-32.
The device answers with ACK (Ctrl-F), a word, a text and a newline: "have N" asks for the bytes from N on, and "done"
or "failed" ends the flash. No hexadecimal digit is a key that moves the cuff or quits, in case an STX is lost.
"""

import re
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
    """What the host sends for the chunk that starts at `offset`."""
    body = _HEAD.pack(offset, len(payload)) + payload[offset : offset + CHUNK_BYTES]
    return f"{STX}{(body + zlib.crc32(body).to_bytes(4, 'little')).hex()}\n".encode()


class ConsoleReceiver:
    """Collects a payload's chunks, and hands it to `receive` on another thread, so that readings go on."""

    def __init__(self, receive: Callable[[bytes], str], reply: Callable[[str], None]) -> None:
        self._receive, self._reply = receive, reply
        self._payload = bytearray()
        self._installing = threading.Lock()

    def take(self, line: str) -> None:
        """A damaged line is answered by asking for the same bytes again."""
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
        """One at a time, since each payload that is unpacked takes memory from the live monitor."""
        if not self._installing.acquire(blocking=False):
            self._answer("failed", "another flash is still being checked")
            return
        try:
            word, text = "done", self._receive(payload)
        except (InputError, Refusal) as error:
            word, text = "failed", str(error)
        finally:
            self._installing.release()
        self._answer(word, text)

    def _answer(self, word: str, text: str) -> None:
        """The text may quote the payload, so it is cut down to the plain ASCII that the host expects."""
        self._reply(f"{ACK}{word} {re.sub('[^ -~]+', ' ', text)}\n")
