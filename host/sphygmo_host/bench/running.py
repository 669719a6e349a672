"""A whole run of the bench: every record, the checks, and the files that it leaves."""

import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.inference.bundle import SHIPPED_FOLDER, load_bundle
from sphygmo_edge.inference.manifest import Manifest
from sphygmo_edge.logs.roles import Hints
from sphygmo_host.bench import findings
from sphygmo_host.bench.people import find_people
from sphygmo_host.bench.plan import BenchPlan
from sphygmo_host.bench.session import Benched, Say, bench_record, replay_with_real_cuff
from sphygmo_host.bench.streamed_record import StreamedRecord
from sphygmo_host.report import page, tables
from sphygmo_host.verdicts import Check, Limits, check_regression, checks_table, junit_xml
from sphygmo_train.readers.opening import open_signals
from sphygmo_train.scoring.evaluation import recorded_mean_mmhg
from sphygmo_train.scoring.scoreboard import Scoreboard, ScoredRecord, make_scoreboard

FORMAT_VERSION = 1
_LIST_NAME = "bench.json"
_REPORT_NAMES = ("report.html", "scores.json", "scores-real-cuff.json")


@dataclass(frozen=True)
class Outputs:
    """Where a run's words and files go."""

    say: Say
    warn: Say
    report: Path | None = None
    junit: Path | None = None


@dataclass(frozen=True)
class Run:
    checks: list[Check]
    board: Scoreboard | None
    """`None` if no record could be scored."""
    records: dict[str, Benched]


def open_records(
    paths: Sequence[Path], plan: BenchPlan, hints: Hints, cell: int | None, warn: Say
) -> dict[str, StreamedRecord]:
    """Each record under a name of its own. All are opened before any is played, so that a bad one wastes no time."""
    records: dict[str, StreamedRecord] = {}
    for path in paths:
        record = StreamedRecord(file := open_signals(path, hints, cell))
        manifest = plan.bundle and plan.bundle.manifest
        if manifest and (lacking := set(manifest.signals) - {channel.signal for channel in record.channels}):
            raise InputError(f"record {record.name} has no {min(lacking).upper()}, which model {manifest.name} needs")
        for note in file.notes:
            warn(note)
        name = record.name
        while name in records:
            name += f"-{len(records) + 1}"
        records[name] = record
    return records


def run_records(
    paths: Sequence[Path], plan: BenchPlan, limits: Limits, outputs: Outputs, hints: Hints, cell: int | None = None
) -> Run:
    records = open_records(paths, plan, hints, cell, outputs.warn)
    people = {name: person or records[name].name for name, person in zip(records, find_people(paths), strict=True)}
    benched: dict[str, Benched] = {}
    with tempfile.TemporaryDirectory() as folder:
        readings = {name: Path(folder) / f"{name}.jsonl" for name in records}
        for name, record in records.items():
            benched[name] = bench_record(record, plan, readings[name], outputs.say)
            if warning := findings.lines_warning(benched[name]):
                outputs.warn(f"warning: {name}: {warning}")
        checks = [check for name, one in benched.items() for check in findings.check_record(name, one, limits)]
        scored = [ScoredRecord(name, people[name], one.windows) for name, one in benched.items() if len(one.windows)]
        model, manifest = _model_that_ran(plan, benched.values())
        remarks = ["with faults"] * bool(plan.faults)
        if manifest and (
            seen := {people[n] for n in records if {people[n], records[n].name} & {*manifest.training.people}}
        ):
            remarks.append(f"trained on {len(seen)} of the people scored")
            outputs.warn(f"warning: {model} was {remarks[-1]}, so this flatters it")
        mean_mmhg = recorded_mean_mmhg(manifest) if manifest else None
        board = real = None
        if scored:
            protocol = ", ".join([_protocol(plan, plan.cuff_sd_mmhg), *remarks])
            board = make_scoreboard(model, protocol, scored, mean_mmhg, plan.cuff_sd_mmhg)
            checks += check_regression(plan.device.name, board.score, limits, not plan.simulated_cuff)
        if plan.scores_both_cuffs and plan.bundle and not any(one.failure for one in benched.values()):
            replayed = [
                ScoredRecord(name, people[name], replay_with_real_cuff(record, plan.bundle, plan.every_min))
                for name, record in records.items()
            ]
            protocol = ", ".join([_protocol(plan, REAL_CUFF_SD_MMHG), "replayed without the wire", *remarks])
            real = make_scoreboard(model, protocol, replayed, mean_mmhg, REAL_CUFF_SD_MMHG)
        if outputs.junit is not None:
            write_atomically(outputs.junit, junit_xml("sphygmo bench", checks))
        if outputs.report is not None:
            _replace_readings(outputs.report, plan, readings, checks)
            if board is not None:
                page.write_report(outputs.report, board, scored, real)
    shown = [findings.faults_table(name, one) for name, one in benched.items() if one.outcomes]
    shown.append(findings.device_table(benched, plan.speed))
    shown += [tables.summary_table(one) for one in (board, real) if one]
    shown += [tables.people_table(board)] if board and board.people > 1 else []
    outputs.say("\n".join(["", *map(str, [*shown, checks_table(checks)])]))
    if outputs.report is not None:
        outputs.say(f"Wrote {outputs.report / 'report.html'}")
    return Run(checks, board, benched)


def _model_that_ran(plan: BenchPlan, benched: Iterable[Benched]) -> tuple[str, Manifest | None]:
    """Its name, and its manifest if we have that. A board may run another model than the plan's."""
    planned = plan.bundle and plan.bundle.manifest
    name = next((one.model for one in benched if one.model), planned.name if planned else plan.device.name)
    if planned and name == planned.name:
        return name, planned
    is_shipped = any(one.model for one in benched) and name in {path.name for path in SHIPPED_FOLDER.iterdir()}
    return name, load_bundle(SHIPPED_FOLDER / name).manifest if is_shipped else None


def _protocol(plan: BenchPlan, cuff_sd_mmhg: tuple[float, float]) -> str:
    erring = "a cuff that errs by an SD of {:g} / {:g} mmHg".format(*cuff_sd_mmhg)
    cuff = "a simulated cuff" if plan.simulated_cuff else erring if any(cuff_sd_mmhg) else "an ideal cuff"
    words = f"calibrated every {plan.every_min:g} min by {cuff}"
    is_told = plan.simulated_cuff or plan.device.calibrate or plan.device.takes("calibrations")
    return words if is_told else f"not calibrated, beside a baseline that is {words}"


def _replace_readings(folder: Path, plan: BenchPlan, readings: Mapping[str, Path], checks: Sequence[Check]) -> None:
    """Put this run's readings and checks in place of the last run's. bench.json lists the files that are ours."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        for name in (*json.loads((folder / _LIST_NAME).read_text())["readings"], *_REPORT_NAMES):
            if name == Path(name).name and (name.endswith(".jsonl") or name in _REPORT_NAMES):
                (folder / name).unlink(missing_ok=True)
    listed = {
        "format_version": FORMAT_VERSION,
        "device": plan.device.name,
        "passed": not any(check.failure for check in checks),
        "checks": list(map(asdict, checks)),
        "readings": [path.name for path in readings.values()],
    }
    write_atomically(folder / _LIST_NAME, json.dumps(listed, indent=1) + "\n")
    for path in readings.values():
        with path.open("rb") as file:
            write_atomically(folder / path.name, file)
