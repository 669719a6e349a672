"""Training examples: windows of a record, each with the calibrations that a wearer might have had by then."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS
from sphygmo_edge.estimators.tracker.comparison import Comparison
from sphygmo_edge.estimators.tracker.features import ARRIVAL
from sphygmo_edge.estimators.tracker.settings import MOST_CUFF_SDS, TrackerSettings
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.models.tracker.histories import RecordWindows
from sphygmo_train.models.tracker.history_file import HistoryFile, Rows
from sphygmo_train.scoring.cuff_errors import draw_cuff_errors

_USUAL_INTERVAL_S, _SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 900, 180, 4 * 3600
_IDEAL_SHARE, _STATED_SHARE = 0.4, 0.4
"""The shares of examples with an ideal cuff and with the recipe's. The rest have any SD up to twice the recipe's."""
_MAX_ROUNDS = 1000


@dataclass(frozen=True)
class TrackerExamples:
    """The first axis is the example. The second, where there is one for it, is the calibration, newest first.

    A calibration that is not there is NaN. Pressures are pairs of SBP and DBP.
    """

    now: Floats
    anchors: Floats
    cuffs_mmhg: Floats
    ages_s: Floats
    truth_mmhg: Floats
    cuff_sd_mmhg: Floats
    by_real_cuff: NDArray[np.bool_]
    """Which examples are of a real cuff's readings. They have its errors already, and are left as they are."""

    def comparison(self, settings: TrackerSettings) -> Comparison:
        return Comparison(settings, self.anchors, self.cuffs_mmhg, self.cuff_sd_mmhg)

    def inputs(self, settings: TrackerSettings) -> dict[str, Floats]:
        return self.comparison(settings).inputs(self.now, self.ages_s)

    def with_other_swings(self, spread: float, rng: np.random.Generator) -> "TrackerExamples":
        """The same pulses, in people whose pressure swings more or less widely.

        This teaches the network to judge a person's swings from their calibrations, so it needs at least two.
        """
        gains = np.exp(rng.normal(-(spread**2) / 2, spread, (len(self.now), 1)))
        gains[np.isnan(self.cuffs_mmhg[:, 1, 0]) | self.by_real_cuff] = 1
        mean_mmhg = np.nanmean(self.cuffs_mmhg, axis=1)
        return replace(
            self,
            cuffs_mmhg=mean_mmhg[:, None] + (self.cuffs_mmhg - mean_mmhg[:, None]) * gains[:, None],
            truth_mmhg=mean_mmhg + (self.truth_mmhg - mean_mmhg) * gains,
        )

    def with_cuff_errors(self, usual_sd_mmhg: tuple[float, ...], rng: np.random.Generator) -> "TrackerExamples":
        """The same examples, as cuffs of various accuracy would have calibrated them."""
        kinds, scales = rng.random((len(self.now), 1)), rng.uniform(0, MOST_CUFF_SDS, (len(self.now), 2))
        sd_mmhg = (
            np.select([kinds < _IDEAL_SHARE, kinds < _IDEAL_SHARE + _STATED_SHARE], [0, 1], scales) * usual_sd_mmhg
        )
        sd_mmhg[self.by_real_cuff] = 0
        errors_mmhg = draw_cuff_errors(self.ages_s.shape, rng) * sd_mmhg[:, None]
        return replace(self, cuffs_mmhg=self.cuffs_mmhg + errors_mmhg, cuff_sd_mmhg=self.cuff_sd_mmhg + sd_mmhg)


def make_examples(
    windows: RecordWindows, cuffs: RecordWindows, rows_ago: Rows, there: NDArray[np.bool_]
) -> TrackerExamples:
    """Makes a training example of each window. Its calibrations are the true pressures of the rows in `cuffs`.

    Those rows lie `rows_ago` before the window, and only the ones marked in `there` exist.
    """
    gone = np.where(there & cuffs.can_calibrate, 0, np.nan)
    return TrackerExamples(
        windows.now.astype(np.float64),
        cuffs.anchor + gone[..., None],
        cuffs.cuff_mmhg + gone[..., None],
        (rows_ago + 0.5) * WINDOW_S + gone,
        windows.truth_mmhg,
        np.zeros_like(windows.truth_mmhg),
        np.zeros(len(windows.now), np.bool_),
    )


class ExampleSampler:
    """Draws at random from many records: a set, then a window, then a cuff schedule that might have led to it."""

    def __init__(self, histories: HistoryFile, shares: Mapping[str, float], lead_off_share: float) -> None:
        if missing := [name for name in shares if name not in histories.spans]:
            raise InputError(f"set {missing[0]} has no good signal beside a believable reference")
        self._histories, self._lead_off_share = histories, lead_off_share
        sets = [np.array(histories.spans[name]) for name in shares]
        self._starts, self._lengths = np.concatenate(sets).T
        chances = [share * spans[:, 1] / spans[:, 1].sum() for share, spans in zip(shares.values(), sets, strict=True)]
        self._cumulative_chances = np.cumsum(np.concatenate(chances))

    def sample(self, count: int, rng: np.random.Generator) -> TrackerExamples:
        """Half the schedules have a cuff every 15 minutes; the rest are spread from three minutes to four hours."""
        drawn = np.zeros((0, 2 + KEPT_SITTINGS), np.intp)
        for _ in range(_MAX_ROUNDS):
            drawn = np.concatenate((drawn, self._draw_rows(count - len(drawn) + count // 4 + 8, rng)))
            if len(drawn) >= count:
                break
        else:
            raise InputError("the records have too little good signal beside a believable reference")
        starts, rows, cuff_rows = drawn[:count, :1], drawn[:count, 1:2], drawn[:count, 2:]
        # Wearers also start afresh in the middle of a record.
        there = (cuff_rows >= starts) & (np.arange(KEPT_SITTINGS) < rng.integers(1, 4 * KEPT_SITTINGS, (count, 1)))
        take = self._histories.take
        examples = make_examples(take(rows[:, 0]), take(np.maximum(cuff_rows, starts)), rows - cuff_rows, there)
        examples.now[rng.random(count) < self._lead_off_share, ARRIVAL:] = np.nan
        return examples

    def _draw_rows(self, tries: int, rng: np.random.Generator) -> Rows:
        """For each try that can be used: the first row of its history, its window's row, and its calibrations' rows."""
        chosen = np.searchsorted(self._cumulative_chances, rng.random(tries) * self._cumulative_chances[-1])
        starts, into = self._starts[chosen], rng.integers(self._lengths[chosen])
        spread_s = np.exp(rng.uniform(np.log(_SHORTEST_INTERVAL_S), np.log(_LONGEST_INTERVAL_S), tries))
        interval = np.where(rng.random(tries) < 0.5, _USUAL_INTERVAL_S, spread_s) / WINDOW_S
        age = rng.random(tries) * np.minimum(interval, into)
        rows = starts + into
        cuff_rows = rows[:, None] - (age[:, None] + interval[:, None] * np.arange(KEPT_SITTINGS)).astype(np.intp)
        usable = self._histories.take(rows).learnable & self._histories.take(cuff_rows[:, 0]).can_calibrate
        drawn: Rows = np.column_stack((starts, rows, cuff_rows))[usable]
        return drawn
