"""The cuff's limits. They hold whatever the host sends or fails to send.

They follow IEC 80601-2-30 for adults as we recall it, unchecked against the standard: never over 300 mmHg,
never over 15 mmHg for longer than 180 s, and 30 s under 15 mmHg between readings.
"""

from time import ticks_diff, ticks_ms

HIGHEST_TOP_MMHG = 280
OVER_PRESSURE_MMHG = 290
SLACK_MMHG = 15
LONGEST_SWEEP_MS = 165_000
"""This leaves the cuff 15 s to empty."""
REST_MS = 30_000
SENSOR_SILENT_MS = 200
SENSOR_STUCK_MS = 1000
"""A working 24-bit sensor never gives the same count for this long."""
PUMP_PROOF_MS, PUMP_PROOF_MMHG = 3000, 2
"""While the pump runs, the pressure must rise this much in this time."""
HOST_SILENT_MS = 5000


class Guard:
    def __init__(self, rested: bool) -> None:
        """After any reset but a power-on, the cuff may have been full a moment ago, and is not `rested`."""
        self._heard_ms = self._read_ms = self._changed_ms = self._squeezed_ms = ticks_ms()
        self._started_ms = self._rose_ms = self._heard_ms
        self._rested = rested
        self._pressure_mmhg = self._rose_to_mmhg = 0.0

    def note_host(self) -> None:
        self._heard_ms = ticks_ms()

    def note_pressure(self, pressure_mmhg: float) -> None:
        now_ms = self._read_ms = ticks_ms()
        if pressure_mmhg != self._pressure_mmhg:
            self._pressure_mmhg, self._changed_ms = pressure_mmhg, now_ms
        if pressure_mmhg > SLACK_MMHG:
            self._squeezed_ms, self._rested = now_ms, False
        elif ticks_diff(now_ms, self._squeezed_ms) >= REST_MS:
            self._rested = True

    def allow_start(self) -> bool:
        if not self._rested or self._is_blind():
            return False
        self._started_ms = self._rose_ms = self._squeezed_ms = ticks_ms()
        self._rose_to_mmhg, self._rested = self._pressure_mmhg, False
        return True

    def must_release(self, pumping: bool) -> bool:
        """To be asked at every tick of a sweep."""
        now_ms = self._squeezed_ms = ticks_ms()
        if not pumping or self._pressure_mmhg >= self._rose_to_mmhg + PUMP_PROOF_MMHG:
            self._rose_ms, self._rose_to_mmhg = now_ms, self._pressure_mmhg
        return (
            self._pressure_mmhg >= OVER_PRESSURE_MMHG
            or ticks_diff(now_ms, self._started_ms) >= LONGEST_SWEEP_MS
            or ticks_diff(now_ms, self._rose_ms) >= PUMP_PROOF_MS
            or ticks_diff(now_ms, self._heard_ms) >= HOST_SILENT_MS
            or self._is_blind()
        )

    def _is_blind(self) -> bool:
        now_ms = ticks_ms()
        return (
            ticks_diff(now_ms, self._read_ms) >= SENSOR_SILENT_MS
            or ticks_diff(now_ms, self._changed_ms) >= SENSOR_STUCK_MS
        )
