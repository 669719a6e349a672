"""A cuff reading on its way in, and once it has been paired with the wearer's pulses."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from operator import itemgetter

from sphygmo_edge.calibration.excerpts import Excerpt
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.estimators.estimator import Values

CORRECTION_S = 30
"""A reading that is typed this soon after another corrects it, since no cuff is that fast."""
_SAME_READING_S = 600
"""Two clocks may put one reading this far apart."""


@dataclass(frozen=True)
class CuffEntry:
    """A cuff reading, with what is known of how it came in."""

    calibration: Calibration
    pulses_from_s: float | None = None
    """If the sensor was away when it was entered, it may be paired only with the pulses from this time on."""
    corrects_within_s: float = CORRECTION_S
    """It replaces any reading this near it. A live instrument withdraws a slip itself, and gives zero here."""
    role: Role = Role.CALIBRATE

    def corrects(self, earlier: Calibration) -> bool:
        return self.corrects_within_s > 0 and abs(self.calibration.t_s - earlier.t_s) <= self.corrects_within_s


@dataclass(frozen=True)
class Withdrawal:
    """Names a cuff reading that is to count no longer, by its pressures and, if that is known, its time."""

    sbp_mmhg: float
    dbp_mmhg: float
    t_s: float | None = None
    other_times_s: tuple[float, ...] = ()
    """The times that the reading may have instead, since each skip has made the readings before it older."""
    latest_s: float = math.inf
    """A reading after this time is not the one that is meant."""

    def find(self, calibrations: Iterable[Calibration]) -> Calibration | None:
        """The reading with these pressures that lies nearest the time or, without a time, the newest."""
        same = [one for one in calibrations if (one.sbp_mmhg, one.dbp_mmhg) == (self.sbp_mmhg, self.dbp_mmhg)]
        if self.t_s is None:
            return max(same, key=lambda one: one.t_s, default=None)
        times_s = (self.t_s, *self.other_times_s)
        apart = [(abs(one.t_s - t_s), one) for t_s in times_s for one in same if one.t_s <= self.latest_s]
        apart_s, nearest = min(apart, key=itemgetter(0), default=(0.0, None))
        return nearest if apart_s <= _SAME_READING_S else None


class Verdict(Enum):
    """How a reading compares with those before it. While those disagree, they form two or more sides."""

    AGREES = auto()
    """It joins the newest side, and any others are dropped."""
    RETURNS = auto()
    """It agrees only with the readings before a single odd side, which is dropped."""
    RECONCILES = auto()
    """It agrees with both of two sides, which become one."""
    DISAGREES = auto()
    """It begins a side of its own."""


@dataclass(frozen=True, eq=False)
class CalibrationPoint:
    """A cuff reading, paired with the pulses of its time."""

    calibration: Calibration
    anchor: Values
    """One model's summary of those pulses."""
    model_digest: str
    """The model that made the anchor. Any other makes its own from the excerpt."""
    excerpt: Excerpt | None = None
    """Version 0.1.0 stored neither this nor what follows."""
    signature: Values | None = None
    """What the wearer's pulse looked like, to recognize it after a break."""
    unseen_s: float = 0.0
    """The time between the cuff reading and those pulses, in which the pressure may have moved unseen."""
    span_s: tuple[float, float] | None = None
    """The times of the first and the last of those pulses, for as long as the excerpt waits for more signal."""
    before_break: bool = False
    """Whether the sensor has been off since, so that the reading may be another wearer's."""
    verdict: Verdict | None = None
    """`None` until it has been compared with the readings before it."""


Points = tuple[CalibrationPoint, ...]
