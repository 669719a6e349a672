"""Puts each cuff reading at its right place among the samples, and says when it has come into force."""

from bisect import insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.device.hooks import CuffReading, EnteredReading
from sphygmo_edge.device.timekeeper import Timekeeper
from sphygmo_edge.reading import Reading
from sphygmo_edge.storage.recording import Entered

_GAP_S = 2.0
"""With this much missing since a reading was entered, the sensor was away at the time."""
_LONG_SILENCE_S = 30.0
"""After this much silence it was away, even if its samples go on without a gap."""


@dataclass(frozen=True)
class _Held:
    calibration: Calibration
    """With the time that it has if the samples go on without a gap."""
    elapsed_s: float
    filled_s: float
    while_away: bool


class CuffReadings:
    """A reading that is entered waits for the next real samples, since only they show whether the sensor was away.

    If it was, the pulses from before say nothing about the reading, which is then paired only with later ones. The
    exception is a reading that is dated from before the sensor went away, as a Bluetooth cuff's may be.
    """

    def __init__(
        self, given: Sequence[Calibration], timekeeper: Timekeeper, announce: Callable[[CuffReading, float], None]
    ) -> None:
        """`announce` is called once for each cuff reading, with its age, before any reading that uses it."""
        self._time, self._announce = timekeeper, announce
        self._scheduled = sorted(given, key=attrgetter("t_s"))
        self._held: list[_Held] = []
        self._timed: list[Entered] = []

    @property
    def are_waiting(self) -> bool:
        return bool(self._scheduled or self._held)

    @property
    def scheduled(self) -> tuple[Calibration, ...]:
        """Those whose time is still to come."""
        return tuple(self._scheduled)

    def enter(self, entered: EnteredReading, t_s: float, while_away: bool) -> None:
        """`t_s` is the time of the last reading. `while_away` says that the sensor is already known to be away."""
        calibration = Calibration(t_s - entered.age_s, entered.sbp_mmhg, entered.dbp_mmhg)
        self._held.append(_Held(calibration, self._time.elapsed_s - entered.age_s, self._time.filled_s, while_away))
        self._say(calibration, entered.source, entered.age_s)

    def schedule(self, calibration: Calibration) -> None:
        """Take a reading that states its own time, as a bench's do."""
        insort(self._scheduled, calibration, key=attrgetter("t_s"))
        self._timed.append(Entered(calibration))

    def at_start(self) -> tuple[Calibration, ...]:
        """Those that were given. One of time zero was taken when the program started, however late the sensor is."""
        late_s = self._time.elapsed_s if self._time.elapsed_s > _LONG_SILENCE_S else 0.0
        self._scheduled = [replace(one, t_s=one.t_s - late_s) if one.t_s <= 0 else one for one in self._scheduled]
        self._timed.clear()
        return self.scheduled

    def release(self, silent_s: float, missed_s: float, resumed_at_s: float) -> list[Entered]:
        """The readings for the pipeline, now that real samples have come after `silent_s`, from `resumed_at_s` on."""
        released, self._timed = self._timed, []
        for held in self._held:
            gap = self._time.filled_s - held.filled_s > _GAP_S
            if held.while_away or gap or missed_s or silent_s > _LONG_SILENCE_S:
                t_s = self._time.samples_s - (self._time.elapsed_s - held.elapsed_s)
                is_earlier = held.elapsed_s < self._time.elapsed_s - silent_s - _GAP_S
                released.append(Entered(replace(held.calibration, t_s=t_s), None if is_earlier else resumed_at_s))
            else:
                released.append(Entered(held.calibration))
        self._held.clear()
        return released

    def note(self, reading: Reading) -> None:
        """Announce the cuff readings that this reading is the first to know of."""
        while self._scheduled and self._scheduled[0].t_s <= reading.t_s:
            calibration = self._scheduled.pop(0)
            self._say(calibration, "given", reading.t_s - calibration.t_s)
        if (result := reading.cuff) is not None and result.sbp_mmhg is not None and result.dbp_mmhg is not None:
            self._say(Calibration(reading.t_s, result.sbp_mmhg, result.dbp_mmhg), "hub", 0.0)

    def _say(self, calibration: Calibration, source: str, age_s: float) -> None:
        pressures_mmhg = (calibration.sbp_mmhg, calibration.dbp_mmhg)
        self._announce(CuffReading(self._time.time_now(), calibration.t_s, *pressures_mmhg, source), age_s)
