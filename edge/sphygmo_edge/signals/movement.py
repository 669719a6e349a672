"""Joins what the PPG, the ECG and the accelerometer say.

The quality gate and the beat counter each see one channel. Here a pressure is refused while the wearer moves or the
beats may be steps, and the pulse is taken from the beats at rest and from the spectrum during movement.
"""

from collections import deque
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples, Signal
from sphygmo_edge.checks import ACTIVITY, COUNTED, TRACKED_RATE
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.activity import Activity
from sphygmo_edge.signals.pulse_tracker import PulseTracker
from sphygmo_edge.signals.rhythm_check import RUNNING_BPM, RhythmCheck, is_clean, shows_rate
from sphygmo_edge.signals.slow_pulse import SlowPulseCheck
from sphygmo_edge.signals.spectrum import (
    SPECTRUM_RATE_HZ,
    WINDOW_S,
    Spectrum,
    ppg_spectrum,
    slope_spectrum,
)
from sphygmo_edge.signals.trace import ECG, OK, PPG, Pulse, Trace

_GENTLE_G = 0.2
"""In a movement below this, a rate that was counted from believable beats still guides the tracker."""
_BROKEN = (Status.LEAD_OFF, Status.NO_SIGNAL)
_TRACKABLE = (OK, Status.POOR_SIGNAL, Status.MOVEMENT, Status.WARMING_UP)
_OVERRULED = (OK, Status.POOR_SIGNAL, Status.IMPLAUSIBLE_PULSE)
"""While the wearer moves, these give way to `MOVEMENT`, which is their cause."""


class MovementGate:
    """Holds the last 8 s of the PPG and the acceleration, and works out their spectra only when needed."""

    def __init__(self) -> None:
        self._rhythm = RhythmCheck()
        self._tracker = PulseTracker()
        self._slow = SlowPulseCheck()
        self._ppg_q31: deque[Samples] = deque([np.zeros(RATE_HZ, np.int32)] * WINDOW_S, WINDOW_S)
        self._acceleration = deque([np.zeros((3, SPECTRUM_RATE_HZ), np.int64)] * WINDOW_S, WINDOW_S)
        self._spectrum: Spectrum | None = None

    def revise(
        self, traces: Mapping[Signal, Trace], activity: Activity, acceleration: NDArray[np.int64] | None
    ) -> None:
        """Correct the status and the pulse of one second's traces, in place.

        `acceleration` is that second's counts at 25 Hz, with a row for each axis.
        """
        quiet = activity.quiet
        if ppg := traces.get(PPG):
            self._ppg_q31.append(ppg.unfiltered_q31)
            self._spectrum = None
            counted = ppg.pulse if ppg.status is OK else None
            vouched = counted is not None and ECG in traces and _vouches(traces[ECG], counted)
            if quiet or activity.recent_g < _GENTLE_G:
                self._check_beats(ppg, vouched)
            else:
                self._rhythm.doubt()
            if acceleration is not None:
                self._acceleration.append(acceleration)
                self._track(ppg, counted, vouched, activity)
            self._slow.revise(ppg, activity.moving, vouched)
        if acceleration is not None:
            for trace in traces.values():
                if (moving := trace.findings.fails(ACTIVITY, activity.present_g)) and trace.status in _OVERRULED:
                    trace.refuse(moving)

    def _ppg_spectrum(self) -> Spectrum:
        if self._spectrum is None:
            self._spectrum = ppg_spectrum(self._ppg_q31)
        return self._spectrum

    def _check_beats(self, ppg: Trace, vouched: bool) -> None:
        """Refuse beats that the PPG alone shows to be doubtful, unless the ECG has `vouched` for them."""
        if ppg.status is not OK or ppg.pulse is None:
            self._rhythm.doubt()
            if ppg.status is OK and (uncounted := ppg.findings.fails(COUNTED, 0)):
                ppg.refuse(uncounted)
            elif ppg.pulse and not shows_rate(self._ppg_spectrum(), ppg.pulse.rate_bpm):
                ppg.pulse = None
            return
        if (failure := self._rhythm.judge(ppg.pulse.rate_bpm, ppg, self._ppg_spectrum)) and not vouched:
            ppg.refuse(failure)
            ppg.pulse = None

    def _track(self, ppg: Trace, counted: Pulse | None, vouched: bool, activity: Activity) -> None:
        """`counted` is the pulse of beats that passed the quality gate, whether or not they were then believed."""
        believed = counted if ppg.status is OK else None
        if ppg.status in _BROKEN:
            self._tracker.forget()
        elif believed and not activity.moving and (vouched or is_clean(believed.rate_bpm, ppg)):
            self._tracker.settle(believed.rate_bpm)
        elif not activity.level_g or ppg.status not in _TRACKABLE:
            self._tracker.coast()
            if activity.moving:  # the beats may be steps, and there is nothing to tell them by
                ppg.pulse = None
        else:
            tracked = self._follow(believed, activity)
            if counted and tracked and activity.quiet:  # the tracker is a second opinion on beats that are not clean
                if failure := ppg.findings.fails(TRACKED_RATE, _disagreement(tracked, counted)):
                    ppg.refuse(failure)
                    ppg.pulse = tracked
                elif not ppg.rounded:
                    ppg.accept()
                    ppg.pulse = counted
            if counted is None or activity.moving or not activity.quiet:
                ppg.pulse = tracked

    def _follow(self, believed: Pulse | None, activity: Activity) -> Pulse | None:
        acceleration = slope_spectrum(np.concatenate(self._acceleration, axis=1, dtype=np.float64))
        guide_bpm = believed.rate_bpm if believed and activity.recent_g < _GENTLE_G else None
        rate_bpm = self._tracker.follow(self._ppg_spectrum(), acceleration, guide_bpm)
        if rate_bpm is None:
            return None
        if rate_bpm >= RUNNING_BPM and not (activity.moving or activity.exertion):
            return None  # a runner's pace, and no run: the accelerometer may have come loose, and these be steps
        return Pulse(round(rate_bpm, 1), None)


def _disagreement(one: Pulse, other: Pulse) -> float:
    return abs(one.rate_bpm - other.rate_bpm) / other.rate_bpm


def _vouches(ecg: Trace, counted: Pulse) -> bool:
    """Whether a good ECG explains beats that look doubtful: it has their rate, or is too irregular to have one."""
    if ecg.status is not OK or ecg.pulse is None or ecg.pulse.alternates:
        return False
    return bool(ecg.pulse.irregular) or _disagreement(ecg.pulse, counted) < TRACKED_RATE.limit
