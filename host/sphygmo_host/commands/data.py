from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sphygmo_edge.device.recording import is_recording
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.windows import DEFAULT_SIZES
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra
from sphygmo_train.data.vitaldb_cases import case_file

if TYPE_CHECKING:
    from sphygmo_train.data.fetch import Mirror


@click.group()
def data() -> None:
    """Fetch records, index them, and export examples and recordings.

    Example: sphygmo data fetch bidmc bidmc09
    """


@data.command()
@click.argument("database", metavar="SET")
@click.argument("records", nargs=-1, metavar="[RECORD]...")
@click.option(
    "--cases", type=click.IntRange(min=1), metavar="N", help="For vitaldb: its first N cases with an arterial line."
)
@click.option("--to", type=options.PATH, metavar="DIR", help="The cache.  [default: ~/.cache/sphygmo/records]")
@click.option(
    "--server", envvar="SPHYGMO_MIRROR", show_envvar=True, metavar="URL", help="A mirror of PhysioNet's files."
)
def fetch(database: str, records: tuple[str, ...], cases: int | None, to: Path | None, server: str | None) -> None:
    """Download records of SET: mimic, mimic3, mimic3-matched, mimic4, bidmc or vitaldb.

    With no RECORD, or one that ends in "/", it lists what is there. A RECORD of vitaldb is a case's number.

    Example: sphygmo data fetch bidmc bidmc07 bidmc09
    """
    require_extra("host")
    from sphygmo_train.data.cache import cache_folder
    from sphygmo_train.data.fetch import SERVER, open_mirror

    mirror = open_mirror(database, server or SERVER, to or cache_folder() / "records")
    if database == "vitaldb":
        _fetch_cases(mirror, records, cases)
        return
    if cases is not None:
        raise InputError(f"--cases is for vitaldb; name the records of {database} that you want")
    for record in records or [""]:
        if not record or record.endswith("/"):
            print(*mirror.list_records(record), sep="\n")
            continue
        record = record.removesuffix(".hea")
        if unchecked := mirror.fetch(record):
            click.echo(f"warning: the server has no checksum for {unchecked} files of {record}", err=True)
        print(mirror.folder / record)


def _fetch_cases(mirror: "Mirror", named: Sequence[str], count: int | None) -> None:
    cases = mirror.list_cases()
    with_line = [case.number for case in cases if case.has_arterial_line]
    if not named and count is None:
        print(*with_line, sep="\n")
        return
    known = {str(case.number): case.number for case in cases}
    if unknown := [name for name in named if name.lstrip("0") not in known]:
        raise InputError(f"{unknown[0]!r} is not the number of a case; `sphygmo data fetch vitaldb` lists them")
    if count is not None and count > len(with_line):
        click.echo(f"warning: only {len(with_line)} cases have an arterial line", err=True)
    for number in dict.fromkeys([known[name.lstrip("0")] for name in named] + with_line[: count or 0]):
        if mirror.download([case_file(number)]):
            click.echo(f"warning: the server has no checksum for case {number}", err=True)
        print(mirror.folder / case_file(number), flush=True)


@data.command()
@click.argument("folder", type=options.PATH)
@click.option("--set", "set_name", metavar="NAME", help="The set's name, for recipes.  [default: the folder's]")
@click.option("--out", type=options.PATH, metavar="CSV", help="[default: FOLDER/index.csv, unless it exists]")
@options.jobs_option
@options.scheduler_option
def index(folder: Path, set_name: str | None, out: Path | None, jobs: int, scheduler: str | None) -> None:
    """List the usable records under FOLDER, split 70/15/15 by person.

    It finds WFDB records, .vital files, and the MATLAB files of UCI's set and of PulseDB.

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


@data.command()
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


@data.command()
@click.argument("recording", type=options.PATH)
@click.argument("record", type=options.PATH)
def export(recording: Path, record: Path) -> None:
    """Write the signals of a RECORDING that `run --record` made as the WFDB record RECORD.

    Example: sphygmo data export night-1 records/night1
    """
    require_extra("host")
    from sphygmo_train.data.export import export_wfdb
    from sphygmo_train.data.records import load_record

    if not is_recording(recording):
        raise InputError(f"{recording} is not a folder that `sphygmo run --record` made")
    for path in export_wfdb(load_record(recording), record):
        print(f"Wrote {path}.hea")
