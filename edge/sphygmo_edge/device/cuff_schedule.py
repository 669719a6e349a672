"""When to ask the hub for a sweep. The hub enforces the cuff's safety limits by itself, whatever is asked."""

import math

from sphygmo_edge.cuff.sweep_detector import SLACK_MMHG
from sphygmo_edge.cuff_result import Cause
from sphygmo_edge.reading import Reading
from sphygmo_edge.sensors.hub.messages import StartSweep

REST_S = 32
"""The cuff must be slack for 30 s between sweeps; two more cover the rounding to whole seconds."""
DOUBT_GAP_S = 300
"""Lost confidence asks for the cuff no sooner than this after the last sweep."""
_RATE_MMHG_PER_S = 4.0
_FIRST_TOP_MMHG, _LOWEST_TOP_MMHG, _HIGHEST_TOP_MMHG, _ABOVE_SYSTOLE_MMHG = 170, 140, 260, 40
_ANSWER_S = 10
_MAX_RETRIES = 2


class CuffSchedule:
    """Asks at the start, at each interval, on request, on lost confidence, and twice more after a refusal."""

    def __init__(self, every_s: float) -> None:
        """With an interval of zero it asks only on request."""
        self._every_s = every_s
        self._due_s = 0.0 if every_s else math.inf
        self._squeezed_s = self._last_sweep_s = -math.inf
        self._asked_s: float | None = None
        self._requested = False
        self._failures = 0
        self._top_mmhg = _FIRST_TOP_MMHG
        self.unanswered = False
        """Whether, at the last reading, a request ran out without the cuff filling."""

    def request(self) -> None:
        self._requested = True

    def cancel(self, t_s: float) -> None:
        """The wearer stopped the sweep: do not try again before the next interval."""
        self._requested, self._asked_s, self._failures = False, None, _MAX_RETRIES
        self._due_s = t_s + (self._every_s or math.inf)

    def decide(self, reading: Reading) -> StartSweep | None:
        t_s = reading.t_s
        if reading.cuff_mmhg is not None and reading.cuff_mmhg > SLACK_MMHG:
            self._squeezed_s, self._requested = t_s, False
        self.unanswered = self._asked_s is not None and t_s - max(self._asked_s, self._squeezed_s) > _ANSWER_S
        if reading.cuff is not None or self.unanswered:
            self._note_outcome(reading)
        if self._asked_s is not None or reading.cuff_mmhg is None or t_s - self._squeezed_s < REST_S:
            return None
        doubted = (
            reading.wants_cuff and self._every_s and not self._failures and t_s - self._last_sweep_s >= DOUBT_GAP_S
        )
        if not (self._requested or doubted or t_s >= self._due_s):
            return None
        self._requested, self._asked_s = False, t_s
        return StartSweep(self._top_mmhg, _RATE_MMHG_PER_S)

    def _note_outcome(self, reading: Reading) -> None:
        result = reading.cuff
        self._due_s = (reading.t_s if self._asked_s is None else self._asked_s) + (self._every_s or math.inf)
        self._asked_s, self._last_sweep_s = None, reading.t_s
        if result is not None and result.sbp_mmhg is not None:
            self._failures, self._top_mmhg = 0, round(result.sbp_mmhg) + _ABOVE_SYSTOLE_MMHG
        else:
            self._failures += 1
            self._requested |= self._failures <= _MAX_RETRIES
            if result is not None and result.status == Cause.BELOW_SYSTOLE:
                self._top_mmhg += _ABOVE_SYSTOLE_MMHG
        self._top_mmhg = min(max(self._top_mmhg, _LOWEST_TOP_MMHG), _HIGHEST_TOP_MMHG)
