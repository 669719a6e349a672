"""`sphygmo estimate`: readings from a file."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import click

from sphygmo_edge.console.line_formats import make_format
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.history.cuff_check import ReplayChecks
from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.timestamps import Timestamp
from sphygmo_edge.pipeline import Options
from sphygmo_edge.storage.recording import is_recording
from sphygmo_host.beats import BeatTable
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--model", metavar="M", help="A shipped model's name or a bundle's folder.  [default: tracker]")
@options.calibration_option
@options.calibrations_option
@options.cuff_sd_option
@options.expire_option
@options.file_options
@options.json_option
@options.format_option
@options.subject_option
@click.option(
    "--beats", type=options.PATH, metavar="CSV", help="Write each beat's time, interval, arrival time and quality."
)
@options.plot_option
def estimate(
    file: Path,
    model: str | None,
    calibration: str | None,
    calibrations: Path | None,
    cuff_sd: tuple[float, float] | None,
    expire: float,
    rate: float | None,
    columns: str | None,
    layout: Layout | None,
    ppg: str | None,
    ecg: str | None,
    polarity: str | None,
    cell: int | None,
    sensor: Sensor | None,
    start: Timestamp | None,
    as_json: bool,
    format_name: str | None,
    subject: str | None,
    beats: Path | None,
    plot: str | None,
) -> None:
    """Run the device's pipeline on FILE: a log, a recording, or a file such as WFDB, EDF, MATLAB or XDF.

    Example: sphygmo estimate log.csv --calibration 120/80
    """
    if plot is not None:
        require_extra("host")
    from sphygmo_host.estimating import Replay, choose_model, file_results, time_after
    from sphygmo_host.summary import Summary
    from sphygmo_train.readers.opening import open_signals

    _refuse_to_overwrite(beats, [file, calibrations])
    format_name = options.choose_format(as_json, format_name, subject)
    replaying = is_recording(file)
    if replaying:
        options.refuse_given(
            "rate",
            "columns",
            "ppg",
            "ecg",
            "polarity",
            "cell",
            "sensor",
            because="a recording describes its own signals",
        )
    signals = open_signals(file, options.gather_hints(rate, columns, polarity, ppg, ecg, layout), cell, sensor)
    moment, notes = start or signals.start, signals.notes
    known, began = (
        options.gather_calibrations(calibration, calibrations, moment, layout),
        moment.as_datetime() if moment else None,
    )
    if moment and moment.is_dated and began is None:
        notes.append("its date could have the day or the month first; for each reading's time, give --start")
    summary, checks = Summary(file.name, known, rate, plot is not None), ReplayChecks(known)
    table = BeatTable(signals.channels) if beats else None

    if replaying:
        expiry_s = expire * 3600 if options.is_given("expire") else None
        results = Replay(file, model, known, cuff_sd, expiry_s, checks.add_entry, notes).results()
    else:
        settings = Options(expiry_s=expire * 3600, cuff_sd_mmhg=cuff_sd)
        results = file_results(signals, choose_model(signals, model), known, settings)

    def tell() -> None:
        while notes:
            click.echo(notes.pop(0), err=True)

    line = make_format(format_name or "text", began, subject)
    for result in results:
        tell()
        summary.add(result)
        if table is not None:
            table.add(result.second)
        reading = result.reading
        if began and (start or not replaying):  # a recording has kept each reading's own time
            reading = replace(reading, time=time_after(began, reading.t_s))
        checks.add_reading(reading)
        sys.stdout.write(line(reading, None))
    notes += [*summary.warnings(), *map(str, filter(None, [checks.finish()]))]
    tell()
    notes.append(summary.verdict())
    if beats and table:
        write_atomically(beats, table.text())
        notes.append(f"Wrote {table.count} beats to {beats}")
    if plot is not None:
        summary.plot(path := Path(plot or f"{file.stem}.png"))
        notes.append(f"Wrote {path}")
    tell()


def _refuse_to_overwrite(output: Path | None, inputs: Iterable[Path | None]) -> None:
    if output and output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"--beats {output} would overwrite a file that is being read; give another name")
