"""A second look at a slow or irregular pulse, in the wave before the band-pass, since it may be miscounted.

In bigeminy every second beat is early, and its pulse may be too small for the detector. What is left looks slow and
regular. The other way round, the band-pass makes a wave under 30 a minute rebound so far that it is counted twice.
"""

from collections import deque
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.checks import BIGEMINY, FALSE_BEATS, HIDDEN_BEATS
from sphygmo_edge.signals.trace import OK, Trace

_SLOW_BPM = 60
_SLOW_SAMPLES = 60 * RATE_HZ // _SLOW_BPM
_RISE_SAMPLES = 12
"""A rise is measured over about 0.1 s."""
_FIRST_SAMPLE, _LAST_DICROTIC_SAMPLE = 47, 57
"""A hidden beat is looked for from 0.38 s after a beat. Until 0.46 s it counts for half, since it may be the small wave
that follows the closing of the aortic valve (the dicrotic wave)."""
_COUPLING_SAMPLES = 6
"""Early beats keep their distance from the beat before to within this, which noise does not."""
_BEATS, _KEPT_S = 4, 4
_Bump = tuple[int, int]
"""Its size in % of the beats around it, and how many samples it lies after the first of them."""
_NO_BUMP = (0, 0)


class SlowPulseCheck:
    """It is given every second of a PPG, and does no work on beats that come faster."""

    def __init__(self) -> None:
        self._seconds: deque[Samples] = deque(maxlen=_KEPT_S)
        self._end = self._last_beat = self._last_interval = 0
        self._sizes_q31 = deque([0] * _BEATS, _BEATS)
        """The rise of each of the last beats, or 0 where it was not measured."""
        self._bumps = deque([_NO_BUMP] * _BEATS, _BEATS)
        """The largest bump before each of them."""

    def revise(self, ppg: Trace, moving: bool, vouched: bool) -> None:
        """Two of the last four beats must be amiss for a refusal, since a single one does not spoil the count.

        An irregular pulse that the ECG has `vouched` for loses its rate, and may still give a pressure.
        """
        self._seconds.append(ppg.unfiltered_q31)
        self._end += RATE_HZ
        for beat in ppg.beats:
            interval = beat - self._last_beat
            is_slow = interval >= _SLOW_SAMPLES or interval + self._last_interval >= 2 * _SLOW_SAMPLES
            size_q31, bump = self._measure(interval) if is_slow else (0, _NO_BUMP)
            self._sizes_q31.append(size_q31)
            self._bumps.append(bump)
            self._last_beat, self._last_interval = beat, interval
        if moving or ppg.pulse is None or (ppg.pulse.rate_bpm > _SLOW_BPM and not ppg.pulse.irregular):
            return
        false = ppg.findings.fails(FALSE_BEATS, self._alternation_percent()) if all(self._sizes_q31) else None
        if failure := false or ppg.findings.fails(HIDDEN_BEATS, self._repeated_bump_percent()):
            if ppg.status is OK and not (vouched and ppg.pulse.irregular):
                ppg.refuse(failure)
            ppg.pulse, ppg.hides_beats = None, not false
        elif ppg.status is OK and (paired := ppg.findings.fails(BIGEMINY, ppg.pulse.alternates)):
            ppg.refuse(paired)  # the rate is right, but no model has learnt from pulses of two kinds

    def _repeated_bump_percent(self) -> int:
        pairs = (pair for pair in combinations(self._bumps, 2) if abs(pair[0][1] - pair[1][1]) <= _COUPLING_SAMPLES)
        return max((min(pair)[0] for pair in pairs), default=0)

    def _alternation_percent(self) -> float:
        """The size of every second beat, as a share of the others'."""
        first, second, third, fourth = self._sizes_q31
        return 100 * min(max(first, third) / min(second, fourth), max(second, fourth) / min(first, third), 1)

    def _measure(self, interval: int) -> tuple[int, _Bump]:
        """The rise of the beat that ends this interval, and the largest bump within it."""
        wave_q31 = np.concatenate(self._seconds, dtype=np.int64)
        start = self._last_beat - _RISE_SAMPLES // 2 - (self._end - len(wave_q31))
        if start < 0:
            return 0, _NO_BUMP
        rises_q31 = wave_q31[start + _RISE_SAMPLES :] - wave_q31[start:-_RISE_SAMPLES]
        size_q31 = max(int(rises_q31[interval]), 1)
        if interval < _SLOW_SAMPLES:
            return size_q31, _NO_BUMP
        return size_q31, _largest_bump(rises_q31[: interval - _RISE_SAMPLES], max(size_q31, int(rises_q31[0])))


def _largest_bump(rises_q31: NDArray[np.int64], beat_q31: int) -> _Bump:
    """An early pulse rides on the fall of the one before, so a rise counts from the falls on both sides of it."""
    before_q31, after_q31 = np.minimum.accumulate(rises_q31), np.minimum.accumulate(rises_q31[::-1])[::-1]
    bumps_q31 = rises_q31 - np.maximum(before_q31, after_q31)
    bumps_q31[:_FIRST_SAMPLE] = 0
    bumps_q31[:_LAST_DICROTIC_SAMPLE] //= 2
    return 100 * int(bumps_q31.max()) // beat_q31, int(bumps_q31.argmax())
