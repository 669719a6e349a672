"""Readings lined up with the arterial line in windows of 10 s, and the measures of their errors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S, Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.reading import Reading
from sphygmo_train.data.reference import WINDOW_S, Floats

MOVED_MMHG = 10
"""A change of the true pressure counts as large from this size on."""


@dataclass(frozen=True)
class Windows:
    """Each row is one window with a believable reference; pressures are SBP and DBP. What is not known is NaN."""

    t_s: Floats
    truth_mmhg: Floats
    held_mmhg: Floats
    """The baseline with the same information: the last calibration or, without any, the training mean."""
    age_s: Floats
    answer_mmhg: Floats
    margin_mmhg: Floats
    """Half the width of the 90 % interval."""
    change_mmhg: Floats
    """How far the true pressure has moved since the last calibration. The cuff's error is no part of it."""

    def __len__(self) -> int:
        return len(self.t_s)

    @property
    def scored_mmhg(self) -> Floats:
        """A window without an answer counts as the baseline, so refusing earns nothing."""
        return np.where(np.isnan(self.answer_mmhg), self.held_mmhg, self.answer_mmhg)

    def take(self, rows: NDArray[np.bool_]) -> "Windows":
        return Windows(*(values[rows] for values in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["Windows"]) -> "Windows":
        return Windows(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


@dataclass(frozen=True)
class Errors:
    """Each field is a pair, for SBP and DBP. A correlation is `None` where one side never changes."""

    me_mmhg: list[float]
    sd_mmhg: list[float]
    mae_mmhg: list[float]
    mse_mmhg2: list[float]
    rmse_mmhg: list[float]
    r: list[float | None]
    r2: list[float | None]


@dataclass(frozen=True)
class Score:
    windows: int
    coverage: float
    model: Errors
    held: Errors
    skill: list[float]
    interval_holds: list[float] | None
    """The share of answered windows whose 90 % interval holds the truth."""
    half_width_mmhg: list[float] | None = None
    """The mean of half the interval's width."""
    follows: list[float] | None = None
    """The share of a true change of 10 mmHg or more that the answers show: 0 is the calibration held, 1 is all."""


def align_windows(
    truth_mmhg: Floats,
    calibrations: Sequence[Calibration],
    readings: Iterable[Reading],
    mean_mmhg: Sequence[float] | None = None,
) -> Windows:
    """Set the median reading of each window beside its true pressure and the baseline.

    Windows before the first calibration are left out, unless `mean_mmhg` is given to be their baseline.
    """
    t_s = np.arange(len(truth_mmhg), dtype=np.float64) * WINDOW_S
    held_mmhg, age_s = np.full_like(truth_mmhg, np.nan if mean_mmhg is None else mean_mmhg), np.full_like(t_s, np.nan)
    change_mmhg = np.full_like(truth_mmhg, np.nan)
    for calibration in sorted(calibrations, key=lambda calibration: calibration.t_s):
        since = t_s >= calibration.t_s
        during = ~since & (t_s >= calibration.t_s - CALIBRATION_SPAN_S) & ~np.isnan(truth_mmhg[:, 0])
        change_mmhg[since] = truth_mmhg[since] - (truth_mmhg[during].mean(axis=0) if during.any() else np.nan)
        held_mmhg[since], age_s[since] = (calibration.sbp_mmhg, calibration.dbp_mmhg), t_s[since] - calibration.t_s
    said_mmhg = np.full((len(t_s), 4), np.nan)
    answers = (reading for reading in readings if reading.sbp_mmhg is not None and reading.t_s < len(t_s) * WINDOW_S)
    for window, group in groupby(answers, lambda reading: int(reading.t_s // WINDOW_S)):
        rows = np.array([(r.sbp_mmhg, r.dbp_mmhg, r.sbp_high_mmhg, r.dbp_high_mmhg) for r in group], np.float64)
        said_mmhg[window] = np.median(np.hstack((rows[:, :2], rows[:, 2:] - rows[:, :2])), axis=0)
    windows = Windows(t_s, truth_mmhg, held_mmhg, age_s, said_mmhg[:, :2], said_mmhg[:, 2:], change_mmhg)
    return windows.take(~np.isnan(truth_mmhg[:, 0] + held_mmhg[:, 0]))


def measure_errors(estimate_mmhg: Floats, truth_mmhg: Floats) -> Errors:
    estimate_mmhg = np.broadcast_to(estimate_mmhg, truth_mmhg.shape)
    errors_mmhg = estimate_mmhg - truth_mmhg
    mse_mmhg2 = (errors_mmhg**2).mean(axis=0)
    r: list[float | None] = []
    r2: list[float | None] = []
    for estimate, truth, mse in zip(estimate_mmhg.T, truth_mmhg.T, mse_mmhg2, strict=True):
        r.append(round(float(np.corrcoef(estimate, truth)[0, 1]), 3) if np.ptp(estimate) and np.ptp(truth) else None)
        r2.append(round(float(1 - mse / truth.var()), 3) if np.ptp(truth) else None)
    measures = (
        errors_mmhg.mean(axis=0),
        errors_mmhg.std(axis=0),
        np.abs(errors_mmhg).mean(axis=0),
        mse_mmhg2,
        mse_mmhg2**0.5,
    )
    me, sd, mae, mse, rmse = (measure.round(3).tolist() for measure in measures)
    return Errors(me, sd, mae, mse, rmse, r, r2)


def score(estimate_mmhg: ArrayLike, truth_mmhg: ArrayLike) -> Errors:
    """Measure the errors of estimated pressures. Rows with a NaN or `None` in either array are left out.

    Args:
        estimate_mmhg: The estimates, as rows of (SBP, DBP).
        truth_mmhg: The reference, with as many rows.

    Returns:
        The mean error, its SD, the MAE, MSE and RMSE, R and R², each as a pair for SBP and DBP.

    Example:
        >>> score([(122, 80), (128, 86)], [(120, 80), (130, 84)]).mae_mmhg
        [2.0, 1.0]
    """
    try:
        estimate, truth = np.asarray(estimate_mmhg, np.float64), np.asarray(truth_mmhg, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the pressures must be numbers: {error}") from error
    if estimate.shape != truth.shape or estimate.shape[1:] != (2,):
        raise InputError(f"give two arrays of as many rows (SBP, DBP), not {estimate.shape} and {truth.shape}")
    if not (known := np.isfinite(estimate + truth).all(axis=1)).any():
        raise InputError("no row has both an estimate and a truth")
    return measure_errors(estimate[known], truth[known])


def score_windows(windows: Windows) -> Score:
    model, held = (measure_errors(mmhg, windows.truth_mmhg) for mmhg in (windows.scored_mmhg, windows.held_mmhg))
    skill = [round(1 - ours / max(base, 1e-3), 3) for ours, base in zip(model.mae_mmhg, held.mae_mmhg, strict=True)]
    bounded = windows.take(~np.isnan(windows.margin_mmhg[:, 0]))
    inside = np.abs(bounded.answer_mmhg - bounded.truth_mmhg) <= bounded.margin_mmhg
    coverage = round(float(np.mean(~np.isnan(windows.answer_mmhg))), 3)
    holds, half_width_mmhg = (
        values.mean(axis=0).round(3).tolist() if len(bounded) else None for values in (inside, bounded.margin_mmhg)
    )
    return Score(len(windows), coverage, model, held, skill, holds, half_width_mmhg, _follows(windows))


def _follows(windows: Windows) -> list[float] | None:
    """The slope of a line through zero, from the large true changes to the changes that were answered."""
    large_mmhg = np.where(np.abs(windows.change_mmhg) >= MOVED_MMHG, windows.change_mmhg, 0)
    if not large_mmhg.any():
        return None
    shown_mmhg = windows.scored_mmhg - windows.held_mmhg
    slopes = (shown_mmhg * large_mmhg).sum(axis=0) / np.maximum((large_mmhg**2).sum(axis=0), 1)
    return [round(slope, 3) for slope in slopes.tolist()]
