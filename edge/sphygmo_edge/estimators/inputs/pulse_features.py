"""The seven features of each beat for the DeepRNN of Su et al. 2018, measured on the PPG before its band-pass.

The band-pass tilts every pulse: diastole slopes upward after it, so the lowest point is no longer the foot and
the dicrotic wave sinks below the baseline. These features therefore take only the beats' times from the filtered
signal. `beat_features` measures the same seven on the filtered pulse, for the models that were trained that way.

The text of the paper that we had has lost its list of features. These are the ones recalled from the authors'
work, and their exact definitions are our choice.
"""

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.dsp.filters import MovingMeanQ31
from sphygmo_edge.estimators.inputs.beat_features import BeatFeatures
from sphygmo_edge.estimators.inputs.pulses import HEIGHT_Q12, MS_PER_SAMPLE, PulseCutter, levelled_shape_q12
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.path import Second

CENTRES = BeatFeatures(560, 950, 330, 360, 170, 210, 70)
STEPS = BeatFeatures(3, 6, 5, 3, 2, 2, 2)
"""A network is given (feature - centre) / step, as an int8."""
_SMOOTHING_SAMPLES = 5
_FOOT_REACH = RATE_HZ // 4
_FOOT_SLOPE_DIVISOR = 8
"""Going back from the steepest rise, the foot is where the slope has fallen to an eighth of it."""


class PulseMeasurer:
    """Gives the features of each pulse once the next pulse has begun."""

    def __init__(self) -> None:
        self._cutter, self._mean, self._ppg = PulseCutter(), MovingMeanQ31(_SMOOTHING_SAMPLES), Recent(6)

    def process(self, second: Second) -> list[tuple[int, BeatFeatures]]:
        """The sample number of each new pulse's steepest rise, with its features. A pulse needs an R peak."""
        self._ppg.extend(self._mean.process(second.traces[Signal.PPG].unfiltered_q31))
        measured = []
        for pulse in self._cutter.process(second):
            upstroke = pulse.start + pulse.upstroke
            start, stop = self._foot(upstroke), self._foot(upstroke + round(pulse.interval_ms / MS_PER_SAMPLE))
            shape_q12 = levelled_shape_q12(self._ppg.between(start, stop + 1)) if start < stop else None
            if shape_q12 is not None and pulse.arrival_ms is not None:
                measured.append((upstroke, measure_pulse(shape_q12, pulse.arrival_ms, pulse.interval_ms)))
        return measured

    def _foot(self, upstroke: int) -> int:
        slopes_back = np.diff(self._ppg.between(upstroke - _FOOT_REACH, upstroke + 1).astype(np.int64))[::-1]
        steepest = np.maximum.accumulate(slopes_back)
        flat = np.flatnonzero((steepest > 0) & (slopes_back * _FOOT_SLOPE_DIVISOR <= steepest))
        return upstroke - (int(flat[0]) if len(flat) else _FOOT_REACH)


def measure_pulse(shape_q12: NDArray[np.int64], arrival_ms: int, interval_ms: int) -> BeatFeatures:
    """The features of a pulse that runs from foot to foot, with a height of one.

    Many pulses have no dip after the peak. So the notch is taken where the fall lies furthest below the straight
    line from the peak to the next foot, and the reflected wave is the highest point from there on.
    """
    peak = int(shape_q12.argmax())
    fall_q12 = shape_q12[peak:]
    line_q12 = HEIGHT_Q12 * np.arange(len(fall_q12))[::-1] // (len(fall_q12) - 1)
    notch = peak + 1 + int((fall_q12 - line_q12)[1:].argmin())
    return BeatFeatures(
        arrival_ms=arrival_ms,
        pulse_tenths_bpm=600_000 // max(interval_ms, 1),
        reflection_permille=1000 * int(shape_q12[notch:].max()) // HEIGHT_Q12,
        systolic_span_ms=notch * MS_PER_SAMPLE,
        up_ms=peak * MS_PER_SAMPLE,
        systolic_area_ms=int(shape_q12[:notch].sum()) * MS_PER_SAMPLE // HEIGHT_Q12,
        diastolic_area_ms=int(shape_q12[notch:].sum()) * MS_PER_SAMPLE // HEIGHT_Q12,
    )
