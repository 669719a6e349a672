from pathlib import Path

import click

from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("recipe")
@click.option("--index", type=options.PATH, metavar="CSV", help="Train on this index's train and validation records.")
@click.option("--record", type=options.PATH, help="Or fit this one WFDB record, as the paper does.")
@click.option(
    "--recordings", type=options.PATH, metavar="CSV", help="Or, for cuff-ffnn, this index of cuff recordings."
)
@click.option("--out", type=options.PATH, metavar="DIR", help="Where the float model goes.  [default: runs/NAME]")
def train(recipe: str, index: Path | None, record: Path | None, recordings: Path | None, out: Path | None) -> None:
    """Train a float model from RECIPE: a shipped model's name or a TOML file.

    Example: sphygmo train nnoe-ppg --index records/index.csv
    """
    require_extra("train")
    from sphygmo_train.jobs import Material, train_recipe
    from sphygmo_train.recipe_files import read_recipe

    fields = read_recipe(recipe)
    out = out or Path("runs") / Path(str(fields.get("name"))).name
    model = train_recipe(fields, f"recipe {recipe}", Material(index, record, recordings), out)
    for name, value in model.card.scores.items():
        print(f"{name:<40}{value:>8.2f}")
    print(f"Wrote {out}. Next: sphygmo quantize {out}")
