"""Turns samples into the bytes that each sensor would send, so that the bench can play a record as that sensor."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import STRUCT_CODES, Field, FrameLayout, Sensor
from sphygmo_edge.logs.layout import LEAD_OFF_LINE
from sphygmo_edge.sensors.hub.messages import MAX_BLOCK_SAMPLES, Block, Goodbye, Hello, encode
from sphygmo_edge.sensors.protocentral import END, HEAD, START

TEXT_RATE_HZ = RATE_HZ
_OPTICAL_OFFSET = 100_000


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
    if not sensor.is_serial:
        raise InputError(f"sensor {sensor.name} is not on a serial port, so its bytes cannot be played into one")
    if sensor.traits.encoding == "messages":
        return HubEncoder(channels)
    if sensor.traits.encoding == "lines":
        return TextEncoder(channels)
    return ProtoCentralEncoder([f for f in sensor.frames if f.firmware == (firmware or sensor.frames[0].firmware)])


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


class ProtoCentralEncoder(_Plain):
    def __init__(self, layouts: Sequence[FrameLayout]) -> None:
        self._layouts = layouts
        fields = [field for layout in layouts for field in layout.fields]
        # A field that changes only every second frame is given at the frames' rate, and holds its value.
        self.channels = [replace(field.channel, rate_hz=field.rate_hz * field.every) for field in fields]
        self._waiting: dict[Signal, list[int]] = {field.signal: [] for field in fields}
        self._held: dict[Signal, list[int]] = {}
        self._frames = 0

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        for signal, waiting in self._waiting.items():
            waiting += counts[signal].tolist()
        frames = []
        for layout in self._layouts:
            while all(len(self._waiting[field.signal]) >= field.count for field in layout.fields):
                payload = bytearray(layout.length)
                for mark in layout.marks:
                    payload[mark.offset] = mark.values[self._frames % len(mark.values)]
                for field in layout.fields:
                    self._pack(field, payload)
                frames.append(HEAD.pack(START, layout.length, layout.type) + payload + END)
                self._frames += 1
        return b"".join(frames)

    def _pack(self, field: Field, payload: bytearray) -> None:
        values, self._waiting[field.signal] = (
            self._waiting[field.signal][: field.count],
            self._waiting[field.signal][field.count :],
        )
        if min(values) <= LEAD_OFF:
            payload[field.lead_off_offset] |= field.lead_off_mask
        elif self._frames % field.every == 0:
            self._held[field.signal] = values
        code = STRUCT_CODES[field.format][1]
        limits = np.iinfo(code)
        held = self._held.get(field.signal, [0] * field.count)
        if field.wraps:
            sent = [(value - limits.min) % 2**16 + limits.min for value in held]
        else:
            middle = (limits.max + 1) // 2 if limits.min == 0 else 0
            sent = [min(max(value + middle, limits.min), limits.max) for value in held]
        struct.pack_into(f"<{field.count}{code}", payload, field.offset, *sent)
