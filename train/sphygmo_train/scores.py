"""Readings against the arterial line, beside the calibration held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.reading import Reading
from sphygmo_train.reference import WINDOW_S, Floats


@dataclass(frozen=True)
class Windows:
    """SBP and DBP in each 10 s window that has both a reference and a calibration. No answer is NaN."""

    t_s: Floats
    truth_mmhg: Floats
    held_mmhg: Floats
    answer_mmhg: Floats

    @staticmethod
    def join(parts: Sequence["Windows"]) -> "Windows":
        return Windows(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


@dataclass(frozen=True)
class Errors:
    """Each is a pair: SBP, DBP."""

    me_mmhg: list[float]
    sd_mmhg: list[float]
    mae_mmhg: list[float]


@dataclass(frozen=True)
class Score:
    """A window without an answer counts as the calibration held, so refusing earns nothing."""

    windows: int
    coverage: float
    model: Errors
    held: Errors
    skill: list[float]


def align_windows(truth_mmhg: Floats, calibrations: Sequence[Calibration], readings: Sequence[Reading]) -> Windows:
    t_s = np.arange(len(truth_mmhg), dtype=np.float64) * WINDOW_S
    held_mmhg, answer_mmhg = np.full_like(truth_mmhg, np.nan), np.full_like(truth_mmhg, np.nan)
    for calibration in sorted(calibrations, key=lambda calibration: calibration.t_s):
        held_mmhg[t_s >= calibration.t_s] = calibration.sbp_mmhg, calibration.dbp_mmhg
    answers: dict[int, list[tuple[float, float]]] = {}
    for reading in readings:
        if reading.sbp_mmhg is not None and reading.dbp_mmhg is not None and reading.t_s < len(t_s) * WINDOW_S:
            answers.setdefault(int(reading.t_s // WINDOW_S), []).append((reading.sbp_mmhg, reading.dbp_mmhg))
    for window, pressures_mmhg in answers.items():
        answer_mmhg[window] = np.median(pressures_mmhg, axis=0)
    scored = ~np.isnan(truth_mmhg[:, 0] + held_mmhg[:, 0])
    return Windows(t_s[scored], truth_mmhg[scored], held_mmhg[scored], answer_mmhg[scored])


def summarize_errors(errors_mmhg: Floats) -> Errors:
    measures = (errors_mmhg.mean(axis=0), errors_mmhg.std(axis=0), np.abs(errors_mmhg).mean(axis=0))
    return Errors(*(measure.round(3).tolist() for measure in measures))


def score_windows(windows: Windows) -> Score:
    answered = ~np.isnan(windows.answer_mmhg)
    model = summarize_errors(np.where(answered, windows.answer_mmhg, windows.held_mmhg) - windows.truth_mmhg)
    held = summarize_errors(windows.held_mmhg - windows.truth_mmhg)
    skill = [round(1 - ours / max(base, 1e-3), 3) for ours, base in zip(model.mae_mmhg, held.mae_mmhg, strict=True)]
    return Score(len(windows.t_s), round(float(answered.mean()), 3), model, held, skill)
