"""Polar Measurement Data (PMD): its commands, answers and data frames, as plain functions of bytes.

The source is Polar's own BLE SDK: "online measurement" in its technical documentation, and its Android `pmd` package.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import ACC_COUNTS_PER_G
from sphygmo_edge.errors import InputError

SERVICE_UUID = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL_UUID = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA_UUID = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
GET_SETTINGS, START, STOP = 0x01, 0x02, 0x03
ANSWER, STOPPED = 0xF0, 0x01
"""The first byte of what a band says on its control point: an answer, or that it has stopped some streams unasked."""
COMPRESSED = 0x80
HEADER = struct.Struct("<BQB")
"""The measurement, the time of the frame's last sample in ns on the band's own clock, and the frame's type."""

Integers = NDArray[np.int64]


class Measurement(IntEnum):
    ECG = 0
    PPG = 1
    ACC = 2


class Outcome(IntEnum):
    """The statuses in an answer that we act on."""

    SUCCESS = 0
    ALREADY_IN_STATE = 6
    INVALID_MTU = 10
    INVALID_STATE = 12
    IN_CHARGER = 13


RATES_HZ = {Measurement.ECG: 130, Measurement.PPG: 55, Measurement.ACC: 52}
_RATE, _RESOLUTION, _RANGE, _CHANNELS, _FACTOR = 0, 1, 2, 4, 5
_SETTING_BYTES = {_RATE: 2, _RESOLUTION: 2, _RANGE: 2, 3: 4, _CHANNELS: 1, _FACTOR: 4, 6: 16}
_SETTINGS = {
    Measurement.ECG: {_RESOLUTION: 14},
    Measurement.PPG: {_RESOLUTION: 22, _CHANNELS: 4},
    Measurement.ACC: {_RESOLUTION: 16, _RANGE: 8, _CHANNELS: 3},
}
_LAYOUTS = {
    (Measurement.ECG, 0): (1, 3),
    (Measurement.PPG, 0): (4, 3),
    (Measurement.PPG, COMPRESSED): (4, 3),
    (Measurement.ACC, 0): (3, 1),
    (Measurement.ACC, 1): (3, 2),
    (Measurement.ACC, 2): (3, 3),
    (Measurement.ACC, COMPRESSED): (3, 2),
    (Measurement.ACC, COMPRESSED | 1): (3, 2),
}
"""For each measurement and type of frame: the number of channels, and the bytes of one whole value."""


@dataclass(frozen=True)
class Answer:
    command: int
    measurement: int
    status: int
    offered: Mapping[int, Sequence[int]]
    """The values that the band offers for each setting."""
    factor: float
    """What the accelerometer's compressed values must be multiplied by."""


@dataclass(frozen=True)
class DataFrame:
    measurement: Measurement
    last_ns: int
    samples: Integers
    """A row for each sample: an ECG in µV, three PPGs and the ambient light in counts, or three axes in mg."""


def settings_command(measurement: Measurement) -> bytes:
    return bytes((GET_SETTINGS, measurement))


def start_command(measurement: Measurement, offered: Mapping[int, Sequence[int]]) -> bytes:
    """Asks for the offered values that are nearest to ours.

    Some Verity Sense firmware offers only 135 Hz, and then samples at 55 Hz. So the rate that is asked for says
    nothing about the samples, whose rate is measured from their time stamps.
    """
    command = bytes((START, measurement))
    for name, ours in ({_RATE: RATES_HZ[measurement]} | _SETTINGS[measurement]).items():
        if choices := offered.get(name) if offered else [ours]:
            _, nearest = min((abs(choice - ours), choice) for choice in choices)
            command += bytes((name, 1)) + nearest.to_bytes(_SETTING_BYTES[name], "little")
    return command


def stop_command(measurement: Measurement) -> bytes:
    return bytes((STOP, measurement))


def stopped_measurements(data: bytes) -> set[int]:
    """The streams that the band, in this message on its control point, says that it has stopped by itself."""
    return {code & 0x3F for code in data[1:]} if data[:1] == bytes((STOPPED,)) else set()


def decode_answer(data: bytes) -> Answer | None:
    """`None` for what the band says unasked."""
    if len(data) < 4 or data[0] != ANSWER:
        return None
    offered, at = {}, 5
    while data[3] == Outcome.SUCCESS and at + 2 <= len(data) and data[at] in _SETTING_BYTES:
        name, count, size = data[at], data[at + 1], _SETTING_BYTES[data[at]]
        first, at = at + 2, at + 2 + count * size
        if count and at <= len(data):
            offered[name] = [int.from_bytes(data[i : i + size], "little") for i in range(first, at, size)]
    [factor] = struct.unpack("<f", offered[_FACTOR][0].to_bytes(4, "little")) if _FACTOR in offered else [1.0]
    if not (math.isfinite(factor) and 0 < factor < 1000):
        raise InputError(f"the band gives an impossible scale factor, {factor}")
    return Answer(data[1], data[2], data[3], offered, factor)


def decode_frame(data: bytes, acc_factor: float = 1.0) -> DataFrame:
    if len(data) <= HEADER.size:
        raise InputError("a frame from the band is cut short")
    code, last_ns, frame_type = HEADER.unpack_from(data)
    if (layout := _LAYOUTS.get((code, frame_type))) is None:
        raise InputError(f"the band sends measurement {code} in frames of type {frame_type:#04x}, which we cannot read")
    channels, size_bytes = layout
    content = data[HEADER.size :]
    if frame_type & COMPRESSED:
        samples = _decompress(content, channels, size_bytes)
    elif len(content) % (channels * size_bytes):
        raise InputError("a frame from the band does not hold whole samples")
    else:
        samples = _signed_fields(content, 8 * size_bytes, len(content) // size_bytes).reshape(-1, channels)
    if code == Measurement.ACC and frame_type & COMPRESSED:
        # After the factor, type 0 is in g and type 1 is in mg.
        samples = np.rint(samples * acc_factor * (ACC_COUNTS_PER_G if frame_type == COMPRESSED else 1)).astype(np.int64)
    return DataFrame(Measurement(code), last_ns, samples)


def _decompress(content: bytes, channels: int, size_bytes: int) -> Integers:
    """One whole sample, then blocks of differences. Each block starts with their width in bits and their number."""
    steps, at = [_signed_fields(content, 8 * size_bytes, channels)], channels * size_bytes
    while at < len(content):
        if at + 2 > len(content) or content[at] > 32:
            raise InputError("a compressed frame from the band is damaged")
        width_bits, count = content[at], content[at + 1] * channels
        steps.append(_signed_fields(content[at + 2 :], width_bits, count))
        at += 2 + math.ceil(width_bits * count / 8)
    return np.concatenate(steps).reshape(-1, channels).cumsum(axis=0)


def _signed_fields(data: bytes, width_bits: int, count: int) -> Integers:
    """The first `count` two's-complement numbers, packed with their lowest bit first."""
    if 8 * len(data) < width_bits * count:
        raise InputError("a frame from the band is cut short")
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=width_bits * count or None, bitorder="little")
    weights = 1 << np.arange(width_bits, dtype=np.int64)
    weights[-1:] *= -1
    return np.asarray(bits[: width_bits * count].reshape(count, width_bits) @ weights)
