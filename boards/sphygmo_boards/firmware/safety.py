"""The cuff's limits. They hold whatever the host sends or fails to send.

They follow IEC 80601-2-30 for adults as we recall it, unchecked against the standard: never over 300 mmHg,
never over 15 mmHg for longer than 180 s, and 30 s under 15 mmHg between readings.
"""

# Why a sweep was refused or ended. These numbers go on the wire.
NONE, FINISHED, ASKED, NOT_RESTED, HOST_LOST, NO_RISE, OVER_PRESSURE, TIME_LIMIT = range(8)
SENSOR_SILENT, SENSOR_STUCK, NOT_SLACK, OFFSET, NO_FALL, WRONG_SENSOR, ADDRESS_CLASH = range(8, 15)

HIGHEST_TOP_MMHG = 280
OVER_PRESSURE_MMHG = 290
SLACK_MMHG = 15
LONGEST_SWEEP_MS = 165_000
EMPTY_MS = 15_000
"""An open valve empties the cuff within this time."""
REST_MS = 30_000
SENSOR_SILENT_MS = 200
SENSOR_STUCK_MS = 1000
"""A working 24-bit sensor never gives the same count for this long."""
HOST_SILENT_MS = 5000
RISE_MMHG, RISE_MS = 2, 2500
"""While the pump runs, the pressure must stand this far above its lowest of this long ago or since."""
HIGH_MMHG, HIGH_RISE_MS = 220, 600
"""Above this pressure the time is shorter, so that a pump that a jammed sensor leaves running stops under 300 mmHg."""
_KEEP_EVERY_MS = 50


class Guard:
    """Keeps the timers of the limits. It has no clock of its own, so no timer can wrap around."""

    def __init__(self) -> None:
        self.pressure_mmhg = 0.0
        """The newest pressure. It is zeroed only if that raises it, so that a zero never loosens a limit."""
        self._sensed_mmhg = self._zero_mmhg = 0.0
        self._unheard_ms = self._unread_ms = self._unchanged_ms = self._sweep_ms = self._squeezed_ms = 0
        # The cuff may have been full a moment ago. Even a power-on may be a brown-out that the pump has caused.
        self._slack_ms = 0
        self._pumped: list[tuple[int, float]] = []
        """The time and the pressure, now and then, since the pump started."""

    @property
    def rest_s(self) -> int:
        """The whole seconds of rest that are left."""
        return (max(REST_MS - self._slack_ms, 0) + 999) // 1000

    @property
    def host_is_lost(self) -> bool:
        return self._unheard_ms >= HOST_SILENT_MS

    def note_host(self) -> None:
        self._unheard_ms = 0

    def advance(self, elapsed_ms: int, sensed_mmhg: float | None, sweeping: bool) -> None:
        """Take each of the sensor's answers, or `None` if it gave none, with the time since the last."""
        self._unheard_ms += elapsed_ms
        self._unread_ms += elapsed_ms
        self._unchanged_ms += elapsed_ms
        self._sweep_ms += elapsed_ms
        if sensed_mmhg is not None:
            self._unread_ms = 0
            if sensed_mmhg != self._sensed_mmhg:
                self._unchanged_ms = 0
            self._sensed_mmhg, self.pressure_mmhg = sensed_mmhg, sensed_mmhg - self._zero_mmhg
        squeezed = self.pressure_mmhg > SLACK_MMHG
        self._slack_ms = 0 if sweeping or squeezed or self._sensor_fault() else self._slack_ms + elapsed_ms
        self._squeezed_ms = self._squeezed_ms + elapsed_ms if squeezed and not sweeping else 0

    def refusal(self) -> int:
        """Why a sweep may not start now, or `NONE`."""
        if self._sensor_fault():
            return self._sensor_fault()
        if self._sensed_mmhg < -SLACK_MMHG:
            return OFFSET
        if self._squeezed_ms >= EMPTY_MS:
            return NOT_SLACK
        return NOT_RESTED if self.rest_s else NONE

    def begin_sweep(self) -> None:
        """A sensor that reads low would hide an over-pressure, so its offset is taken off. A high one's is left on."""
        self._zero_mmhg = min(self._sensed_mmhg, 0)
        self._sweep_ms = self._slack_ms = 0
        self._pumped = []

    def reason_to_release(self, pumping: bool) -> int:
        """Why the sweep must end now, or `NONE`. Ask after each `advance` of a sweep."""
        if self.pressure_mmhg >= OVER_PRESSURE_MMHG:
            return OVER_PRESSURE
        if self._sweep_ms >= LONGEST_SWEEP_MS:
            return TIME_LIMIT
        if self.host_is_lost:
            return HOST_LOST
        if pumping and not self._is_rising():
            return NO_RISE
        return self._sensor_fault()

    def _is_rising(self) -> bool:
        """A heartbeat lifts the pressure by a few mmHg too, but it falls back, so it cannot pass for the pump."""
        if not self._pumped or self._sweep_ms - self._pumped[-1][0] >= _KEEP_EVERY_MS:
            self._pumped = self._pumped[-RISE_MS // _KEEP_EVERY_MS :]
            self._pumped.append((self._sweep_ms, self.pressure_mmhg))
        since_ms = self._sweep_ms - (HIGH_RISE_MS if self.pressure_mmhg > HIGH_MMHG else RISE_MS)
        for at_ms, mmhg in self._pumped:
            if at_ms >= since_ms and self.pressure_mmhg >= mmhg + RISE_MMHG:
                return True
        return since_ms < 0

    def _sensor_fault(self) -> int:
        if self._unread_ms >= SENSOR_SILENT_MS:
            return SENSOR_SILENT
        return SENSOR_STUCK if self._unchanged_ms >= SENSOR_STUCK_MS else NONE
