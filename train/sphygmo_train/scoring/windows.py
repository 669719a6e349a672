"""A model's readings, lined up with the reference and the baselines."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S, IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG, Calibration
from sphygmo_edge.reading import Reading
from sphygmo_edge.scoring import TIMED_REACH_S, TYPED_REACH_S, answer_or_held, estimate_before, median_estimate
from sphygmo_train.data.reference import WINDOW_S, Floats, Reference
from sphygmo_train.scoring.baselines import smoothed_mmhg


@dataclass(frozen=True)
class Windows:
    """Each row is a window of 10 s with a believable reference, or a cuff reading that checks the model.

    Pressures are pairs of SBP and DBP. What is not known is NaN.
    """

    t_s: Floats
    """When the window begins, or the cuff reading ended."""
    truth_mmhg: Floats
    held_mmhg: Floats
    """The baseline with the same information: the last calibration or, without any, the training mean."""
    smoothed_mmhg: Floats
    age_s: Floats
    change_mmhg: Floats
    """How far the reference has moved since the last calibration. An error that we added to that is no part of it."""
    answer_mmhg: Floats
    low_mmhg: Floats
    """This and `high_mmhg` bound the 90 % interval."""
    high_mmhg: Floats

    def __len__(self) -> int:
        return len(self.t_s)

    @property
    def scored_mmhg(self) -> Floats:
        return answer_or_held(self.answer_mmhg, self.held_mmhg)

    def take(self, rows: NDArray[np.bool_]) -> "Windows":
        return Windows(*(values[rows] for values in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["Windows"]) -> "Windows":
        return Windows(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


def line_up(
    reference: Reference,
    calibrations: Sequence[Calibration],
    readings: Iterable[Reading],
    cuff_sd_mmhg: Sequence[float] = REAL_CUFF_SD_MMHG,
    mean_mmhg: Sequence[float] | None = None,
) -> Windows:
    """Set the readings, which come in order of time, beside any kind of reference.

    `calibrations` are those that the model was given; an earlier visit's have times below zero. What comes before the
    first is left out, unless `mean_mmhg` is given to be its baseline. `cuff_sd_mmhg` is for the smoothed baseline.
    """
    if reference.is_continuous:
        return align_windows(reference.windows_mmhg, calibrations, readings, mean_mmhg, cuff_sd_mmhg)
    calibrations = sorted(calibrations, key=lambda calibration: calibration.t_s)
    checks = sorted(reference.checks, key=lambda check: check.t_s)
    times_s, reach_s = [one.t_s for one in calibrations], TYPED_REACH_S if reference.typed else TIMED_REACH_S
    known = [bisect_left(times_s, check.t_s) for check in checks]
    said_mmhg, recent, stream = np.zeros((len(checks), 3, 2)), deque[Reading](), iter(readings)
    for i, check in enumerate(checks):
        while (not recent or recent[-1].t_s < check.t_s) and (reading := next(stream, None)) is not None:
            recent.append(reading)
            while recent and recent[0].t_s < check.t_s - reach_s:
                recent.popleft()
        said_mmhg[i] = estimate_before(recent, check.t_s, times_s[known[i] - 1] if known[i] else -math.inf, reach_s)
    deque(stream, 0)  # A replay must run to its end, since the next visit goes on from there.
    rows = np.array([(check.t_s, check.sbp_mmhg, check.dbp_mmhg) for check in checks], np.float64).reshape(-1, 3)
    levels_mmhg = [(one.sbp_mmhg, one.dbp_mmhg) for one in calibrations]
    return _beside_baselines(
        rows[:, 0], rows[:, 1:], said_mmhg, calibrations, np.array(known), levels_mmhg, cuff_sd_mmhg, mean_mmhg
    )


def align_windows(
    truth_mmhg: Floats,
    calibrations: Sequence[Calibration],
    readings: Iterable[Reading],
    mean_mmhg: Sequence[float] | None = None,
    cuff_sd_mmhg: Sequence[float] = IDEAL_CUFF_SD_MMHG,
) -> Windows:
    """As `line_up`, for the true pressures of each 10 s. The answer is the median reading of the window."""
    t_s = np.arange(len(truth_mmhg), dtype=np.float64) * WINDOW_S
    calibrations = sorted(calibrations, key=lambda calibration: calibration.t_s)
    levels_mmhg = []
    for calibration in calibrations:
        during = (t_s < calibration.t_s) & (t_s >= calibration.t_s - CALIBRATION_SPAN_S) & ~np.isnan(truth_mmhg[:, 0])
        levels_mmhg.append(truth_mmhg[during].mean(axis=0).tolist() if during.any() else [math.nan] * 2)
    said_mmhg = np.full((len(t_s), 3, 2), np.nan)
    answers = (one for one in readings if one.sbp_mmhg is not None and 0 <= one.t_s < len(t_s) * WINDOW_S)
    for window, group in groupby(answers, lambda reading: int(reading.t_s // WINDOW_S)):
        said_mmhg[window] = median_estimate(list(group))
    known = np.searchsorted([calibration.t_s for calibration in calibrations], t_s, "right")
    return _beside_baselines(t_s, truth_mmhg, said_mmhg, calibrations, known, levels_mmhg, cuff_sd_mmhg, mean_mmhg)


def _beside_baselines(
    t_s: Floats,
    truth_mmhg: Floats,
    said_mmhg: Floats,
    calibrations: Sequence[Calibration],
    known: NDArray[np.intp],
    levels_mmhg: Sequence[Sequence[float]],
    cuff_sd_mmhg: Sequence[float],
    mean_mmhg: Sequence[float] | None,
) -> Windows:
    """`known` is the number of calibrations before each row, and `levels_mmhg` the reference at each calibration."""
    held_mmhg, age_s = np.full_like(truth_mmhg, np.nan if mean_mmhg is None else mean_mmhg), np.full_like(t_s, np.nan)
    smooth_mmhg, change_mmhg = np.full_like(truth_mmhg, np.nan), np.full_like(truth_mmhg, np.nan)
    for count in np.unique(known[known > 0]).tolist():
        rows, last = known == count, calibrations[count - 1]
        held_mmhg[rows], age_s[rows] = (last.sbp_mmhg, last.dbp_mmhg), t_s[rows] - last.t_s
        smooth_mmhg[rows] = smoothed_mmhg(calibrations[:count], t_s[rows], cuff_sd_mmhg)
        change_mmhg[rows] = truth_mmhg[rows] - levels_mmhg[count - 1]
    windows = Windows(t_s, truth_mmhg, held_mmhg, smooth_mmhg, age_s, change_mmhg, *said_mmhg.swapaxes(0, 1))
    return windows.take(~np.isnan(truth_mmhg[:, 0] + held_mmhg[:, 0]))
