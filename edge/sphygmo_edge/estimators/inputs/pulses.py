"""Single PPG pulses, foot to foot, with their arrival time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.path import Second
from sphygmo_edge.signals.trace import ECG, OK, PPG

HEIGHT_Q12 = 2**12
MS_PER_SAMPLE = 1000 // RATE_HZ
_FOOT_REACH = RATE_HZ // 4
SHORTEST_SAMPLES, LONGEST_SAMPLES = RATE_HZ // 4, 2 * RATE_HZ
EARLIEST_ARRIVAL_MS, LATEST_ARRIVAL_MS = 100, 1500
_KEPT_PEAKS = 16
_USABLE = (OK, Status.WARMING_UP)


@dataclass(frozen=True)
class PpgPulse:
    shape_q12: NDArray[np.int64]
    """From foot to foot, both at zero, with a height of one."""
    start: int
    upstroke: int
    """The steepest rise, in samples after `start`."""
    interval_ms: int
    arrival_ms: int | None
    """From the R peak to the steepest rise. It includes any delay between the channels."""


def _vertex(steps: int, sample: int, before: int, at: int, after: int) -> int:
    """The time of a peak that lies between samples, from the parabola through three of them.

    It is counted in fractions of a sample: there are `steps` of them in each.
    """
    bend = 2 * (2 * at - before - after)
    offset = (2 * steps * (after - before) + bend) // (2 * bend) if bend else 0
    return sample * steps + (steps if offset > steps else -steps if offset < -steps else offset)


def foot_and_exact_upstroke(ppg: Recent, upstroke: int, steps: int) -> tuple[int, int]:
    """Given the sample number of a pulse's steepest rise, find its foot and the exact time of that rise.

    The foot is the lowest sample in the quarter second before. The time is in fractions of a sample, `steps` in each.
    """
    around = ppg.between(upstroke - _FOOT_REACH, upstroke + 3)
    a, b, c, d, e, f = around[-6:].tolist()
    return upstroke - int(around[_FOOT_REACH::-1].argmin()), _vertex(steps, upstroke, d - a, e - b, f - c)


def levelled_shape_q12(wave_q31: Samples) -> NDArray[np.int64] | None:
    """A pulse less the line from its first sample to its last, scaled to a height of one. `None` if it is flat."""
    first, last = wave_q31.item(0), wave_q31.item(-1)
    wave = wave_q31 - ((last - first) * np.arange(len(wave_q31)) // (len(wave_q31) - 1) + first)
    if (height := wave.item(wave.argmax())) <= 0:
        return None
    return np.asarray(np.maximum(wave * HEIGHT_Q12 // height, -HEIGHT_Q12))


class RPeakTimes:
    def __init__(self) -> None:
        self._ecg = Recent(2)
        self._times_ms: list[int] = []

    def process(self, second: Second) -> list[int]:
        """The times of the last few R peaks. There are none while the ECG is bad, or not on the PPG's clock."""
        if (trace := second.traces.get(ECG)) is None or not second.one_clock:
            return self._times_ms
        self._ecg.extend(trace.wave_q31)
        if trace.status not in _USABLE:
            self._times_ms = []
        elif trace.beats:
            new_ms = [_vertex(MS_PER_SAMPLE, at, *self._ecg.between(at - 1, at + 2).tolist()) for at in trace.beats]
            self._times_ms = (self._times_ms + new_ms)[-_KEPT_PEAKS:]
        return self._times_ms


class PulseCutter:
    """Cuts the band-passed PPG into pulses, and gives each one once the next has begun."""

    def __init__(self) -> None:
        self._ppg, self._r_peaks = Recent(5), RPeakTimes()
        self._r_peaks_ms: list[int] = []
        self._last: tuple[int, int, int] | None = None
        self._usual_arrival_ms: int | None = None

    def process(self, second: Second) -> list[PpgPulse]:
        self._r_peaks_ms = self._r_peaks.process(second)
        trace = second.traces[PPG]
        self._ppg.extend(trace.wave_q31)
        pulses = []
        for upstroke in trace.beats:
            foot, upstroke_ms = foot_and_exact_upstroke(self._ppg, upstroke, MS_PER_SAMPLE)
            if self._last is not None and SHORTEST_SAMPLES <= foot - self._last[0] <= LONGEST_SAMPLES:
                pulses += self._cut(*self._last, foot, upstroke_ms)
            self._last = (foot, upstroke, upstroke_ms)
        return pulses

    def _cut(self, foot: int, upstroke: int, upstroke_ms: int, end: int, next_upstroke_ms: int) -> list[PpgPulse]:
        if (shape_q12 := levelled_shape_q12(self._ppg.between(foot, end + 1))) is None:
            return []
        return [
            PpgPulse(shape_q12, foot, upstroke - foot, next_upstroke_ms - upstroke_ms, self._arrival_ms(upstroke_ms))
        ]

    def _arrival_ms(self, upstroke_ms: int) -> int | None:
        """A monitor can delay the PPG by more than a beat, so the R peak is the one that keeps the time steady."""
        if not self._r_peaks_ms:
            return None
        options_ms = [upstroke_ms - at_ms for at_ms in self._r_peaks_ms if 0 < upstroke_ms - at_ms < LATEST_ARRIVAL_MS]
        usual_ms = self._usual_arrival_ms
        if usual_ms is None:
            self._usual_arrival_ms = min((ms for ms in options_ms if ms >= EARLIEST_ARRIVAL_MS), default=None)
            return self._usual_arrival_ms
        arrival_ms = min(options_ms, key=lambda ms: abs(ms - usual_ms), default=None)
        if arrival_ms is not None:
            self._usual_arrival_ms = usual_ms + round((arrival_ms - usual_ms) / 8)
        return arrival_ms
