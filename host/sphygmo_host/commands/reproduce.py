from collections.abc import Iterator
from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra
from sphygmo_host.table import Table


@click.command()
@click.argument("paper", type=click.Choice(["forouzanfar"]))
@click.option("--index", type=options.PATH, metavar="CSV", help="An index of waveform records.")
@click.option("--recordings", type=options.PATH, metavar="CSV", help="An index of cuff recordings, for forouzanfar.")
@click.option("--out", type=options.PATH, metavar="FILE", help="Also write the tables here, as Markdown.")
def reproduce(paper: str, index: Path | None, recordings: Path | None, out: Path | None) -> None:
    """Rebuild a paper's tables on your data, beside its published figures.

    Example: sphygmo reproduce forouzanfar --index records/index.csv --recordings cuff/index.csv
    """
    require_extra("train")
    done = []
    for table in _tables(paper, index, recordings):
        print(table, flush=True)
        done.append(str(table))
        if out is not None:
            write_atomically(out, "\n".join(done))


def _tables(paper: str, index: Path | None, recordings: Path | None) -> Iterator[Table]:
    from sphygmo_host.reproduce import forouzanfar
    from sphygmo_train.index import read_index

    if index is None and recordings is None:
        raise InputError("give --index, or for forouzanfar --recordings, or both")
    entries = [] if index is None else read_index(index)
    if recordings is not None:
        yield from forouzanfar.real_tables(recordings)
    if entries:
        yield from forouzanfar.simulated_tables(entries)
