"""Whether a PPG's sensor is on the skin, and whether there is a pulse under it.

Off the skin a sensor sees noise, or the wearer's steps, which may be as large as a pulse. But the level of its light is
another. If the level stays and the wave all but vanishes, it is the pulse that has gone.
"""

from collections import deque

from sphygmo_edge.checks import FLAT, LEAD_OFF_MARKS, LEVEL_SHIFT, LIGHT_LEVEL, LOST_SAMPLES, PULSE_SIZE, Failure
from sphygmo_edge.signals.quality_indices import RAW_OFFSET_SWINGS
from sphygmo_edge.signals.template_match import low_median
from sphygmo_edge.signals.trace import OK, Trace

_WITHOUT_SIGNAL = (LEAD_OFF_MARKS, LOST_SAMPLES, FLAT)
_NEW_LEVEL_S = 10
"""A level is taken for the skin's once it has had a good pulse for this long, as when the sensor changed its gain."""
_GOOD_S, _PULSELESS_S = 9, 3


class ContactCheck:
    """Compares each second with the last good ones, however long ago those were."""

    def __init__(self, inverted: bool) -> None:
        """A sensor's own counts are `inverted`. An upright wave may have lost its offset, so it is given more room."""
        self._inverted, self._limit = inverted, LIGHT_LEVEL.limit if inverted else LIGHT_LEVEL.second_limit
        self._level_counts = self._swing_counts = 0
        """Of the last good second."""
        self._is_centred = False
        """Whether the signal has shown that an offset was taken off it, so that its level is not the light's."""
        self._new_level_s = 0
        self._good_swings_q31: deque[int] = deque(maxlen=_GOOD_S)
        self._swings_q31: deque[int] = deque(maxlen=_PULSELESS_S)

    def revise(self, ppg: Trace) -> None:
        """Correct the status and the pulse of one second, after every other check on the signal."""
        indices = ppg.indices
        if not indices or indices.level_counts is None or (ppg.failure and ppg.failure.check in _WITHOUT_SIGNAL):
            return
        self._swings_q31.append(ppg.swing_q31)
        if failure := self._check_light(ppg, indices.level_counts) or self._check_pulse(ppg, indices.level_counts):
            ppg.refuse(failure)
            ppg.pulse = None
        elif ppg.status is OK:
            self._good_swings_q31.append(ppg.swing_q31)
            self._level_counts, self._swing_counts = indices.level_counts, indices.swing_counts
            self._is_centred |= indices.level_counts < indices.swing_counts

    def _check_light(self, ppg: Trace, level_counts: int) -> Failure | None:
        if self._is_centred or self._level_counts <= RAW_OFFSET_SWINGS * self._swing_counts:
            return None
        if level_counts < -self._swing_counts:  # light is never below zero, though the dark's noise may be a little
            self._is_centred = True
            return None
        ratio = max(level_counts, 1) / self._level_counts
        failure = ppg.findings.fails(LIGHT_LEVEL, max(ratio, 1 / ratio), self._limit)
        has_pulse = ppg.status is OK if self._inverted else ppg.pulse is not None
        self._new_level_s = self._new_level_s + 1 if failure and has_pulse else 0
        if self._new_level_s > _NEW_LEVEL_S:
            self._level_counts, self._new_level_s = level_counts, 0
        return failure

    def _check_pulse(self, ppg: Trace, level_counts: int) -> Failure | None:
        """Once the pulse has vanished, a shift of the level tells of the sensor even if the offset is not known."""
        if ppg.pulse is not None or ppg.status is OK or not self._good_swings_q31:
            return None
        size_percent = 100 * max(self._swings_q31) / max(low_median(self._good_swings_q31), 1)
        if not (no_pulse := ppg.findings.fails(PULSE_SIZE, size_percent)):
            return None
        shift = abs(level_counts - self._level_counts) / max(self._swing_counts, 1)
        return ppg.findings.fails(LEVEL_SHIFT, shift) or no_pulse
