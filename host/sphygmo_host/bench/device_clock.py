"""A device's times, set against the record's: how late its readings come, and how far its clock has fallen behind."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sphygmo_edge.reading import Reading, Status
from sphygmo_host.bench.device_lines import NotUnderstood
from sphygmo_host.bench.faults import LOSING, SILENT, Fault, Habits

_SLACK_S = 10
"""How far a reading's time may lie ahead of the samples, or behind an earlier reading's."""
_SILENCE_SHOWS_S = 3
_EARLY_S = 0.25


@dataclass(frozen=True)
class Delay:
    """From a sample's leaving the bench to the arrival of the reading that bears its time."""

    median_s: float
    longest_s: float


class DeviceClock:
    """A device that tells time by counting samples falls behind when a fault loses some.

    Its readings then seem to come later than they did before, and are moved on by that much. The shortest delays are
    compared, since a busy computer can only make one longer.
    """

    def __init__(self, faults: Sequence[Fault], keeps_time: bool) -> None:
        self._losses, self._keeps_time = [fault for fault in faults if fault.kind in LOSING], keeps_time
        self._delays_ms: Counter[int] = Counter()
        self._gaps_ds: Counter[int] = Counter()
        self._losses_over, self._least_delay_s, self._behind_s = 0, math.inf, 0
        self._newest_s: float | None = None
        self._talked_through: set[Fault] = set()

    def place(self, reading: Reading, heard_s: float) -> Reading:
        """The reading, with its time in the record. `heard_s` is the record's time when it arrived."""
        if reading.status == Status.STALE:
            return replace(reading, t_s=reading.t_s + self._behind_s)
        if reading.t_s > heard_s + _SLACK_S:
            raise NotUnderstood(f"its time is {reading.t_s:g} s, and only {heard_s:.0f} s had been played")
        delay_s, is_before_losses = heard_s - reading.t_s, not self._losses or heard_s <= self._losses[0].start_s
        if not is_before_losses:
            self._follow_losses(reading, heard_s)
        t_s = reading.t_s + self._behind_s
        if self._newest_s is not None:
            if t_s < self._newest_s - _SLACK_S:
                raise NotUnderstood(f"its time has gone back from {self._newest_s:g} s")
            self._gaps_ds[round(10 * (t_s - self._newest_s))] += 1
        self._newest_s = max(t_s, self._newest_s or 0)
        if is_before_losses:
            self._delays_ms[round(1000 * delay_s)] += 1
        return replace(reading, t_s=t_s) if self._behind_s else reading

    def _follow_losses(self, reading: Reading, heard_s: float) -> None:
        usual_s = min(self._delays_ms, default=0) / 1000
        for fault in self._losses:
            is_late = fault.start_s + max(_SILENCE_SHOWS_S, usual_s + 1) < heard_s < fault.end_s
            if fault.kind in SILENT and is_late and reading.status == Status.OK:
                self._talked_through.add(fault)
        if (over := sum(fault.end_s <= heard_s for fault in self._losses)) != self._losses_over:
            self._losses_over, self._least_delay_s = over, math.inf
        if over and not self._keeps_time:
            self._least_delay_s = min(self._least_delay_s, heard_s - reading.t_s)
            self._behind_s = max(round(self._least_delay_s - usual_s), 0)

    def delay(self) -> Delay | None:
        """It is not known without readings, nor if their times run ahead of the samples."""
        count = 0
        for delay_ms in sorted(self._delays_ms):
            if 2 * (count := count + self._delays_ms[delay_ms]) >= self._delays_ms.total():
                longest_s = max(*self._delays_ms, 0) / 1000
                return None if delay_ms / 1000 < -_EARLY_S else Delay(max(delay_ms, 0) / 1000, longest_s)
        return None

    def habits(self, marks_silence: bool) -> Habits:
        gaps_ds = [gap_ds for gap_ds, _ in self._gaps_ds.most_common() if gap_ds > 0]
        return Habits(gaps_ds[0] / 10 if gaps_ds else 1, marks_silence, frozenset(self._talked_through))
