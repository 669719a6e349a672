"""Holds the samples' time against the computer's clocks.

The core counts time in samples, which is right only while samples flow. A calibration must be as old as the largest of
four accounts says: the samples, the sensor's own counters, the steady clock and the date. This module finds the time
that the samples missed, so that the instrument can tell the core. Samples may run ahead of the clocks, as in a replay.
"""

import math
from collections.abc import Mapping, Sequence

from sphygmo_edge.channels import MISSING, Channel, Samples, Signal
from sphygmo_edge.clock import Clock, iso_time

STALE_S = 3.0
"""A sensor that has sent nothing for this long is taken to be away."""
_STEP_S = 2.0
"""The date has stepped if it moved this much more, or less, than the steady clock."""
_SUDDEN_S = 10.0
"""Samples that fall this far behind the clocks at once have missed some time."""
_DRIFT_S = 300.0
"""Samples that fall behind little by little, because a sensor's clock is slow, may do so by this much."""


class Timekeeper:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._steady_s, self._unix_s, self._was_set = clock.steady_s(), clock.unix_s(), clock.is_set()
        self.elapsed_s = 0.0
        """The time since the start, as of the last `tick`."""
        self.steps = 0
        """How often the date has been stepped, or first become known."""
        self.set_back_s = 0.0
        """How far the date has been set back, in all."""
        self.samples_s = 0.0
        """The time of the newest sample, on the readings' axis."""
        self.filled_s = 0.0
        """How much of that time was a gap, which was filled with `MISSING` samples."""
        self._counts: dict[Signal, int] = {}
        self._rates_hz: dict[Signal, float] = {}
        self._origin_s = 0.0
        """The elapsed time at which the samples' time would have been zero, had they never fallen behind."""
        self._heard_s = self._behind_then_s = self._uncounted_s = 0.0
        self._in_gap = False
        self._last_t_s, self._last_unix_s = 0.0, -math.inf

    def tick(self) -> None:
        """Read the clocks. A step forward counts as time that passed, since a paused machine looks just the same."""
        steady_s, unix_s, is_set = self._clock.steady_s(), self._clock.unix_s(), self._clock.is_set()
        passed_s = steady_s - self._steady_s
        step_s = unix_s - self._unix_s - passed_s
        if abs(step_s) > _STEP_S or is_set != self._was_set:
            self.steps, self._last_unix_s = self.steps + 1, -math.inf
            passed_s += max(step_s, 0) if self._was_set else 0
            self.set_back_s += max(-step_s, 0)
        self.elapsed_s += passed_s
        self._steady_s, self._unix_s, self._was_set = steady_s, unix_s, is_set

    def start(self, channels: Sequence[Channel]) -> None:
        """The first samples have come."""
        self._rates_hz = {channel.signal: channel.rate_millihz / 1000 for channel in channels}
        self._counts = dict.fromkeys(self._rates_hz, 0)
        self._origin_s = self._heard_s = self.elapsed_s

    def count(self, blocks: Mapping[Signal, Samples]) -> bool:
        """Note samples that have come, and return whether any are real, rather than the filling of a gap."""
        before_s = self.samples_s
        for signal, counts in blocks.items():
            self._counts[signal] += len(counts)
            self.samples_s = max(self.samples_s, self._counts[signal] / self._rates_hz[signal])
        self._in_gap = not any(len(counts) and counts[-1] != MISSING for counts in blocks.values())
        if self._in_gap:
            self.filled_s += self.samples_s - before_s
        else:
            self._heard_s = self.elapsed_s
        return not self._in_gap

    @property
    def silent_s(self) -> float:
        """The time since the last real samples."""
        return self.elapsed_s - self._heard_s

    @property
    def now_s(self) -> float:
        """The present moment on the readings' axis, with any time that the samples have not yet counted."""
        return self.samples_s + max(self._behind_s, 0.0 if self._in_gap else self.silent_s)

    def take_missed_s(self, uncounted_s: float, spare_s: float) -> float:
        """The time that the samples have missed, or zero. The caller must then make the calibrations that much older.

        Call it when real samples have come. `uncounted_s` is the sensor's total of time that it did not fill.
        `spare_s` is how long the newest calibration has left: no lag may be put off for longer.
        """
        jumped_s, self._uncounted_s = uncounted_s - self._uncounted_s, uncounted_s
        behind_s, behind_then_s = self._behind_s, self._behind_then_s
        self._behind_then_s = max(behind_s, 0)
        if jumped_s <= 0 and behind_s <= min(behind_then_s + _SUDDEN_S, _DRIFT_S, max(spare_s, _STEP_S)):
            return 0.0
        self._origin_s, self._behind_then_s = self.elapsed_s - self.samples_s, 0.0
        return max(behind_s, jumped_s)

    def forget_lead(self) -> None:
        """A new calibration has come. However far the samples had run ahead before it, that does not make it older."""
        self._origin_s = min(self._origin_s, self.elapsed_s - self.samples_s)

    def time_now(self, ago_s: float = 0.0) -> str | None:
        return iso_time(self._unix_s - ago_s) if self._was_set else None

    def time_of(self, t_s: float) -> str | None:
        """When a new reading's last sample was taken. Times increase, and never lie in the future by over a moment."""
        unix_s = self._unix_s - max(self.samples_s - t_s, 0)
        if self._in_gap and self._last_unix_s > -math.inf:  # The end of the gap may still be to come.
            unix_s = min(unix_s, self._last_unix_s + t_s - self._last_t_s)
        self._last_t_s, self._last_unix_s = t_s, max(unix_s, self._last_unix_s + 0.0011)
        return iso_time(self._last_unix_s) if self._was_set else None

    @property
    def _behind_s(self) -> float:
        return self.elapsed_s - self._origin_s - self.samples_s
