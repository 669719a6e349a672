"""The hub's side of Sphygmo's wire format, version 1. docs/wire.md describes it."""

import struct
from binascii import crc32
from struct import pack_into

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no `typing`.
    from collections.abc import Callable, Sequence

TICK_HZ = 200
"""One clock of this many ticks a second times every channel."""
SIGNAL_CODES = {"ppg": 1, "ecg": 2, "cuff": 3, "acc_x": 4, "acc_y": 5, "acc_z": 6}
HELLO, BLOCK, CUFF_STATUS, LIGHT = 0x01, 0x02, 0x04, 0x05
ASK_HELLO, KEEP_ALIVE, START_SWEEP, RELEASE_CUFF = 0x81, 0x82, 0x83, 0x84
HOLD_LIGHT = 1
"""A flag of the keep-alive."""
_SYNC, _VERSION = b"\xa5\x5a", 1
_HEAD = _SYNC + bytes([_VERSION])
_INVALID = -0x800000
_BLOCKS_PER_S = 5
_BRIDGED_MS = 40
"""A pause of up to this long is filled with the last sample, and the rest of a longer one with invalid ones."""
_MAX_COMMAND_BYTES = 16
_PATIENCE_MS = 100


def frame(type_code: int, payload: bytes) -> bytes:
    body = bytes((_VERSION, type_code, len(payload))) + payload
    return _SYNC + body + struct.pack("<I", crc32(body))


class Channel:
    """Gathers one signal's samples, and sends each block when it is full.

    Ticks are counted from the start of the present second, and each sample belongs to one of them.
    """

    def __init__(self, signal: str, rate_hz: int, send: "Callable[[bytes], None]") -> None:
        self.code, self._rate_hz, self._send = SIGNAL_CODES[signal], rate_hz, send
        self._ticks_apart = TICK_HZ // rate_hz
        self._block_bytes = 3 * rate_hz // _BLOCKS_PER_S
        self._samples = bytearray(self._block_bytes + 1)
        # The first blocks differ in length, so that no two channels' are ever full at the same tick.
        self._size, self._full_at = 0, self._block_bytes - 3 * ((self.code - 1) * 5 // self._ticks_apart)
        self._counter = self._made = 0
        """The count of samples before the present second, and the count since."""
        self._sent = self._repeats = 0
        self._last: int | None = None
        self.lead_off = False

    def owed(self, tick: int) -> int:
        """How many samples are missing up to this tick."""
        return tick // self._ticks_apart - self._made

    def put(self, tick: int, counts: int | None) -> None:
        """Add a sample that was taken at this tick. This is `extend` for one, at half the cost."""
        self._made += 1
        if tick // self._ticks_apart > self._made:
            self.fill(self.owed(tick))
        pack_into("<i", self._samples, self._size, _INVALID if counts is None else counts)
        self._size += 3
        self._last, self._repeats = counts, 0
        if self._size == self._full_at:
            self._send_block()
            self._size = 0

    def extend(self, values: "Sequence[int | None]") -> None:
        """Add samples of 24 bits. `None` is sent as an invalid one."""
        samples, size = self._samples, self._size
        for counts in values:
            # Each is written as four bytes, and the next overwrites the last of them.
            pack_into("<i", samples, size, _INVALID if counts is None else counts)
            size += 3
            if size == self._full_at:
                self._send_block()
                size = 0
        self._size = size
        self._made += len(values)
        if values:
            self._last, self._repeats = values[-1], 0

    def fill(self, count: int) -> None:
        """Stand in for samples that were not taken."""
        repeats = self._repeats + count
        bridged = min(max(self._rate_hz * _BRIDGED_MS // 1000 - self._repeats, 0), count)
        self.extend([self._last] * bridged + [None] * (count - bridged))
        self._repeats = repeats

    def end_second(self) -> None:
        self._counter += self._rate_hz
        self._made -= self._rate_hz

    def description(self, tick: int) -> bytes:
        """It names the first sample after this tick. Raw optical counts fall at systole."""
        counter = (self._counter + tick // self._ticks_apart) & 0xFFFFFFFF
        return struct.pack("<BBII", self.code, self.code == SIGNAL_CODES["ppg"], self._rate_hz * 1000, counter)

    def _send_block(self) -> None:
        head = struct.pack("<BBI", self.code, self.lead_off, self._sent & 0xFFFFFFFF)
        self._send(frame(BLOCK, head + self._samples[: self._full_at]))
        self._sent += self._full_at // 3
        self._full_at, self.lead_off = self._block_bytes, False


def hello(boot_id: bytes, channels: list[Channel], tick: int) -> bytes:
    """The counters must be of one instant, so they are those of the next tick at which every channel has a sample."""
    descriptions = [channel.description(tick + -tick % 4) for channel in channels]
    return frame(HELLO, boot_id + bytes([len(channels)]) + b"".join(descriptions))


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
