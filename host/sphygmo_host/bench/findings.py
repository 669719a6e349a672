"""What the bench found on a record besides its score: the device's lines, its delay and the faults."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sphygmo_host.bench.session import Benched
from sphygmo_host.table import Table
from sphygmo_host.verdicts import Check, Limits, check_score
from sphygmo_train.scoring.scores import score_windows


def check_record(name: str, benched: Benched, limits: Limits, cuff_words: str) -> Iterator[Check]:
    """`cuff_words` say which cuff the scores are of, where a report also shows another."""
    lines, delay = benched.lines, benched.delay
    measured: dict[str, float] = {"lines_understood": lines.understood, "lines_not_understood": lines.not_understood}
    found = f"{lines.understood} lines understood, {lines.not_understood} not"
    if delay is not None:
        measured |= {"median_delay_s": delay.median_s, "longest_delay_s": delay.longest_s}
        found += f"; delay {delay.median_s:.2f} s"
    yield Check(name, "device", _device_failure(benched), found, measured)
    if len(benched.windows):
        for check in check_score(name, score_windows(benched.windows), limits):
            yield replace(check, found=check.found + cuff_words, failure=check.failure and check.failure + cuff_words)
    for outcome in benched.outcomes:
        kind, back_s = outcome.fault.kind, outcome.back_after_s
        failure = outcome.failure and f"{kind}: {outcome.failure}"
        if back_s is None:
            yield Check(name, kind, failure)
        else:
            yield Check(name, kind, failure, f"back after {back_s:g} s", {"back_after_s": back_s})


def _device_failure(benched: Benched) -> str | None:
    lines = benched.lines
    if lines.understood:
        never_ok = f"the device gave no pressure; its statuses were {', '.join(lines.statuses)}"
        return benched.failure or (None if "ok" in lines.statuses else never_ok)
    cause = lines_warning(benched) or "the device said nothing"
    return cause if benched.failure is None else f"{benched.failure}; {cause}"


def lines_warning(benched: Benched) -> str | None:
    """The first line is often a greeting, so the last is shown too."""
    lines = benched.lines
    if not (count := lines.not_understood):
        return None
    first, last = lines.first_not_understood, lines.last_not_understood
    words = f"{count} of {count + lines.understood} lines were not understood; the first was {first}"
    return words if last == first else f"{words}, and the last {last}"


def device_table(records: Mapping[str, Benched], speed: float) -> Table:
    rows = [
        [
            name,
            str(benched.lines.understood),
            str(benched.lines.not_understood),
            *([f"{s:.2f}" for s in (benched.delay.median_s, benched.delay.longest_s)] if benched.delay else "--"),
        ]
        for name, benched in records.items()
    ]
    notes = ["The delay is from a sample to the reading that bears its time."]
    if speed != 1:
        notes.append("Away from real time it can come out too long; --speed 1 measures it as it is.")
    header = ("record", "lines understood", "not understood", "median delay, s", "longest, s")
    return Table("The device's readings", header, rows, notes)


def faults_table(name: str, benched: Benched) -> Table:
    rows = [
        [
            outcome.fault.kind,
            str(outcome.fault.start_s),
            ", ".join(outcome.statuses) or "-",
            "never" if outcome.back_after_s is None else f"{outcome.back_after_s:g}",
            outcome.failure or "pass",
        ]
        for outcome in benched.outcomes
    ]
    return Table(f"Faults in {name}", ("fault", "at, s", "statuses", "back after, s", "result"), rows)
