"""The Blood Pressure Measurement of Bluetooth's Blood Pressure Service, as a plain function of bytes.

The source is the Bluetooth SIG's definition of the characteristic 0x2A35.
"""

import struct
from dataclasses import dataclass
from datetime import datetime
from enum import IntFlag

from sphygmo_edge.channels import MMHG_PER_KPA
from sphygmo_edge.errors import InputError

SERVICE_UUID = "00001810-0000-1000-8000-00805f9b34fb"
MEASUREMENT_UUID = "00002a35-0000-1000-8000-00805f9b34fb"
_IN_KPA, _HAS_TIME, _HAS_PULSE, _HAS_USER, _HAS_STATUS = 1, 2, 4, 8, 16
_NOT_NUMBERS = (0x07FE, 0x07FF, 0x0800, 0x0801, 0x0802)
"""Plus infinity, not a number, not at this resolution, reserved, and minus infinity."""


class Trouble(IntFlag):
    """What the cuff noticed while it measured."""

    MOVEMENT = 1
    LOOSE_CUFF = 2
    IRREGULAR_PULSE = 4
    WRONG_POSITION = 32


@dataclass(frozen=True)
class CuffMeasurement:
    """What the cuff left out, or could not measure, is `None`."""

    sbp_mmhg: float | None
    dbp_mmhg: float | None
    pulse_bpm: float | None
    has_clock: bool
    taken: datetime | None
    """By the cuff's own clock, which has no time zone. `None` with `has_clock` means that it has never been set."""
    user: int | None
    trouble: Trouble


def decode_sfloat(word: int) -> float | None:
    """IEEE 11073's 16-bit number: a signed power of ten in the top 4 bits, and a signed 12-bit mantissa."""
    if word in _NOT_NUMBERS:
        return None
    exponent, mantissa = ((word >> 12) ^ 0x8) - 0x8, ((word & 0xFFF) ^ 0x800) - 0x800
    return float(f"{mantissa}e{exponent}")


def decode_measurement(data: bytes) -> CuffMeasurement:
    at = 0

    def field(layout: str) -> tuple[int, ...]:
        nonlocal at
        try:
            values = struct.unpack_from(layout, data, at)
        except struct.error:
            raise InputError("the cuff's reading is cut short") from None
        at += struct.calcsize(layout)
        return values

    flags, systolic, diastolic, _mean = field("<BHHH")
    mmhg_per_unit = MMHG_PER_KPA if flags & _IN_KPA else 1
    sbp_mmhg, dbp_mmhg = (
        None if (value := decode_sfloat(word)) is None else round(value * mmhg_per_unit, 1)
        for word in (systolic, diastolic)
    )
    taken = _date(*field("<HBBBBB")) if flags & _HAS_TIME else None
    pulse_bpm = decode_sfloat(*field("<H")) if flags & _HAS_PULSE else None
    user = field("<B")[0] if flags & _HAS_USER else None
    status = field("<H")[0] if flags & _HAS_STATUS else 0
    return CuffMeasurement(sbp_mmhg, dbp_mmhg, pulse_bpm, bool(flags & _HAS_TIME), taken, user, Trouble(status))


def _date(year: int, month: int, day: int, hour: int, minute: int, second: int) -> datetime | None:
    """A cuff that does not know the date sends zeros."""
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
