"""What every continuous model is to the pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import Samples
from sphygmo_edge.signal_path import Second

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Observation:
    """What a model makes of one beat or one second. The meaning of `values` is its own; NaN is not known."""

    t_s: float
    values: Values


@dataclass(frozen=True)
class Pairing:
    """A calibration, with the median of the model's observations at the time."""

    calibration: Calibration
    anchor: Values


@dataclass(frozen=True)
class Pressure:
    """The margins are half the width of the 90 % interval, for a model that has one."""

    sbp_mmhg: float
    dbp_mmhg: float
    map_mmhg: float
    sbp_margin_mmhg: float | None = None
    dbp_margin_mmhg: float | None = None


class Estimator(Protocol):
    @property
    def waveform_q31(self) -> Samples | None:
        """The last second of the pressure waveform, for a model that makes one."""

    def observe(self, second: Second, good: bool) -> list[Observation]:
        """Called for every second. Observations are used only when the signals are `good`."""

    def pressure(self, now: Values, pairings: Sequence[Pairing], t_s: float) -> Pressure | None:
        """From the median of recent observations and the calibrations so far, oldest first, if there are any."""


def shift_to_calibration(now: Values, pairings: Sequence[Pairing]) -> Pressure:
    """For models that observe SBP, DBP and MAP: the last calibration, plus the model's own change since then.

    MAP keeps the place between the two that the model gave it.
    """
    sbp_mmhg, dbp_mmhg, map_mmhg = now.tolist()
    share = min(max((map_mmhg - dbp_mmhg) / max(sbp_mmhg - dbp_mmhg, 1), 0.2), 0.6)
    if pairings:
        sbp_mmhg += pairings[-1].calibration.sbp_mmhg - float(pairings[-1].anchor[0])
        dbp_mmhg += pairings[-1].calibration.dbp_mmhg - float(pairings[-1].anchor[1])
    return Pressure(sbp_mmhg, dbp_mmhg, dbp_mmhg + share * (sbp_mmhg - dbp_mmhg))
