"""A declared window of samples: cut from the stream, resampled, scaled, and given its form."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.dsp.filters import MovingMeanQ31
from sphygmo_edge.dsp.resample import WindowResamplerQ31
from sphygmo_edge.estimators.inputs.recurrence import recurrence_plot
from sphygmo_edge.inference.declaration import Input
from sphygmo_edge.inference.network import Floats

Codes = NDArray[np.int8]
Window = NDArray[Any]
"""Either float32, or int8 codes of which 127 stands for 1.0. Codes take less room in a training set."""
CODE_SCALE = 127
MAX_AGE_SAMPLES = 3 * RATE_HZ
"""A window may end this long before the newest sample."""
GAIN_SHIFT = 22
"""The automatic gain brings a steady signal to a swing of 2**29. This shift makes that half of the int8 range."""
_DERIVATIVE_GAINS = (1000, 4000)
"""What a first and a second difference as large as the whole segment's swing would become, before clipping."""


def real_values(window: Window) -> Floats:
    return window / CODE_SCALE if window.itemsize == 1 else window.astype(np.float64)


def _z_score(waves_q31: Samples) -> Window:
    centred = waves_q31 - waves_q31.mean(axis=-1, keepdims=True)
    sd = np.sqrt((centred * centred).mean(axis=-1, keepdims=True))
    return np.asarray(centred / np.maximum(sd, 1), np.float32)


def _heights(waves_q31: Samples) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each sample's height over the lowest of its window, and the greatest of those heights."""
    heights = waves_q31.astype(np.int64)
    heights -= np.minimum.reduce(heights, -1, keepdims=True)
    return heights, np.maximum.reduce(heights, -1, keepdims=True)


def _min_max(waves_q31: Samples) -> Window:
    heights, top = _heights(waves_q31)
    return np.asarray(heights / np.maximum(top, 1), np.float32)


def _full_scale(waves_q31: Samples) -> Codes:
    heights, top = _heights(waves_q31)
    swing = (top.item() if top.size == 1 else top) + 1  # a plain number is cheaper, and one window is the usual case
    codes: Codes = ((heights * (2 * CODE_SCALE) + (swing // 2 - CODE_SCALE * swing)) // swing).astype(np.int8)
    return codes


def auto_gain_codes(waves_q31: Samples) -> Codes:
    return np.asarray(np.clip(((waves_q31 >> (GAIN_SHIFT - 1)) + 1) >> 1, -CODE_SCALE, CODE_SCALE), np.int8)


_SCALINGS: dict[str | None, Callable[[Samples], Window]] = {
    "z-score": _z_score,
    "min-max": _min_max,
    "full-scale": _full_scale,
    "auto-gain": auto_gain_codes,
}


class SampleWindows:
    """Keeps the recent samples of one input's signals, and gives its windows. Samples before the start read as zero."""

    def __init__(self, declared: Input) -> None:
        self._declared, self._scaled = declared, _SCALINGS[declared.scaling]
        samples = declared.samples + 2 * (declared.form == "derivatives")
        self.resampler = WindowResamplerQ31(declared.rate_hz or RATE_HZ, samples)
        self._means = [MovingMeanQ31(declared.mean_samples) for _ in declared.signals] if declared.mean_samples else []
        self._kept = self.resampler.span_samples + MAX_AGE_SAMPLES + WindowResamplerQ31.MAX_DELAY_SAMPLES
        self._known_q31: Samples = np.zeros((len(declared.signals), self._kept), np.int32)

    def extend(self, waves_q31: Sequence[Samples]) -> None:
        """Take the next samples of each signal, at 125 Hz and behind the declared filter."""
        if self._means:
            waves_q31 = [mean.process(wave_q31) for mean, wave_q31 in zip(self._means, waves_q31, strict=True)]
        self._known_q31 = np.concatenate((self._known_q31[:, -self._kept :], waves_q31), axis=1)

    def windows(self, age_samples: int = 0, count: int = 1, hop_samples: int = 1) -> Window:
        """`count` windows, oldest first and `hop_samples` apart. The last ends `age_samples` before the newest sample.

        The axes are those of `Input.shape`, after one that counts the windows.
        """
        span, end = self.resampler.span_samples, self._known_q31.shape[1] - age_samples
        first = end - (count - 1) * hop_samples - span
        step, channel_step = self._known_q31.strides[::-1]
        shape, strides = (count, len(self._known_q31), span), (hop_samples * step, channel_step, step)
        waves_q31 = self.resampler.process(np.ndarray(shape, np.int32, self._known_q31, first * step, strides))
        if self._declared.form == "derivatives":
            return _with_derivatives(waves_q31[:, 0])
        scaled = self._scaled(waves_q31)
        if self._declared.size:
            return np.array([recurrence_plot(segment, self._declared.size) for segment in scaled[:, 0]])[..., None]
        return scaled.swapaxes(1, 2)


def sliding_windows(declared: Input, wave_q31: Samples, hop_samples: int) -> Window:
    """All the windows of a whole recording of one signal, as the device makes them when it runs at each hop."""
    slider = SampleWindows(declared)
    slider.extend([wave_q31])
    return slider.windows(len(wave_q31) % hop_samples, len(wave_q31) // hop_samples, hop_samples)[..., 0]


def _with_derivatives(waves_q31: Samples) -> Codes:
    """The first two samples serve only for the differences, which are taken before any rounding to int8."""
    wide_q31 = waves_q31.astype(np.int64)
    swing = np.ptp(wide_q31[:, 2:], axis=1)[:, None, None] + 1
    differences = np.stack((np.diff(wide_q31)[:, 1:], np.diff(wide_q31, 2)), axis=-1)
    derivatives = np.clip((differences * _DERIVATIVE_GAINS + swing // 2) // swing, -CODE_SCALE, CODE_SCALE)
    return np.concatenate((_full_scale(waves_q31[:, 2:])[..., None], derivatives.astype(np.int8)), axis=-1)
