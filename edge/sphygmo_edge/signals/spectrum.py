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
_FIRST_BIN, _END_BIN = 12, 152
_BINS = np.arange(_FIRST_BIN, _END_BIN)
RATES_BPM = _BINS * BIN_BPM
"""The frequency of each bin of a spectrum: 35 to 442 a minute."""
PULSE_BINS = 64
"""So many of the first bins, up to 220 a minute, may be a pulse. The rest hold its second harmonic."""
DOUBLES = 2 * _BINS[:PULSE_BINS] - _FIRST_BIN
"""For each of those bins, the bin at twice its frequency."""
TRIPLES = 3 * _BINS[3 * _BINS < _END_BIN] - _FIRST_BIN
"""For the first bins, as far as the spectrum reaches, the bin at three times the frequency."""
SLOPE_GAINS = np.sin(np.pi * _BINS / _FFT_SIZE) * WINDOW_S * SPECTRUM_RATE_HZ
"""The size of the peak that a sine of amplitude one makes, in each bin."""
_EVERY_FIFTH = np.arange(0, WINDOW_S * RATE_HZ, RATE_HZ // SPECTRUM_RATE_HZ)


def slope_spectrum(window: Floats) -> Spectrum:
    """The spectrum of the slope of each row of 8 s at 25 Hz.

    Taking the slope evens out a PPG's background, which is strongest at low frequencies.
    """
    return np.fft.rfft(window[..., 1:] - window[..., :-1], _FFT_SIZE)[..., _FIRST_BIN:_END_BIN]


def ppg_spectrum(seconds_q31: Iterable[Samples]) -> Spectrum:
    """The slope spectrum of eight seconds at 125 Hz, in arbitrary units."""
    window = np.concatenate(tuple(seconds_q31), dtype=np.float64)
    return slope_spectrum(np.add.reduceat(window, _EVERY_FIFTH))


def bins_near(rate_bpm: float, reach_bpm: float) -> slice:
    """The bins within `reach_bpm` of a rate."""
    first, last = int((rate_bpm - reach_bpm) / BIN_BPM) + 1, int((rate_bpm + reach_bpm) / BIN_BPM)
    return slice(max(first - _FIRST_BIN, 0), max(last - _FIRST_BIN, 0) + 1)
