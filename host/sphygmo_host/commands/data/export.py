"""`sphygmo data export`: writes a file's signals in a common format."""

from pathlib import Path

import click

from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.timestamps import Timestamp
from sphygmo_edge.storage.recording import is_recording
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("recording", metavar="FILE", type=options.PATH)
@click.argument("record", metavar="OUT", type=options.PATH)
@options.calibration_option
@options.calibrations_option
@options.file_options
def export(
    recording: Path,
    record: Path,
    calibration: str | None,
    calibrations: Path | None,
    rate: float | None,
    columns: str | None,
    layout: Layout | None,
    ppg: str | None,
    ecg: str | None,
    polarity: str | None,
    cell: int | None,
    sensor: Sensor | None,
    start: Timestamp | None,
) -> None:
    """Write any FILE that `estimate` reads as OUT: EDF, BDF or CSV by its ending, and otherwise WFDB.

    The counts and the start are kept, and the cuff readings go into a table beside OUT.

    Example: sphygmo data export night-1 records/night1.edf
    """
    require_extra("host")
    from sphygmo_train.data.typed_readings import read_typed_readings
    from sphygmo_train.export.signals import export_signals
    from sphygmo_train.readers.opening import open_signals

    hints = options.gather_hints(rate, columns, polarity, ppg, ecg, layout)
    file = open_signals(recording, hints, cell, sensor)
    moment = start or file.start
    cuffs = dict.fromkeys(options.gather_calibrations(calibration, calibrations, moment, layout), Role.CALIBRATE)
    if not cuffs and is_recording(recording):
        cuffs = read_typed_readings(recording).roles
    if (began := moment.as_datetime() if moment else None) is None and moment is not None:
        file.notes.append("warning: its start is left out, since its date is not certain; give --start")
    told = export_signals(file, recording, record, began, cuffs)
    for note in file.notes:
        click.echo(note, err=True)
    for line in told:
        click.echo(line, err=line.startswith("warning"))
