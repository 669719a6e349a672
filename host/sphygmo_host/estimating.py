"""Readings from a file, or from a recording, as they come."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, ECG_MODEL, Bundle, load_bundle
from sphygmo_edge.logs.lines import read_lines
from sphygmo_edge.pipeline import Options, Pipeline, SecondResult
from sphygmo_edge.reading import Reading
from sphygmo_edge.schema import build
from sphygmo_edge.storage.recording import (
    MAX_LINE_CHARACTERS,
    READINGS_NAME,
    JournalEvent,
    Skip,
    Switch,
    model_folder,
    read_events,
    read_header,
)
from sphygmo_train.readers.signal_file import SignalFile


def choose_model(file: SignalFile, model: str | None) -> Bundle:
    """The named model or, without a name, the default for the file's signals."""
    signals = {channel.signal for channel in file.channels}
    if model is None and signals & {Signal.PPG, Signal.ECG} == {Signal.ECG}:
        file.notes.append(f"there is no PPG, so {ECG_MODEL} is used")
        model = ECG_MODEL
    bundle = load_bundle(model or DEFAULT_MODEL)
    for signal in bundle.manifest.signals:
        if signal not in signals and signal != Signal.CUFF:
            raise InputError(f"record {file.name} has no {signal.upper()}, which model {bundle.manifest.name} needs")
    return bundle


def file_results(
    file: SignalFile,
    bundle: Bundle,
    calibrations: Sequence[Calibration],
    options: Options,
    explained_s: int | None = None,
) -> Iterator[SecondResult]:
    pipeline = Pipeline(file.channels, bundle, calibrations, options)
    pipeline.explain(explained_s)
    for piece in file.pieces():
        yield from pipeline.process(piece.counts)


@dataclass
class Replay:
    """Works a recording's readings out again. Each setting that is given takes the place of the recording's own."""

    folder: Path
    model: str | None = None
    calibrations: Sequence[Calibration] = ()
    cuff_sd_mmhg: tuple[float, float] | None = None
    expiry_s: float | None = None
    on_entry: Callable[[CuffEntry | Withdrawal], None] = lambda entry: None
    """It is told of each of the recording's own cuff readings that is used, and of each withdrawal."""
    notes: list[str] = field(default_factory=list)
    explained_s: int | None = None
    """The end of the second whose workings are wanted."""

    def results(self) -> Iterator[SecondResult]:
        header, start = read_header(self.folder)
        if self.calibrations:
            header = replace(header, pairings=(), calibrations=tuple(self.calibrations))
        else:
            for calibration in header.calibrations:
                self.on_entry(CuffEntry(calibration))
        header = replace(
            header, cuff_sd_mmhg=self.cuff_sd_mmhg or header.cuff_sd_mmhg, expiry_s=self.expiry_s or header.expiry_s
        )
        cuff_bundle = None if header.cuff_model is None else self._own_model(header.cuff_model)
        bundle = self._own_model(header.model) if self.model is None else load_bundle(self.model)
        pipeline = header.pipeline(bundle, cuff_bundle)
        pipeline.explain(self.explained_s)
        if header.pairings and not pipeline.points and self.model is not None:
            self.notes.append(
                f"warning: the recording began from a stored calibration, and has too little of its signal for model "
                f"{bundle.manifest.name}; give --calibration"
            )
        results = self._play(read_events(self.folder, header.channels), pipeline)
        if header.format_version > 1:
            return _with_live_fields(results, self.folder)
        # Version 1 gave each reading the category of its own pressure, and kept only the time of the start.
        return (
            replace(one, reading=replace(one.reading, category="", time=time_after(start, one.reading.t_s)))
            for one in results
        )

    def readings(self) -> Iterator[Reading]:
        return (result.reading for result in self.results())

    def _own_model(self, name: str) -> Bundle:
        return load_bundle(model_folder(self.folder, name))

    def _play(self, events: Iterator[JournalEvent], pipeline: Pipeline) -> Iterator[SecondResult]:
        for event in events:
            match event:
                case dict():
                    yield from pipeline.process(event)
                case Skip(skip_s):
                    pipeline.skip(skip_s)
                case CuffEntry() if not self.calibrations:
                    self.on_entry(event)
                    pipeline.calibrate(event)
                case Withdrawal() if not self.calibrations:
                    self.on_entry(event)
                    pipeline.withdraw(event)
                case Switch(name) if self.model is None:
                    (Switch(name) if self.calibrations else event).apply(pipeline, self._own_model(name))


@dataclass(frozen=True)
class _LiveFields:
    """What the samples alone cannot tell, and only the live instrument knew."""

    t_s: float
    time: str | None
    alarms: tuple[str, ...]


def _with_live_fields(results: Iterator[SecondResult], folder: Path) -> Iterator[SecondResult]:
    """Each reading takes its time and its alarms from the stored one. A power cut may have lost the last few."""
    path = folder / READINGS_NAME
    lines = read_lines(path, MAX_LINE_CHARACTERS) if path.is_file() and path.stat().st_size else iter(())
    for result in results:
        reading = result.reading
        try:
            said = json.loads(next(lines, ""))
            live = build(_LiveFields, {name: said[name] for name in ("t_s", "time", "alarms")}, str(path))
        except (ValueError, KeyError, TypeError, RecursionError, InputError):
            live = _LiveFields(reading.t_s, None, ())
        if abs(live.t_s - reading.t_s) < 0.5:
            result.reading = replace(reading, time=live.time, alarms=live.alarms)
        yield result


def time_after(start: datetime, t_s: float) -> str:
    return (start + timedelta(milliseconds=round(1000 * t_s))).isoformat(timespec="milliseconds")
