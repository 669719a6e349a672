from pathlib import Path

import click

from sphygmo_edge.bundle import load_bundle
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
@click.option("--report", type=options.PATH, metavar="DIR", help="Write the readings, scores and plots here.")
def bench(
    records: tuple[Path, ...], model: str, speed: float, every_min: float, cuff: bool, report: Path | None
) -> None:
    """Play WFDB records to `sphygmo run` over a pseudo-terminal, and score it against their arterial lines.

    Example: sphygmo bench records/bidmc09 --report report
    """
    require_extra("host")
    from sphygmo_host.bench import Plan, bench_record
    from sphygmo_host.report import score_table, write_record_report, write_scores
    from sphygmo_train.records import load_record
    from sphygmo_train.scores import Windows, score_windows

    manifest = load_bundle(model).manifest
    scored: dict[str, Windows] = {}
    for path in records:
        record = load_record(path)
        record.require(manifest.signals, f"model {manifest.name}")
        name = record.name if record.name not in scored else f"{record.name}-{len(scored) + 1}"
        readings, scored[name] = bench_record(record, Plan(model, speed, every_min, cuff))
        if report is not None:
            write_record_report(report, name, manifest.name, readings, scored[name])

    scores = {name: score_windows(windows) for name, windows in scored.items()}
    total = score_windows(Windows.join(list(scored.values())))
    print("\n" + score_table(manifest.name, scores | ({"all records": total} if len(scores) > 1 else {})))
    if report is not None:
        write_scores(report, manifest.name, scores, total)
