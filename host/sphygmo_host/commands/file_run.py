"""What `estimate` and `explain` share: their flags, and the run of the pipeline on a file that those describe."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.timestamps import Timestamp
from sphygmo_edge.pipeline import Options, SecondResult
from sphygmo_edge.storage.recording import is_recording
from sphygmo_host.commands import options

if TYPE_CHECKING:
    from sphygmo_train.readers.signal_file import SignalFile


def file_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the fields of a `FileRun`."""
    shared = (
        click.argument("file", type=options.PATH),
        click.option("--model", metavar="M", help="A shipped model's name or a bundle's folder.  [default: tracker]"),
        options.calibration_option,
        options.calibrations_option,
        options.cuff_sd_option,
        options.expire_option,
        options.file_options,
    )
    for option in reversed(shared):
        command = option(command)
    return command


@dataclass
class FileRun:
    """Each field is the flag of that name."""

    file: Path
    model: str | None
    calibration: str | None
    calibrations: Path | None
    cuff_sd: tuple[float, float] | None
    expire: float
    rate: float | None
    columns: str | None
    layout: Layout | None
    ppg: str | None
    ecg: str | None
    polarity: str | None
    cell: int | None
    sensor: Sensor | None
    start: Timestamp | None

    @cached_property
    def signals(self) -> "SignalFile":
        from sphygmo_train.readers.opening import open_signals

        if is_recording(self.file):
            own = ("rate", "columns", "ppg", "ecg", "polarity", "cell", "sensor")
            options.refuse_given(*own, because="a recording describes its own signals")
        hints = options.gather_hints(self.rate, self.columns, self.polarity, self.ppg, self.ecg, self.layout)
        return open_signals(self.file, hints, self.cell, self.sensor)

    @property
    def moment(self) -> Timestamp | None:
        """When the file begins."""
        return self.start or self.signals.start

    @cached_property
    def cuff_readings(self) -> list[Calibration]:
        """Those that the user gave."""
        return options.gather_calibrations(self.calibration, self.calibrations, self.moment, self.layout)

    def results(
        self, on_entry: Callable[[CuffEntry | Withdrawal], None] = lambda entry: None, explained_s: int | None = None
    ) -> Iterator[SecondResult]:
        from sphygmo_host.estimating import Replay, choose_model, file_results

        signals, known = self.signals, self.cuff_readings
        if is_recording(self.file):
            expiry_s = self.expire * 3600 if options.is_given("expire") else None
            replay = Replay(self.file, self.model, known, self.cuff_sd, expiry_s, on_entry, signals.notes, explained_s)
            return replay.results()
        settings = Options(expiry_s=self.expire * 3600, cuff_sd_mmhg=self.cuff_sd)
        return file_results(signals, choose_model(signals, self.model), known, settings, explained_s)

    def tell_notes(self) -> None:
        """Print what the reader and the run have had to say so far."""
        while self.signals.notes:
            click.echo(self.signals.notes.pop(0), err=True)
