"""Which of a shop-bought cuff's readings may become a calibration.

A cuff also sends the old readings that it has stored, its clock is often wrong, and two people may share it. So a
reading is used only if it is the wearer's, it is shown to be new, and the cuff had no doubt about it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sphygmo_edge.clock import Clock
from sphygmo_edge.device.hooks import EnteredReading, Notice
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.bluetooth.blood_pressure import CuffMeasurement, Trouble

SQUEEZE_S = 75
"""A cuff squeezes the arm for up to a minute, and then takes some seconds to connect."""
_CLOCKS_AGREE_S = 180
_INTERVALS_AGREE_S = 45
_SHORTEST_MEASUREMENT_S = 30
_TROUBLES = {
    Trouble.MOVEMENT: "the cuff noticed movement; sit still, and measure again",
    Trouble.LOOSE_CUFF: "the cuff was too loose; tighten it, and measure again",
    Trouble.WRONG_POSITION: "the cuff was not in its right position; measure again",
}
_TYPE_IT = "if it is new and yours, type it in"


@dataclass(frozen=True)
class _Arrival:
    measurement: CuffMeasurement
    at_s: float


class CuffReadingFilter:
    """`user` is the wearer's number on a cuff that numbers its users."""

    def __init__(self, clock: Clock, user: int | None) -> None:
        self._clock, self._user = clock, user
        self._started_at_s = clock.steady_s()
        self._last: _Arrival | None = None
        self._seen: set[CuffMeasurement] = set()

    def judge(self, batch: Sequence[CuffMeasurement]) -> EnteredReading | Notice | None:
        """Take the readings that the cuff has just sent together, which may be all that it has ever stored.

        Only one of them can be new: the newest that was not sent before.
        """
        unseen = [one for one in batch if one not in self._seen]
        if not unseen:
            return None
        # Two undated readings can be equal by chance, so those are remembered only until the next batch.
        self._seen = {one for one in self._seen if one.taken is not None} | set(batch)
        # A cuff sends its oldest reading first. So if the last one has our time, any later date is from a time when its
        # clock was ahead. Otherwise that clock may be ahead now, and an old reading may have our time by chance.
        if self._behind_s(unseen[-1]) is not None:
            unseen = [one for one in unseen if self._behind_s(one) is not None]
        newest = max(reversed(unseen), key=lambda one: one.taken or datetime.min)
        earlier, self._last = self._last, _Arrival(newest, self._clock.steady_s())
        try:
            self._check_user(newest)
            self._check_sound(newest)
            age_s = self._age_s(newest, earlier, len(batch))
            if newest.sbp_mmhg is None or newest.dbp_mmhg is None:
                raise InputError("the cuff could not measure; try again")
            return EnteredReading(newest.sbp_mmhg, newest.dbp_mmhg, "bluetooth", age_s + SQUEEZE_S)
        except InputError as error:
            return Notice(f"the cuff's reading is not used: {error}")

    def _check_user(self, measurement: CuffMeasurement) -> None:
        if measurement.user is None or measurement.user == self._user:
            return
        if self._user is None:
            raise InputError(f"if its user {measurement.user} is you, start with --bluetooth-user {measurement.user}")
        raise InputError(f"it is user {measurement.user}'s, and you are user {self._user}")

    def _check_sound(self, measurement: CuffMeasurement) -> None:
        for trouble, words in _TROUBLES.items():
            if trouble in measurement.trouble:
                raise InputError(words)

    def _behind_s(self, measurement: CuffMeasurement) -> float | None:
        """How far the reading's time is behind our clock, or `None` unless the two agree."""
        if measurement.taken is None or not self._clock.is_set():
            return None
        behind_s = (datetime.fromtimestamp(self._clock.unix_s()) - measurement.taken).total_seconds()
        return behind_s if abs(behind_s) <= _CLOCKS_AGREE_S else None

    def _age_s(self, measurement: CuffMeasurement, earlier: _Arrival | None, batch_size: int) -> float:
        """How long ago the measurement ended. Raises unless there is evidence that it was just now."""
        now_s = self._clock.steady_s()
        if not measurement.has_clock:
            # A cuff without a clock should store nothing. If it shows that it does, its readings cannot be dated.
            if batch_size > 1 or now_s - self._started_at_s < _SHORTEST_MEASUREMENT_S:
                raise InputError(f"it may be an old one; {_TYPE_IT}")
            return 0.0
        if measurement.taken is None:
            raise InputError(f"the cuff's clock is not set, so it may be an old one; {_TYPE_IT}")
        if (behind_s := self._behind_s(measurement)) is not None:
            return max(behind_s, 0.0)
        # A wrong clock still measures intervals. Two readings that arrive as far apart as they were taken are new.
        if earlier is not None and earlier.measurement.taken is not None:
            apart_s = (measurement.taken - earlier.measurement.taken).total_seconds()
            delay_s = now_s - earlier.at_s - apart_s
            if min(apart_s, now_s - earlier.at_s) >= _SHORTEST_MEASUREMENT_S and abs(delay_s) <= _INTERVALS_AGREE_S:
                return max(delay_s, 0.0)
        raise InputError("it is old, or the cuff's clock is wrong; measure once more")
