"""What every continuous model is to the pipeline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import Samples
from sphygmo_edge.signals.path import Second

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Observation:
    """What a model makes of one beat or one second. The meaning of `values` is its own; NaN is not known."""

    t_s: float
    values: Values


Summary = Callable[[Sequence[Observation]], Values]
"""What is typical of some observations, column by column. NaN sorts last, so a column with enough of it gives NaN."""


def median_of(observations: Sequence[Observation]) -> Values:
    ordered = _sorted_columns(observations)
    middle: Values = ordered[len(ordered) // 2]
    return middle if len(ordered) % 2 else (ordered[len(ordered) // 2 - 1] + middle) / 2


def middle_half_mean(observations: Sequence[Observation]) -> Values:
    """Less noisy than the median, and still deaf to an odd beat."""
    dropped = max(len(observations) // 4, len(observations) > 2)
    kept = _sorted_columns(observations)[dropped : len(observations) - dropped]
    mean: Values = np.add.reduce(kept) / len(kept)
    return mean


def _sorted_columns(observations: Sequence[Observation]) -> Values:
    ordered = np.array([observation.values for observation in observations])
    ordered.sort(axis=0)
    return ordered


@dataclass(frozen=True)
class CalibrationPoint:
    """A calibration, with the summary of the model's observations at the time."""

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


class Query(NamedTuple):
    """The summary of the recent observations, and the calibrations so far, oldest first, if there are any."""

    now: Values
    points: Sequence[CalibrationPoint]
    t_s: float


class Estimator(ABC):
    """It is given a batch of seconds at a time, and must answer the same however they are batched."""

    waveform_q31: Samples | None = None
    """The last second of the pressure waveform, for a model that makes one."""

    def summarize(self, observations: Sequence[Observation]) -> Values:
        return median_of(observations)

    @abstractmethod
    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        """What each second showed. It sees them all, but only the observations of `goods` are used."""

    @abstractmethod
    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        """`None` where the calibrations are of no use to it."""


class PressureObserver(Estimator):
    """A model that observes SBP, DBP and MAP themselves, a second at a time."""

    @abstractmethod
    def observe_second(self, second: Second, good: bool) -> list[Observation]: ...

    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        return list(map(self.observe_second, seconds, goods))

    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        return [shift_to_calibration(query.now, query.points) for query in queries]


def shift_to_calibration(now: Values, points: Sequence[CalibrationPoint]) -> Pressure:
    """The last calibration, plus the model's own change since then.

    MAP keeps the place between the two that the model gave it.
    """
    sbp_mmhg, dbp_mmhg, map_mmhg = now.tolist()
    share = min(max((map_mmhg - dbp_mmhg) / max(sbp_mmhg - dbp_mmhg, 1), 0.2), 0.6)
    if points:
        sbp_mmhg += points[-1].calibration.sbp_mmhg - float(points[-1].anchor[0])
        dbp_mmhg += points[-1].calibration.dbp_mmhg - float(points[-1].anchor[1])
    return Pressure(sbp_mmhg, dbp_mmhg, dbp_mmhg + share * (sbp_mmhg - dbp_mmhg))
