"""An arm in a cuff, after Babbs 2012. It needs numpy alone, so that the demo can use it.

Departures, which real envelopes ask for: the cuff's pressure does not act evenly along the artery, the
artery above the cuff knocks on it even when closed, and the cuff is softer at low pressure.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_ATMOSPHERE_MMHG = 760
_CUFF_ML = 300


@dataclass(frozen=True)
class Arm:
    collapse_per_mmhg: float = 0.11
    """How fast the artery closes once the cuff presses harder than the blood."""
    stretch_per_mmhg: float = 0.03
    """How fast it stiffens once the blood presses harder than the cuff."""
    artery_ml: float = 0.3
    """The artery's volume when the pressures inside and outside are equal."""
    unevenness_mmhg: float = 5.0
    """How much the pressure on the artery differs from the cuff's, along its length."""
    knock: float = 0.15
    """The share of an open artery's pulse that reaches the cuff at any pressure."""
    softening: float = 0.4
    """Oscillations grow with cuff pressure to this power."""

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Arm":
        stiffness = rng.uniform(-1, 1)
        return cls(
            collapse_per_mmhg=0.11 * 1.46**stiffness * rng.uniform(0.85, 1.15),
            stretch_per_mmhg=0.03 * 1.5**stiffness * rng.uniform(0.85, 1.15),
            artery_ml=rng.uniform(0.15, 0.45),
            unevenness_mmhg=rng.uniform(0, 12),
            knock=rng.uniform(0.05, 0.3),
            softening=rng.uniform(0, 0.8),
        )

    def volume_ml(self, transmural_mmhg: Floats) -> Floats:
        a, b = self.collapse_per_mmhg, self.stretch_per_mmhg
        along_mmhg = transmural_mmhg + self.unevenness_mmhg * np.array([[-1.0], [0.0], [1.0]])
        shares = np.exp(a * np.minimum(along_mmhg, 0)) + a / b * (1 - np.exp(-b * np.maximum(along_mmhg, 0)))
        return np.asarray(self.artery_ml * shares.mean(axis=0))

    def cuff_mmhg(self, air_mmhg: Floats, arterial_mmhg: Floats) -> Floats:
        """The pressure in a cuff whose air alone would make `air_mmhg`."""
        mmhg_per_ml = (air_mmhg + _ATMOSPHERE_MMHG) / _CUFF_ML * (air_mmhg / 100) ** self.softening
        mmhg_per_ml *= np.clip(air_mmhg / 20, 0, 1)  # a slack cuff feels nothing
        knock_ml = self.knock * self.artery_ml * 2.5 * (arterial_mmhg - 90) / 50
        cuff_mmhg = air_mmhg
        for _ in range(2):  # the oscillation itself presses on the artery
            cuff_mmhg = air_mmhg + mmhg_per_ml * (self.volume_ml(arterial_mmhg - cuff_mmhg) + knock_ml)
        return cuff_mmhg


def air_pressure_mmhg(t_s: Floats, top_mmhg: float, bottom_mmhg: float, rate_mmhg_per_s: float) -> Floats:
    """The air's pressure over a sweep: pumping from time zero, a steady deflation, and then a quick release."""
    pump_mmhg_per_s, release_s = 25.0, 0.4
    top_s = top_mmhg / pump_mmhg_per_s
    bottom_s = top_s + (top_mmhg - bottom_mmhg) / rate_mmhg_per_s
    held_mmhg = np.interp(t_s, [0, top_s, bottom_s], [0, top_mmhg, bottom_mmhg])
    return np.asarray(held_mmhg * np.exp(-np.maximum(t_s - bottom_s, 0) / release_s))
