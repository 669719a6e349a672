"""The `train` command."""

from pathlib import Path

import click

from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("recipe")
@click.option("--index", type=options.PATH, metavar="CSV", help="Train on this index's train and validation records.")
@click.option(
    "--set", "set_names", multiple=True, metavar="NAME", help="Use only this set of the index; may be given again."
)
@click.option("--record", type=options.PATH, help="Or fit this one WFDB record, as the papers do.")
@click.option("--recordings", type=options.PATH, metavar="CSV", help="Or, for cuff-ffnn, an index of cuff recordings.")
@click.option(
    "--from", "start_from", metavar="M", help="Fine-tune this: a shipped model's name, or a run's or a bundle's folder."
)
@click.option(
    "--folds",
    type=click.IntRange(min=2),
    metavar="N",
    help="With --from, cross-validate by person, and set the tuned model beside that one.",
)
@click.option("--no-expiry", is_flag=True, help="With --folds, keep a calibration however old it is.")
@click.option("--full-size", is_flag=True, help="Use the paper's sizes, not the recipe's [narrow] ones.")
@click.option("--out", type=options.PATH, metavar="DIR", help="Where the float model goes.  [default: runs/NAME]")
@options.jobs_option
@options.scheduler_option
def train(
    recipe: str,
    index: Path | None,
    set_names: tuple[str, ...],
    record: Path | None,
    recordings: Path | None,
    start_from: str | None,
    folds: int | None,
    no_expiry: bool,
    full_size: bool,
    out: Path | None,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Train a float model from RECIPE: a shipped model's name or a TOML file. A stopped run resumes.

    The records may have an arterial line, or cuff readings alone. The index's test people are never opened.

    Example: sphygmo train tracker --from tracker --index study/index.csv --folds 5
    """
    require_extra("train")
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.models.jobs import TrainingData, build_recipe, train_recipe
    from sphygmo_train.models.recipe import read_recipe

    plan = build_recipe(read_recipe(recipe, full_size, one_record=record is not None), f"recipe {recipe}")
    out = out or Path("runs") / (Path(plan.name).name + "-tuned" * (start_from is not None))
    data = TrainingData(index, record, recordings, start_from, Workers(jobs, scheduler), set_names)
    if folds is None:
        options.refuse_given("no_expiry", because="it is for the scores of --folds")
    if index is None:
        options.refuse_given("jobs", "scheduler", because="it spreads the records of an --index")
    compared = None
    if folds is not None:
        from sphygmo_host.folds import conclusion, cross_validate
        from sphygmo_host.report.files import write_report

        result = cross_validate(plan, data, folds, expires=not no_expiry)
        page = write_report(out / "folds", result, ("1-before", "2-tuned"))
        compared = f"\n{result.text()}\n{conclusion(result)}\nWrote {page}"
    elif start_from is not None and index is not None:
        compared = f"Whether this is better than {start_from} has not been measured: --folds 5 does that."
    model = train_recipe(plan, data, out)
    for name, value in model.card.scores.items():
        print(f"{name:<44}{value:>8.2f}")
    print(f"Trained on: {model.card.training.credit}")
    if compared is not None:
        print(compared)
    print(f"Wrote {out}. Next: sphygmo quantize {out}")
