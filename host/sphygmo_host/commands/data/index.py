"""`sphygmo data index`: lists a folder's records, and splits them by person."""

from collections import Counter
from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("folder", type=options.PATH)
@click.option("--set", "set_name", metavar="NAME", help="The set's name, for recipes.  [default: the folder's]")
@click.option("--out", type=options.PATH, metavar="CSV", help="[default: FOLDER/index.csv, unless it exists]")
@options.jobs_option
@options.scheduler_option
def index(folder: Path, set_name: str | None, out: Path | None, jobs: int, scheduler: str | None) -> None:
    """List the usable records under FOLDER, split 70/15/15 by person.

    It finds WFDB records, .vital files, and the MATLAB files of UCI's set and of PulseDB. For a study of your own it
    also finds recordings, and logs and EDF files with cuff readings beside them; keep each person's in a folder.

    Example: sphygmo data index ~/.cache/sphygmo/records/bidmc
    """
    require_extra("host")
    from sphygmo_train.data.indexing import index_folder, write_index
    from sphygmo_train.data.workers import Workers

    if out is None:
        out = folder / "index.csv"
        if out.exists():
            raise InputError(f"{out} exists, and a new split could move people about; name it with --out to replace it")
    entries = index_folder(folder, (set_name or folder.resolve().name).lower(), Workers(jobs, scheduler))
    write_index(out, entries)
    people = Counter(split for split, _ in {(entry.split, entry.person) for entry in entries})
    counts = ", ".join(f"{count} {split}" for split, count in sorted(people.items()))
    print(f"Wrote {out}: {len(entries)} records; people: {counts}")
