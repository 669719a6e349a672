"""The input kinds that a network over a trailing window can ask for. Each is int8, and 127 stands for 1.0."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.beat_features import BeatFeatures, beat_features, feature_codes
from sphygmo_edge.estimators.inputs.pulses import PulseCutter
from sphygmo_edge.estimators.inputs.recurrence import recurrence_plot
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.path import Second

Codes = NDArray[np.int8]
CODE_SCALE = 127
SEGMENT, PLOT, BEATS = "ppg_segment", "recurrence_plot", "beat_features"
DEFAULT_SIZES = {SEGMENT: 256, PLOT: 88, BEATS: 32}
_SIZE_RANGES = {SEGMENT: (32, 1000), PLOT: (8, 256), BEATS: (1, 256)}
_MIN_BEATS = 4
_SEGMENT_PAST_UPSTROKE = 24


def input_shapes(sizes: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """The shape of each input, without the batch. Unknown kinds and sizes are refused."""
    for kind, size in sizes.items():
        if kind not in _SIZE_RANGES:
            raise InputError(f"{kind!r} is not an input kind; they are {', '.join(_SIZE_RANGES)}")
        if not _SIZE_RANGES[kind][0] <= size <= _SIZE_RANGES[kind][1]:
            raise InputError("the size of {} must be {} to {}".format(kind, *_SIZE_RANGES[kind]))
    if not sizes:
        raise InputError("a model needs at least one input")
    rest = {SEGMENT: (1,), PLOT: (sizes.get(PLOT, 0), 1), BEATS: (len(BeatFeatures._fields),)}
    return {kind: (size, *rest[kind]) for kind, size in sizes.items()}


def signals_for(sizes: Mapping[str, int]) -> tuple[Signal, ...]:
    return (Signal.PPG, Signal.ECG) if BEATS in sizes else (Signal.PPG,)


class WindowInputs:
    """A segment ends just after the newest upstroke, so that the pulses stand in the same place in each.

    Until there are enough beats for a window of features, the oldest is repeated.
    """

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self._sizes = sizes
        self._segment_samples = sizes.get(SEGMENT, DEFAULT_SIZES[SEGMENT])
        self._ppg = Recent(self._segment_samples // RATE_HZ + 5)
        self._cutter = PulseCutter()
        self._beats: deque[tuple[int, list[int]]] = deque(maxlen=sizes.get(BEATS, 1))
        self._upstroke = self._good_since = 0

    def advance(self, second: Second, good: bool) -> None:
        trace = second.traces[Signal.PPG]
        self._ppg.extend(trace.wave_q31)
        self._upstroke = trace.beats[-1] if trace.beats else self._upstroke
        for pulse in self._cutter.process(second) if BEATS in self._sizes else ():
            if features := beat_features(pulse):
                self._beats.append((pulse.start + pulse.upstroke, feature_codes(features)))
        if not good:
            self._beats.clear()
            self._good_since = self._ppg.end

    @property
    def ready(self) -> bool:
        enough_beats = BEATS not in self._sizes or len(self._beats) >= min(_MIN_BEATS, self._sizes[BEATS])
        return enough_beats and self._upstroke > max(self._good_since, self._ppg.end - 3 * RATE_HZ)

    def upstrokes(self) -> list[int]:
        """The sample number of each beat of the window, or of the segment's last."""
        return [upstroke for upstroke, _ in self._padded_beats()] if BEATS in self._sizes else [self._upstroke]

    def codes(self) -> dict[str, Codes]:
        inputs = {}
        if BEATS in self._sizes:
            inputs[BEATS] = np.array([codes for _, codes in self._padded_beats()], np.int8)
        if SEGMENT in self._sizes or PLOT in self._sizes:
            end = self._upstroke + _SEGMENT_PAST_UPSTROKE
            wave = self._ppg.between(end - self._segment_samples, end).astype(np.int64)
            swing = int(np.ptp(wave)) + 1
            segment = (((wave - wave.min()) * 2 * CODE_SCALE + swing // 2) // swing - CODE_SCALE).astype(np.int8)
            if SEGMENT in self._sizes:
                inputs[SEGMENT] = segment[:, None]
            if PLOT in self._sizes:
                inputs[PLOT] = recurrence_plot(segment, self._sizes[PLOT])[:, :, None]
        return inputs

    def _padded_beats(self) -> list[tuple[int, list[int]]]:
        return [self._beats[0]] * (self._sizes[BEATS] - len(self._beats)) + list(self._beats)
