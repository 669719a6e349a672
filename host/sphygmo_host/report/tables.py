"""A scoreboard's tables."""

from collections.abc import Mapping

from sphygmo_host.table import Table, pair
from sphygmo_train.data.reference import WINDOW_S
from sphygmo_train.scoring.grades import MIN_PEOPLE
from sphygmo_train.scoring.scoreboard import MOVED_MMHG, Grades, Scoreboard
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
    people = f"{board.people} {'person' if board.people == 1 else 'people'}"
    extent = f"{people}, {score.windows} windows of {WINDOW_S} s, coverage {score.coverage:.2f}"
    title = f"{board.model}, {board.protocol}: {extent}"
    return Table(title, ("SBP / DBP, mmHg", "MAE", "ME", "SD", "RMSE", "R", "skill"), rows, _summary_notes(board))


def _summary_notes(board: Scoreboard) -> list[str]:
    score = board.score
    notes = [f"Skill is 1 - MAE / MAE of the {_baseline_name(board)}: 0 is no better than that, and 1 is no error."]
    if score.interval_holds and score.half_width_mmhg:
        notes.append(
            f"The 90 % interval holds the truth in {pair(score.interval_holds, 2)} of the answered windows, "
            f"and is +/- {pair(score.half_width_mmhg)} mmHg on average."
        )
    if score.follows:
        notes.append(f"Of a change of {MOVED_MMHG} mmHg or more, it follows a share of {pair(score.follows, 2)}.")
    return notes


def grades_table(board: Scoreboard) -> Table:
    """A grade belongs to a study. With too few people, each verdict says that it is only of these errors."""
    few = not board.grades.enough_people
    graded = {board.model: board.grades} | ({_baseline_name(board): board.held_grades} if board.held_grades else {})
    limits = ("AAMI / ISO 81060-2, criterion 1", "ISO 81060-2, criterion 2", "ISO 81060-3", "BHS", "IEEE 1708")
    names = [f"{name} (too few people)" if few else name for name in limits]
    names += ["% within 5, 10 and 15 mmHg"]
    rows = list(map(list, zip(names, *map(_verdicts, graded.values()), strict=True)))
    notes = ["These are the standards' limits of error alone, and no clinical claim."]
    if few:
        notes.append(f"No grade is earned here: ISO 81060-2 asks for {MIN_PEOPLE} people, and this is {board.people}.")
    if board.held_grades:
        notes.append(f"A limit that the {_baseline_name(board)} also meets says nothing about the model.")
    return Table("The errors beside the standards' limits", ("SBP / DBP", *graded), rows, notes)


def _verdicts(grades: Grades) -> list[str]:
    standards = (grades.iso_81060_2_criterion_1, grades.iso_81060_2_criterion_2, grades.iso_81060_3)
    within = [["within" if verdict else "outside" for verdict in verdicts] for verdicts in standards]
    shares = ["{:.0f}, {:.0f}, {:.0f}".format(*percent) for percent in grades.within_5_10_15_percent]
    return [" / ".join(both) for both in (*within, grades.bhs, grades.ieee_1708, shares)]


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
