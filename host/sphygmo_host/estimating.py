"""Readings from a file, or from a recording, as they come."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, ECG_MODEL, Bundle, load_bundle
from sphygmo_edge.logs.lines import read_lines
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.reading import Reading
from sphygmo_edge.schema import build
from sphygmo_edge.storage.recording import (
    MAX_LINE_CHARACTERS,
    READINGS_NAME,
    Entered,
    Event,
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


def file_readings(
    file: SignalFile,
    bundle: Bundle,
    calibrations: Sequence[Calibration],
    options: Options,
    on_pipeline: Callable[[Pipeline], None] | None = None,
) -> Iterator[Reading]:
    """A file's readings. `on_pipeline` is given the pipeline before any samples go in."""
    pipeline = Pipeline(file.channels, bundle, calibrations, options)
    if on_pipeline is not None:
        on_pipeline(pipeline)
    for piece in file.pieces():
        yield from pipeline.push(piece.counts)


def recording_readings(
    folder: Path,
    model: str | None,
    calibrations: Sequence[Calibration],
    cuff_sd_mmhg: tuple[float, float] | None = None,
    on_calibration: Callable[[Calibration], None] = lambda calibration: None,
    on_pipeline: Callable[[Pipeline], None] | None = None,
) -> Iterator[Reading]:
    """A recording's readings, worked out again. A `model`, `calibrations` or `cuff_sd_mmhg` replaces its own.

    `on_calibration` is told of each of the recording's own cuff readings that was given or entered.
    `on_pipeline` is given the pipeline before any samples go in.
    """
    header, start = read_header(folder)
    if model or calibrations:  # The restored points were made for the recording's own model and wearer.
        header = replace(header, pairings=(), calibrations=tuple(calibrations) or header.calibrations)
    header = replace(header, cuff_sd_mmhg=cuff_sd_mmhg or header.cuff_sd_mmhg)
    for calibration in () if calibrations else header.calibrations:
        on_calibration(calibration)
    cuff_bundle = None if header.cuff_model is None else load_bundle(model_folder(folder, header.cuff_model))
    pipeline = header.pipeline(load_bundle(model or model_folder(folder, header.model)), cuff_bundle)
    if on_pipeline is not None:
        on_pipeline(pipeline)
    readings = _replay(
        folder,
        read_events(folder, header.channels),
        pipeline,
        model is None,
        None if calibrations else on_calibration,
    )
    if header.format_version > 1:
        return _with_live_fields(readings, folder)
    # Version 1 gave each reading the category of its own pressure, and kept only the time of the start.
    return (replace(reading, category="", time=_time_after(start, reading.t_s)) for reading in readings)


def _replay(
    folder: Path,
    events: Iterator[Event],
    pipeline: Pipeline,
    switches: bool,
    on_calibration: Callable[[Calibration], None] | None,
) -> Iterator[Reading]:
    """Without `on_calibration`, the cuff readings that were entered are left out, as are the points made from them."""
    for event in events:
        match event:
            case dict():
                yield from pipeline.push(event)
            case Skip(skip_s):
                pipeline.skip(skip_s)
            case Entered(calibration, pulses_from_s) if on_calibration is not None:
                on_calibration(calibration)
                pipeline.history.add(calibration, pulses_from_s)
            case Switch(name) if switches:
                switch = event if on_calibration is not None else Switch(name)
                switch.apply(pipeline, load_bundle(model_folder(folder, name)))


@dataclass(frozen=True)
class _LiveFields:
    """What the samples alone cannot tell, and only the live instrument knew."""

    t_s: float
    time: str | None
    alarms: tuple[str, ...]


def _with_live_fields(readings: Iterator[Reading], folder: Path) -> Iterator[Reading]:
    """Each reading takes its time and its alarms from the stored one. A power cut may have lost the last few."""
    path = folder / READINGS_NAME
    lines = read_lines(path, MAX_LINE_CHARACTERS) if path.is_file() and path.stat().st_size else iter(())
    for reading in readings:
        try:
            said = json.loads(next(lines, ""))
            live = build(_LiveFields, {name: said[name] for name in ("t_s", "time", "alarms")}, str(path))
        except (ValueError, KeyError, TypeError, RecursionError, InputError):
            live = _LiveFields(reading.t_s, None, ())
        same_second = abs(live.t_s - reading.t_s) < 0.5
        yield replace(reading, time=live.time, alarms=live.alarms) if same_second else reading


def _time_after(start: datetime, t_s: float) -> str:
    return (start + timedelta(seconds=t_s)).isoformat(timespec="milliseconds")
