from pathlib import Path

import click

from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.files import write_atomically
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_host.bench.faults import parse_kinds
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("records", nargs=-1, required=True, type=options.PATH, metavar="RECORD...")
@options.model_option
@options.sensor_option
@click.option("--firmware", metavar="NAME", help="Which of the sensor's firmwares to speak.")
@click.option(
    "--speed", default=0.0, type=options.Finite(min=0), metavar="X", help="Times real time; 0 is as fast as it can."
)
@click.option(
    "--every", default=15.0, type=options.Finite(min=0.5), metavar="MIN", help="Minutes between calibrations."
)
@click.option("--cuff", is_flag=True, help="Calibrate by a cuff that is simulated on the record's arterial line.")
@click.option(
    "--faults",
    is_flag=False,
    flag_value="all",
    metavar="[NAMES]",
    help="Break the line and the signal: all, or some like stall,hum.",
)
@click.option("--seed", default=0, type=click.IntRange(min=0), metavar="N", help="For the faults.")
@click.option("--port", metavar="DEVICE", help="For a real board: the adapter that is wired to its sensor port.")
@click.option("--console", metavar="DEVICE", help="And the one that is wired to its console.")
@click.option("--console-baud", default=115_200, type=click.IntRange(1200, 12_000_000), metavar="N")
@click.option(
    "--max-mae", type=options.Finite(min=0), metavar="MMHG", help="Exit 1 if a record's SBP or DBP is further off."
)
@click.option(
    "--min-coverage", type=options.Finite(0, 1), metavar="SHARE", help="Exit 1 if a record's coverage is lower."
)
@click.option("--min-skill", type=options.Finite(max=1), metavar="SKILL", help="Exit 1 if a record's skill is lower.")
@click.option("--junit", type=options.PATH, metavar="XML", help="Write the checks as JUnit.")
@click.option(
    "--report", type=options.PATH, metavar="DIR", help="Write report.html, scores.json and the readings here."
)
@options.rate_option
@options.columns_option
@options.polarity_option
@options.cell_option
def bench(
    records: tuple[Path, ...],
    model: str,
    sensor: str,
    firmware: str | None,
    speed: float,
    every: float,
    cuff: bool,
    faults: str | None,
    seed: int,
    port: str | None,
    console: str | None,
    console_baud: int,
    max_mae: float | None,
    min_coverage: float | None,
    min_skill: float | None,
    junit: Path | None,
    report: Path | None,
    rate: float | None,
    columns: str | None,
    polarity: str | None,
    cell: int | None,
) -> None:
    """Play records to `sphygmo run` as a sensor's bytes, and score it against their arterial lines.

    Example: sphygmo bench records/bidmc09 --faults all --report report
    """
    require_extra("host")
    from sphygmo_host.bench import verdicts
    from sphygmo_host.bench.session import Plan, bench_record
    from sphygmo_host.report import page, tables
    from sphygmo_train.data.records import read_whole
    from sphygmo_train.readers.opening import open_signals
    from sphygmo_train.scoring.evaluation import recorded_mean_mmhg
    from sphygmo_train.scoring.scoreboard import ScoredRecord, make_scoreboard
    from sphygmo_train.scoring.scores import score_windows

    start_estimator(bundle := load_bundle(model))
    _check_wiring(sensor, firmware, cuff, port, console)
    plan = Plan(
        model=model,
        sensor=sensor,
        firmware=firmware,
        speed=speed,
        every_min=every,
        simulated_cuff=cuff,
        faults=parse_kinds(faults) if faults else (),
        seed=seed,
        port=port,
        console=console,
        console_baud=console_baud,
    )
    scored: list[ScoredRecord] = []
    checks: list[verdicts.Check] = []
    for path in records:
        record = read_whole(file := open_signals(path, options.gather_hints(rate, columns, polarity), cell))
        record.require(bundle.manifest.signals, f"model {bundle.manifest.name}")
        for note in file.notes:
            click.echo(note, err=True)
        name = (
            record.name
            if all(earlier.name != record.name for earlier in scored)
            else f"{record.name}-{len(scored) + 1}"
        )
        benched = bench_record(record, plan)
        scored.append(ScoredRecord(name, name, benched.windows))
        checks += verdicts.check_record(
            name, score_windows(benched.windows), benched.outcomes, verdicts.Limits(max_mae, min_coverage, min_skill)
        )
        if benched.outcomes:
            print(f"\n{verdicts.faults_table(name, benched.outcomes)}")
        if report is not None:
            write_atomically(report / f"{name}.jsonl", "".join(map(json_line, benched.readings)))

    ran = next((reading.model for reading in benched.readings if reading.model), bundle.manifest.name)
    protocol = f"calibrated every {every:g} min{' by a simulated cuff' * cuff}{', with faults' * bool(faults)}"
    board = make_scoreboard(
        ran, protocol, scored, recorded_mean_mmhg(bundle.manifest) if ran == bundle.manifest.name else None
    )
    print("", tables.summary_table(board), *([tables.people_table(board)] if len(scored) > 1 else []), sep="\n")
    if report is not None:
        print(f"Wrote {page.write_report(report, board, scored)}")
    if junit is not None:
        write_atomically(junit, verdicts.junit_xml(checks))
    if failed := [check for check in checks if check.failure]:
        raise Refusal(f"{len(failed)} of {len(checks)} checks failed; first, {failed[0].record}: {failed[0].failure}")


def _check_wiring(sensor_name: str, firmware: str | None, cuff: bool, port: str | None, console: str | None) -> None:
    sensor = load_sensor(sensor_name)
    firmwares = list(dict.fromkeys(frame.firmware for frame in sensor.frames))
    if firmware is not None and firmware not in firmwares:
        raise InputError(f"{sensor.name} has no firmware {firmware}; it has {', '.join(firmwares) or 'only one'}")
    if cuff and sensor.protocol != "hub":
        raise InputError("only the hub has a cuff")
    if (port is None) != (console is None):
        raise InputError("a real board needs both --port and --console")
