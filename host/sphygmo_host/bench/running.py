"""A whole run of the bench: every record, the checks, and the files that it leaves."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.inference.bundle import SHIPPED_FOLDER, load_bundle
from sphygmo_edge.inference.manifest import Manifest
from sphygmo_edge.logs.roles import Hints
from sphygmo_host.bench import findings
from sphygmo_host.bench.plan import BenchFlags, BenchPlan, make_plan
from sphygmo_host.bench.records import BenchRecord, check_playable, open_records
from sphygmo_host.bench.session import Benched, Say, bench_record, replay_with_real_cuff
from sphygmo_host.report.files import write_report
from sphygmo_host.report.result import ModelResult, Result, Run
from sphygmo_host.verdicts import Limits, check_regression, junit_xml, trained_on_words
from sphygmo_train.scoring.evaluation import recorded_mean_mmhg
from sphygmo_train.scoring.scoreboard import ScoredRecord, make_scoreboard
from sphygmo_train.scoring.windows import Windows

FORMAT_VERSION = 1
_LIST_NAME = ".bench-readings.json"
"""In a report's folder, it lists the files of readings, so that the next run can tell them from the user's own."""


@dataclass(frozen=True)
class Outputs:
    """Where a run's words and files go."""

    say: Say
    warn: Say
    report: Path | None = None
    junit: Path | None = None


def run_records(
    paths: Sequence[Path], flags: BenchFlags, limits: Limits, outputs: Outputs, hints: Hints, cell: int | None = None
) -> tuple[Result, list[Benched]]:
    """Play each record, write the files, and say the result. A device that fails is a failed check, and no error."""
    records = open_records(paths, hints, cell)
    plan = make_plan(flags, has_cuff_readings=not records[0].reference.is_continuous)
    for record in records:
        check_playable(record, plan)
    if outputs.report is not None and outputs.report.is_file():
        raise InputError(f"--report needs a folder, and {outputs.report} is a file")
    warnings: list[str] = []

    def warn(words: str) -> None:
        warnings.append(words)
        outputs.warn(f"warning: {words}")

    with tempfile.TemporaryDirectory() as folder:
        benched, readings = {}, [Path(folder) / f"{record.name}.jsonl" for record in records]
        for record, readings_path in zip(records, readings, strict=True):
            for note in record.file.notes:
                outputs.warn(note)
            for words in record.reference.warnings:
                warn(words)
            benched[record.name] = bench_record(record, plan, readings_path, outputs.say)
            if misread := findings.lines_warning(benched[record.name]):
                warn(f"{record.name}: {misread}")
        ran = {one.model for one in benched.values() if one.model}
        if flags.model is not None and plan.bundle is not None and ran - {plan.bundle.manifest.name}:
            warn(f"--model cannot change a board's model: it ran {', '.join(sorted(ran))}, which is what is scored")
        models = _score(records, benched, plan, warn)
        ideal = ", with an ideal cuff" * any(model.with_real_cuff for model in models)
        checks = [check for name, one in benched.items() for check in findings.check_record(name, one, limits, ideal)]
        for model in models:
            checks += check_regression(plan.device.name, model.run.board.score, limits, not plan.simulated_cuff)
        details = [findings.faults_table(name, one) for name, one in benched.items() if one.outcomes]
        result = Result("bench", models, checks, [*details, findings.device_table(benched, plan.speed)], warnings)
        if outputs.junit is not None:
            write_atomically(outputs.junit, junit_xml("sphygmo bench", checks))
        written = ""
        if outputs.report is not None:
            _replace_readings(outputs.report, readings)
            written = f"\nWrote {write_report(outputs.report, result)}"
    outputs.say(f"\n{result.text()}{written}")
    return result, list(benched.values())


def _score(
    records: Sequence[BenchRecord], benched: Mapping[str, Benched], plan: BenchPlan, warn: Say
) -> list[ModelResult]:
    """The device's scores over all the records, or nothing if none can be scored."""
    if not (records := [record for record in records if len(benched[record.name].windows)]):
        return []
    model, manifest = _model_that_ran(plan, next((one.model for one in benched.values() if one.model), None))
    remarks = ["with faults"] * bool(plan.faults)
    scored = ((record.person, record.file.name) for record in records)
    if words := trained_on_words(model, manifest.training.people if manifest else (), scored):
        remarks.append(words[0])
        warn(words[1])

    def run_of(windows: Sequence[Windows], cuff_sd_mmhg: tuple[float, float], *how: str) -> Run:
        scored = [
            ScoredRecord(record.name, record.person, own, record.reference.kind, alignment=record.reference.alignment)
            for record, own in zip(records, windows, strict=True)
        ]
        protocol = ", ".join([_protocol(plan, cuff_sd_mmhg), *how, *remarks])
        mean_mmhg = recorded_mean_mmhg(manifest) if manifest else None
        return Run(make_scoreboard(model, protocol, scored, mean_mmhg, cuff_sd_mmhg), scored)

    played = run_of([benched[record.name].windows for record in records], plan.cuff_sd_mmhg)
    if not (plan.scores_both_cuffs and plan.bundle) or any(one.failure for one in benched.values()):
        return [ModelResult(played)]
    replayed = [replay_with_real_cuff(record, plan.bundle, plan.every_min) for record in records]
    return [ModelResult(played, run_of(replayed, REAL_CUFF_SD_MMHG, "replayed without the wire"))]


def _model_that_ran(plan: BenchPlan, said: str | None) -> tuple[str, Manifest | None]:
    """Its name, and its manifest if we have that. A board may say that it runs another model than the plan's."""
    if plan.bundle is not None and said in (None, plan.bundle.manifest.name):
        return plan.bundle.manifest.name, plan.bundle.manifest
    shipped = next((folder for folder in SHIPPED_FOLDER.iterdir() if folder.name == said), None)
    return said or plan.device.name, load_bundle(shipped).manifest if shipped else None


def _protocol(plan: BenchPlan, cuff_sd_mmhg: tuple[float, float]) -> str:
    erring = "a cuff that errs by an SD of {:g} / {:g} mmHg".format(*cuff_sd_mmhg)
    cuff = "a simulated cuff" if plan.simulated_cuff else erring if any(cuff_sd_mmhg) else "an ideal cuff"
    how = "by the records' own cuff readings" if plan.has_cuff_readings else f"every {plan.every_min:g} min by {cuff}"
    is_told = plan.simulated_cuff or plan.device.calibrate or plan.device.takes("calibrations")
    return f"calibrated {how}" if is_told else f"not calibrated, beside a baseline that is calibrated {how}"


def _replace_readings(folder: Path, readings: Sequence[Path]) -> None:
    with suppress(OSError, ValueError, LookupError, TypeError):
        for name in json.loads((folder / _LIST_NAME).read_text())["files"]:
            if name == Path(name).name and name.endswith(".jsonl"):
                (folder / name).unlink(missing_ok=True)
    listed = {"format_version": FORMAT_VERSION, "files": [path.name for path in readings]}
    write_atomically(folder / _LIST_NAME, json.dumps(listed) + "\n")
    for path in readings:
        with path.open("rb") as file:
            write_atomically(folder / path.name, file)
