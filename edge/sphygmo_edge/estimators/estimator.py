"""The interface between the pipeline and a model that follows the pressure continuously.

A model turns the signal into observations. The pipeline pairs a summary of them with each cuff reading, and each
second asks the model for the pressure, given the recent observations and the newest sittings.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Samples
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, Calibration
from sphygmo_edge.signals.path import Second

Values = NDArray[np.float64]
SDS_IN_MARGIN = 1.645
"""A margin is half the width of a 90 % interval. For a normal error, that is this many standard deviations."""
KEPT_SITTINGS = 8
"""A model is given at most this many."""
_FEW_WINDOWS = 8


@dataclass(slots=True)
class Observation:
    """What a model makes of one beat or one second. The meaning of `values` is its own; NaN is not known."""

    t_s: float
    values: Values


def median_of(observations: Sequence[Observation]) -> Values:
    """The median of each column. NaN sorts last, so a column that is mostly NaN gives NaN."""
    ordered = _sorted_columns(observations)
    middle: Values = ordered[len(ordered) // 2]
    return middle if len(ordered) % 2 else (ordered[len(ordered) // 2 - 1] + middle) / 2


def middle_half_mean(observations: Sequence[Observation]) -> Values:
    """The mean of the middle half of each column. It is less noisy than the median, and also ignores an odd beat."""
    return _middle_half_mean(_sorted_columns(observations))


def middle_half_means(windows: Sequence[Sequence[Observation]]) -> list[Values]:
    """`middle_half_mean` of several windows that slide along one stream. Those of one length are done at once."""
    if len(windows) < _FEW_WINDOWS:
        return list(map(middle_half_mean, windows))
    stream: list[Observation] = []
    ends_by_length: dict[int, dict[int, int]] = {}
    for i, window in enumerate(windows):
        old = len(window) if stream else 0
        while old and window[old - 1] is not stream[-1]:
            old -= 1
        stream += window[old:]
        ends_by_length.setdefault(len(window), {})[i] = len(stream)
    rows = np.array([observation.values for observation in stream])
    means: dict[int, Values] = {}
    for length, ends in ends_by_length.items():
        ordered = rows.take(np.array([*ends.values()])[:, None] + np.arange(-length, 0), 0)
        ordered.sort(1)
        means.update(zip(ends, _middle_half_mean(ordered.swapaxes(0, 1)), strict=True))
    return [means[i] for i in range(len(windows))]


def _middle_half_mean(ordered: Values) -> Values:
    dropped = len(ordered) // 4 or int(len(ordered) > 2)
    mean: Values = np.add.reduce(ordered[dropped : len(ordered) - dropped]) / float(len(ordered) - 2 * dropped)
    return mean


def _sorted_columns(observations: Sequence[Observation]) -> Values:
    ordered = np.array([observation.values for observation in observations])
    ordered.sort(axis=0)
    return ordered


@dataclass(frozen=True)
class Sitting:
    """One cuff reading, or the mean of several that were taken together, with what the model saw at the time."""

    calibration: Calibration
    anchor: Values
    """The summary of the model's observations of those pulses."""


@dataclass(slots=True)
class Pressure:
    """The margins are half the width of the 90 % interval, for a model that has one."""

    sbp_mmhg: float
    dbp_mmhg: float
    map_mmhg: float
    sbp_margin_mmhg: float | None = None
    dbp_margin_mmhg: float | None = None


@dataclass(slots=True)
class Query:
    """The summary of the recent observations, and the sittings so far, oldest first, if there are any."""

    now: Values
    sittings: Sequence[Sitting]
    t_s: float
    cuff_sd_mmhg: tuple[float, float] = IDEAL_CUFF_SD_MMHG
    """The standard deviation of the error of the cuff that gave the calibrations."""


@dataclass(frozen=True)
class Guess:
    """One sitting's part in a pressure: the weighted mean of each sitting plus its move. Pairs are SBP, DBP."""

    calibration: Calibration
    move_mmhg: tuple[float, float]
    weight: tuple[float, float]


class Estimator(ABC):
    """It is given a batch of seconds at a time, and must answer the same however they are batched."""

    waves_q31: Sequence[Samples | None] = ()
    """For a model that makes a pressure waveform, that of each second which it last observed."""
    warm_up_s = 0.0
    """How much good signal it needs before its first observation, beyond the first few beats."""
    assumed_cuff_sd_mmhg = IDEAL_CUFF_SD_MMHG
    """The cuff's error to reckon with when the user states none."""

    def summarize(self, observations: Sequence[Observation]) -> Values:
        """What is typical of these observations. It is also given the anchors of a sitting, to make one of them."""
        return median_of(observations)

    def can_share(self, anchor: Values) -> bool:
        """Whether it can read an anchor that another model made, of which no signal was kept."""
        return False

    def summarize_windows(self, windows: Sequence[Sequence[Observation]]) -> list[Values]:
        """The same of each of several windows, which slide along the stream of observations."""
        return list(map(self.summarize, windows))

    @abstractmethod
    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        """The observations of each second. The model sees every second, but only those marked in `goods` count."""

    @abstractmethod
    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        """The answer to each query, or `None` where the model cannot use its sittings."""

    def guesses(self, query: Query, pressure: Pressure) -> list[Guess]:
        """How its last answer came about, newest first. Most models use the newest sitting alone."""
        return [
            Guess(cuff, (pressure.sbp_mmhg - cuff.sbp_mmhg, pressure.dbp_mmhg - cuff.dbp_mmhg), (1.0, 1.0))
            for cuff in (sitting.calibration for sitting in query.sittings[-1:])
        ]


class PressureObserver(Estimator):
    """A model that observes SBP, DBP and MAP themselves, a second at a time."""

    waveform_q31: Samples | None = None
    """The last second of the pressure waveform, for a model that makes one."""

    @abstractmethod
    def observe_second(self, second: Second, good: bool) -> list[Observation]: ...

    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        observed, waves_q31 = [], []
        for second, good in zip(seconds, goods, strict=True):
            observed.append(self.observe_second(second, good))
            waves_q31.append(self.waveform_q31)
        self.waves_q31 = waves_q31
        return observed

    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        return [shift_to_calibration(query.now, query.sittings) for query in queries]


def shift_to_calibration(now: Values, sittings: Sequence[Sitting]) -> Pressure:
    """The last calibration, plus the model's own change since then.

    The mean pressure (MAP) lies the same share of the way from DBP to SBP as it did in the model's own answer.
    """
    sbp_mmhg, dbp_mmhg, map_mmhg = now.tolist()
    share = min(max((map_mmhg - dbp_mmhg) / max(sbp_mmhg - dbp_mmhg, 1), 0.2), 0.6)
    if sittings:
        sbp_mmhg += sittings[-1].calibration.sbp_mmhg - float(sittings[-1].anchor[0])
        dbp_mmhg += sittings[-1].calibration.dbp_mmhg - float(sittings[-1].anchor[1])
    return Pressure(sbp_mmhg, dbp_mmhg, dbp_mmhg + share * (sbp_mmhg - dbp_mmhg))
