"""The bench's limits, as checks that pass or fail, and as JUnit XML."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from sphygmo_host.bench.faults import FaultOutcome
from sphygmo_host.table import Table, pair
from sphygmo_train.scoring.scores import Score


@dataclass(frozen=True)
class Limits:
    max_mae_mmhg: float | None = None
    min_coverage: float | None = None
    min_skill: float | None = None


@dataclass(frozen=True)
class Check:
    record: str
    name: str
    failure: str | None


def check_record(record: str, score: Score, outcomes: Sequence[FaultOutcome], limits: Limits) -> Iterator[Check]:
    """A limit on MAE or skill holds for both SBP and DBP."""
    yield Check(record, "readings", None if score.coverage else "no pressure was read")
    if limits.max_mae_mmhg is not None:
        over = max(score.model.mae_mmhg) > limits.max_mae_mmhg
        yield Check(
            record, "MAE", f"MAE {pair(score.model.mae_mmhg, 2)} is over {limits.max_mae_mmhg:g} mmHg" if over else None
        )
    if limits.min_coverage is not None:
        under = score.coverage < limits.min_coverage
        yield Check(
            record, "coverage", f"coverage {score.coverage:.2f} is under {limits.min_coverage:g}" if under else None
        )
    if limits.min_skill is not None:
        under = min(score.skill) < limits.min_skill
        yield Check(record, "skill", f"skill {pair(score.skill, 2)} is under {limits.min_skill:g}" if under else None)
    for outcome in outcomes:
        yield Check(record, outcome.fault.kind, outcome.failure and f"{outcome.fault.kind}: {outcome.failure}")


def faults_table(record: str, outcomes: Sequence[FaultOutcome]) -> Table:
    rows = [
        [
            o.fault.kind,
            str(o.fault.start_s),
            ", ".join(o.statuses) or "ok",
            "never" if o.back_after_s is None else f"{o.back_after_s:g}",
            o.failure or "pass",
        ]
        for o in outcomes
    ]
    return Table(f"Faults in {record}", ("fault", "at, s", "statuses", "back after, s", "result"), rows)


def junit_xml(checks: Sequence[Check]) -> str:
    failures = sum(check.failure is not None for check in checks)
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        suites, "testsuite", name="sphygmo bench", tests=str(len(checks)), failures=str(failures)
    )
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname=check.record, name=str(check.name))
        if check.failure is not None:
            ElementTree.SubElement(case, "failure", message=check.failure)
    return ElementTree.tostring(suites, encoding="unicode", xml_declaration=True) + "\n"
