"""The computer's clocks, and whether its date can be believed. Tests pass in a clock of their own."""

import ctypes
import math
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
"""Linux's monotonic clock stands still while the computer sleeps, and its boot-time clock does not."""
_EARLIEST_UNIX_S = 1_735_689_600
"""The start of 2025. A clock that says less has never been set."""
_DEVICE_TREE = Path("/sys/firmware/devicetree")
_BATTERY_CLOCK = Path("/sys/class/rtc/rtc0/since_epoch")
_BATTERY_CLOCK_TOLERANCE_S = 60
_NETWORK_UP_S = 75
_TIME_ERROR = 5
"""What adjtimex(2) returns while no time server has set the clock."""


class Clock:
    def __init__(self) -> None:
        self._was_set, self._asked_s = False, -math.inf
        self.boot_id: str | None = None
        """Differs after each boot. Steady times can be compared only within one boot."""
        with suppress(OSError):
            self.boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()

    def steady_s(self) -> float:
        """Seconds from an arbitrary zero. It never steps, and it goes on while the computer sleeps."""
        return time.clock_gettime(_STEADY)

    def unix_s(self) -> float:
        """The date and time, which step whenever the clock is set."""
        return time.time()

    def is_set(self) -> bool:
        """Whether the date can be believed.

        A single-board computer, which we know by its device tree, usually has no clock battery. It starts from the
        time at which it was shut down, so we believe it only once a time server or a battery clock agrees.
        """
        if self.unix_s() < _EARLIEST_UNIX_S:
            return False
        if not self._was_set and self.steady_s() - self._asked_s >= 1:  # A battery clock is slow to read.
            self._asked_s = self.steady_s()
            self._was_set = not _DEVICE_TREE.exists() or _is_synchronised() or self._battery_agrees()
        return self._was_set

    def wait_until_set(self) -> None:
        """Soon after a boot, give the network a moment to set the clock. Later, return at once."""
        while not self.is_set() and self.steady_s() < _NETWORK_UP_S:
            time.sleep(0.5)

    def _battery_agrees(self) -> bool:
        try:
            return abs(int(_BATTERY_CLOCK.read_text()) - self.unix_s()) < _BATTERY_CLOCK_TOLERANCE_S
        except (OSError, ValueError):
            return False


def _is_synchronised() -> bool:
    # A `struct timex` of zeros only asks, and changes nothing. The buffer is larger than that struct on any machine.
    return 0 <= int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))) < _TIME_ERROR


def iso_time(unix_s: float) -> str:
    """In the local time zone, with its offset, such as 2026-03-01T09:30:00.250+01:00."""
    return datetime.fromtimestamp(unix_s).astimezone().isoformat(timespec="milliseconds")
