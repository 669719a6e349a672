"""Moments of a record, each with the calibrations that a wearer might have had by then."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.calibration_history import KEPT_POINTS
from sphygmo_edge.estimators.tracker.comparison import Comparison, TrackerSettings
from sphygmo_edge.estimators.tracker.features import ARRIVAL
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.models.tracker.histories import History

Rows = NDArray[np.intp]
_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 180, 4 * 3600


@dataclass(frozen=True)
class Moments:
    """`cuffs_mmhg` is moments × calibrations × (SBP, DBP), newest first; one that is not there is NaN."""

    now: Floats
    anchors: Floats
    cuffs_mmhg: Floats
    ages_s: Floats
    truth_mmhg: Floats

    def inputs(self, settings: TrackerSettings) -> dict[str, Floats]:
        return Comparison(settings, self.anchors, self.cuffs_mmhg).inputs(self.now, self.ages_s)

    def with_other_swings(self, spread: float, rng: np.random.Generator) -> "Moments":
        """As of people whose pressure swings more or less for the same pulses, which their calibrations give away."""
        gains = np.exp(rng.normal(-(spread**2) / 2, spread, (len(self.now), 1)))
        gains[np.isnan(self.cuffs_mmhg[:, 1, 0])] = 1
        mean_mmhg = np.nanmean(self.cuffs_mmhg, axis=1)
        return replace(
            self,
            cuffs_mmhg=mean_mmhg[:, None] + (self.cuffs_mmhg - mean_mmhg[:, None]) * gains[:, None],
            truth_mmhg=mean_mmhg + (self.truth_mmhg - mean_mmhg) * gains,
        )


def _moments(history: History, rows: Rows, cuff_rows: Rows, there: NDArray[np.bool_]) -> Moments:
    cuff_rows = np.where(there, cuff_rows, 0)
    gone = np.where(there & _can_calibrate(history, cuff_rows), 0, np.nan)
    return Moments(
        history.now[rows].astype(np.float64),
        history.anchor[cuff_rows].astype(np.float64) + gone[..., None],
        history.cuff_mmhg[cuff_rows] + gone[..., None],
        (rows[:, None] - cuff_rows + 0.5) * WINDOW_S + gone,
        history.truth_mmhg[rows],
    )


def _can_calibrate(history: History, rows: Rows) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(history.cuff_mmhg[rows, 0] + history.anchor[rows, 0]))


class MomentSampler:
    """Draws at random from many records: a set, then a window, then a cuff schedule that might have led to it."""

    def __init__(self, sets: Sequence[Sequence[History]], shares: Sequence[float], lead_off_share: float) -> None:
        histories = [history for members in sets for history in members]
        self._all = History(*(np.concatenate([vars(h)[name] for h in histories]) for name in vars(histories[0])))
        lengths = [len(history.now) for history in histories]
        self._record_start = np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)
        set_of_row = np.repeat(np.repeat(np.arange(len(sets)), [len(members) for members in sets]), lengths)
        usable = ~np.isnan(self._all.truth_mmhg[:, 0] + self._all.now[:, 0])
        self._rows = [np.flatnonzero(usable & (set_of_row == i)) for i in range(len(sets))]
        if not all(map(len, self._rows)):
            raise InputError("a set has no good signal beside a believable arterial line")
        self._shares, self._lead_off_share = np.array(shares) / sum(shares), lead_off_share

    def sample(self, count: int, rng: np.random.Generator) -> Moments:
        """Half the schedules are near a quarter of an hour; the rest are spread from three minutes to four hours."""
        tries = 2 * count + 20
        rows = rng.permutation(
            np.concatenate([rng.choice(r, round(tries * s)) for r, s in zip(self._rows, self._shares, strict=True)])
        )
        spread_s = np.exp(rng.uniform(np.log(_SHORTEST_INTERVAL_S), np.log(_LONGEST_INTERVAL_S), len(rows)))
        interval = np.where(rng.random(len(rows)) < 0.5, 900, spread_s) / WINDOW_S
        start = self._record_start[rows]
        age = rng.random(len(rows)) * np.minimum(interval, rows - start)
        cuff_rows = rows[:, None] - (age[:, None] + interval[:, None] * np.arange(KEPT_POINTS)).astype(np.intp)
        # Wearers also start afresh in the middle of a record.
        had = rng.integers(1, 4 * KEPT_POINTS, size=(len(rows), 1))
        there = (cuff_rows >= start[:, None]) & (np.arange(KEPT_POINTS) < had)
        kept = np.resize(np.flatnonzero(_can_calibrate(self._all, cuff_rows[:, 0])), count)
        moments = _moments(self._all, rows[kept], cuff_rows[kept], there[kept])
        moments.now[rng.random(count) < self._lead_off_share, ARRIVAL:] = np.nan
        return moments
