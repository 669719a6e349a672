"""A scoreboard's tables."""

from collections.abc import Mapping, Sequence

from sphygmo_host.table import Table, pair
from sphygmo_train.data.reference import WINDOW_S
from sphygmo_train.scoring.grades import MIN_PEOPLE
from sphygmo_train.scoring.scoreboard import MOVED_MMHG, Scoreboard
from sphygmo_train.scoring.scores import Errors, Score


def _baseline_name(board: Scoreboard) -> str:
    return "calibration held" if board.by_age else "training mean"


def summary_table(board: Scoreboard) -> Table:
    def row(name: str, errors: Errors, skill: str = "") -> list[str]:
        return [
            name,
            *map(pair, (errors.mae_mmhg, errors.me_mmhg, errors.sd_mmhg, errors.rmse_mmhg)),
            pair(errors.r, 2),
            skill,
        ]

    score = board.score
    rows = [row(board.model, score.model, pair(score.skill, 2))]
    if board.mae_interval_mmhg and board.skill_interval:
        for name, maes_mmhg, skill in zip(("from", "to"), board.mae_interval_mmhg, board.skill_interval, strict=True):
            rows.append([f"  95 % by person, {name}", pair(maes_mmhg), "", "", "", "", pair(skill, 2)])
    rows += [row("calibration held", score.held)] if board.by_age else []
    rows += [row("training mean", board.training_mean)] if board.training_mean else []
    holds = f"; the 90 % interval holds the truth in {pair(score.interval_holds, 2)}" if score.interval_holds else ""
    people = f"{board.people} {'person' if board.people == 1 else 'people'}"
    extent = f"{people}, {score.windows} windows of {WINDOW_S} s, coverage {score.coverage:.2f}"
    title = f"{board.model}, {board.protocol}: {extent}{holds}"
    return Table(title, ("SBP / DBP, mmHg", "MAE", "ME", "SD", "RMSE", "R", "skill"), rows)


def grades_table(board: Scoreboard) -> Table:
    def within(verdicts: Sequence[bool]) -> list[str]:
        return ["within" if verdict else "outside" for verdict in verdicts]

    grades = board.grades
    shares = ["{:.0f}, {:.0f}, {:.0f} %".format(*percent) for percent in grades.within_5_10_15_percent]
    rows = [
        ["AAMI / ISO 81060-2, criterion 1", *within(grades.iso_81060_2_criterion_1)],
        ["ISO 81060-2, criterion 2", *within(grades.iso_81060_2_criterion_2)],
        ["ISO 81060-3", *within(grades.iso_81060_3)],
        [
            "BHS (within 5, 10, 15 mmHg)",
            *(f"{grade} ({share})" for grade, share in zip(grades.bhs, shares, strict=True)),
        ],
        ["IEEE 1708", *grades.ieee_1708],
    ]
    few = "" if grades.enough_people else f"; ISO 81060-2 also asks for {MIN_PEOPLE} people"
    return Table(f"Limits of error only, and no clinical claim{few}", ("limits of", "SBP", "DBP"), rows)


def _slices_table(board: Scoreboard, title: str, scores: Mapping[str, Score]) -> Table:
    rows = [
        [name, str(s.windows), f"{s.coverage:.2f}", pair(s.model.mae_mmhg), pair(s.held.mae_mmhg), pair(s.skill, 2)]
        for name, s in scores.items()
    ]
    return Table(title, ("", "windows", "coverage", "MAE", _baseline_name(board), "skill"), rows)


def conditions_table(board: Scoreboard) -> Table:
    scores = board.by_pressure | {f"{age} since calibration": score for age, score in board.by_age.items()}
    moved = {f"moved {MOVED_MMHG} mmHg or more": board.moved} if board.moved else {}
    return _slices_table(board, "By pressure, time and change", scores | moved)


def people_table(board: Scoreboard) -> Table:
    return _slices_table(board, "By person", board.by_person)
