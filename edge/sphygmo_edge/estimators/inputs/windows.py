"""Makes a model's declared inputs from the signal path, a second at a time. Training and the device both use it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimators.inputs import beat_features, pulse_features
from sphygmo_edge.estimators.inputs.beat_features import feature_codes
from sphygmo_edge.estimators.inputs.sample_windows import MAX_AGE_SAMPLES, Codes, SampleWindows, Window
from sphygmo_edge.inference.declaration import Input
from sphygmo_edge.signals.path import Second
from sphygmo_edge.signals.trace import PPG

FEATURE_SCALES = {
    "beat-features": (beat_features.CENTRES, beat_features.STEPS),
    "pulse-features": (pulse_features.CENTRES, pulse_features.STEPS),
}
"""For the forms that have a row for each beat: the centres and steps by which features become int8."""
SEGMENT_PAST_UPSTROKE = 24
"""A window that ends at an upstroke ends this many samples after its newest pulse's steepest rise."""
_MIN_BEATS = 4


class _BeatRows:
    """Seven features of each of the last good beats. Until there are enough of them, the oldest is repeated."""

    def __init__(self, declared: Input) -> None:
        is_pulse = declared.form == "pulse-features"
        self._measurer = pulse_features.PulseMeasurer() if is_pulse else beat_features.BeatMeasurer()
        self._scales, self._size = FEATURE_SCALES[declared.form], declared.shape[0]
        self._beats: deque[tuple[int, list[int]]] = deque(maxlen=self._size)

    def advance(self, second: Second, good: bool) -> None:
        for upstroke, features in self._measurer.process(second):
            self._beats.append((upstroke, feature_codes(features, *self._scales)))
        if not good:
            self._beats.clear()

    @property
    def ready(self) -> bool:
        return len(self._beats) >= min(_MIN_BEATS, self._size)

    def padded(self) -> list[tuple[int, list[int]]]:
        """Each beat's upstroke, as a sample number, and its features."""
        return [self._beats[0]] * (self._size - len(self._beats)) + list(self._beats)

    def codes(self) -> Codes:
        return np.array([[codes for _, codes in self.padded()]], np.int8)


class WindowInputs:
    """Keeps each input's window up to date. Inputs that differ only in their tensor and their `at` share one."""

    def __init__(self, inputs: Sequence[Input]) -> None:
        firsts: dict[Input, Input] = {}
        self.sources = {one.name: firsts.setdefault(replace(one, tensor=None, at="now"), one).name for one in inputs}
        """For each input's name, its name in what `windows` gives."""
        self.distinct = tuple(firsts.values())
        self._beats = {one.name: _BeatRows(one) for one in self.distinct if one.is_features}
        self._samples = [(one, one.signals, SampleWindows(one)) for one in self.distinct if not one.is_features]
        self.delay_samples = max((slider.resampler.delay_samples for *_, slider in self._samples), default=0)
        """Every window waits for the slowest resampler, so that all of them end at the same moment."""
        self._follows_beats = any(one.follows_beats for one in inputs)
        self._span_samples = max(
            (s.resampler.span_samples + self._wait_samples(s) for one, _, s in self._samples if one.ends == "second"),
            default=0,
        )
        self._end = self._upstroke = self._good_since = 0

    @property
    def fill_s(self) -> int:
        """How many good seconds in a row the longest window needs."""
        return math.ceil(self._span_samples / RATE_HZ)

    def advance(self, second: Second, good: bool) -> None:
        for one, signals, slider in self._samples:
            traces = [second.traces[signal] for signal in signals]
            slider.extend([trace.unfiltered_q31 if one.filter == "none" else trace.wave_q31 for trace in traces])
        for rows in self._beats.values():
            rows.advance(second, good)
        if self._follows_beats and (beats := second.traces[PPG].beats):
            self._upstroke = beats[-1]
        self._end += RATE_HZ
        if not good:
            self._good_since = self._end

    @property
    def ready(self) -> bool:
        """Whether each window holds only good seconds. One that follows the beats needs only a good, recent one."""
        if self._follows_beats and self._upstroke <= max(self._good_since, self._end - MAX_AGE_SAMPLES):
            return False
        return self._end - self._span_samples >= self._good_since and all(r.ready for r in self._beats.values())

    def upstrokes(self) -> list[int]:
        """The sample number of each beat in the window of features, or else of the newest beat."""
        rows = next(iter(self._beats.values()), None)
        return [upstroke for upstroke, _ in rows.padded()] if rows else [self._upstroke]

    def windows(self, runs_per_s: int = 1) -> dict[str, Window]:
        """For each of the `distinct` inputs, a row for each run of the network in the newest second."""
        windows: dict[str, Window] = {name: rows.codes() for name, rows in self._beats.items()}
        for one, _, slider in self._samples:
            age = max(self._end - self._upstroke - SEGMENT_PAST_UPSTROKE, 0) if one.ends == "upstroke" else 0
            windows[one.name] = slider.windows(age + self._wait_samples(slider), runs_per_s, RATE_HZ // runs_per_s)
        return windows

    def _wait_samples(self, slider: SampleWindows) -> int:
        return self.delay_samples - slider.resampler.delay_samples
