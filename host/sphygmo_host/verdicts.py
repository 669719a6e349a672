"""The limits that `bench` and `evaluate` hold a score to, as checks that pass or fail, and as JUnit XML."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.files import read_capped
from sphygmo_edge.schema import build
from sphygmo_host.table import Table, pair

if TYPE_CHECKING:
    from sphygmo_train.scoring.scores import Score

IMPLIED_MIN_COVERAGE = 0.5
"""A window without an answer is scored as the calibration held, which is often close. So a dead sensor would meet a
limit on the error, and any such limit brings this one with it."""
MAX_COVERAGE_LOSS = 0.05
_MAX_SCORES_BYTES = 50_000_000
_OTHER_BASELINE = "same records"
_NO_PRESSURE = "no pressure was read"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class EarlierScore:
    """What a new run is compared with, from an earlier run's scores.json. Pairs are of SBP and DBP."""

    mae_mmhg: tuple[float, ...]
    held_mae_mmhg: tuple[float, ...]
    coverage: float
    windows: int


def read_earlier_score(path: Path) -> EarlierScore:
    content = read_capped(path, _MAX_SCORES_BYTES)
    try:
        score = json.loads(content)["score"]
        found = {"mae_mmhg": score["model"]["mae_mmhg"], "held_mae_mmhg": score["held"]["mae_mmhg"]}
        earlier = build(EarlierScore, found | {name: score[name] for name in ("coverage", "windows")}, str(path))
        if len(earlier.mae_mmhg) == len(earlier.held_mae_mmhg) == 2:
            return earlier
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise InputError(f"{path} cannot be a baseline: give the scores.json that --report writes")


@dataclass(frozen=True)
class Limits:
    """A limit on the error or the skill holds for both SBP and DBP."""

    max_mae_mmhg: float | None = None
    min_coverage: float | None = None
    min_skill: float | None = None
    baseline: EarlierScore | None = None
    max_regression_mmhg: float | None = None

    def __post_init__(self) -> None:
        limits = (self.max_mae_mmhg, self.min_coverage, self.min_skill, self.max_regression_mmhg)
        if any(limit is not None and math.isnan(limit) for limit in limits):
            raise InputError("a limit must be a number, since nothing fails against NaN")
        if self.max_regression_mmhg is not None and self.baseline is None:
            raise InputError("--max-regression needs --baseline, the scores.json of an earlier run")


@dataclass(frozen=True)
class Check:
    record: str
    """What was checked: a record, a device or a model."""
    name: str
    failure: str | None
    found: str = ""
    """In words, what was measured and what the limit is."""
    measured: Mapping[str, float] = field(default_factory=dict)


def _both(name: str, values: Sequence[float]) -> dict[str, float]:
    return {f"sbp_{name}": values[0], f"dbp_{name}": values[1]}


def check_score(subject: str, score: "Score", limits: Limits) -> Iterator[Check]:
    """The checks of one score against the fixed limits. The first, that there was a pressure, carries every figure.

    Without any pressure, the error and the skill are only those of the calibration held, so they are not shown.
    """

    def check(name: str, shown: str, side: str, limit: str, fails: bool, measured: Mapping[str, float]) -> Check:
        failure = f"{name} {shown} is {side} {limit}" if fails else None
        return Check(subject, name, failure, f"{shown}, limit {limit}", measured)

    mae, skill = _both("mae_mmhg", score.model.mae_mmhg), _both("skill", score.skill)
    coverage = {"coverage": score.coverage}
    context = _both("held_mae_mmhg", score.held.mae_mmhg) | coverage | {"windows": score.windows}
    if score.coverage:
        found = f"MAE {pair(score.model.mae_mmhg, 2)} mmHg, coverage {score.coverage:.2f}"
        yield Check(subject, "readings", None, found, mae | skill | context)
    else:
        yield Check(subject, "readings", _NO_PRESSURE, "coverage 0.00", context)
    if (most := limits.max_mae_mmhg) is not None:
        over = max(score.model.mae_mmhg) > most
        judged = check("MAE", pair(score.model.mae_mmhg, 2), "over", f"{most:g} mmHg", over, mae)
        yield judged if score.coverage else Check(subject, "MAE", _NO_PRESSURE)
    least = limits.min_coverage
    if least is None and (limits.max_mae_mmhg is not None or limits.min_skill is not None):
        least = IMPLIED_MIN_COVERAGE
    if least is not None:
        yield check("coverage", f"{score.coverage:.2f}", "under", f"{least:g}", score.coverage < least, coverage)
    if (least := limits.min_skill) is not None:
        judged = check("skill", pair(score.skill, 2), "under", f"{least:g}", min(score.skill) < least, skill)
        yield judged if score.coverage else Check(subject, "skill", _NO_PRESSURE)


def check_regression(subject: str, score: "Score", limits: Limits, same_calibrations: bool = True) -> Iterator[Check]:
    """The checks of a whole run against the baseline, if there is one.

    Two runs on the same records have the same windows, and the same error of the calibration held. That is not so if
    the device measured its own calibrations, which `same_calibrations` must then say.
    """
    if (before := limits.baseline) is None:
        return
    held_moved_mmhg = max(abs(a - b) for a, b in zip(score.held.mae_mmhg, before.held_mae_mmhg, strict=True))
    if same_calibrations and (score.windows != before.windows or held_moved_mmhg > 0.01):
        mismatch = (
            f"the baseline is of other records or calibrations: it has {before.windows} windows in which the "
            f"calibration held errs by {pair(before.held_mae_mmhg, 2)} mmHg, and this run has {score.windows} "
            f"and {pair(score.held.mae_mmhg, 2)}"
        )
        yield Check(subject, _OTHER_BASELINE, mismatch)
        return
    most_mmhg = limits.max_regression_mmhg or 0.0
    rises_mmhg = [round(now - then, 3) for now, then in zip(score.model.mae_mmhg, before.mae_mmhg, strict=True)]
    found = f"{pair(before.mae_mmhg, 2)} to {pair(score.model.mae_mmhg, 2)} mmHg, and may rise by {most_mmhg:g}"
    failure = f"regression: the MAE went from {found}" if max(rises_mmhg) > most_mmhg else None
    yield Check(subject, "regression of MAE", failure, found, _both("regression_mmhg", rises_mmhg))
    loss = round(before.coverage - score.coverage, 3)
    found = f"{before.coverage:.2f} to {score.coverage:.2f}, and may fall by {MAX_COVERAGE_LOSS:g}"
    failure = f"regression: the coverage went from {found}" if loss > MAX_COVERAGE_LOSS else None
    yield Check(subject, "regression of coverage", failure, found, {"coverage_loss": loss})


def checks_table(checks: Sequence[Check]) -> Table:
    rows = [[c.record, c.name, "FAIL" if c.failure else "pass", c.failure or c.found] for c in checks]
    return Table("Checks", ("of", "check", "result", "found"), rows)


def raise_if_failed(checks: Sequence[Check]) -> None:
    """End the command with exit code 1, or with 2 for a baseline that cannot be compared."""
    if mismatch := next((check for check in checks if check.name == _OTHER_BASELINE), None):
        raise InputError(mismatch.failure)
    if failed := [check for check in checks if check.failure]:
        raise Refusal(f"{len(failed)} of {len(checks)} checks failed; first, {failed[0].record}: {failed[0].failure}")


def junit_xml(suite_name: str, checks: Sequence[Check]) -> str:
    """Each check is a test case. Its figures are properties, and also its output, since not every CI shows those."""
    failures = sum(check.failure is not None for check in checks)
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(suites, "testsuite", name=suite_name, tests=str(len(checks)), failures=str(failures))
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname=check.record, name=str(check.name))
        if check.measured:
            properties = ElementTree.SubElement(case, "properties")
            for name, value in check.measured.items():
                ElementTree.SubElement(properties, "property", name=name, value=str(value))
        if check.failure is not None:
            ElementTree.SubElement(case, "failure", message=check.failure)
        if check.found:
            ElementTree.SubElement(case, "system-out").text = check.found
    ElementTree.indent(suites)
    return (
        _NOT_XML.sub("?", '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(suites, "unicode")) + "\n"
    )


def trained_on_words(
    model: str, trained_on: Iterable[str], scored: Iterable[tuple[str, str]]
) -> tuple[str, str] | None:
    """A remark for a score's title and a warning, if the model has seen any of the people who are scored.

    `scored` has each record's person and its file's name, since a model's card may know a person by either.
    """
    known = set(trained_on)
    if not (seen := {person for person, name in scored if {person, name} & known}):
        return None
    remark = f"trained on {len(seen)} of the people scored"
    return remark, f"{model} was {remark}, so this flatters it"
