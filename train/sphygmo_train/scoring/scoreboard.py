"""Everything that is said about one model's errors on a set of records."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphygmo_train.data.reference import Floats
from sphygmo_train.scoring import grades
from sphygmo_train.scoring.scores import MOVED_MMHG as MOVED_MMHG
from sphygmo_train.scoring.scores import Errors, Score, Windows, measure_errors, score_windows

_RESAMPLINGS = 2000
_SBP_EDGES_MMHG = (0, 90, 120, 140, 160, 300)
_AGE_EDGES_MIN = (0, 2, 5, 10, 15, 60, 240, 24 * 60)


@dataclass(frozen=True)
class ScoredRecord:
    """One record's readings, lined up with its arterial line."""

    name: str
    person: str
    windows: Windows


@dataclass(frozen=True)
class Grades:
    """Each field is a pair, for SBP and DBP. True means only that the errors are within that standard's limits."""

    iso_81060_2_criterion_1: list[bool]
    iso_81060_2_criterion_2: list[bool]
    iso_81060_3: list[bool]
    bhs: list[str]
    within_5_10_15_percent: list[list[float]]
    ieee_1708: list[str]
    enough_people: bool


@dataclass(frozen=True)
class Scoreboard:
    model: str
    protocol: str
    """In words: how it was calibrated, and whether anything was simulated or seen in training."""
    people: int
    score: Score
    training_mean: Errors | None
    mae_interval_mmhg: list[list[float]] | None
    """The 95 % range of the MAE when people are resampled: the lower pair, then the upper. So is `skill_interval`."""
    skill_interval: list[list[float]] | None
    grades: Grades
    by_person: dict[str, Score]
    by_pressure: dict[str, Score]
    by_age: dict[str, Score]
    moved: Score | None
    """The windows in which the true SBP or DBP has moved 10 mmHg or more since the calibration."""
    held_grades: Grades | None = None
    """The same grades for the baseline, which is the calibration held or else the training mean."""
    cuff_sd_mmhg: tuple[float, float] | None = None
    """The standard deviation of the errors that the calibrations were given, if there were calibrations."""
    real_cuff: "Scoreboard | None" = None
    """The same records scored with a real cuff, when this board is of an ideal one and both were scored."""


def make_scoreboard(
    model: str,
    protocol: str,
    records: Sequence[ScoredRecord],
    mean_mmhg: Sequence[float] | None,
    cuff_sd_mmhg: tuple[float, float] | None = None,
) -> Scoreboard:
    """Score all the records together, and then by person, pressure, age of the calibration and size of the change."""
    windows = Windows.join([record.windows for record in records])
    names = sorted({record.person for record in records})
    people = {name: Windows.join([record.windows for record in records if record.person == name]) for name in names}
    mae_interval_mmhg, skill_interval = _resample(list(people.values())) if len(people) > 1 else (None, None)

    def score_where(rows: NDArray[np.bool_]) -> Score | None:
        return score_windows(windows.take(rows)) if rows.any() else None

    def bands(values: Floats, edges: Sequence[int], unit: str) -> dict[str, Score]:
        scores = {
            f"{low}-{high} {unit}": score_where((values >= low) & (values < high)) for low, high in pairwise(edges)
        }
        return {name: score for name, score in scores.items() if score is not None}

    return Scoreboard(
        model=model,
        protocol=protocol,
        people=len(people),
        score=score_windows(windows),
        training_mean=None if mean_mmhg is None else measure_errors(np.array(mean_mmhg), windows.truth_mmhg),
        mae_interval_mmhg=mae_interval_mmhg,
        skill_interval=skill_interval,
        grades=_grade([person.scored_mmhg - person.truth_mmhg for person in people.values()]),
        by_person={name: score_windows(part) for name, part in people.items()},
        by_pressure=bands(windows.truth_mmhg[:, 0], _SBP_EDGES_MMHG, "mmHg SBP"),
        by_age=bands(windows.age_s / 60, _AGE_EDGES_MIN, "min"),
        moved=score_where(np.fmax(*np.abs(windows.change_mmhg).T) >= MOVED_MMHG),
        held_grades=_grade([person.held_mmhg - person.truth_mmhg for person in people.values()]),
        cuff_sd_mmhg=cuff_sd_mmhg,
    )


def _resample(people: Sequence[Windows]) -> tuple[list[list[float]], list[list[float]]]:
    """The 95 % ranges of the MAE and of the skill, from drawing as many people again with replacement."""
    sums_mmhg = np.array(
        [[np.abs(mmhg - p.truth_mmhg).sum(axis=0) for mmhg in (p.scored_mmhg, p.held_mmhg)] for p in people]
    )
    draws = np.random.default_rng(0).multinomial(len(people), np.full(len(people), 1 / len(people)), _RESAMPLINGS)
    ours_mmhg, held_mmhg = draws @ sums_mmhg[:, 0], draws @ sums_mmhg[:, 1]
    maes_mmhg = ours_mmhg / (draws @ [len(person) for person in people])[:, None]
    mae, skill = (
        np.percentile(v, (2.5, 97.5), axis=0).round(3).tolist()
        for v in (maes_mmhg, 1 - ours_mmhg / np.maximum(held_mmhg, 1e-9))
    )
    return mae, skill


def _grade(people: Sequence[Floats]) -> Grades:
    """`people` holds each person's errors in mmHg, as rows of SBP and DBP."""
    errors_mmhg = list(np.concatenate(people).T)
    means_mmhg = np.array([person.mean(axis=0) for person in people]).T.tolist()
    return Grades(
        iso_81060_2_criterion_1=list(map(grades.within_criterion_1, errors_mmhg)),
        iso_81060_2_criterion_2=list(map(grades.within_criterion_2, means_mmhg)),
        iso_81060_3=list(map(grades.within_iso_81060_3, errors_mmhg)),
        bhs=list(map(grades.bhs_grade, errors_mmhg)),
        within_5_10_15_percent=np.round(list(map(grades.shares_within_percent, errors_mmhg)), 1).tolist(),
        ieee_1708=list(map(grades.ieee_1708_grade, errors_mmhg)),
        enough_people=len(people) >= grades.MIN_PEOPLE,
    )
