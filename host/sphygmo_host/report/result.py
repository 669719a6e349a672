"""The one result of `bench` or `evaluate`. The terminal, the page and the JSON are all made from it."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from sphygmo_host.report import tables
from sphygmo_host.table import Table, pair
from sphygmo_host.verdicts import Check, checks_table
from sphygmo_train.scoring.scoreboard import Difference, Scoreboard, ScoredRecord

FORMAT_VERSION = 1
_LISTED, _PRINTED_PEOPLE = 5, 12


@dataclass(frozen=True)
class Run:
    """One model's scores with one cuff, and the records behind them."""

    board: Scoreboard
    records: Sequence[ScoredRecord]

    @property
    def subject(self) -> str:
        """What a check of these scores is said to be of."""
        return f"{self.board.model} {tables.cuff_words(self.board)}"


@dataclass(frozen=True)
class ModelResult:
    run: Run
    with_real_cuff: Run | None = None
    """The same records again, if `run` had an ideal cuff and both were scored."""

    @property
    def headline(self) -> Run:
        """What every table and plot shows, unless its title says otherwise."""
        return self.with_real_cuff or self.run


@dataclass(frozen=True)
class Result:
    command: str
    models: Sequence[ModelResult]
    """There are none if nothing could be scored. Several are set side by side, against the first."""
    checks: Sequence[Check] = ()
    details: Sequence[Table] = ()
    """Tables that only this command has, such as the bench's faults."""
    warnings: Sequence[str] = ()

    @property
    def failures(self) -> list[str]:
        return [f"{check.record}: {check.failure}" for check in self.checks if check.failure]

    @property
    def all_warnings(self) -> list[str]:
        own = (warning for model in self.models for warning in model.headline.board.warnings)
        return list(dict.fromkeys([*self.warnings, *own]))

    def verdict(self) -> list[str]:
        """Whether the checks passed, and whether each model is better than doing without it."""
        lines = [f"Passed: {tables.counted(len(self.checks), 'check')}."] if self.checks else []
        if failures := self.failures:
            lines = [f"FAILED: {len(failures)} of {tables.counted(len(self.checks), 'check')}.", *shortened(failures)]
        for board in (model.headline.board for model in self.models):
            lines.append(_against_baseline(board))
            lines += [_against_model(board.model, board.difference)] if board.difference else []
        return lines

    def main_tables(self) -> list[Table]:
        boards = [model.headline.board for model in self.models]
        shown = [checks_table(self.checks)] if self.checks else []
        if len(boards) > 1:
            shown += [tables.models_table(boards), *([tables.models_by_test(boards)] if boards[0].by_test else [])]
        elif boards:
            [model], [board] = self.models, boards
            shown += [tables.summary_table(board), *([tables.tests_table(board)] if board.by_test else [])]
            shown += [tables.grades_table(board), tables.conditions_table(board)]
            shown += [tables.summary_table(model.run.board)] if model.with_real_cuff else []
        return [*shown, *self.details]

    def long_tables(self) -> list[Table]:
        """Those that have a row for each person or record."""
        boards = [model.headline.board for model in self.models]
        shown = [tables.people_table(board) for board in boards if len(boards) == 1 and board.people > 1]
        shown += [tables.alignments_table(board) for board in boards[:1] if board.alignments]
        return shown + ([tables.left_out_table(boards)] if any(board.left_out for board in boards) else [])

    def text(self) -> str:
        """For a terminal. The warnings were printed as they arose."""
        shown = [*self.main_tables(), *(table.first_rows(_PRINTED_PEOPLE) for table in self.long_tables())]
        return "\n".join([*self.verdict(), "", *map(str, shown)])

    def json_of(self, model: ModelResult) -> str:
        """The top level is of `model.run`, and "real_cuff" holds the same fields for the other, if there is one."""
        real = model.with_real_cuff.board if model.with_real_cuff else None
        board = replace(model.run.board, real_cuff=real, warnings=self.all_warnings)
        outcome = {"verdict": self.verdict(), "passed": not self.failures, "checks": list(map(asdict, self.checks))}
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(board), **outcome})


def shortened(lines: Sequence[str]) -> list[str]:
    return [*lines[:_LISTED], f"and {len(lines) - _LISTED} more"] if len(lines) > _LISTED + 1 else list(lines)


def _against_baseline(board: Scoreboard) -> str:
    score, baseline = board.score, tables.baseline_name(board)
    said = (
        f"{board.model} errs by {pair(score.model.mae_mmhg)} mmHg {tables.cuff_words(board)}, and the {baseline} by "
        f"{pair(score.held.mae_mmhg)}, at a coverage of {score.coverage:.2f}."
    )
    if board.skill_interval is None:
        return said
    lower, upper = ([-skill for skill in end] for end in reversed(board.skill_interval))
    return f"{said} It is {_better_or_worse(lower, upper)}."


def _against_model(name: str, difference: Difference) -> str:
    said = f"{name}'s error less {difference.against}'s is {pair(difference.mae_mmhg, 2)} mmHg"
    if difference.interval_mmhg is None:
        return f"{said}; one person cannot show which is better."
    ranges = tables.ranges(difference.interval_mmhg)
    return f"{said} (95 % by person: {ranges}). It is {_better_or_worse(*difference.interval_mmhg)}."


def _better_or_worse(lower: Sequence[float], upper: Sequence[float]) -> str:
    """From the 95 % range of how much larger the error is, in SBP and in DBP."""
    sides = zip(lower, upper, strict=True)
    sbp, dbp = ("better" if high < 0 else "worse" if low > 0 else "not shown to be better" for low, high in sides)
    return sbp if sbp == dbp else f"{sbp} in SBP, and {dbp} in DBP"
