"""The measures of a model's errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphygmo_edge.errors import InputError
from sphygmo_train.data.reference import Floats
from sphygmo_train.scoring.windows import Windows

MOVED_MMHG = 10
"""A change of the true pressure counts as large from this size on."""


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
    holds_after_change: list[float | None] | None = None
    """As `interval_holds`, where that pressure has moved 10 mmHg or more since the calibration."""
    smoothed: Errors | None = None
    """The errors of the cuff readings smoothed, a baseline that needs no pulse."""
    smoothed_skill: list[float] | None = None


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
    calibrated = not np.isnan(windows.smoothed_mmhg).any()
    smoothed = measure_errors(windows.smoothed_mmhg, windows.truth_mmhg) if calibrated else None
    bounded = windows.take(np.asarray(~np.isnan(windows.low_mmhg + windows.high_mmhg).any(axis=1)))
    inside = (bounded.low_mmhg <= bounded.truth_mmhg) & (bounded.truth_mmhg <= bounded.high_mmhg)
    holds, half_width_mmhg = (
        values.mean(axis=0).round(3).tolist() if len(bounded) else None
        for values in (inside, (bounded.high_mmhg - bounded.low_mmhg) / 2)
    )
    return Score(
        windows=len(windows),
        coverage=round(float(np.mean(~np.isnan(windows.answer_mmhg))), 3),
        model=model,
        held=held,
        skill=_skill(model, held),
        interval_holds=holds,
        half_width_mmhg=half_width_mmhg,
        follows=_follows(windows),
        holds_after_change=_shares(inside, np.abs(bounded.change_mmhg) >= MOVED_MMHG),
        smoothed=smoothed,
        smoothed_skill=None if smoothed is None else _skill(smoothed, held),
    )


def _skill(errors: Errors, baseline: Errors) -> list[float]:
    """Where neither errs at all, it is 0."""
    pairs = zip(errors.mae_mmhg, baseline.mae_mmhg, strict=True)
    return [round(1 - ours / max(theirs, 1e-3), 3) if ours or theirs else 0.0 for ours, theirs in pairs]


def _shares(hits: NDArray[np.bool_], counted: NDArray[np.bool_]) -> list[float | None] | None:
    sides = zip(hits.T, counted.T, strict=True)
    shares = [round(float(side[rows].mean()), 3) if rows.any() else None for side, rows in sides]
    return shares if counted.any() else None


def _follows(windows: Windows) -> list[float] | None:
    """The slope of a line through zero, from the large true changes to the changes that were answered."""
    large_mmhg = np.where(np.abs(windows.change_mmhg) >= MOVED_MMHG, windows.change_mmhg, 0)
    if not large_mmhg.any():
        return None
    shown_mmhg = windows.scored_mmhg - windows.held_mmhg
    slopes = (shown_mmhg * large_mmhg).sum(axis=0) / np.maximum((large_mmhg**2).sum(axis=0), 1)
    return [round(slope, 3) for slope in slopes.tolist()]
