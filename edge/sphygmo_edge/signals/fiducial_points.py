"""Finds the fiducial points of each beat of a pressure waveform: foot, systolic peak, dicrotic notch and peak."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.dsp.filters import MovingMeanQ31
from sphygmo_edge.signals.beats import PulseDetector, Recent

Q31_PER_MMHG = 2**20
"""A pressure waveform in Q31 has a full scale of 2048 mmHg."""
_FOOT_REACH = RATE_HZ // 4
_LONGEST_BEAT = 2 * RATE_HZ


@dataclass(frozen=True)
class FiducialPoints:
    """One point of a beat. `sample` counts from the start of the stream, at 125 Hz."""

    sample: int
    pressure_mmhg: float


@dataclass(frozen=True)
class PressureBeat:
    """One beat, from its foot to the next. A beat that falls without any shoulder has no dicrotic points."""

    foot: FiducialPoints
    systolic_peak: FiducialPoints
    notch: FiducialPoints | None
    dicrotic_peak: FiducialPoints | None
    map_mmhg: float


class FiducialFinder:
    """Takes a second of pressure at a time, and gives each beat once the next has begun."""

    def __init__(self) -> None:
        self._detector = PulseDetector()
        self._wave = Recent(5)
        self._foot: int | None = None

    def process(self, pressure_q31: Samples) -> list[PressureBeat]:
        self._wave.extend(pressure_q31)
        beats = []
        for upstroke in self._detector.process(pressure_q31[None])[0]:
            start = max(upstroke - _FOOT_REACH, 0)
            foot = upstroke - int(self._wave.between(start, upstroke + 1)[::-1].argmin())
            if self._foot is not None and RATE_HZ // 5 <= foot - self._foot <= _LONGEST_BEAT:
                beats.append(_describe(self._wave.between(self._foot, foot), self._foot))
            self._foot = foot
        return beats


class WaveformReader:
    """Smooths the waveform that a network gives with a moving mean, and finds the beats in it."""

    def __init__(self, mean_samples: int) -> None:
        self._mean = MovingMeanQ31(mean_samples)
        self._fiducials = FiducialFinder()

    def process(self, pressure_q31: Samples) -> tuple[Samples, list[PressureBeat]]:
        smooth_q31 = self._mean.process(pressure_q31)
        return smooth_q31, self._fiducials.process(smooth_q31)


def _describe(beat_q31: Samples, start: int) -> PressureBeat:
    def at(offset: int) -> FiducialPoints:
        return FiducialPoints(start + offset, int(beat_q31[offset]) / Q31_PER_MMHG)

    peak = int(beat_q31.argmax())
    points = dicrotic_points(beat_q31.astype(np.int64), peak)
    notch, dicrotic_peak = map(at, points) if points else (None, None)
    map_mmhg = int(beat_q31.sum()) // len(beat_q31) / Q31_PER_MMHG
    return PressureBeat(at(0), at(peak), notch, dicrotic_peak, map_mmhg)


def dicrotic_points(beat: NDArray[np.int64], peak: int) -> tuple[int, int] | None:
    """Where in the beat the notch and the dicrotic peak lie: the dip and the crest of the largest rebound.

    Where the pressure only slows its fall, the same is sought above the line from the peak to the beat's end.
    """
    fall = beat[peak:]
    searched = len(fall) * 3 // 4
    if searched < 4:
        return None
    line = (fall[-1] - fall[0]) * np.arange(len(fall)) // (len(fall) - 1)
    least_rebound = (fall[0] - fall[-1]) // 100
    for curve in (fall[:searched], (fall - line)[:searched]):
        top = int(curve[: searched // 4 + 1].argmax())
        rebound = curve[top:] - np.minimum.accumulate(curve[top:])
        crest = top + int(rebound.argmax())
        if rebound.max() > max(least_rebound, 0):
            return peak + top + int(curve[top:crest].argmin()), peak + crest
    return None
