"""The hub's side of Sphygmo's wire format, version 1. docs/wire.md describes it."""

import struct
from binascii import crc32

SIGNAL_CODES = {"ppg": 1, "ecg": 2, "cuff": 3, "acc_x": 4, "acc_y": 5, "acc_z": 6}
HELLO, BLOCK, CUFF_STATUS = 0x01, 0x02, 0x04
ASK_HELLO, KEEP_ALIVE, START_SWEEP, RELEASE_CUFF = 0x81, 0x82, 0x83, 0x84
_SYNC, _VERSION = b"\xa5\x5a", 1
_HEAD = _SYNC + bytes([_VERSION])
_INVALID, _MAX_COUNT = 0x800000, 0x7FFFFF
_MAX_COMMAND_BYTES = 16
_PATIENCE_MS = 100


def frame(type_code: int, payload: bytes) -> bytes:
    body = bytes([_VERSION, type_code, len(payload)]) + payload
    return _SYNC + body + struct.pack("<I", crc32(body))


class Channel:
    """Gathers one signal's samples into blocks, and counts them."""

    def __init__(self, signal: str, rate_hz: int) -> None:
        self._signal, self._rate_hz = SIGNAL_CODES[signal], rate_hz
        self._inverted = signal == "ppg"  # Raw optical counts fall at systole.
        self._counter = 0
        self._samples = bytearray()
        self.lead_off = False

    def add(self, counts: int | None) -> None:
        """`None` is sent as an invalid sample."""
        word = _INVALID if counts is None else min(max(counts, -_MAX_COUNT), _MAX_COUNT) & 0xFFFFFF
        self._samples += word.to_bytes(3, "little")

    def description(self) -> bytes:
        return struct.pack("<BBII", self._signal, self._inverted, self._rate_hz * 1000, self._counter)

    def take_block(self) -> bytes:
        head = struct.pack("<BBI", self._signal, self.lead_off, self._counter)
        block = frame(BLOCK, head + self._samples)
        self._counter = (self._counter + len(self._samples) // 3) & 0xFFFFFFFF
        self._samples, self.lead_off = bytearray(), False
        return block


def hello(boot_id: bytes, channels: list[Channel]) -> bytes:
    return frame(HELLO, boot_id + bytes([len(channels)]) + b"".join([channel.description() for channel in channels]))


class CommandReader:
    """Finds the host's commands in the bytes that arrive."""

    def __init__(self) -> None:
        self._buffer = b""
        self._quiet_ms = 0
        self.stray = b""
        """The newest bytes, up to two, if they are part of no command."""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """Return the type and the payload of each command that is now whole, and whose checksum holds."""
        self._buffer += data
        self._quiet_ms = 0
        return self._search(give_up=False)

    def wait(self, elapsed_ms: int) -> list[tuple[int, bytes]]:
        """Note that no byte came. A damaged command whose end never comes must not hold up a release behind it."""
        self._quiet_ms = min(self._quiet_ms + elapsed_ms, _PATIENCE_MS)
        return self._search(give_up=self._quiet_ms == _PATIENCE_MS)

    def _search(self, give_up: bool) -> list[tuple[int, bytes]]:
        commands = []
        while self._buffer:
            buffer = self._buffer
            end = 5 + (buffer[4] if len(buffer) > 4 else 0)
            plausible = _HEAD.startswith(buffer[:3]) and end <= 5 + _MAX_COMMAND_BYTES
            if plausible and len(buffer) < end + 4 and not give_up:
                self.stray = b""
                break
            if plausible and struct.pack("<I", crc32(buffer[2:end])) == buffer[end : end + 4]:
                commands.append((buffer[3], buffer[5:end]))
                self._buffer, self.stray = buffer[end + 4 :], b""
            else:
                self._buffer, self.stray = buffer[1:], self.stray[-1:] + buffer[:1]
        return commands
