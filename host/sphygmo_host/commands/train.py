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
    "--from", "start_from", type=options.PATH, metavar="DIR", help="Fine-tune the float model in this folder."
)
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
    start_from: Path | None,
    full_size: bool,
    out: Path | None,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Train a float model from RECIPE: a shipped model's name or a TOML file. A stopped run resumes.

    Example: sphygmo train nnoe-ppg --index records/index.csv
    """
    require_extra("train")
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.models.jobs import TrainingData, build_recipe, train_recipe
    from sphygmo_train.models.recipe import read_recipe

    plan = build_recipe(read_recipe(recipe, full_size, one_record=record is not None), f"recipe {recipe}")
    out = out or Path("runs") / (Path(plan.name).name + "-tuned" * (start_from is not None))
    data = TrainingData(index, record, recordings, start_from, Workers(jobs, scheduler), set_names)
    model = train_recipe(plan, data, out)
    for name, value in model.card.scores.items():
        print(f"{name:<44}{value:>8.2f}")
    print(f"Trained on: {model.card.training.credit}")
    print(f"Wrote {out}. Next: sphygmo quantize {out}")
