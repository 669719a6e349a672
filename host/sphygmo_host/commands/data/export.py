"""`sphygmo data export`: writes a recording in a common format."""

from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_edge.storage.recording import is_recording
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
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
