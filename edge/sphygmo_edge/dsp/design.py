"""Designs filters as second-order sections by the bilinear transform, for a device that carries no SciPy."""

import math
from typing import NamedTuple

BUTTERWORTH_Q = math.sqrt(0.5)


class Biquad(NamedTuple):
    """One stage of a filter, whose transfer function is (b0 + b1/z + b2/z²) / (1 + a1/z + a2/z²)."""

    b0: float
    b1: float
    b2: float
    a1: float
    a2: float


def _poles(corner_hz: float, rate_hz: float) -> tuple[float, float, float, float]:
    """What a low-pass and a high-pass share: the warped corner, the scale that makes a0 one, then a1 and a2."""
    warped = math.tan(math.pi * corner_hz / rate_hz)
    norm = 1 / (1 + warped / BUTTERWORTH_Q + warped**2)
    return warped, norm, 2 * (warped**2 - 1) * norm, (1 - warped / BUTTERWORTH_Q + warped**2) * norm


def low_pass(corner_hz: float, rate_hz: float) -> Biquad:
    """A second-order Butterworth low-pass."""
    warped, norm, a1, a2 = _poles(corner_hz, rate_hz)
    gain = warped**2 * norm
    return Biquad(gain, 2 * gain, gain, a1, a2)


def high_pass(corner_hz: float, rate_hz: float) -> Biquad:
    """A second-order Butterworth high-pass."""
    _, norm, a1, a2 = _poles(corner_hz, rate_hz)
    return Biquad(norm, -2 * norm, norm, a1, a2)


def band_pass(low_hz: float, high_hz: float, rate_hz: float) -> list[Biquad]:
    return [high_pass(low_hz, rate_hz), low_pass(high_hz, rate_hz)]


def notch(centre_hz: float, width_hz: float, rate_hz: float) -> Biquad:
    """Removes `centre_hz`, and has its -3 dB points `width_hz` apart."""
    gain = 1 / (1 + math.tan(math.pi * width_hz / rate_hz))
    middle = -2 * gain * math.cos(2 * math.pi * centre_hz / rate_hz)
    return Biquad(gain, middle, gain, middle, 2 * gain - 1)


def mains_notches(rate_hz: float) -> list[Biquad]:
    """Notches for both 50 and 60 Hz, placed where sampling at `rate_hz` folds them.

    Hum that folds below 15 Hz lies among the pulse's own harmonics and is left alone.
    """
    width_hz = 2.0
    folded = {abs(hum_hz - rate_hz * round(hum_hz / rate_hz)) for hum_hz in (50, 60)}
    sections = []
    for centre_hz in sorted(hz for hz in folded if hz >= 15):
        if centre_hz < rate_hz / 2 - 0.1:
            sections.append(notch(centre_hz, width_hz, rate_hz))
        else:  # at the Nyquist frequency the pair of zeros becomes one
            gain = 1 / (1 + math.tan(math.pi * width_hz / 2 / rate_hz))
            sections.append(Biquad(gain, gain, 0.0, 2 * gain - 1, 0.0))
    return sections
