"""`sphygmo data examples`: writes a model's inputs, to train it elsewhere."""

from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.presets import DEFAULT_SIZES
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("index_path", type=options.PATH, metavar="INDEX")
@click.option("--spec", "spec_path", type=options.PATH, metavar="TOML", help="What your model takes and gives.")
@click.option(
    "--input",
    "kinds",
    multiple=True,
    type=click.Choice(list(DEFAULT_SIZES)),
    help="Or an input of the papers' models, as int8 codes; may be given several times.",
)
@click.option(
    "--most", default=20_000, type=click.IntRange(min=1), metavar="N", help="About how many examples, at most."
)
@click.option("--out", type=options.PATH, default="examples.npz", metavar="NPZ", help="The file to write.")
@options.jobs_option
@options.scheduler_option
def examples(
    index_path: Path,
    spec_path: Path | None,
    kinds: tuple[str, ...],
    most: int,
    out: Path,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Export the train and validation windows of INDEX as the device makes them, to train a model of your own.

    Example: sphygmo data examples records/index.csv --spec mine.toml
    """
    if (spec_path is None) == (not kinds):
        raise InputError("give either --spec or --input")
    require_extra("host")
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.examples.declared import gather_examples, learning_entries
    from sphygmo_train.examples.files import write_examples
    from sphygmo_train.examples.spec import read_spec
    from sphygmo_train.examples.windows import named_examples

    declaration = None if spec_path is None else read_spec(spec_path).declaration
    entries, workers = learning_entries(index_path), Workers(jobs, scheduler)
    if declaration is None:
        made = named_examples(entries, {kind: DEFAULT_SIZES[kind] for kind in kinds}, most, workers)
    else:
        made = gather_examples(declaration, entries, most, workers)
    write_examples(out, made, declaration)
    shapes = ", ".join(f"{name} {list(rows.shape[1:])}" for name, rows in made.inputs.items())
    print(f"Wrote {out}: {len(made)} examples of {shapes}")
