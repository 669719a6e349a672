"""The kinds of input that a network over a trailing window can ask for. Each is int8, and 127 stands for 1.0.

- "ppg_segment": the last samples of the band-passed PPG, scaled to fill the range.
- "ppg_derivatives": the same stretch before the band-pass, with its first and second derivatives as two more channels.
- "recurrence_plot": the fuzzy recurrence plot of the band-passed segment.
- "pulse_features": seven features of each of the last beats, which need an ECG too.
- "beat_features": the same seven, measured on the band-passed pulse.
"""

from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs import beat_features, pulse_features
from sphygmo_edge.estimators.inputs.beat_features import BeatFeatures, feature_codes
from sphygmo_edge.estimators.inputs.recurrence import recurrence_plot
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.path import Second

Codes = NDArray[np.int8]
CODE_SCALE = 127
SEGMENT, DERIVATIVES, PLOT = "ppg_segment", "ppg_derivatives", "recurrence_plot"
BEATS, PULSES = "beat_features", "pulse_features"
DEFAULT_SIZES = {SEGMENT: 256, DERIVATIVES: 256, PLOT: 88, BEATS: 32, PULSES: 32}
FEATURE_SCALES = {
    BEATS: (beat_features.CENTRES, beat_features.STEPS),
    PULSES: (pulse_features.CENTRES, pulse_features.STEPS),
}
"""For the kinds that have a row for each beat: the centres and steps by which features become int8."""
_SIZE_RANGES = {SEGMENT: (32, 1000), DERIVATIVES: (32, 1000), PLOT: (8, 256), BEATS: (1, 256), PULSES: (1, 256)}
_MIN_BEATS = 4
SEGMENT_PAST_UPSTROKE = 24
"""A segment ends this many samples after its newest pulse's steepest rise."""
_DERIVATIVE_GAINS = (1000, 4000)
"""What a first and a second difference as large as the whole segment's swing would become, before clipping."""


def input_shapes(sizes: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """The shape of each input, without the batch. Unknown kinds and sizes are refused."""
    for kind, size in sizes.items():
        if kind not in _SIZE_RANGES:
            raise InputError(f"{kind!r} is not an input kind; they are {', '.join(_SIZE_RANGES)}")
        if not _SIZE_RANGES[kind][0] <= size <= _SIZE_RANGES[kind][1]:
            raise InputError("the size of {} must be {} to {}".format(kind, *_SIZE_RANGES[kind]))
    if not sizes:
        raise InputError("a model needs at least one input")
    for first, second in ((BEATS, PULSES), (SEGMENT, DERIVATIVES)):
        if first in sizes and second in sizes:
            raise InputError(f"a model takes either {first} or {second}, not both")
    rest = {SEGMENT: (1,), DERIVATIVES: (3,), PLOT: (sizes.get(PLOT, 0), 1)}
    rest |= dict.fromkeys(FEATURE_SCALES, (len(BeatFeatures._fields),))
    return {kind: (size, *rest[kind]) for kind, size in sizes.items()}


def feature_kind(kinds: Iterable[str]) -> str | None:
    """The one of these input kinds that has a row of features for each beat, if there is one."""
    return next((kind for kind in kinds if kind in FEATURE_SCALES), None)


def signals_for(sizes: Mapping[str, int]) -> tuple[Signal, ...]:
    return (Signal.PPG, Signal.ECG) if feature_kind(sizes) else (Signal.PPG,)


class WindowInputs:
    """Keeps the trailing window up to date, a second at a time, and gives the inputs that `sizes` asks for.

    A segment ends just after the newest pulse's steepest rise, so that the pulses stand in the same place in
    every segment. Until there are enough beats for a window of features, the oldest is repeated.
    """

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self._sizes, self._feature_kind = sizes, feature_kind(sizes)
        self._segment_samples = sizes.get(SEGMENT, sizes.get(DERIVATIVES, DEFAULT_SIZES[SEGMENT]))
        self._ppg, self._unfiltered = (Recent(self._segment_samples // RATE_HZ + 5) for _ in range(2))
        self._measurer = pulse_features.PulseMeasurer() if PULSES in sizes else beat_features.BeatMeasurer()
        self._wanted_beats = sizes[self._feature_kind] if self._feature_kind else 0
        self._beats: deque[tuple[int, list[int]]] = deque(maxlen=self._wanted_beats)
        self._upstroke = self._good_since = 0

    def advance(self, second: Second, good: bool) -> None:
        trace = second.traces[Signal.PPG]
        self._ppg.extend(trace.wave_q31)
        self._unfiltered.extend(trace.unfiltered_q31)
        self._upstroke = trace.beats[-1] if trace.beats else self._upstroke
        if self._feature_kind:
            for upstroke, features in self._measurer.process(second):
                self._beats.append((upstroke, feature_codes(features, *FEATURE_SCALES[self._feature_kind])))
        if not good:
            self._beats.clear()
            self._good_since = self._ppg.end

    @property
    def ready(self) -> bool:
        """Whether there are enough beats, and the newest is recent and came after the last bad second."""
        enough_beats = len(self._beats) >= min(_MIN_BEATS, self._wanted_beats)
        return enough_beats and self._upstroke > max(self._good_since, self._ppg.end - 3 * RATE_HZ)

    def upstrokes(self) -> list[int]:
        """The sample number of each beat in the window of features, or else of the segment's last beat."""
        return [upstroke for upstroke, _ in self._padded_beats()] if self._feature_kind else [self._upstroke]

    def codes(self) -> dict[str, Codes]:
        inputs = {}
        if self._feature_kind:
            inputs[self._feature_kind] = np.array([codes for _, codes in self._padded_beats()], np.int8)
        end = self._upstroke + SEGMENT_PAST_UPSTROKE
        if DERIVATIVES in self._sizes:
            inputs[DERIVATIVES] = _with_derivatives(self._unfiltered.between(end - self._segment_samples - 2, end))
        if SEGMENT in self._sizes or PLOT in self._sizes:
            segment = _filling_int8(self._ppg.between(end - self._segment_samples, end))
            if SEGMENT in self._sizes:
                inputs[SEGMENT] = segment[:, None]
            if PLOT in self._sizes:
                inputs[PLOT] = recurrence_plot(segment, self._sizes[PLOT])[:, :, None]
        return inputs

    def _padded_beats(self) -> list[tuple[int, list[int]]]:
        return [self._beats[0]] * (self._wanted_beats - len(self._beats)) + list(self._beats)


def _filling_int8(wave_q31: Samples) -> Codes:
    """Scaled so that the lowest sample is -127 and the highest 127."""
    heights = wave_q31.astype(np.int64) - wave_q31.min()
    swing = int(heights.max()) + 1
    return np.asarray((heights * 2 * CODE_SCALE + swing // 2) // swing - CODE_SCALE, np.int8)


def _with_derivatives(wave_q31: Samples) -> Codes:
    """The first two samples serve only for the differences, which are taken before any rounding to int8."""
    wide_q31 = wave_q31.astype(np.int64)
    swing = int(np.ptp(wide_q31[2:])) + 1
    differences = np.column_stack((np.diff(wide_q31)[1:], np.diff(wide_q31, 2)))
    derivatives = np.clip((differences * _DERIVATIVE_GAINS + swing // 2) // swing, -CODE_SCALE, CODE_SCALE)
    return np.column_stack((_filling_int8(wave_q31[2:]), derivatives.astype(np.int8)))
