"""Follows the pulse through movement, in the spectrum, where beats can no longer be counted.

Each second has three steps.

1. Cancel. For each frequency, an adaptive filter learns how the three axes of acceleration show up in the PPG, and
   subtracts that. Steps keep their phase against the accelerometer and the heart does not, so a pulse survives even
   close to the pace of the steps.
2. Weigh. What is left is damped where the accelerometer is strong, as in Temko's Wiener filter (2017). A rate also
   gains from power at two and three times that rate, its harmonics. Those still show a slow pulse when the arm moves
   at its very pace.
3. Believe. A probability for each rate is carried from second to second, and multiplied by that evidence. This is the
   forward pass of BeliefPPG (Bieri et al. 2023), with the spectrum in place of its network. There is no pulse while
   half or a third of the believed rate fits the spectrum too.

We depart from Temko in the last refinement: the mean of the belief around its peak takes the place of his phase
vocoder. Nothing here is trained.
"""

import numpy as np

from sphygmo_edge.channels import ACC_COUNTS_PER_G
from sphygmo_edge.signals.spectrum import (
    DOUBLES,
    PULSE_BINS,
    RATES_BPM,
    SLOPE_GAINS,
    TRIPLES,
    Floats,
    Spectrum,
    bins_near,
)

_ADAPTATION = 0.15
"""The share of its error that the adaptive filter corrects in a second."""
_FAINT_G = 0.05
"""A rhythm in the acceleration that is weaker than this is hardly cancelled or damped."""
_DAMPING = 4
"""The power at the accelerometer's strongest frequency is divided by one more than this."""
_THIRD_WEIGHT = 0.7
"""The weight of the second and third harmonics together, beside the rate's own power."""
_FLOOR = 0.05
"""Evidence that every rate gets, as a share of the strongest, since the pulse may be hidden for a while."""
_TEMPERING = 0.5
"""The power to which evidence is raised. It is under one because successive windows share most of their samples."""
_DRIFT_BPM = 3.0
"""The standard deviation of the pulse's change in a second."""
_JUMP = 1e-7
"""The chance of a jump to any other rate, which lets a belief that has gone astray recover."""
_COUNT_SD_BPM, _COUNT_WEIGHT = 4.0, 3.0
_NEAR_BPM = 8.0
_SURE = 0.6
"""A pulse is given when this much of the belief lies near its peak."""
_LEAST_SUPPORT, _SUPPORT_S = 0.15, 8
"""A belief settles on something even in noise. So it also needs this share of the power, over about so long."""
_HALF_FITS, _LEAST_HALVED_BPM = 0.3, 80
"""Half a rate, or a third, fits too if its harmonics on both sides of the rate have this share beside the rate's."""
_WEAKER = 0.5
"""The weight of the less direct of those signs."""

_G_PER_PEAK = 1 / (SLOPE_GAINS * ACC_COUNTS_PER_G) + 0j
_PULSES_BPM = RATES_BPM[:PULSE_BINS]
_TRANSITIONS = np.exp(-0.5 * ((_PULSES_BPM[:, None] - _PULSES_BPM) / _DRIFT_BPM) ** 2) + _JUMP
_TRANSITIONS /= _TRANSITIONS.sum(axis=1, keepdims=True)
_PRIOR = np.exp(-0.5 * np.log(_PULSES_BPM / 100) ** 2)
"""Leans gently away from the extremes, where slow sway (40) or a second harmonic (200) is likelier than a pulse."""


def _bell(rate_bpm: float) -> Floats:
    return np.exp(-0.5 * ((_PULSES_BPM - rate_bpm) / _COUNT_SD_BPM) ** 2)


class PulseTracker:
    """Call one of `follow`, `settle`, `coast` and `forget` for each second."""

    def __init__(self) -> None:
        self._weights = np.zeros((3, len(RATES_BPM)), np.complex128)
        self._belief: Floats = np.ones(PULSE_BINS)
        self._settled_bpm: float | None = None
        self._support = self._half_support = 0.0

    def forget(self) -> None:
        """The sensor has left the skin, so nothing that was learnt still holds."""
        self._weights[:] = self._half_support = 0
        self._belief, self._settled_bpm, self._support = np.ones(PULSE_BINS), None, 0.0

    def settle(self, counted_bpm: float) -> None:
        """Take the rate that was counted at rest, to start from when a movement begins."""
        self._settled_bpm, self._support = counted_bpm, 2 * _LEAST_SUPPORT
        self._half_support = 0.0

    def coast(self) -> None:
        """Let a second pass without evidence, in which the belief spreads."""
        if self._settled_bpm is not None:
            self._belief, self._settled_bpm = _bell(self._settled_bpm), None
        self._belief = self._belief @ _TRANSITIONS

    def follow(self, ppg: Spectrum, acceleration: Spectrum, counted_bpm: float | None) -> float | None:
        """The pulse in beats a minute, or `None` when unsure.

        `ppg` and the three rows of `acceleration` (in counts) are slope spectra of the same 8 s. `counted_bpm` is a
        rate from counting beats, if there is one that deserves some weight.
        """
        self.coast()
        power = self._without_movement(ppg, acceleration * _G_PER_PEAK)
        pulses = power[:PULSE_BINS]
        doubles = power[DOUBLES]
        evidence = pulses + np.sqrt(pulses * doubles)
        evidence[: len(TRIPLES)] += _THIRD_WEIGHT * np.sqrt(doubles[: len(TRIPLES)] * power[TRIPLES])
        belief = self._belief * (evidence + _FLOOR) ** _TEMPERING * _PRIOR
        if counted_bpm is not None:
            belief *= 1 + _COUNT_WEIGHT * _bell(counted_bpm)
        belief = self._belief = belief / belief.sum()
        near = bins_near(_PULSES_BPM.item(belief.argmax()), _NEAR_BPM)
        certainty = float(belief[near].sum())
        self._support += (float(evidence[near].sum() / (power.sum() + 1e-9)) - self._support) / _SUPPORT_S
        rate_bpm = float(belief[near] @ _PULSES_BPM[near]) / certainty
        self._weigh_half(rate_bpm, power, ppg)
        if certainty < _SURE or self._support < _LEAST_SUPPORT or self._half_support > _HALF_FITS:
            return None
        return rate_bpm

    def _weigh_half(self, rate_bpm: float, power: Floats, ppg: Spectrum) -> None:
        if rate_bpm < _LEAST_HALVED_BPM:
            self._half_support = 0.0
            return
        shares, sizes = power.tolist(), np.abs(ppg).tolist()
        bins = [bins_near(k * rate_bpm, 2 + 2 * k) for k in (1, 1 / 2, 3 / 2, 2 / 3, 4 / 3)]
        own, half, three_halves, two_thirds, four_thirds = (max(shares[near]) for near in bins)
        # A movement at half the rate is cancelled together with any pulse there, so what it hides counts in part.
        hidden = own * min(max(sizes[bins[1]]) / (max(sizes[bins[0]]) + 1e-9), 1) ** 2
        odd = max(max(half, _WEAKER * hidden) * three_halves, _WEAKER * two_thirds * four_thirds) ** 0.5
        self._half_support += (odd / (odd + own + 1e-9) - self._half_support) / _SUPPORT_S

    def _without_movement(self, ppg: Spectrum, acceleration_g: Spectrum) -> Floats:
        """The PPG's power in each bin, as a share of the largest, once the movement is cancelled and damped."""
        movement = np.add.reduce(np.abs(acceleration_g) ** 2)
        rest = ppg - np.add.reduce(self._weights * acceleration_g)
        self._weights += rest * (_ADAPTATION / (movement + _FAINT_G**2)) * acceleration_g.conj()
        # When the gait changes, the filter is wrong for a moment, and must not add power of its own.
        power: Floats = np.minimum(np.abs(rest), np.abs(ppg)) ** 2
        power /= 1 + movement * (_DAMPING / (movement.item(movement.argmax()) + _FAINT_G**2))
        power /= power.item(power.argmax()) + 1e-9
        return power
