"""The cuff's pressure sensor, Honeywell's MPRLS0300YG (MPR series datasheet).

It gives 0 to 300 mmHg as 2.5 % to 22.5 % of a 24-bit count.
"""

from time import sleep_ms

import safety
from machine import I2C

ADDRESS = 0x18
_MEASURE = b"\xaa\x00\x00"
_POWERED, _BUSY, _MEMORY_FAULT, _SATURATED = 0x40, 0x20, 0x04, 0x01
_ZERO_COUNTS, _SPAN_COUNTS, _SPAN_MMHG = 419_430, 3_355_444, 300
_ABSOLUTE_MMHG = 500
"""The 25 psi part also senses the atmosphere. Read as ours, it shows 818 mmHg at sea level and 530 at 4000 m."""


class Mprls:
    def __init__(self, bus: I2C) -> None:
        self._bus = bus
        self._started = False

    def read_mmhg(self) -> float | None:
        """Return the measurement that the last call started, and start another. One takes up to 6.2 ms.

        The result is `None` if the sensor is busy, does not answer, or reports a fault.
        """
        try:
            answer = self._bus.readfrom(ADDRESS, 4) if self._started else bytes(4)
            if not answer[0] & _BUSY:
                self._bus.writeto(ADDRESS, _MEASURE)
                self._started = True
        except OSError:
            self._started = False
            return None
        if answer[0] & (_POWERED | _BUSY | _MEMORY_FAULT | _SATURATED) != _POWERED:
            return None
        return (int.from_bytes(answer[1:], "big") - _ZERO_COUNTS) * _SPAN_MMHG / _SPAN_COUNTS

    def misfit(self) -> int:
        """Why the chip at this address is not the right sensor, or `safety.NONE`. The valve must be open."""
        for _ in range(5):
            mmhg = self.read_mmhg()
            if mmhg is not None:
                return safety.WRONG_SENSOR if mmhg > _ABSOLUTE_MMHG else safety.NONE
            sleep_ms(10)
        return safety.ADDRESS_CLASH
