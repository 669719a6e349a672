"""What a sensor delivers: signals, their rates, and the integers that carry them."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError

Samples = NDArray[np.int32]

RATE_HZ = 125
"""The PPG, the ECG and the cuff are resampled to this rate."""
MIN_RATE_HZ, MAX_RATE_HZ = 20, 2048
"""The rates that a sensor may have."""

MAX_COUNT = 2**23 - 1
"""Sensor counts are 24-bit and lie within plus or minus this."""
MISSING = -(2**31)
"""Stands in for a sample that was lost or is invalid."""
LEAD_OFF = MISSING + 1
"""Stands in for a sample taken while the sensor was off the skin."""

CUFF_COUNTS_PER_MMHG = 1000
ACC_COUNTS_PER_G = 1000
MMHG_PER_KPA = 7.50062


class Signal(StrEnum):
    """What a channel measures: light through the skin, the heart's voltage, a cuff's pressure, or an acceleration.

    The PPG and the ECG may have any gain and offset. The cuff is in thousandths of a mmHg, and the three axes of the
    accelerometer are in thousandths of a g.

    Example:
        >>> Signal("ppg") is Signal.PPG
        True
    """

    PPG = "ppg"
    ECG = "ecg"
    CUFF = "cuff"
    ACC_X = "acc_x"
    ACC_Y = "acc_y"
    ACC_Z = "acc_z"


ACC_SIGNALS = (Signal.ACC_X, Signal.ACC_Y, Signal.ACC_Z)
"""The three axes of an accelerometer. They come together, at one rate, in thousandths of a g."""


@dataclass(frozen=True)
class Channel:
    """One stream of a sensor's counts, which are the integers that it sends.

    Args:
        signal: What the channel measures.
        rate_hz: Its samples a second, from 20 to 2048. It need not be a whole number.
        inverted: Whether the counts fall at each pulse, as an optical sensor's raw counts do.
        delay_ms: How late the sensor sends this channel, for instance behind a long filter. At most 2000.
        own_clock: Whether its clock drifts against the other channels', so that times between them mean nothing.

    Raises:
        InputError: If the signal is unknown, or the rate or the delay is out of range.

    Example:
        >>> Channel(Signal.PPG, 100, inverted=True).samples_before(2500)
        250
    """

    signal: Signal
    rate_hz: float
    inverted: bool = False
    delay_ms: int = 0
    own_clock: bool = False

    def __post_init__(self) -> None:
        if self.signal not in tuple(Signal):
            raise InputError(f"{self.signal!r} is not a signal; they are {', '.join(Signal)}")
        if not isinstance(self.delay_ms, Integral) or not 0 <= self.delay_ms <= 2000:
            raise InputError("a channel's delay must be a whole number from 0 to 2000 ms")
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"the {self.signal.upper()} is sampled at {self.rate_hz:g} Hz; "
                f"rates from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz are supported"
            )

    @cached_property
    def rate_millihz(self) -> int:
        """The rate that all arithmetic uses, so that a file and the wire agree exactly."""
        return round(self.rate_hz * 1000)

    def samples_before(self, t_ms: int) -> int:
        """How many samples are taken earlier than `t_ms`."""
        return -(-t_ms * self.rate_millihz // 1_000_000)


def extremes(samples: Samples) -> tuple[int, int]:
    """The lowest sample and the highest. On a second of samples this is faster than `min` and `max`."""
    return samples.item(samples.argmin()), samples.item(samples.argmax())


def to_counts(values: NDArray[np.float64]) -> Samples:
    """Round to counts, saturating at 24 bits; NaN and infinity become `MISSING`."""
    rounded = np.clip(np.rint(values), -MAX_COUNT, MAX_COUNT)
    return np.where(np.isfinite(values), rounded, MISSING).astype(np.int32)
