"""The `evaluate` command."""

import math
from dataclasses import replace
from pathlib import Path

import click

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.inference.bundle import DEFAULT_MODEL
from sphygmo_host.commands import options
from sphygmo_host.commands.limits import limit_options
from sphygmo_host.extras import require_extra
from sphygmo_host.verdicts import Limits, junit_xml, raise_if_failed

_FOR_PRESSURES = (
    *("split", "calibrate", "every", "cuff_sd", "no_expiry", "signals", "protocol", "report", "pairs", "junit"),
    *("max_mae", "min_coverage", "min_skill", "baseline", "max_regression"),
)


@click.command()
@click.argument("index", type=options.PATH)
@click.option(
    "--model",
    "models",
    multiple=True,
    default=[DEFAULT_MODEL],
    metavar="M",
    help="May be given several times; the others are compared with the first.",
)
@click.option("--set", "sets", multiple=True, metavar="NAME", help="Only this set of the index.  [default: all]")
@click.option(
    "--split", default="test", type=click.Choice(["train", "validation", "test", "all"]), help="Whom to score."
)
@click.option(
    "--calibrate",
    default="interval",
    type=click.Choice(["interval", "once", "never"]),
    help="When there is a cuff reading.",
)
@click.option(
    "--every",
    default=15.0,
    type=options.Finite(min=0.5),
    metavar="MIN",
    help="The interval, in minutes. If given, it also thins out a study's own calibrations.",
)
@options.cuff_sd_option
@click.option("--no-expiry", is_flag=True, help="Keep a calibration however old it is, and across any break.")
@click.option(
    "--signals", default="ppg,ecg", type=click.Choice(["ppg,ecg", "ppg", "ecg"]), help="What the model may see."
)
@click.option(
    "--protocol",
    type=click.Choice(["paviglianiti", "su", "malayeri"]),
    help="Allow a person in two splits, as that paper does.",
)
@click.option("--report", type=options.PATH, metavar="DIR", help="Write report.html, scores.json and pairs.csv here.")
@click.option("--pairs", type=options.PATH, metavar="CSV", help="Write every scored pair to this file.")
@limit_options
@options.jobs_option
@options.scheduler_option
@options.json_option
def evaluate(
    index: Path,
    models: tuple[str, ...],
    sets: tuple[str, ...],
    split: str,
    calibrate: str,
    every: float,
    cuff_sd: tuple[float, float] | None,
    no_expiry: bool,
    signals: str,
    protocol: str | None,
    report: Path | None,
    pairs: Path | None,
    limits: Limits,
    junit: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Score models against cuff readings, an arterial line or another instrument.

    A record without an arterial line has NAME.csv beside it: t_s,sbp_mmhg,dbp_mmhg,role, where the role is calibrate or
    check. Each model is set beside the calibration held (the last cuff reading, repeated) and two other baselines.

    Against a continuous reference the cuff is imitated. Without --cuff-sd it is then scored twice: with a real cuff's
    errors, which is the headline and what the limits apply to, and with an ideal cuff. With --json, the real cuff's
    figures are then under "real_cuff".

    An index without a split column, whose records each have a NAME.csv of t_s,pulse_bpm, is scored for the pulse in
    movement instead.

    Example: sphygmo evaluate study/index.csv --model tracker --model mine --report report
    """
    require_extra("host")
    from sphygmo_host import study
    from sphygmo_host.report import files
    from sphygmo_host.report.movement import print_movement_scores
    from sphygmo_train.data.index import read_index, select_entries
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.scoring.evaluation import Evaluation
    from sphygmo_train.scoring.movement_scores import read_movement_index

    workers = Workers(jobs, scheduler)
    if moving := read_movement_index(index):
        options.refuse_given(
            *_FOR_PRESSURES, because="these records have a reference pulse and no pressures; use --json"
        )
        print_movement_scores(moving, sets, models, workers, as_json)
        return
    if calibrate != "interval":
        unused = ("every", "no_expiry", "cuff_sd") if calibrate == "never" else ("every",)
        options.refuse_given(*unused, because=f"you gave --calibrate {calibrate}")
    entries = read_index(index, shared_people=protocol is not None)
    held_sets = sorted({entry.set_name for entry in entries})
    if lacking := sorted({name.lower() for name in sets} - set(held_sets)):
        raise InputError(f"the index has no records of {', '.join(lacking)}; its sets are {', '.join(held_sets)}")
    chosen = select_entries(entries, [name.lower() for name in sets] or held_sets, split)

    every_min = {"interval": every, "once": math.inf, "never": None}[calibrate]
    plan = Evaluation(
        model=DEFAULT_MODEL,
        every_min=every_min,
        signals=tuple(map(Signal, signals.split(","))),
        cuff_sd_mmhg=cuff_sd or IDEAL_CUFF_SD_MMHG,
        study_cuff_sd_mmhg=cuff_sd or REAL_CUFF_SD_MMHG,
        study_every_min=math.inf if calibrate == "once" else every * options.is_given("every"),
        expires=not no_expiry,
    )
    result = study.compare(
        [replace(plan, model=model) for model in models],
        chosen,
        [entry for entry in entries if entry.split == "train"],
        workers,
        both_cuffs=cuff_sd is None and every_min is not None,
        remarks=[f"under the protocol of {protocol.title()}"] if protocol else [],
    )
    if limits != Limits() or junit is not None:
        result = study.checked(result, limits)

    # The files come first, so that a closed pipe loses none of them. One that cannot be written loses no score.
    written = []
    try:
        if junit is not None:
            write_atomically(junit, junit_xml("sphygmo evaluate", result.checks))
        if pairs is not None:
            write_atomically(pairs, files.pairs_csv(result))
            written.append(pairs)
        if report is not None:
            names = tuple(f"{number}-{Path(model).name}" for number, model in enumerate(models, start=1))
            written.append(files.write_report(report, result, names if len(models) > 1 else ()))
    finally:
        print("\n".join(map(result.json_of, result.models)) if as_json else result.text(), flush=True)
    for path in written:
        click.echo(f"Wrote {path}", err=True)
    raise_if_failed(result.checks)
