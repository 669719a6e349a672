"""Each beat's time, interval, arrival time and quality, as CSV, for those who build their own models."""

import io
from collections import deque
from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel, Signal
from sphygmo_edge.dsp.resample import least_delay_samples
from sphygmo_edge.estimators.tracker.arrival import ArrivalFollower
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.path import Second

HEADER = "t_s,signal,interval_ms,arrival_ms,quality,status\n"
_MS = 1000 / RATE_HZ
_KEPT_SAMPLES = 3 * RATE_HZ
_BEFORE, _AFTER = 20, 16
"""The samples around a beat that are compared. A beat is never reported sooner than this after it."""
_LONGEST_INTERVAL_MS, _SAME_ARRIVAL_MS = 3000, 100
_BREAKS = (Status.NO_SIGNAL, Status.LEAD_OFF)


class _Beats:
    """The beats of one signal, timed to a fraction of a sample."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._wave: np.ndarray = np.zeros(_KEPT_SAMPLES)
        self._end = 0
        self._shapes: deque[np.ndarray] = deque(maxlen=8)
        self.times_ms: deque[float] = deque(maxlen=12)

    def add(self, second: Second) -> list[tuple[float, float | None, float | None]]:
        """For each new beat: its time, the interval since the beat before, and its likeness to the last few."""
        trace = second.traces[self._signal]
        self._wave, self._end = np.append(self._wave, trace.wave_q31)[-_KEPT_SAMPLES:], self._end + RATE_HZ
        if trace.status in _BREAKS:
            self.times_ms.clear()
            return []
        found = []
        for beat in trace.beats:
            at = min(max(beat - self._end + _KEPT_SAMPLES, _BEFORE), _KEPT_SAMPLES - _AFTER)
            shape = self._wave[at - _BEFORE : at + _AFTER]
            t_ms = (beat + self._fraction(shape)) * _MS
            interval_ms = t_ms - self.times_ms[-1] if self.times_ms else None
            self.times_ms.append(t_ms)
            found.append(
                (t_ms, interval_ms if (interval_ms or 0) <= _LONGEST_INTERVAL_MS else None, self._likeness(shape))
            )
        return found

    def _fraction(self, shape: np.ndarray) -> float:
        """The top of a parabola through three points: of the wave for an R peak, and of its slope for a pulse."""
        is_pulse = self._signal == Signal.PPG
        before, top, after = (np.diff(shape, prepend=0) if is_pulse else shape)[_BEFORE - 1 : _BEFORE + 2]
        bend = before - 2 * top + after
        return float(np.clip((before - after) / (2 * bend), -0.5, 0.5) if bend else 0) - 0.5 * is_pulse

    def _likeness(self, shape: np.ndarray) -> float | None:
        shape = (shape - shape.mean()) / (shape.std() or 1)
        typical = np.median(self._shapes, axis=0) if self._shapes else None
        self._shapes.append(shape)
        return None if typical is None else max(float(shape @ typical) / (len(shape) * (float(typical.std()) or 1)), 0)


class BeatTable:
    """A row for each pulse of the PPG, or for each R peak if there is no PPG."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        beating = [channel for channel in channels if channel.signal in (Signal.PPG, Signal.ECG)]
        self._beats = {channel.signal: _Beats(channel.signal) for channel in beating}
        self._signal = Signal.PPG if Signal.PPG in self._beats else Signal.ECG
        # The signal path delays all channels alike, by the longest wait that any of them needs.
        self._delay_ms = _MS * max((least_delay_samples(c.rate_millihz) for c in beating), default=0)
        self._delay_ms += max((channel.delay_ms for channel in beating), default=0)
        self._follower = ArrivalFollower()
        self._rows = io.StringIO()
        self.count = 0

    def add(self, second: Second) -> None:
        found = {signal: beats.add(second) for signal, beats in self._beats.items()}
        for t_ms, interval_ms, quality in found.get(self._signal, ()):
            cells = (
                f"{max(t_ms - self._delay_ms, 0) / 1000:.3f}",
                self._signal,
                _cell(interval_ms, 1),
                _cell(self._arrival_ms(second, t_ms), 1),
                _cell(quality, 3),
                second.traces[self._signal].status,
            )
            self._rows.write(",".join(cells) + "\n")
            self.count += 1

    def text(self) -> str:
        return HEADER + self._rows.getvalue()

    def _arrival_ms(self, second: Second, pulse_ms: float) -> float | None:
        """From this pulse's own R peak. The follower tells which peak that is, where a monitor delays its PPG."""
        if (
            len(self._beats) < 2
            or not second.one_clock
            or any(second.traces[s].status != Status.OK for s in self._beats)
        ):
            return None
        peaks_ms = self._beats[Signal.ECG].times_ms
        if (usual_ms := self._follower.arrival_ms(pulse_ms, [round(t_ms) for t_ms in peaks_ms])) is None:
            return None
        arrival_ms = min((pulse_ms - t_ms for t_ms in peaks_ms), key=lambda ms: abs(ms - usual_ms))
        return arrival_ms if abs(arrival_ms - usual_ms) <= _SAME_ARRIVAL_MS else None


def _cell(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"
