"""The hub's side of Sphygmo's wire format, version 1."""

import struct
from binascii import crc32

PPG, ECG, CUFF = 1, 2, 3
HELLO, BLOCK = 0x01, 0x02
ASK_HELLO, KEEP_ALIVE, START_SWEEP, RELEASE_CUFF = 0x81, 0x82, 0x83, 0x84
_SYNC, _VERSION = b"\xa5\x5a", 1
_INVALID, _MAX_COUNT = 0x800000, 0x7FFFFF
_MAX_BLOCK_SAMPLES, _MAX_COMMAND_BYTES = 80, 16


def frame(type_code: int, payload: bytes) -> bytes:
    body = bytes([_VERSION, type_code, len(payload)]) + payload
    return _SYNC + body + struct.pack("<I", crc32(body))


class Channel:
    def __init__(self, signal: int, rate_hz: int, inverted: bool = False) -> None:
        self._signal, self._rate_hz, self._inverted = signal, rate_hz, inverted
        self._counter = 0
        self._samples = bytearray()
        self.lead_off = False

    def add(self, counts: int | None) -> None:
        """A sample beyond what one block holds is left out, which the host sees from the next counter."""
        word = _INVALID if counts is None else min(max(counts, -_MAX_COUNT), _MAX_COUNT) & 0xFFFFFF
        self._samples += word.to_bytes(3, "little")

    def description(self) -> bytes:
        return struct.pack("<BBII", self._signal, self._inverted, self._rate_hz * 1000, self._counter)

    def take_block(self) -> bytes:
        head = struct.pack("<BBI", self._signal, self.lead_off, self._counter)
        block = frame(BLOCK, head + self._samples[: 3 * _MAX_BLOCK_SAMPLES])
        self._counter = (self._counter + len(self._samples) // 3) & 0xFFFFFFFF
        self._samples, self.lead_off = bytearray(), False
        return block


def hello(boot_id: bytes, channels: list[Channel]) -> bytes:
    return frame(HELLO, boot_id + bytes([len(channels)]) + b"".join([channel.description() for channel in channels]))


class CommandReader:
    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The type and payload of each whole command whose CRC holds."""
        buffer, commands = self._buffer + data, []
        while len(buffer) >= 9:
            end = 5 + buffer[4]
            plausible = buffer[:3] == _SYNC + bytes([_VERSION]) and buffer[4] <= _MAX_COMMAND_BYTES
            if plausible and len(buffer) < end + 4:
                break
            if plausible and struct.pack("<I", crc32(buffer[2:end])) == buffer[end : end + 4]:
                commands.append((buffer[3], buffer[5:end]))
                buffer = buffer[end + 4 :]
            else:
                start = buffer.find(_SYNC[:1], 1)
                buffer = buffer[start:] if start > 0 else b""
        self._buffer = buffer
        return commands
