"""Puts each cuff reading at its right place among the samples, and tells a correction from a new reading."""

from bisect import insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

from sphygmo_edge.calibration.point import CORRECTION_S, CuffEntry, Withdrawal
from sphygmo_edge.cuff_reading import Calibration, Role, moved
from sphygmo_edge.device.hooks import CuffReading, EnteredReading, Withdraw
from sphygmo_edge.device.timekeeper import Timekeeper
from sphygmo_edge.reading import Reading

_GAP_S = 2.0
"""With this much missing since a reading was entered, the sensor was away at the time."""
_LONG_SILENCE_S = 30.0
"""After this much silence it was away, even if its samples go on without a gap."""
_LEAD_S = _LONG_SILENCE_S + 10
"""The samples may date a reading much earlier than a clock does, since they can lag, but only this much later."""
_TYPED_SOURCES, _CUFF_SOURCES = ("console", "page"), ("hub", "bluetooth")


@dataclass(frozen=True)
class _Arrival:
    """A cuff reading, and what the clocks said when it came in."""

    entry: CuffEntry
    """It has the time that it keeps if the samples go on without a gap."""
    source: str
    taken_s: float
    """The elapsed time at which it was taken."""
    filled_s: float
    while_away: bool = False

    @property
    def by_elapsed_time(self) -> Calibration:
        return replace(self.entry.calibration, t_s=self.taken_s)


def withdrawal_of(request: Withdraw, now_s: float) -> Withdrawal:
    """The same request, on a time axis whose present is `now_s`."""
    if request.age_s is None:
        return Withdrawal(request.sbp_mmhg, request.dbp_mmhg)
    return Withdrawal(request.sbp_mmhg, request.dbp_mmhg, t_s := now_s - request.age_s, latest_s=t_s + _LEAD_S)


class CuffReadings:
    """A reading that is entered waits for the next real samples, since only they show whether the sensor was away.

    If it was, the pulses from before say nothing about the reading, which is then paired only with later ones. The
    exception is a reading that is dated from before the sensor went away, as a Bluetooth cuff's may be.
    """

    def __init__(self, given: Sequence[Calibration], time: Timekeeper, announce: Callable[[CuffReading], None]) -> None:
        """`announce` is called once for each cuff reading, before any reading that uses it."""
        self._time, self._announce = time, announce
        self._scheduled = sorted(given, key=attrgetter("t_s"))
        self._held: list[_Arrival] = []
        self._timed: list[CuffEntry] = []
        self._last: _Arrival | None = None
        """The reading that was taken last, which is not always the last to arrive."""
        if at_start := [calibration for calibration in self._scheduled if calibration.t_s <= 0]:
            self.remember(at_start[-1], -at_start[-1].t_s)

    @property
    def are_held(self) -> bool:
        """Whether a reading that calibrates waits for the sensor."""
        return any(held.entry.role == Role.CALIBRATE for held in self._held)

    @property
    def scheduled(self) -> tuple[Calibration, ...]:
        """Those whose time is still to come."""
        return tuple(self._scheduled)

    def remember(self, calibration: Calibration, age_s: float) -> None:
        """Note a reading from before the start, which one that is typed soon enough corrects."""
        self._last = self._last or _Arrival(CuffEntry(calibration), "given", self._time.elapsed_s - age_s, 0.0)

    def slip_before(self, entered: EnteredReading, t_s: float) -> Withdraw | None:
        """The last reading, if this one is typed so soon after it that it must be a correction."""
        if (last := self._last) is None or entered.source not in _TYPED_SOURCES:
            return None
        if entered.role == Role.CHECK and last.source in _CUFF_SOURCES:  # It comes from a second cuff.
            return None
        cuff = last.entry.calibration
        age_s = max(self._time.elapsed_s - last.taken_s, t_s - cuff.t_s)
        return Withdraw(cuff.sbp_mmhg, cuff.dbp_mmhg, age_s) if age_s <= CORRECTION_S else None

    def enter(self, entered: EnteredReading, t_s: float, while_away: bool) -> None:
        """`t_s` is the time of the last reading. `while_away` says that the sensor is already known to be away."""
        calibration = Calibration(t_s - entered.age_s, entered.sbp_mmhg, entered.dbp_mmhg)
        self._held.append(self._arrive(calibration, entered.source, entered.age_s, entered.role, while_away))

    def waiting(self) -> list[Withdraw]:
        """The readings that the pipeline has yet to be given, each as the request that would take it back."""
        held = [held.by_elapsed_time for held in self._held]
        due = [*held, *(cuff for cuff in self._scheduled if cuff.t_s <= 0)]
        return [Withdraw(cuff.sbp_mmhg, cuff.dbp_mmhg, self._time.elapsed_s - cuff.t_s) for cuff in due]

    def withdraw(self, request: Withdraw) -> bool:
        """Forget that reading, and return whether it was still waiting for the sensor."""
        withdrawal = withdrawal_of(request, self._time.elapsed_s)
        if self._last is not None and withdrawal.find([self._last.by_elapsed_time]):
            self._last = None
        if (given := withdrawal.find(cuff for cuff in self._scheduled if cuff.t_s <= 0)) is not None:
            self._scheduled.remove(given)
            self._arrive(given, "given", self._time.elapsed_s - given.t_s)  # Its row is needed, to be marked.
        held = [one.by_elapsed_time for one in self._held]
        if (found := withdrawal.find(held)) is not None:
            del self._held[held.index(found)]
        return found is not None

    def schedule(self, calibration: Calibration) -> None:
        """Take a reading that states its own time, as a bench's do."""
        insort(self._scheduled, calibration, key=attrgetter("t_s"))
        self._timed.append(CuffEntry(calibration))

    def at_start(self) -> tuple[Calibration, ...]:
        """Those that were given. One of time zero was taken when the program started, however late the sensor is."""
        late_s = self._time.elapsed_s if self._time.elapsed_s > _LONG_SILENCE_S else 0.0
        self._scheduled = [moved(one, -late_s) if one.t_s <= 0 else one for one in self._scheduled]
        self._timed.clear()
        return self.scheduled

    def release(self, silent_s: float, missed_s: float, resumed_at_s: float) -> list[CuffEntry]:
        """The readings for the pipeline, now that real samples have come after `silent_s`, from `resumed_at_s` on."""
        released, self._timed = self._timed, []
        for held in self._held:
            entry, gap = held.entry, self._time.filled_s - held.filled_s > _GAP_S
            if held.while_away or gap or missed_s or silent_s > _LONG_SILENCE_S:
                calibration = moved(taken := held.by_elapsed_time, self._time.samples_s - self._time.elapsed_s)
                is_earlier = taken.t_s < self._time.elapsed_s - silent_s - _GAP_S
                entry = replace(entry, calibration=calibration, pulses_from_s=None if is_earlier else resumed_at_s)
            released.append(entry)
        self._held.clear()
        return released

    def note(self, reading: Reading) -> None:
        """Announce the cuff readings that this reading is the first to know of."""
        while self._scheduled and self._scheduled[0].t_s <= reading.t_s:
            calibration = self._scheduled.pop(0)
            self._arrive(calibration, "given", reading.t_s - calibration.t_s)
        if (result := reading.cuff) is not None and result.sbp_mmhg is not None and result.dbp_mmhg is not None:
            self._arrive(Calibration(reading.t_s, result.sbp_mmhg, result.dbp_mmhg), "hub", 0.0)

    def _arrive(
        self, cuff: Calibration, source: str, age_s: float, role: Role = Role.CALIBRATE, while_away: bool = False
    ) -> _Arrival:
        time = self._time
        arrival = _Arrival(CuffEntry(cuff, None, 0, role), source, time.elapsed_s - age_s, time.filled_s, while_away)
        is_newest = self._last is None or arrival.taken_s >= self._last.taken_s or source == "given"
        if is_newest and (source != "given" or cuff.t_s > 0):  # One that was given at the start is known since then.
            self._last = arrival
        self._announce(CuffReading(time.time_now(age_s), cuff.t_s, cuff.sbp_mmhg, cuff.dbp_mmhg, source, age_s, role))
        return arrival
