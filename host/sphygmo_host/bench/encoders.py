"""Turns samples into the bytes that each sensor would send, so that the bench can play a record as that sensor."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.frame_layout import Field, FrameLayout
from sphygmo_edge.hardware.framing import MAX_FRAME_BYTES
from sphygmo_edge.hardware.sensor import Encoding, Sensor
from sphygmo_edge.logs.lines import LEAD_OFF_LINE
from sphygmo_edge.sensors.hub.messages import MAX_BLOCK_SAMPLES, Block, Goodbye, Hello, encode

TEXT_RATE_HZ = RATE_HZ
_OPTICAL_OFFSET = 100_000
_SIGNAL_BITS = 14
"""The bench gives a sensor pulses that fit in this many bits. A narrower field gets them coarser."""
_HIGHEST_LEVEL = 2**22
_SHORTEST_SILENCE_MS = 500


class Encoder(Protocol):
    @property
    def channels(self) -> Sequence[Channel]:
        """The channels, at the rates, that `encode` must be given."""

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        """The bytes for the next samples, the first of which was taken at `start_ms`."""

    def restart(self, t_ms: int) -> bytes:
        """What the sensor sends when it boots again at `t_ms`."""

    def end(self) -> bytes:
        """What tells the runtime that the record is over, if the sensor has such a message."""


def make_encoder(sensor: Sensor, channels: Sequence[Channel], firmware: str | None = None) -> Encoder:
    """Our hub takes any channels as they are. The others have their own."""
    if sensor.traits.transport == "bluetooth":
        from sphygmo_host.bench.polar import PolarEncoder  # It needs the bluetooth extra.

        return PolarEncoder(sensor.signals, channels)
    if not sensor.is_serial:
        raise InputError(f"sensor {sensor.name} is not on a serial port, so its bytes cannot be played into one")
    return _ENCODERS[sensor.traits.encoding](sensor, channels, firmware)


class HubEncoder:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = tuple(channels)
        self._boot_id, self._boot_ms = 1, 0

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        counters = tuple(c.samples_before(start_ms) - c.samples_before(self._boot_ms) for c in self.channels)
        hello = [Hello(self._boot_id, self.channels, counters)] if start_ms % 1000 == 0 else []
        blocks = (
            Block(channel.signal, counter + i, counts[channel.signal][i : i + MAX_BLOCK_SAMPLES])
            for channel, counter in zip(self.channels, counters, strict=True)
            for i in range(0, len(counts[channel.signal]), MAX_BLOCK_SAMPLES)
        )
        return b"".join([*map(encode, hello), *map(encode, blocks)])

    def restart(self, t_ms: int) -> bytes:
        self._boot_id, self._boot_ms = self._boot_id + 1, t_ms
        return b"\0boot\r\n"

    def end(self) -> bytes:
        return encode(Goodbye())


class _Plain:
    """A sensor with no notion of a restart or an end."""

    def restart(self, t_ms: int) -> bytes:
        return b"Starting the sensor...\r\n"

    def end(self) -> bytes:
        return b""


class TextEncoder(_Plain):
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = [
            Channel(c.signal, TEXT_RATE_HZ, c.signal == Signal.PPG)
            for c in channels
            if c.signal in (Signal.PPG, Signal.ECG)
        ]

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        def line(values: Sequence[int]) -> str:
            if min(values) <= LEAD_OFF:
                return LEAD_OFF_LINE
            return ",".join(
                f"{c.signal}:{value + _OPTICAL_OFFSET * c.inverted}"
                for c, value in zip(self.channels, values, strict=True)
            )

        return "".join(
            line(row) + "\r\n" for row in zip(*(counts[c.signal].tolist() for c in self.channels), strict=True)
        ).encode()


class FramesEncoder(_Plain):
    """Sends one firmware's frames, in the order of their times. The signals must come centred, within 16 bits."""

    def __init__(self, sensor: Sensor, firmware: str | None) -> None:
        assert sensor.framing is not None
        self._framing = sensor.framing
        firmware = firmware or sensor.frames[0].firmware
        self._layouts = [layout for layout in sensor.frames if layout.firmware == firmware and layout.fields]
        fields = [field for layout in self._layouts for field in layout.fields]
        # A field that changes only every second frame is given at the frames' rate, and holds its value.
        self.channels = [replace(field.channel, rate_hz=field.rate_hz * field.every) for field in fields]
        self._places = {field.signal: field.place(self._framing.byte_order) for field in fields}
        self._shapes = [self._shape(layout) for layout in self._layouts]
        self._waiting: dict[Signal, list[int]] = {field.signal: [] for field in fields}
        self._held: dict[Signal, list[int]] = {}
        self._frames = [0] * len(self._layouts)
        self._counters: Counter[int | None] = Counter()
        self._reached_ms = 0

    def _shape(self, layout: FrameLayout) -> tuple[int, int]:
        """The groups of samples in one of its frames, and the frame's size. If that may vary, it holds about 40 ms."""
        length = self._framing.length
        largest = min(MAX_FRAME_BYTES, 2**length.width - 1 + length.plus) if length else MAX_FRAME_BYTES
        groups = max(round(layout.groups_per_s / 25), 1) if layout.varies else 1
        while groups > 1 and layout.smallest_size(self._framing, groups) > largest:
            groups -= 1
        return groups, self._framing.size_for(layout.length) or layout.smallest_size(self._framing, groups)

    def restart(self, t_ms: int) -> bytes:
        self._counters.clear()
        self._reached_ms = t_ms
        return super().restart(t_ms)

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        if (skipped_ms := start_ms - self._reached_ms) >= _SHORTEST_SILENCE_MS:
            # The sensor went on counting while its line was silent, so those frames are made and thrown away.
            self._frames_of({c.signal: np.full(c.samples_before(skipped_ms), LEAD_OFF) for c in self.channels})
        self._reached_ms = start_ms + round(1000 * len(counts[self.channels[0].signal]) / self.channels[0].rate_hz)
        return self._frames_of(counts)

    def _frames_of(self, counts: Mapping[Signal, Samples]) -> bytes:
        for signal, waiting in self._waiting.items():
            waiting += counts[signal].tolist()
        frames = []
        while self._is_ready(due := min(range(len(self._layouts)), key=self._due_s)):
            frames.append(self._frame(self._layouts[due], self._frames[due], *self._shapes[due]))
            self._frames[due] += 1
        return b"".join(frames)

    def _due_s(self, index: int) -> float:
        return (self._frames[index] + 1) * self._shapes[index][0] / self._layouts[index].groups_per_s

    def _is_ready(self, index: int) -> bool:
        groups = self._shapes[index][0]
        return all(len(self._waiting[field.signal]) >= groups * field.group for field in self._layouts[index].fields)

    def _frame(self, layout: FrameLayout, number: int, groups: int, size: int) -> bytes:
        framing = self._framing
        payload = bytearray(size - framing.trailer_size - framing.payload_offset)
        for mark in layout.marks:
            payload[mark.offset] = mark.values[number % len(mark.values)]
        for field in layout.fields:
            self._pack(field, groups * field.group, payload, is_new=number % field.every == 0)
        body = bytearray(framing.payload_offset) + payload
        body[: len(framing.sync_bytes)] = framing.sync_bytes
        numbers = {"type": layout.type or 0, "length": size - (framing.length.plus if framing.length else 0)}
        if counter := framing.counter:
            key = None if counter.is_shared else layout.type
            numbers["counter"] = self._counters[key]
            self._counters[key] += groups * layout.fields[0].group if counter.counts == "samples" else 1
        for name, place in framing.places.items():
            place.write(body, [numbers[name]])
        return bytes(body) + framing.trailer(bytes(body))

    def _pack(self, field: Field, count: int, payload: bytearray, *, is_new: bool) -> None:
        values = self._waiting[field.signal][:count]
        del self._waiting[field.signal][:count]
        if min(values) <= LEAD_OFF:
            payload[field.lead_off_offset] |= field.lead_off_mask
        elif is_new:
            self._held[field.signal] = values
        sent = [_as_sent(field, value) for value in self._held.get(field.signal, [0] * count)]
        self._places[field.signal].write(payload, sent)


def _as_sent(field: Field, count: int) -> int:
    """A PPG or an ECG may have any gain and level, so it is fitted to the field. The other signals keep their units."""
    half = 2 ** (field.width - 1)
    value = round(count / field.scale)
    if field.signal in (Signal.PPG, Signal.ECG):
        coarser = 2 ** max(_SIGNAL_BITS - field.width - math.log2(field.scale), 0)
        value = round(value / coarser) + (
            0 if field.signed or field.wraps else min(half, round(_HIGHEST_LEVEL / field.scale))
        )
    if field.wraps:
        return value
    return int(min(max(value, -half), half - 1) if field.signed else min(max(value, 0), 2 * half - 1))


_ENCODERS: dict[Encoding | None, Callable[[Sensor, Sequence[Channel], str | None], Encoder]] = {
    "messages": lambda sensor, channels, firmware: HubEncoder(channels),
    "lines": lambda sensor, channels, firmware: TextEncoder(channels),
    "frames": lambda sensor, channels, firmware: FramesEncoder(sensor, firmware),
}
