"""Honeywell MPRLS0300YG (MPR series datasheet): 0 to 300 mmHg over 2.5 % to 22.5 % of 24 bits."""

from machine import I2C

ADDRESS = 0x18
_MEASURE = b"\xaa\x00\x00"
_POWERED, _BUSY, _MEMORY_FAULT, _SATURATED = 0x40, 0x20, 0x04, 0x01
_ZERO_COUNTS, _SPAN_COUNTS, _SPAN_MMHG = 419_430, 3_355_444, 300


class Mprls:
    def __init__(self, bus: I2C) -> None:
        self._bus = bus
        self._started = False

    def read_mmhg(self) -> float | None:
        """The measurement that the last call started, or `None`. Calls must be 5 ms or more apart."""
        try:
            answer = self._bus.readfrom(ADDRESS, 4) if self._started else bytes(4)
            if not answer[0] & _BUSY:
                self._started = False
                self._bus.writeto(ADDRESS, _MEASURE)
                self._started = True
        except OSError:
            self._started = False
            return None
        if answer[0] & (_POWERED | _BUSY | _MEMORY_FAULT | _SATURATED) != _POWERED:
            return None
        return (int.from_bytes(answer[1:], "big") - _ZERO_COUNTS) * _SPAN_MMHG / _SPAN_COUNTS
