"""Resamples any rate from 20 to 2048 Hz to 125 Hz, and a model's window from there to its own rate.

CMSIS-DSP's interpolator and decimator take whole ratios only, and real sensors run at rates like 117 Hz.
So this polyphase filter is written here, with Q30 taps and a 64-bit accumulator. From a sensor slower than
125 Hz, it passes frequencies up to 0.28 of the sensor's rate unchanged, and damps those above.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.dsp.filters import Q31_MAX

_RATE_MILLIHZ = RATE_HZ * 1000
_PHASES = 256
"""The time between two input samples is divided into this many steps."""
_LOBES = 5
"""Zero crossings of the windowed sinc on each side."""


def _reach(rate_millihz: int) -> int:
    """How many input samples are used on each side of the point being computed."""
    return math.ceil(_LOBES * max(1, rate_millihz / _RATE_MILLIHZ))


def least_delay_samples(rate_millihz: int) -> int:
    """The shortest delay, in output samples, at which no output needs an input later than itself."""
    if rate_millihz == _RATE_MILLIHZ:
        return 0
    return -(-_reach(rate_millihz) * _RATE_MILLIHZ // rate_millihz)


def _taps_q30(rate_millihz: int) -> NDArray[np.int64]:
    """A row of taps for each 256th of a sample. Each sums to exactly one, so a constant passes unchanged."""
    reach = _reach(rate_millihz)
    distance = np.arange(1 - reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(1 - (distance / reach) ** 2))
    taps = np.sinc(distance * min(1, _RATE_MILLIHZ / rate_millihz)) * window
    taps_q30: NDArray[np.int64] = np.rint(taps / taps.sum(axis=1, keepdims=True) * 2**30).astype(np.int64)
    taps_q30[:, reach] += 2**30 - taps_q30.sum(axis=1)
    return taps_q30


class ResamplerQ31:
    """Output n is the signal at (n - delay_samples) / 125 s. Overshoot saturates.

    Channels that share `delay_samples` stay aligned whatever their rates.
    """

    def __init__(self, rate_millihz: int, delay_samples: int) -> None:
        self._rate_millihz = rate_millihz
        self._delay_samples = delay_samples
        self._reach = _reach(rate_millihz)
        self.taps_q30 = _taps_q30(rate_millihz)
        self._kept = np.zeros(-(-delay_samples * rate_millihz // _RATE_MILLIHZ) + self._reach + 1, np.int32)
        self._taken = self._given = 0
        self._passes = rate_millihz == _RATE_MILLIHZ and not delay_samples

    def outputs_for(self, inputs: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each number of further input samples, how many output samples they will give."""
        if self._passes:
            return inputs
        return -(-(self._taken + inputs) * _RATE_MILLIHZ // self._rate_millihz) - self._given

    def process(self, block_q31: Samples) -> Samples:
        if self._passes:
            return block_q31
        known = np.concatenate((self._kept, block_q31))
        first_known = self._taken - len(self._kept)
        self._taken += len(block_q31)
        self._kept = known[-len(self._kept) :]
        due = -(-self._taken * _RATE_MILLIHZ // self._rate_millihz)
        outputs = np.arange(self._given - self._delay_samples, due - self._delay_samples, dtype=np.int64)
        self._given = due
        if not len(outputs):
            return known[:0]
        # Each output lies a fraction of the way from one input to the next, and that fraction chooses its taps.
        whole, phase = np.divmod(outputs * (self._rate_millihz * _PHASES) // _RATE_MILLIHZ, _PHASES)
        windows = _windows(known.astype(np.int64), 2 * self._reach)[whole - (first_known + self._reach - 1)]
        return _rounded_q31(np.einsum("ij,ij->i", windows, self.taps_q30.take(phase, 0)))


def _windows(values: NDArray[np.int64], length: int) -> NDArray[np.int64]:
    """As NumPy's `sliding_window_view`, whose checks cost more than a second's filtering."""
    return np.ndarray((len(values) - length + 1, length), np.int64, values, strides=values.strides * 2)


class WindowResamplerQ31:
    """Turns a stretch at 125 Hz into a window of `samples` at a lower rate, without aliasing. It keeps no state.

    The stretch has `span_samples`, and the window ends `delay_samples` before it does. Output n is the sum of the
    products of `taps_q30[n]` and the inputs from `starts[n]` on. At 125 Hz the stretch is the window.
    """

    MAX_DELAY_SAMPLES = _LOBES * RATE_HZ
    """The delay at 1 Hz."""

    def __init__(self, rate_hz: float, samples: int) -> None:
        # The taps depend on the ratio of the rates alone, so this is the rate that stands to 125 Hz as 125 Hz to ours.
        like_millihz = round(_RATE_MILLIHZ * RATE_HZ / rate_hz)
        self.delay_samples = 0 if like_millihz == _RATE_MILLIHZ else _reach(like_millihz)
        self.span_samples = samples
        if self.delay_samples:
            steps = np.rint(np.arange(1 - samples, 1) * (_PHASES * RATE_HZ / rate_hz)).astype(np.int64)
            whole, phase = np.divmod(steps, _PHASES)
            self.starts, self.taps_q30 = whole - whole[0], _taps_q30(like_millihz).take(phase, 0)
            self._places = self.starts[:, None] + np.arange(2 * self.delay_samples)
            self.span_samples = int(self._places[-1, -1]) + 1

    def process(self, stretches_q31: Samples) -> Samples:
        """The last axis is time."""
        if not self.delay_samples:
            return stretches_q31
        return _rounded_q31(np.einsum("...ij,ij->...i", stretches_q31.take(self._places, -1), self.taps_q30))


def _rounded_q31(total_q61: NDArray[np.int64]) -> Samples:
    rounded: Samples = np.minimum(np.maximum((total_q61 + 2**29) >> 30, -Q31_MAX), Q31_MAX).astype(np.int32)
    return rounded
