"""The spectrum of the last 8 s of a signal, with frequencies in beats a minute."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples

Floats = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

WINDOW_S = 8
SPECTRUM_RATE_HZ = 25
_FFT_SIZE = 512
BIN_BPM = 60 * SPECTRUM_RATE_HZ / _FFT_SIZE
"""About 2.9 beats a minute. A steady rhythm makes a peak about five bins wide."""
_BINS = np.arange(12, 152)
RATES_BPM = _BINS * BIN_BPM
"""The frequency of each bin of a spectrum: 35 to 442 a minute."""
PULSE_BINS = 64
"""So many of the first bins, up to 220 a minute, may be a pulse. The rest hold its second harmonic."""
DOUBLES = 2 * _BINS[:PULSE_BINS] - _BINS[0]
"""For each of those bins, the bin at twice its frequency."""
SLOPE_GAINS = np.sin(np.pi * _BINS / _FFT_SIZE) * WINDOW_S * SPECTRUM_RATE_HZ
"""The size of the peak that a sine of amplitude one makes, in each bin."""


def slope_spectrum(window: Floats) -> Spectrum:
    """The spectrum of the slope of each row of 8 s at 25 Hz.

    Taking the slope evens out a PPG's background, which is strongest at low frequencies.
    """
    return np.fft.rfft(window[..., 1:] - window[..., :-1], _FFT_SIZE)[..., _BINS[0] : _BINS[-1] + 1]


def ppg_spectrum(seconds_q31: Iterable[Samples]) -> Spectrum:
    """The slope spectrum of eight seconds at 125 Hz, in arbitrary units."""
    window = np.concatenate(tuple(seconds_q31), dtype=np.float64)
    return slope_spectrum(np.add.reduceat(window, _EVERY_FIFTH))


_EVERY_FIFTH = np.arange(0, WINDOW_S * RATE_HZ, RATE_HZ // SPECTRUM_RATE_HZ)


def bins_near(rate_bpm: float, reach_bpm: float) -> slice:
    """The bins within `reach_bpm` of a rate."""
    low, high = ((rate_bpm + side * reach_bpm) / BIN_BPM - int(_BINS[0]) + 1 for side in (-1, 1))
    return slice(max(int(low), 0), max(int(high), 1))
