"""`sphygmo data examples`: writes a model's inputs, to train it elsewhere."""

from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.presets import DEFAULT_SIZES
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("index_path", type=options.PATH, metavar="INDEX")
@click.option(
    "--input",
    "kinds",
    multiple=True,
    required=True,
    type=click.Choice(list(DEFAULT_SIZES)),
    help="May be given several times.",
)
@click.option(
    "--most", default=20_000, type=click.IntRange(min=1), metavar="N", help="About how many examples, at most."
)
@click.option("--out", type=options.PATH, default="examples.npz", metavar="NPZ")
@options.jobs_option
@options.scheduler_option
def examples(index_path: Path, kinds: tuple[str, ...], most: int, out: Path, jobs: int, scheduler: str | None) -> None:
    """Export the train and validation windows of INDEX, to train a model of your own.

    Example: sphygmo data examples records/index.csv --input ppg_segment
    """
    require_extra("host")
    from sphygmo_train.data.index import read_index
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.examples.files import write_examples

    entries = [entry for entry in read_index(index_path) if entry.split != "test"]
    if not entries:
        raise InputError(f"{index_path} has no train or validation records")
    count = write_examples(out, entries, {kind: DEFAULT_SIZES[kind] for kind in kinds}, most, Workers(jobs, scheduler))
    print(f"Wrote {out}: {count} examples")
