"""The Blood Pressure Measurement of Bluetooth's Blood Pressure Service, as a plain function of bytes.

The source is the Bluetooth SIG's definition of the characteristic 0x2A35. Beurer's departure from it is known from
messages of a BM85, which the project derdilla/blood-pressure-monitor-fl recorded.
"""

import struct
from dataclasses import dataclass
from datetime import datetime
from enum import IntFlag

from sphygmo_edge.channels import MMHG_PER_KPA
from sphygmo_edge.errors import InputError

SERVICE_UUID = "00001810-0000-1000-8000-00805f9b34fb"
MEASUREMENT_UUID = "00002a35-0000-1000-8000-00805f9b34fb"
DATE_TIME_UUID = "00002a08-0000-1000-8000-00805f9b34fb"
CURRENT_TIME_UUID = "00002a2b-0000-1000-8000-00805f9b34fb"
_DATE_TIME = "<HBBBBB"
_IN_KPA, _HAS_TIME, _HAS_PULSE, _HAS_USER, _HAS_STATUS = 1, 2, 4, 8, 16
_FIELD_BYTES = {_HAS_TIME: 7, _HAS_PULSE: 2, _HAS_USER: 1, _HAS_STATUS: 2}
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
    data, at = _in_standard_layout(data), 0

    def field(layout: str) -> tuple[int, ...]:
        nonlocal at
        values = struct.unpack_from(layout, data, at)
        at += struct.calcsize(layout)
        return values

    flags, systolic, diastolic, _mean = field("<BHHH")
    mmhg_per_unit = MMHG_PER_KPA if flags & _IN_KPA else 1
    sbp_mmhg, dbp_mmhg = (
        None if (value := decode_sfloat(word)) is None else round(value * mmhg_per_unit, 1)
        for word in (systolic, diastolic)
    )
    taken = _date(*field(_DATE_TIME)) if flags & _HAS_TIME else None
    pulse_bpm = decode_sfloat(*field("<H")) if flags & _HAS_PULSE else None
    user = field("<B")[0] if flags & _HAS_USER else None
    status = field("<H")[0] if flags & _HAS_STATUS else 0
    return CuffMeasurement(sbp_mmhg, dbp_mmhg, pulse_bpm, bool(flags & _HAS_TIME), taken, user, Trouble(status))


def _in_standard_layout(data: bytes) -> bytes:
    """The message as the standard would have it. Any length that its flags do not explain is refused."""
    flags = data[0] if data else 0
    expected_bytes = 7 + sum(size for flag, size in _FIELD_BYTES.items() if flags & flag)
    if len(data) == expected_bytes:
        return data
    # Beurer sends a user byte without its flag, and the pulse and the status with their high byte first. That byte of a
    # pulse is zero, which tells this layout from a standard message with a byte too many.
    if flags & sum(_FIELD_BYTES) == _HAS_TIME | _HAS_PULSE | _HAS_STATUS and len(data) == 19 and data[14] == 0:
        pulse, user, status = struct.unpack_from(">HBH", data, 14)
        return bytes((flags | _HAS_USER,)) + data[1:14] + struct.pack("<HBH", pulse, user, status)
    raise InputError(f"it has {len(data)} bytes where its flags call for {expected_bytes}; type it in")


def clock_settings(now: datetime) -> dict[str, bytes]:
    """What to write to each characteristic that can set a cuff's clock. A&D has the first, and Omron the second."""
    date_time = struct.pack(_DATE_TIME, *now.timetuple()[:6])
    # After the day of the week come 256ths of a second, and the reason for the change, where 1 is "set by hand".
    return {DATE_TIME_UUID: date_time, CURRENT_TIME_UUID: date_time + bytes((now.isoweekday(), 0, 1))}


def _date(year: int, month: int, day: int, hour: int, minute: int, second: int) -> datetime | None:
    """A cuff that does not know the date sends zeros."""
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
