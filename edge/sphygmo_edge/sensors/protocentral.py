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


class ProtoCentralStream(Stream):
    """The firmware is the one that the first few frames belong to."""

    def __init__(self, layouts: Sequence[FrameLayout]) -> None:
        super().__init__()
        self._layouts = {(layout.length, layout.type): layout for layout in layouts}
        self._buffer = bytearray()
        self._seen: dict[str, list[tuple[FrameLayout, bytes]]] = defaultdict(list)
        self._frames: dict[int, int] = defaultdict(int)
        self._bad_frames = self._skipped_bytes = self._unexplained_bytes = 0

    @property
    def health(self) -> LinkHealth:
        return LinkHealth(self._lost_samples, self._bad_frames, self._skipped_bytes)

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
        seen.append((layout, payload))
        if len(seen) < _FRAMES_TO_TRUST:
            return []
        self._layouts = {key: other for key, other in self._layouts.items() if other.firmware == layout.firmware}
        self._begin([field.channel for other in self._layouts.values() for field in other.fields])
        self.note = f"{layout.firmware} firmware"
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
                samples[field.signal] += [value if abs(value) <= MAX_COUNT else MISSING for value in values]
