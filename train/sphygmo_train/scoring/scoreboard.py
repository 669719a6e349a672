"""Everything that is said about one model's errors on a set of records."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphygmo_train.data.reference import Floats
from sphygmo_train.scoring import grades
from sphygmo_train.scoring.scores import Errors, Score, Windows, measure_errors, score_windows

MOVED_MMHG = 10
_RESAMPLINGS = 2000
_SBP_EDGES_MMHG = (0, 90, 120, 140, 160, 300)
_AGE_EDGES_MIN = (0, 2, 5, 10, 15, 60, 240, 24 * 60)


@dataclass(frozen=True)
class ScoredRecord:
    name: str
    person: str
    windows: Windows


@dataclass(frozen=True)
class Grades:
    """Each is a pair: SBP, DBP. True means within that standard's limits of error, no more."""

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
    """95 %, from resampling people: the lower pair, then the upper. Likewise `skill_interval`."""
    skill_interval: list[list[float]] | None
    grades: Grades
    by_person: dict[str, Score]
    by_pressure: dict[str, Score]
    by_age: dict[str, Score]
    moved: Score | None
    """Where SBP or DBP is 10 mmHg or more from the calibration."""


def make_scoreboard(
    model: str, protocol: str, records: Sequence[ScoredRecord], mean_mmhg: Sequence[float] | None
) -> Scoreboard:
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

    moved = (np.abs(windows.truth_mmhg - windows.held_mmhg) >= MOVED_MMHG).any(axis=1) & ~np.isnan(windows.age_s)
    return Scoreboard(
        model=model,
        protocol=protocol,
        people=len(people),
        score=score_windows(windows),
        training_mean=None if mean_mmhg is None else measure_errors(np.array(mean_mmhg), windows.truth_mmhg),
        mae_interval_mmhg=mae_interval_mmhg,
        skill_interval=skill_interval,
        grades=_grade(windows, list(people.values())),
        by_person={name: score_windows(part) for name, part in people.items()},
        by_pressure=bands(windows.truth_mmhg[:, 0], _SBP_EDGES_MMHG, "mmHg SBP"),
        by_age=bands(windows.age_s / 60, _AGE_EDGES_MIN, "min"),
        moved=score_where(moved),
    )


def _resample(people: Sequence[Windows]) -> tuple[list[list[float]], list[list[float]]]:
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


def _grade(windows: Windows, people: Sequence[Windows]) -> Grades:
    errors_mmhg = list((windows.scored_mmhg - windows.truth_mmhg).T)
    means_mmhg = np.array([(person.scored_mmhg - person.truth_mmhg).mean(axis=0) for person in people]).T.tolist()
    return Grades(
        iso_81060_2_criterion_1=list(map(grades.within_criterion_1, errors_mmhg)),
        iso_81060_2_criterion_2=list(map(grades.within_criterion_2, means_mmhg)),
        iso_81060_3=list(map(grades.within_iso_81060_3, errors_mmhg)),
        bhs=list(map(grades.bhs_grade, errors_mmhg)),
        within_5_10_15_percent=np.round(list(map(grades.shares_within_percent, errors_mmhg)), 1).tolist(),
        ieee_1708=list(map(grades.ieee_1708_grade, errors_mmhg)),
        enough_people=len(people) >= grades.MIN_PEOPLE,
    )
