"""`sphygmo estimate`: readings from a file."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from sphygmo_edge.console.line_formats import make_format
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.history.cuff_check import ReplayChecks
from sphygmo_edge.storage.recording import is_recording
from sphygmo_host.beats import BeatTable
from sphygmo_host.commands import options
from sphygmo_host.commands.file_run import FileRun, file_run_options
from sphygmo_host.extras import require_extra


@click.command()
@file_run_options
@options.json_option
@options.format_option
@options.subject_option
@click.option(
    "--beats", type=options.PATH, metavar="CSV", help="Write each beat's time, interval, arrival time and quality."
)
@options.plot_option
@click.option("--report", type=options.PATH, metavar="DIR", help="Write report.html, one self-contained page, here.")
def estimate(
    as_json: bool,
    format_name: str | None,
    subject: str | None,
    beats: Path | None,
    plot: str | None,
    report: Path | None,
    **flags: Any,
) -> None:
    """Run the device's pipeline on FILE: a log, a recording, or a file such as WFDB, EDF, MATLAB or XDF.

    Example: sphygmo estimate log.csv --calibration 120/80
    """
    if plot is not None:
        require_extra("host")
    from sphygmo_host.estimating import time_after
    from sphygmo_host.history.file_report import FileReport
    from sphygmo_host.summary import Summary

    run = FileRun(**flags)
    _refuse_to_overwrite(beats, [run.file, run.calibrations])
    format_name = options.choose_format(as_json, format_name, subject)
    file, signals, moment, known = run.file, run.signals, run.moment, run.cuff_readings
    notes, began = signals.notes, moment.as_datetime() if moment else None
    if moment and moment.is_dated and began is None:
        notes.append("its date could have the day or the month first; for each reading's time, give --start")
    summary, checks = Summary(file.name, known, run.rate, plot is not None), ReplayChecks(known)
    table = BeatTable(signals.channels) if beats else None
    page = FileReport(file.name) if report else None
    results, is_timed_here = run.results(checks.add_entry), run.start or not is_recording(file)
    line = make_format(format_name or "text", began, subject)
    for result in results:
        run.tell_notes()
        summary.add(result)
        if table is not None:
            table.add(result.second)
        reading = result.reading
        if began and is_timed_here:  # a recording has kept each reading's own time
            reading = replace(reading, time=time_after(began, reading.t_s))
        checks.add_reading(reading)
        if page is not None:
            page.add(reading)
        sys.stdout.write(line(reading, None))
    notes += [*summary.warnings(), *map(str, filter(None, [checks.finish()]))]
    run.tell_notes()
    notes.append(summary.verdict())
    if beats and table:
        write_atomically(beats, table.text())
        notes.append(f"Wrote {table.count} beats to {beats}")
    if report and page:
        notes.append(f"Wrote {page.write(report, checks, summary.warnings())}")
    if plot is not None:
        summary.plot(path := Path(plot or f"{file.stem}.png"))
        notes.append(f"Wrote {path}")
    run.tell_notes()


def _refuse_to_overwrite(output: Path | None, inputs: Iterable[Path | None]) -> None:
    if output and output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"--beats {output} would overwrite a file that is being read; give another name")
