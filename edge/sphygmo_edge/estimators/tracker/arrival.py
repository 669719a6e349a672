"""The pulse arrival time: from an R peak of the ECG to the upstroke of the pulse that it caused.

A monitor can delay the PPG by more than a beat, so the R peak just before a pulse may not be its own. The time from
a wrong peak moves with the heart's interval, and the time from the right one is steady. So several candidates, called
tracks, are followed at once, and the steadiest is given.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from sphygmo_edge.estimators.inputs.pulses import EARLIEST_ARRIVAL_MS, LATEST_ARRIVAL_MS

_MAX_TRACKS = 3
_APART_MS = 150
"""An arrival time this far from every track starts a new one."""
_MAX_STEP_MS, _MAX_MISS_MS = 40, 100
"""One beat's miss counts for at most this much in a track's arrival time, and in its scatter."""
_STEADY_MS, _LOST_MS = 25, 55
"""A track is believed while its scatter is under the first of these, and is given up above the second."""
_FIRST_MS, _LATER_MS = 30, 50
"""The scatter that the first tracks start with, and that later ones do."""
_SWITCH_SHARE = 0.75
"""Another track takes over when its scatter is under this share of the chosen one's."""
_SCATTER = attrgetter("scatter_ms")


@dataclass(slots=True)
class _Track:
    arrival_ms: float
    scatter_ms: float
    """The running mean of how far the nearest option lay from this track."""

    def follow(self, options_ms: list[float]) -> None:
        miss_ms = math.inf
        for option_ms in options_ms:
            if abs(option_ms - self.arrival_ms) < abs(miss_ms):
                miss_ms = option_ms - self.arrival_ms
        far_ms = abs(miss_ms)
        self.scatter_ms += ((far_ms if far_ms < _MAX_MISS_MS else _MAX_MISS_MS) - self.scatter_ms) / 16
        self.arrival_ms += (miss_ms if far_ms < _MAX_STEP_MS else math.copysign(_MAX_STEP_MS, miss_ms)) / 4


class ArrivalFollower:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        """The one in use is the first."""

    def arrival_ms(self, upstroke_ms: float, r_peaks_ms: Sequence[int]) -> float | None:
        """The arrival time, smoothed over a few beats. It is `None` without R peaks, or while no track is steady.

        `r_peaks_ms` must be in order.
        """
        first, end = bisect_right(r_peaks_ms, upstroke_ms - LATEST_ARRIVAL_MS), bisect_left(r_peaks_ms, upstroke_ms)
        if not (options_ms := [upstroke_ms - at_ms for at_ms in r_peaks_ms[first:end][::-1]]):
            return None
        if not self._tracks:
            self._tracks = [_Track(ms, _FIRST_MS) for ms in options_ms if ms >= EARLIEST_ARRIVAL_MS]
            return None
        for track in self._tracks:
            track.follow(options_ms)
        chosen, *others = self._tracks
        if others:
            others.sort(key=_SCATTER)
            if others[0].scatter_ms < _SWITCH_SHARE * chosen.scatter_ms:
                chosen, others[0] = others[0], chosen
            self._tracks = [chosen] + [track for track in others if track.scatter_ms <= _LOST_MS]
        self._start_tracks(options_ms)
        return chosen.arrival_ms if chosen.scatter_ms < _STEADY_MS else None

    def _start_tracks(self, options_ms: list[float]) -> None:
        for option_ms in options_ms:
            if len(self._tracks) >= _MAX_TRACKS or option_ms < EARLIEST_ARRIVAL_MS:
                continue
            for track in self._tracks:
                if abs(option_ms - track.arrival_ms) <= _APART_MS:
                    break
            else:
                self._tracks.append(_Track(option_ms, _LATER_MS))
