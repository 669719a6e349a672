"""Everything that is said about one model's errors on a set of records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphygmo_train.data.alignment import Alignment
from sphygmo_train.data.reference import Floats, ReferenceKind
from sphygmo_train.scoring import grades
from sphygmo_train.scoring.scores import MOVED_MMHG as MOVED_MMHG
from sphygmo_train.scoring.scores import Errors, Score, measure_errors, score_windows
from sphygmo_train.scoring.windows import Windows

_RESAMPLINGS, _AT_ONCE = 2000, 100
_SBP_EDGES_MMHG = (0, 90, 120, 140, 160, 300)
_AGE_EDGES_MIN, _AGE_EDGES_DAYS = (0, 2, 5, 10, 15, 60, 240, 24 * 60), (1, 7, 30, 90, 365, 3650)


@dataclass(frozen=True)
class ScoredRecord:
    """One record's readings, lined up with its reference."""

    name: str
    person: str
    windows: Windows
    reference: ReferenceKind = ReferenceKind.ARTERIAL
    test: str = ""
    alignment: Alignment | None = None


@dataclass(frozen=True)
class Difference:
    """A model's MAE less another's, on the same windows. Below zero, the model is the better."""

    against: str
    people: int
    windows: int
    mae_mmhg: list[float]
    interval_mmhg: list[list[float]] | None
    """The 95 % range when people are resampled: the lower pair, then the upper. One person gives none."""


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
    references: list[str] = field(default_factory=list)
    """The kinds of reference among the records."""
    by_test: dict[str, Score] = field(default_factory=dict)
    alignments: dict[str, Alignment] = field(default_factory=dict)
    """By record, for the references that came from another clock."""
    beyond_smoothed: Difference | None = None
    """Against the cuff readings smoothed: what the pulse adds."""
    difference: Difference | None = None
    """Against the first model, when several were scored."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Each record that could not be scored, with the cause."""
    warnings: list[str] = field(default_factory=list)


def make_scoreboard(
    model: str,
    protocol: str,
    records: Sequence[ScoredRecord],
    mean_mmhg: Sequence[float] | None,
    cuff_sd_mmhg: tuple[float, float] | None = None,
) -> Scoreboard:
    """Score all the records together, and then by person, pressure, age of the calibration and size of the change."""
    windows = Windows.join([record.windows for record in records])
    people, score = grouped(records, lambda record: record.person), score_windows(windows)
    counts = np.array([[len(person)] for person in people.values()])
    ours_mmhg, held_mmhg, smoothed_mmhg = (
        np.array([_error_sums_mmhg(person, getattr(person, name)) for person in people.values()])
        for name in ("scored_mmhg", "held_mmhg", "smoothed_mmhg")
    )
    tests = grouped(records, lambda record: record.test or "no label") if any(r.test for r in records) else {}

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
        score=score,
        training_mean=None if mean_mmhg is None else measure_errors(np.array(mean_mmhg), windows.truth_mmhg),
        mae_interval_mmhg=_ratio_interval(ours_mmhg, counts),
        skill_interval=_ratio_interval(held_mmhg - ours_mmhg, held_mmhg),
        grades=_grade([person.scored_mmhg - person.truth_mmhg for person in people.values()]),
        by_person={name: score_windows(part) for name, part in people.items()},
        by_pressure=bands(windows.truth_mmhg[:, 0], _SBP_EDGES_MMHG, "mmHg SBP"),
        by_age=bands(windows.age_s / 60, _AGE_EDGES_MIN, "min")
        | bands(windows.age_s / 86_400, _AGE_EDGES_DAYS, "days"),
        moved=score_where(np.fmax(*np.abs(windows.change_mmhg).T) >= MOVED_MMHG),
        held_grades=_grade([person.held_mmhg - person.truth_mmhg for person in people.values()]),
        cuff_sd_mmhg=cuff_sd_mmhg,
        references=sorted({record.reference.value for record in records}),
        by_test={name: score_windows(part) for name, part in tests.items()},
        alignments={record.name: record.alignment for record in records if record.alignment},
        beyond_smoothed=_difference("cuff readings smoothed", ours_mmhg - smoothed_mmhg, counts)
        if score.smoothed
        else None,
    )


def grouped(records: Sequence[ScoredRecord], key: Callable[[ScoredRecord], str]) -> dict[str, Windows]:
    parts: dict[str, list[Windows]] = {}
    for record in records:
        parts.setdefault(key(record), []).append(record.windows)
    return {name: Windows.join(parts[name]) for name in sorted(parts)}


def compare_models(ours: Sequence[ScoredRecord], theirs: Sequence[ScoredRecord], their_name: str) -> Difference | None:
    """The paired difference on the records that both models were scored on, if there are any."""
    shared = {(r.name, len(r.windows)) for r in ours} & {(r.name, len(r.windows)) for r in theirs}
    our_people, their_people = (
        grouped([r for r in records if (r.name, len(r.windows)) in shared], lambda record: record.person).values()
        for records in (ours, theirs)
    )
    gaps_mmhg = [
        _error_sums_mmhg(one, one.scored_mmhg) - _error_sums_mmhg(other, other.scored_mmhg)
        for one, other in zip(our_people, their_people, strict=True)
    ]
    return _difference(their_name, np.array(gaps_mmhg), np.array([[len(p)] for p in our_people])) if shared else None


def _error_sums_mmhg(windows: Windows, said_mmhg: Floats) -> Floats:
    return np.asarray(np.abs(said_mmhg - windows.truth_mmhg).sum(axis=0))


def _difference(against: str, gaps_mmhg: Floats, counts: Floats) -> Difference:
    """For each person, `gaps_mmhg` has how much larger the sum of the errors is, and `counts` their number."""
    mae_mmhg = (gaps_mmhg.sum(axis=0) / counts.sum()).round(3).tolist()
    return Difference(against, len(counts), int(counts.sum()), mae_mmhg, _ratio_interval(gaps_mmhg, counts))


def _ratio_interval(above: Floats, below: Floats) -> list[list[float]] | None:
    """The 95 % range of the ratio of two sums over people, from drawing as many people again with replacement."""
    if (people := len(above)) < 2:
        return None
    rng, ratios = np.random.default_rng(0), []
    for _ in range(_RESAMPLINGS // _AT_ONCE):
        draws = rng.multinomial(people, np.full(people, 1 / people), _AT_ONCE)
        ratios.append(draws @ above / np.maximum(draws @ below, 1e-9))
    interval: list[list[float]] = np.percentile(np.vstack(ratios), (2.5, 97.5), axis=0).round(3).tolist()
    return interval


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
