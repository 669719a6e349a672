from pathlib import Path

import click

from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG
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
@options.cuff_sd_option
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
@options.ppg_option
@options.ecg_option
@options.cell_option
def bench(
    records: tuple[Path, ...],
    model: str,
    sensor: str,
    firmware: str | None,
    speed: float,
    every: float,
    cuff: bool,
    cuff_sd: tuple[float, float] | None,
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
    ppg: str | None,
    ecg: str | None,
    cell: int | None,
) -> None:
    """Play records to `sphygmo run` as a sensor's bytes, and score it against their arterial lines.

    Without --cuff-sd, it plays them with an ideal cuff, and also scores them with a real one.

    Example: sphygmo bench ~/.cache/sphygmo/records/bidmc/bidmc09 --faults all --report report
    """
    require_extra("host")
    from sphygmo_host.bench import verdicts
    from sphygmo_host.bench.session import BenchPlan, bench_record, replay_with_real_cuff
    from sphygmo_host.bench.streamed_record import StreamedRecord
    from sphygmo_host.report import page, tables
    from sphygmo_train.readers.opening import open_signals
    from sphygmo_train.scoring.evaluation import recorded_mean_mmhg
    from sphygmo_train.scoring.scoreboard import ScoredRecord, make_scoreboard
    from sphygmo_train.scoring.scores import score_windows

    start_estimator(bundle := load_bundle(model))
    _check_wiring(sensor, firmware, cuff, port, console)
    plan = BenchPlan(
        model=model,
        sensor=sensor,
        firmware=firmware,
        speed=speed,
        every_min=every,
        simulated_cuff=cuff,
        cuff_sd_mmhg=cuff_sd or (REAL_CUFF_SD_MMHG if cuff else IDEAL_CUFF_SD_MMHG),
        faults=parse_kinds(faults) if faults else (),
        seed=seed,
        port=port,
        console=console,
        console_baud=console_baud,
    )
    # Unless one kind of cuff is asked for, a plain run is scored with both.
    both_cuffs = cuff_sd is None and not (cuff or faults or console)
    scored: list[ScoredRecord] = []
    replayed: list[ScoredRecord] = []
    checks: list[verdicts.Check] = []
    for path in records:
        record = StreamedRecord(
            file := open_signals(path, options.gather_hints(rate, columns, polarity, ppg, ecg), cell)
        )
        if lacking := set(bundle.manifest.signals) - {channel.signal for channel in record.channels}:
            raise InputError(
                f"record {record.name} has no {min(lacking).upper()}, which model {bundle.manifest.name} needs"
            )
        for note in file.notes:
            click.echo(note, err=True)
        taken = any(earlier.name == record.name for earlier in scored)
        name = f"{record.name}-{len(scored) + 1}" if taken else record.name
        benched = bench_record(record, plan, None if report is None else report / f"{name}.jsonl")
        scored.append(ScoredRecord(name, name, benched.windows))
        if both_cuffs:
            replayed.append(ScoredRecord(name, name, replay_with_real_cuff(record, bundle, every)))
        checks += verdicts.check_record(
            name, score_windows(benched.windows), benched.outcomes, verdicts.Limits(max_mae, min_coverage, min_skill)
        )
        if benched.outcomes:
            print(f"\n{verdicts.faults_table(name, benched.outcomes)}")

    ran = benched.model or bundle.manifest.name
    mean_mmhg = recorded_mean_mmhg(bundle.manifest) if ran == bundle.manifest.name else None
    protocol = _protocol(every, plan.cuff_sd_mmhg, cuff) + ", with faults" * bool(faults)
    board = make_scoreboard(ran, protocol, scored, mean_mmhg, plan.cuff_sd_mmhg)
    print("", tables.summary_table(board), *([tables.people_table(board)] if len(scored) > 1 else []), sep="\n")
    real = None
    if replayed:
        protocol = f"{_protocol(every, REAL_CUFF_SD_MMHG, simulated=False)}, replayed without the wire"
        print(tables.summary_table(real := make_scoreboard(ran, protocol, replayed, mean_mmhg, REAL_CUFF_SD_MMHG)))
    if report is not None:
        print(f"Wrote {page.write_report(report, board, scored, real)}")
    if junit is not None:
        write_atomically(junit, verdicts.junit_xml(checks))
    if failed := [check for check in checks if check.failure]:
        raise Refusal(f"{len(failed)} of {len(checks)} checks failed; first, {failed[0].record}: {failed[0].failure}")


def _protocol(every_min: float, cuff_sd_mmhg: tuple[float, float], simulated: bool) -> str:
    erring = "a cuff that errs by an SD of {:g} / {:g} mmHg".format(*cuff_sd_mmhg)
    cuff = "a simulated cuff" if simulated else erring if any(cuff_sd_mmhg) else "an ideal cuff"
    return f"calibrated every {every_min:g} min by {cuff}"


def _check_wiring(sensor_name: str, firmware: str | None, cuff: bool, port: str | None, console: str | None) -> None:
    sensor = load_sensor(sensor_name)
    firmwares = list(dict.fromkeys(frame.firmware for frame in sensor.frames))
    if firmware is not None and firmware not in firmwares:
        raise InputError(f"{sensor.name} has no firmware {firmware}; it has {', '.join(firmwares) or 'only one'}")
    if cuff and sensor.protocol != "hub":
        raise InputError("only the hub has a cuff")
    if sensor.protocol == "i2c" or (port is not None and not sensor.is_serial):
        raise InputError(
            f"the bench cannot play {sensor.name} {'to a real board' if port else 'chips'}; use --sensor hub"
        )
    if sensor.protocol == "polar":
        require_extra("bluetooth")
    if (port is None) != (console is None):
        raise InputError("a real board needs both --port and --console")
