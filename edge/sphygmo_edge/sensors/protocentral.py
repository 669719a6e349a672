"""ProtoCentral's boards: 0A FA, a 16-bit length, a type, the payload, 00 0B. A sensor's file gives the payloads.

There is no checksum and no counter, and 0A FA can occur inside a payload. So a frame counts only if its
length and type are known and its end marks are in place, and the bytes skipped tell how many were lost.
"""

import struct
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, MAX_COUNT, MISSING, Signal
from sphygmo_edge.hardware import STRUCT_CODES, FrameLayout
from sphygmo_edge.sensors.stream import Blocks, LinkHealth, Stream

START, END = b"\x0a\xfa", b"\x00\x0b"
HEAD = struct.Struct("<2sHB")
_FRAMES_TO_TRUST = 3
_MAX_LOST_FRAMES = 250
_MAX_TURNS = 64
"""Jumps that were mistaken for wraps may add up. This keeps the counts within 24 bits."""


class ProtoCentralStream(Stream):
    """A sensor file may list several firmwares. The one in use is recognised from the first few frames."""

    def __init__(self, layouts: Sequence[FrameLayout]) -> None:
        super().__init__()
        self._layouts = {(layout.length, layout.type): layout for layout in layouts}
        self._buffer = bytearray()
        self._seen: dict[str, list[tuple[FrameLayout, bytes]]] = defaultdict(list)
        self._last_counts: dict[Signal, int] = {}
        self._frames: dict[int, int] = defaultdict(int)
        self._bad_frames = self._skipped_bytes = self._unexplained_bytes = 0

    @property
    def health(self) -> LinkHealth:
        return LinkHealth(self._lost_samples, self._bad_frames, self._skipped_bytes)

    def signal_s_by_layout(self) -> dict[FrameLayout, float]:
        """How many seconds of signal each kind of frame has brought so far, at the rates that are taken for it."""
        return {layout: self._frames[layout.type] / layout.frames_per_s for layout in self._layouts.values()}

    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        self._buffer += data
        samples: dict[Signal, list[int]] = defaultdict(list)
        while (found := self._next_frame()) is not None:
            for layout, payload in [found] if self.channels else self._identify(*found):
                self._unpack(layout, payload, samples)
                # Handing on a little at a time keeps one channel from seeming to lag behind another.
                if max(map(len, samples.values()), default=0) >= 20:
                    yield from self._flush(samples)
        yield from self._flush(samples)

    def _flush(self, samples: dict[Signal, list[int]]) -> Blocks:
        while samples:
            signal, counts = samples.popitem()
            yield from self._give(signal, np.array(counts, np.int32))

    def _next_frame(self) -> tuple[FrameLayout, bytes] | None:
        buffer = self._buffer
        while True:
            start = buffer.find(START)
            self._skip(start if start >= 0 else len(buffer) - buffer.endswith(START[:1]))
            if len(buffer) < HEAD.size:
                return None
            layout = self._layouts.get(HEAD.unpack_from(buffer)[1:])
            end = HEAD.size + (layout.length if layout else 0)
            if layout is not None and len(buffer) < end + len(END):
                return None
            if layout is None or buffer[end : end + len(END)] != END:
                self._bad_frames += self.channels is not None
                self._skip(1)
                continue
            payload = bytes(buffer[HEAD.size : end])
            del buffer[: end + len(END)]
            return layout, payload

    def _skip(self, count: int) -> None:
        if self.channels is not None:
            self._skipped_bytes += count
            self._unexplained_bytes += count
        del self._buffer[:count]

    def _identify(self, layout: FrameLayout, payload: bytes) -> list[tuple[FrameLayout, bytes]]:
        seen = self._seen[layout.firmware]
        if not all(payload[mark.offset] in mark.values for mark in layout.marks):
            seen.clear()
            return []
        seen.append((layout, payload))
        if len(seen) < _FRAMES_TO_TRUST:
            return []
        self._layouts = {key: other for key, other in self._layouts.items() if other.firmware == layout.firmware}
        self._begin([field.channel for other in self._layouts.values() for field in other.fields])
        rates = ", ".join(f"{c.signal.upper()} at {c.rate_hz:.4g} Hz" for c in self.channels or ())
        self.note = f"{layout.firmware} firmware: {rates}"
        return seen

    def _unpack(self, layout: FrameLayout, payload: bytes, samples: dict[Signal, list[int]]) -> None:
        size = HEAD.size + layout.length + len(END)
        # With several types of frame, there is no telling which were lost.
        lost = min((self._unexplained_bytes + size // 2) // size, _MAX_LOST_FRAMES) if len(self._layouts) == 1 else 0
        first, self._unexplained_bytes = self._frames[layout.type], 0
        self._frames[layout.type] += lost + 1
        for field in layout.fields:
            missing = field.count * sum(number % field.every == 0 for number in range(first, first + lost))
            self._lost_samples += missing
            samples[field.signal] += [MISSING] * missing
            if (first + lost) % field.every:
                continue
            if payload[field.lead_off_offset] & field.lead_off_mask:
                samples[field.signal] += [LEAD_OFF] * field.count
            else:
                values = struct.unpack_from(f"<{field.count}{STRUCT_CODES[field.format][1]}", payload, field.offset)
                counts = [self._unwrap(field.signal, value) for value in values] if field.wraps else values
                samples[field.signal] += [count if abs(count) <= MAX_COUNT else MISSING for count in counts]

    def _unwrap(self, signal: Signal, value: int) -> int:
        """Of the counts whose lowest 16 bits are `value`, take the one nearest to the count before."""
        turns = round((self._last_counts.get(signal, value) - value) / 2**16)
        self._last_counts[signal] = value + 2**16 * min(max(turns, -_MAX_TURNS), _MAX_TURNS)
        return self._last_counts[signal]
