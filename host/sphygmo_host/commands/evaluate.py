"""The `evaluate` command."""

import math
from dataclasses import replace
from pathlib import Path

import click

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, load_bundle
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("index", type=options.PATH)
@click.option(
    "--model", "models", multiple=True, default=[DEFAULT_MODEL], metavar="M", help="May be given several times."
)
@click.option("--set", "sets", multiple=True, metavar="NAME", help="Only this set of the index.  [default: all]")
@click.option("--split", default="test", type=click.Choice(["train", "validation", "test"]), help="Whom to score.")
@click.option(
    "--calibrate",
    default="interval",
    type=click.Choice(["interval", "once", "never"]),
    help="When there is a cuff reading.",
)
@click.option("--every", default=15.0, type=options.Finite(min=0.5), metavar="MIN", help="The interval, in minutes.")
@options.cuff_sd_option
@click.option(
    "--signals", default="ppg,ecg", type=click.Choice(["ppg,ecg", "ppg", "ecg"]), help="What the model may see."
)
@click.option(
    "--protocol",
    type=click.Choice(["paviglianiti", "su", "malayeri"]),
    help="Allow a person in two splits, as that paper does.",
)
@click.option("--report", type=options.PATH, metavar="DIR", help="Write report.html and scores.json here.")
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
    signals: str,
    protocol: str | None,
    report: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Score models against arterial lines.

    Each is set beside two baselines: the calibration held (the last cuff reading, repeated) and the training mean.
    Without --cuff-sd it is scored twice: with a real cuff's errors, which is the headline, and with an ideal cuff.
    With --json, the real cuff's figures are then under "real_cuff".

    An index without a split column, whose records each have a NAME.csv of t_s,pulse_bpm, is scored for the pulse in
    movement instead.

    Example: sphygmo evaluate records/index.csv --model nnoe-ppg --set mimic2 --report report
    """
    require_extra("host")
    from sphygmo_host.report import page, tables
    from sphygmo_host.report.movement import print_movement_scores
    from sphygmo_train.data.index import read_index, select_entries
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.scoring.evaluation import Evaluation, recorded_mean_mmhg, score_study, training_mean_mmhg
    from sphygmo_train.scoring.movement_scores import read_movement_index

    if moving := read_movement_index(index):
        if report is not None:
            raise InputError("--report needs records with an arterial line; for people who move, use --json")
        print_movement_scores(moving, sets, models, Workers(jobs, scheduler), as_json)
        return
    entries, workers = read_index(index, shared_people=protocol is not None), Workers(jobs, scheduler)
    chosen = select_entries(entries, [name.lower() for name in sets] or sorted({e.set_name for e in entries}), split)
    bundles = [load_bundle(model) for model in models]
    for bundle in bundles:
        start_estimator(bundle)
    trained = [entry for entry in entries if entry.split == "train"]

    for number, (model, bundle) in enumerate(zip(models, bundles, strict=True), start=1):
        mean_mmhg = recorded_mean_mmhg(bundle.manifest) or (training_mean_mmhg(trained, workers) if trained else None)
        if calibrate == "never" and mean_mmhg is None:
            raise InputError(
                "without a calibration the baseline is the training mean, and the index has no train records"
            )
        every_min = {"interval": every, "once": math.inf, "never": None}[calibrate]
        where = str(Path(model).absolute()) if bundle.manifest.name != model else model
        seen_signals = tuple(map(Signal, signals.split(",")))
        evaluation = Evaluation(where, every_min, seen_signals, mean_mmhg, cuff_sd or IDEAL_CUFF_SD_MMHG)
        words = [f"under the protocol of {protocol.title()}"] if protocol else []
        if seen := {e.person for e in chosen if {e.person, e.path.name} & set(bundle.manifest.training.people)}:
            words.append(f"trained on {len(seen)} of the people scored")
            click.echo(f"warning: {bundle.manifest.name} was {words[-1]}, so this flatters it", err=True)
        both = [
            evaluation,
            *[replace(evaluation, cuff_sd_mmhg=REAL_CUFF_SD_MMHG)] * (cuff_sd is None and every_min is not None),
        ]
        scored = score_study(both, chosen, workers)
        board, *real = (one.scoreboard(bundle.manifest.name, len(chosen), words) for one in scored)
        board, records = replace(board, real_cuff=real[0] if real else None), scored[0].records
        if as_json:
            print(page.scoreboard_json(board), flush=True)
        else:
            headline = board.real_cuff or board
            shown = [tables.summary_table(headline), tables.grades_table(headline), tables.conditions_table(headline)]
            print(*shown, *([tables.summary_table(board)] if board.real_cuff else []), sep="\n", flush=True)
        if report is not None:
            folder = report if len(models) == 1 else report / f"{number}-{Path(model).name}"
            click.echo(f"Wrote {page.write_report(folder, board, records, board.real_cuff)}", err=True)
