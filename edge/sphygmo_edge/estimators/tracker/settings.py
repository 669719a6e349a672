"""The numbers in a tracker's manifest: how its inputs are scaled, and what it was trained for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, checked_cuff_sd
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.estimators.tracker.features import ARRIVAL, BROAD, FEATURES, PULSE_WIDTH, UNEVEN

CONTEXT_FEATURES = np.r_[BROAD, UNEVEN]
"""The features that say what kind of pulse the wearer has: its outline, its rate, and how uneven it is."""
_PROJECTED = np.r_[:PULSE_WIDTH, CONTEXT_FEATURES, ARRIVAL:FEATURES]
ONE_Q8 = 256
MOST_CUFF_SDS = 2
"""A tracker is trained on cuffs whose errors are up to this many times those of the cuff that it assumes."""


@dataclass(frozen=True)
class TrackerSettings:
    """Neighbouring heights of a pulse move together, and the small ways in which they differ would be lost in 8 bits.

    So a pulse's features are whitened before they are quantized: `centre` is taken off, they are divided by `spread`,
    and they are multiplied by a matrix that makes them nearly independent. The context is only centred and scaled.
    """

    centre: tuple[float, ...]
    spread: tuple[float, ...]
    whitening_q8: tuple[tuple[int, ...], ...]
    manner_centre: tuple[float, ...]
    manner_spread: tuple[float, ...]
    cuff_sd_mmhg: tuple[float, ...] = IDEAL_CUFF_SD_MMHG
    """The SD of the cuff's error that the model assumes. A model for an ideal cuff has no input for that SD."""
    familiar_distance: float | None = None
    """How far from `centre` most whitened training pulses lay. Without it, no pulse counts as unfamiliar."""

    def __post_init__(self) -> None:
        checked_cuff_sd(self.cuff_sd_mmhg)
        if {len(row) for row in (self.centre, self.spread, self.whitening_q8, *self.whitening_q8)} != {PULSE_WIDTH}:
            raise InputError(f"centre, spread and each side of whitening_q8 must have {PULSE_WIDTH} numbers")
        if {len(self.manner_centre), len(self.manner_spread)} != {len(CONTEXT_FEATURES)}:
            raise InputError(f"manner_centre and manner_spread must have {len(CONTEXT_FEATURES)} numbers")
        if min(self.spread + self.manner_spread) <= 0 or max(abs(n) for row in self.whitening_q8 for n in row) >= 2**15:
            raise InputError("spreads must be above zero, and whitening_q8 must fit 16 bits")
        if self.familiar_distance is not None and self.familiar_distance <= 0:
            raise InputError("familiar_distance must be above zero")

    @property
    def knows_cuff_errors(self) -> bool:
        return any(self.cuff_sd_mmhg)

    def project(self, features: Values) -> Values:
        """The whitened pulse, then the context in units of its spread, then the arrival times as they are."""
        centre, gains, whitening = self._arrays
        projected = (features.take(_PROJECTED, -1) - centre) * gains
        pulse_q8 = projected[..., :PULSE_WIDTH]
        # Whole numbers add up to the same in any order, so a row's product does not depend on its batch.
        pulse_q8[...] = np.rint(pulse_q8) @ whitening
        return projected

    @cached_property
    def _arrays(self) -> tuple[Values, Values, Values]:
        centre = np.array((*self.centre, *self.manner_centre, 0, 0))
        gains = np.concatenate((ONE_Q8 / np.array(self.spread), 1 / np.array(self.manner_spread), (1, 1)))
        return centre, gains, np.array(self.whitening_q8) / ONE_Q8**2
