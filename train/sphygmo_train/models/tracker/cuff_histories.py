"""Training examples from cuff readings alone: each is a label, and the earlier ones are its calibrations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS
from sphygmo_edge.estimators.tracker.features import ARRIVAL, FEATURES
from sphygmo_edge.scoring import TYPED_REACH_S
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.models.tracker.histories import RecordWindows
from sphygmo_train.models.tracker.sampling import TrackerExamples

_SPAN = CALIBRATION_SPAN_S // WINDOW_S


@dataclass(frozen=True)
class CuffHistory:
    """A row for each cuff reading that had good pulses, oldest first."""

    t_s: Floats
    cuff_mmhg: Floats
    anchor: Floats
    """The features that the reading is paired with when it calibrates."""
    now: Floats
    """The features behind three of the estimates that it checks."""

    def later_by(self, start_s: float) -> "CuffHistory":
        return replace(self, t_s=self.t_s + start_s)

    @staticmethod
    def join(parts: Sequence["CuffHistory"]) -> "CuffHistory":
        return CuffHistory(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


def cuff_history(windows: RecordWindows, readings: Floats) -> CuffHistory:
    """Pair each reading, a row of time, SBP and DBP, with the last good pulses before it, as the device does."""
    anchored, seen = (np.flatnonzero(~np.isnan(features[:, 0])) for features in (windows.anchor, windows.now))
    kept, anchors, nows = [], [], []
    for i, t_s in enumerate(readings[:, 0]):
        end, first = max(round(t_s / WINDOW_S), _SPAN), (t_s - TYPED_REACH_S) / WINDOW_S
        anchor_rows, now_rows = anchored[(anchored >= first) & (anchored <= end)], seen[(seen >= first) & (seen < end)]
        if len(anchor_rows) and len(now_rows):
            kept.append(i)
            anchors.append(windows.anchor[anchor_rows[-1]])
            nows.append(windows.now[np.resize(now_rows[-_SPAN:], _SPAN)])
    anchor, now = np.array(anchors, np.float64), np.array(nows, np.float64)
    return CuffHistory(
        readings[kept, 0], readings[kept, 1:], anchor.reshape(-1, FEATURES), now.reshape(-1, _SPAN, FEATURES)
    )


class CuffSampler:
    """Draws a cuff reading, and some of the same person's earlier ones. Each history is one person's."""

    def __init__(self, histories: Sequence[CuffHistory], cuff_sd_mmhg: Sequence[float], lead_off_share: float) -> None:
        self._all, self._cuff_sd_mmhg, self._lead_off_share = CuffHistory.join(histories), cuff_sd_mmhg, lead_off_share
        self._earlier = np.concatenate([np.arange(len(history.t_s)) for history in histories])
        """For each reading, how many of that person's come before it."""
        self._labels = np.flatnonzero(self._earlier)

    @property
    def labels(self) -> int:
        return len(self._labels)

    def sample(self, count: int, rng: np.random.Generator) -> TrackerExamples:
        """In half the examples the newest calibration is the reading just before, and in the others an older one."""
        rows, known = rng.choice(self._labels, count), self._all
        earlier = self._earlier[rows, None]
        back = np.minimum(rng.geometric(0.5, (count, 1)), earlier) + np.arange(KEPT_SITTINGS)
        there = (back <= earlier) & (np.arange(KEPT_SITTINGS) < rng.integers(1, 2 * KEPT_SITTINGS, (count, 1)))
        cuff_rows, gone = rows[:, None] - np.minimum(back, earlier), np.where(there, 0, np.nan)
        now = known.now[rows, rng.integers(_SPAN, size=count)]
        now[rng.random(count) < self._lead_off_share, ARRIVAL:] = np.nan
        return TrackerExamples(
            now,
            known.anchor[cuff_rows] + gone[..., None],
            known.cuff_mmhg[cuff_rows] + gone[..., None],
            np.maximum(known.t_s[rows, None] - known.t_s[cuff_rows] - CALIBRATION_SPAN_S / 2, 0) + gone,
            known.cuff_mmhg[rows],
            np.tile(self._cuff_sd_mmhg, (count, 1)).astype(np.float64),
            np.ones(count, np.bool_),
        )
