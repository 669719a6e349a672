import sys
from datetime import datetime
from pathlib import Path

import click

from sphygmo_edge.console.line_formats import make_format
from sphygmo_edge.device.recording import is_recording, read_beginning
from sphygmo_edge.errors import InputError
from sphygmo_edge.pipeline import Options
from sphygmo_edge.text.lines import parse_datetime
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--model", metavar="M", help="A shipped model's name or a bundle's folder.  [default: tracker]")
@options.calibration_option
@options.calibrations_option
@options.expire_option
@options.cuff_sd_option
@options.rate_option
@options.columns_option
@options.polarity_option
@options.cell_option
@options.json_option
@options.format_option
@options.subject_option
@click.option(
    "--start", metavar="TIME", help="For FHIR: when the file begins, such as 2026-03-01T09:30, if it does not say."
)
@options.plot_option
def estimate(
    file: Path,
    model: str | None,
    calibration: str | None,
    calibrations: Path | None,
    expire: float,
    cuff_sd: tuple[float, float] | None,
    rate: float | None,
    columns: str | None,
    polarity: str | None,
    cell: int | None,
    as_json: bool,
    format_name: str | None,
    subject: str | None,
    start: str | None,
    plot: str | None,
) -> None:
    """Run the device's pipeline on FILE: a text log, a WFDB record, EDF, a UCI file, or a recording.

    Example: sphygmo estimate log.csv --rate 100 --columns ecg,red,ir --calibration 120/80
    """
    require_extra("host")
    from sphygmo_host.estimating import choose_model, file_readings, recording_readings
    from sphygmo_host.summary import Summary
    from sphygmo_train.readers.opening import open_signals

    began: datetime | None = None
    if start is not None and (began := parse_datetime(start)) is None:
        raise InputError(f"--start {start} is not a date and time like 2026-03-01T09:30")
    notes: list[str] = []
    if is_recording(file):
        known, began = options.gather_calibrations(calibration, calibrations), began or read_beginning(file)[1]
        readings = recording_readings(file, model, known)
    else:
        signals = open_signals(file, options.gather_hints(rate, columns, polarity), cell)
        known = options.gather_calibrations(calibration, calibrations, signals.start_clock_s)
        readings = file_readings(
            signals, choose_model(signals, model), known, Options(expiry_s=expire * 3600, cuff_sd_mmhg=cuff_sd)
        )
        notes, began = signals.notes, began or signals.start

    def tell() -> None:
        while notes:
            click.echo(notes.pop(0), err=True)

    line, summary = (
        make_format("json" if as_json else format_name or "text", began, subject),
        Summary(file.name, plot is not None),
    )
    for reading in readings:
        tell()
        summary.add(reading)
        sys.stdout.write(line(reading, None))
    if late := sum(known_one.t_s > summary.last_t_s + 1 for known_one in known):
        notes.append(f"warning: {late} of the calibrations lie after the end, at {summary.last_t_s:.0f} s")
    notes.append(summary.verdict())
    if plot is not None:
        summary.plot(path := Path(plot or f"{file.stem}.png"))
        notes.append(f"Wrote {path}")
    tell()
