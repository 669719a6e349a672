"""The pressure sensor's zero: what it reads while the cuff is slack.

Soldering and temperature shift the sensor by several mmHg, and the shift would go straight into every calibration.
"""

from collections import deque

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Samples
from sphygmo_edge.cuff_result import Cause, SweepRefused

SLACK_MMHG = 15
"""Up to this pressure a cuff does not squeeze the arm."""
MAX_OFFSET_MMHG = 20
"""A sensor that reads further than this from zero is not believed to be slack, and is not zeroed."""
_STEADY = MMHG * 3 // 10
"""A change under this is noise."""
_PARTS_OF_SECOND = 5
_KEPT_S = 10
_SAME_LEVEL, _SWEPT = 2 * MMHG, 30 * MMHG


def steady_level(second: Samples) -> int | None:
    """Return the mean of one second of pressure if it is level, and `None` if it moves or is missing."""
    if second.min() <= LEAD_OFF:
        return None
    means = second.reshape(_PARTS_OF_SECOND, -1).sum(axis=1) * _PARTS_OF_SECOND // len(second)
    return int(means.sum()) // _PARTS_OF_SECOND if means.max() - means.min() <= _STEADY else None


class Zero:
    """Follows the sensor's reading while the cuff is slack, and holds still during a sweep."""

    def __init__(self) -> None:
        self.counts = 0
        """What to subtract from the sensor's counts."""
        self.refusal: SweepRefused | None = None
        """Why no sweep can be believed, while the offset is too large to take off."""
        self._levels: deque[int] = deque(maxlen=_KEPT_S)

    def follow(self, second: Samples) -> None:
        """Take one second of the sensor's own counts."""
        level = steady_level(second)
        if level is None or level > MAX_OFFSET_MMHG * MMHG:
            return
        self.refusal = _refuse(level) if level < -MAX_OFFSET_MMHG * MMHG else None
        if self.refusal is not None:
            return
        if self._levels and level > self.counts + SLACK_MMHG * MMHG:
            return  # Sensors drift slowly, so this is air that has stayed in the cuff.
        self._levels.append(level)
        # An empty cuff starts to fill so slowly that it looks level. The lowest recent second is from before that.
        if abs(min(self._levels) - self.counts) > _STEADY:
            self.counts = min(self._levels)

    def subtract(self, counts: Samples) -> Samples:
        """Missing samples stay missing."""
        zeroed = counts.copy()
        zeroed[counts > LEAD_OFF] -= self.counts
        return zeroed


def zero_of_recording(counts: Samples) -> Zero:
    """Return the zero that a recording's start shows. One that starts in mid-sweep has none, and is left as it is."""
    zero, seconds = Zero(), counts[: len(counts) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ)
    for second in seconds:
        zero.follow(second)
        if zero.subtract(second).max() > SLACK_MMHG * MMHG:
            break
    # A level start may be air in the cuff. But a cuff that is let go does not come back to that same level.
    first, last = (steady_level(seconds[0]), steady_level(seconds[-1])) if len(seconds) else (None, None)
    if first is not None and last is not None and MAX_OFFSET_MMHG * MMHG < first < seconds.max() - _SWEPT:
        zero.refusal = _refuse(first) if abs(last - first) <= _SAME_LEVEL else zero.refusal
    return zero


def _refuse(level: int) -> SweepRefused:
    return SweepRefused(Cause.OFFSET, f"the sensor reads {round(level / MMHG)} mmHg at rest, too far off to zero")
