"""Sliding windows of one signal, for the LSTM of Paviglianiti et al. 2020."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sphygmo_edge.channels import Samples
from sphygmo_edge.dsp.filters import MovingMeanQ31
from sphygmo_edge.estimators.inputs.windows import CODE_SCALE, Codes

_SHIFT = 22
"""The automatic gain brings a steady signal to a swing of 2**29. This shift makes that half of the int8 range."""


def sample_codes(smooth_q31: Samples) -> Codes:
    """Q31 samples rounded to int8."""
    return np.asarray(np.clip(((smooth_q31 >> (_SHIFT - 1)) + 1) >> 1, -CODE_SCALE, CODE_SCALE), np.int8)


def hop_windows(codes: Codes, window_samples: int, hop_samples: int) -> Codes:
    """The windows that end every `hop_samples` after the first `window_samples` of `codes`."""
    return sliding_window_view(codes, window_samples, axis=-1)[..., hop_samples::hop_samples, :]


class SampleWindows:
    """Smooths one signal, and gives the windows that end in each new second."""

    def __init__(self, window_samples: int, hop_samples: int, mean_samples: int) -> None:
        self._hop_samples = hop_samples
        self._mean = MovingMeanQ31(mean_samples)
        self._past: Codes = np.zeros(window_samples, np.int8)

    def process(self, second_q31: Samples) -> Codes:
        known = np.concatenate((self._past, sample_codes(self._mean.process(second_q31))))
        self._past = known[-len(self._past) :]
        return hop_windows(known, len(self._past), self._hop_samples)
