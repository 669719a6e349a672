from pathlib import Path

import click

from sphygmo_edge.bundle import load_bundle
from sphygmo_edge.console.lines import json_line
from sphygmo_edge.files import write_atomically
from sphygmo_edge.kinds import start_estimator
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("records", nargs=-1, required=True, type=options.PATH, metavar="RECORD...")
@options.model_option
@click.option(
    "--speed",
    default=0.0,
    type=options.Finite(min=0),
    metavar="X",
    help="Times real time; 0 is as fast as it can.",
)
@click.option(
    "--every",
    "every_min",
    default=15.0,
    type=options.Finite(min=0.5),
    metavar="MIN",
    help="Minutes between calibrations.",
)
@click.option("--cuff", is_flag=True, help="Calibrate by a cuff that is simulated on the record's arterial line.")
@click.option(
    "--report", type=options.PATH, metavar="DIR", help="Write report.html, scores.json and the readings here."
)
def bench(
    records: tuple[Path, ...], model: str, speed: float, every_min: float, cuff: bool, report: Path | None
) -> None:
    """Play WFDB records to `sphygmo run` over a pseudo-terminal, and score it against their arterial lines.

    Example: sphygmo bench records/bidmc09 --report report
    """
    require_extra("host")
    from sphygmo_host.bench import Plan, bench_record
    from sphygmo_host.report import page, tables
    from sphygmo_train.evaluation import recorded_mean_mmhg
    from sphygmo_train.records import load_record
    from sphygmo_train.scoreboard import ScoredRecord, make_scoreboard

    bundle = load_bundle(model)
    start_estimator(bundle)
    scored: list[ScoredRecord] = []
    for path in records:
        record = load_record(path)
        record.require(bundle.manifest.signals, f"model {bundle.manifest.name}")
        name = record.name if all(s.name != record.name for s in scored) else f"{record.name}-{len(scored) + 1}"
        readings, windows = bench_record(record, Plan(model, speed, every_min, cuff))
        scored.append(ScoredRecord(name, name, windows))
        if report is not None:
            write_atomically(report / f"{name}.jsonl", "".join(json_line(reading) + "\n" for reading in readings))

    protocol = f"calibrated every {every_min:g} min{' by a simulated cuff' * cuff}"
    board = make_scoreboard(bundle.manifest.name, protocol, scored, recorded_mean_mmhg(bundle.manifest))
    print("", tables.summary_table(board), *([tables.people_table(board)] if len(scored) > 1 else []), sep="\n")
    if report is not None:
        print(f"Wrote {page.write_report(report, board, scored)}")
