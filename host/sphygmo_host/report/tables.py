"""A scoreboard's tables."""

from collections.abc import Mapping, Sequence

from sphygmo_host.table import Table, pair
from sphygmo_train.data.reference import WINDOW_S, ReferenceKind
from sphygmo_train.scoring.grades import MIN_PEOPLE
from sphygmo_train.scoring.scoreboard import Grades, Scoreboard
from sphygmo_train.scoring.scores import MOVED_MMHG, Errors, Score

_SMOOTHED = "cuff readings smoothed"


def counted(count: int, thing: str, things: str = "") -> str:
    return f"{count} {thing if count == 1 else things or f'{thing}s'}"


def ranges(interval: Sequence[Sequence[float]], digits: int = 2) -> str:
    """A lower pair and an upper one as "0.15 to 0.30 / 0.17 to 0.34"."""
    return " / ".join(f"{low:z.{digits}f} to {high:z.{digits}f}" for low, high in zip(*interval, strict=True))


def baseline_name(board: Scoreboard) -> str:
    return "training mean" if board.score.smoothed is None else "calibration held"


def cuff_words(board: Scoreboard) -> str:
    if board.score.smoothed is None:
        return "with no calibration"
    if board.references == [ReferenceKind.CUFF]:
        return "with the study's cuff"
    return "with a real cuff" if any(board.cuff_sd_mmhg or ()) else "with an ideal cuff"


def _row_name(board: Scoreboard) -> str:
    """What one scored pair is called."""
    if ReferenceKind.CUFF not in board.references:
        return "window"
    return "check" if len(board.references) == 1 else "pair"


def _extent(board: Scoreboard) -> str:
    rows = counted(board.score.windows, name := _row_name(board)) + f" of {WINDOW_S} s" * (name == "window")
    return f"{counted(board.people, 'person', 'people')}, {rows}"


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
    if score.smoothed and score.smoothed_skill:
        rows += [row("calibration held", score.held), row(_SMOOTHED, score.smoothed, pair(score.smoothed_skill, 2))]
    rows += [row("training mean", board.training_mean)] if board.training_mean else []
    title = f"{board.model}, {board.protocol}: {_extent(board)}, coverage {score.coverage:.2f}"
    return Table(title, ("SBP / DBP, mmHg", "MAE", "ME", "SD", "RMSE", "R", "skill"), rows, _summary_notes(board))


def _summary_notes(board: Scoreboard) -> list[str]:
    score, name, baseline = board.score, _row_name(board), baseline_name(board)
    notes = [
        f"The reference is the {' or the '.join(board.references)}.",
        f"A {name} with no answer is scored as the {baseline}.",
        f"Skill is 1 - MAE / MAE of the {baseline}: 0 is no better than that, and 1 is no error.",
    ]
    if beyond := board.beyond_smoothed:
        within = f" (95 % by person: {ranges(beyond.interval_mmhg)})" if beyond.interval_mmhg else ""
        notes.append(
            f"Smoothing needs no pulse. The model's MAE less that one's is {pair(beyond.mae_mmhg, 2)}{within}."
        )
    if score.interval_holds and score.half_width_mmhg:
        notes.append(
            f"The 90 % interval holds the reference in {pair(score.interval_holds, 2)} of the answered {name}s, "
            f"and is +/- {pair(score.half_width_mmhg)} mmHg on average."
        )
    if score.follows:
        holds = f", and the interval holds in {pair(score.holds_after_change, 2)}" if score.holds_after_change else ""
        notes.append(
            f"Of a change of {MOVED_MMHG} mmHg or more, it follows a share of {pair(score.follows, 2)}{holds}."
        )
    if ReferenceKind.CUFF in board.references:
        notes.append("A cuff reading has an error of its own, which is part of every error and change here.")
    return notes


def models_table(boards: Sequence[Scoreboard]) -> Table:
    """Several models, each with its paired difference from the first."""
    first, rows = boards[0], []
    for board in boards:
        score, gap = board.score, board.difference
        differences = (
            [pair(gap.mae_mmhg, 2), ranges(gap.interval_mmhg) if gap.interval_mmhg else ""] if gap else ["", ""]
        )
        rows.append(
            [board.model, f"{score.coverage:.2f}", pair(score.model.mae_mmhg), pair(score.skill, 2), *differences]
        )
    rows.append([baseline_name(first), "", pair(first.score.held.mae_mmhg), "", "", ""])
    if first.score.smoothed and first.score.smoothed_skill:
        rows.append([_SMOOTHED, "", pair(first.score.smoothed.mae_mmhg), pair(first.score.smoothed_skill, 2), "", ""])
    notes = [f"A difference is the MAE less that of {first.model} on the same {_row_name(first)}s; below 0 is better."]
    for board in boards:
        if (score := board.score).interval_holds:
            after = score.holds_after_change and f", and in {pair(score.holds_after_change, 2)} after a change"
            notes.append(f"The 90 % interval of {board.model} holds in {pair(score.interval_holds, 2)}{after or ''}.")
        if board.left_out.keys() != first.left_out.keys():
            shared = board.difference.windows if board.difference else 0
            notes.append(f"{board.model} was scored on {_extent(board)}; its difference is of the {shared} in common.")
    header = ("SBP / DBP, mmHg", "coverage", "MAE", "skill", "difference", "95 % by person")
    return Table(f"Models {first.protocol}: {_extent(first)}", header, rows, notes)


def models_by_test(boards: Sequence[Scoreboard]) -> Table:
    first = boards[0]
    rows = [
        [test, str(score.windows), pair(score.held.mae_mmhg)]
        + [pair(board.by_test[test].model.mae_mmhg) if test in board.by_test else "" for board in boards]
        for test, score in first.by_test.items()
    ]
    header = ("", f"{_row_name(first)}s", baseline_name(first), *(board.model for board in boards))
    return Table(f"MAE by test, {cuff_words(first)}", header, rows)


def grades_table(board: Scoreboard) -> Table:
    """A grade belongs to a study. With too few people, each verdict says that it is only of these errors."""
    few = not board.grades.enough_people
    graded = {board.model: board.grades} | ({baseline_name(board): board.held_grades} if board.held_grades else {})
    limits = ("AAMI / ISO 81060-2, criterion 1", "ISO 81060-2, criterion 2", "ISO 81060-3", "BHS", "IEEE 1708")
    names = [f"{name} (too few people)" if few else name for name in limits]
    names += ["% within 5, 10 and 15 mmHg"]
    rows = list(map(list, zip(names, *map(_verdicts, graded.values()), strict=True)))
    notes = ["These are the standards' limits of error alone, and no clinical claim."]
    if few:
        notes.append(f"No grade is earned here: ISO 81060-2 asks for {MIN_PEOPLE} people, and this is {board.people}.")
    if board.held_grades:
        notes.append(f"A limit that the {baseline_name(board)} also meets says nothing about the model.")
    return Table(f"The errors {cuff_words(board)}, beside the standards' limits", ("SBP / DBP", *graded), rows, notes)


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
    header = ("", f"{_row_name(board)}s", "coverage", "MAE", baseline_name(board), "skill")
    return Table(f"{title}, {cuff_words(board)}", header, rows)


def conditions_table(board: Scoreboard) -> Table:
    scores = board.by_pressure | {f"{age} since calibration": score for age, score in board.by_age.items()}
    moved = {f"moved {MOVED_MMHG} mmHg or more": board.moved} if board.moved else {}
    return _slices_table(board, "By pressure, time and change", scores | moved)


def people_table(board: Scoreboard) -> Table:
    return _slices_table(board, "By person", board.by_person)


def tests_table(board: Scoreboard) -> Table:
    return _slices_table(board, "By test", board.by_test)


def alignments_table(board: Scoreboard) -> Table:
    rows = [
        [name, f"{one.offset_s:z.2f}", f"{one.drift_ppm:z.0f}", f"{one.matched:.2f}"]
        for name, one in board.alignments.items()
    ]
    notes = [
        "The offset is the reference's time at the record's first sample, less the pulse's travel to the sensor.",
        "The drift is how much faster the reference's clock runs, in parts per million.",
    ]
    return Table(
        "References aligned by their beats", ("record", "offset, s", "drift, ppm", "beats matched"), rows, notes
    )


def left_out_table(boards: Sequence[Scoreboard]) -> Table:
    rows = list(dict.fromkeys(row for board in boards for row in board.left_out.items()))
    return Table(f"{counted(len({name for name, _ in rows}), 'record')} left out", ("record", "cause"), rows)
