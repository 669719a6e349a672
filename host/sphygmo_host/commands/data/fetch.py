"""`sphygmo data fetch`: downloads public records."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sphygmo_edge.errors import InputError
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra
from sphygmo_train.data.vitaldb_cases import case_file

if TYPE_CHECKING:
    from sphygmo_train.data.fetch import Mirror


@click.command()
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
