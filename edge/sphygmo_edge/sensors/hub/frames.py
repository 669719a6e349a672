"""The wire's frames: making them, and finding them in a stream of bytes that may be damaged."""

import zlib
from dataclasses import dataclass

from sphygmo_edge.errors import InputError

SYNC = b"\xa5\x5a"
VERSION = 1
MAX_PAYLOAD_BYTES = 255
_HEADER_BYTES, _CRC_BYTES = 5, 4


@dataclass(frozen=True)
class Frame:
    type_code: int
    payload: bytes

    def encode(self) -> bytes:
        body = bytes((VERSION, self.type_code, len(self.payload))) + self.payload
        return SYNC + body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


class FrameFinder:
    """After a bad checksum it searches on from the very next byte, so damage costs only the frames that it hit."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.bad_frames = 0
        self.skipped_bytes = 0

    def feed(self, data: bytes) -> list[Frame]:
        buffer = self._buffer
        buffer += data
        frames: list[Frame] = []
        while True:
            start = buffer.find(SYNC)
            self._skip(start if start >= 0 else len(buffer) - buffer.endswith(SYNC[:1]))
            if len(buffer) < _HEADER_BYTES or len(buffer) < (end := _HEADER_BYTES + buffer[4]) + _CRC_BYTES:
                return frames
            if zlib.crc32(buffer[2:end]) != int.from_bytes(buffer[end : end + _CRC_BYTES], "little"):
                self.bad_frames += 1
                self._skip(1)
                continue
            if buffer[2] != VERSION:
                raise InputError(f"the other end speaks wire format {buffer[2]}; this Sphygmo speaks {VERSION}")
            frames.append(Frame(buffer[3], bytes(buffer[_HEADER_BYTES:end])))
            del buffer[: end + _CRC_BYTES]

    def _skip(self, count: int) -> None:
        self.skipped_bytes += count
        del self._buffer[:count]
