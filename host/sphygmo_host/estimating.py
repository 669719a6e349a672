"""Readings from a file, or from a recording, as they come."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import Signal
from sphygmo_edge.device.recording import model_folder, read_beginning, read_events
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import CalibrationPoint
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, ECG_MODEL, Bundle, load_bundle
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.reading import Reading
from sphygmo_train.readers.signal_file import SignalFile


def choose_model(file: SignalFile, model: str | None) -> Bundle:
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
    file: SignalFile, bundle: Bundle, calibrations: Sequence[Calibration], options: Options
) -> Iterator[Reading]:
    pipeline = Pipeline(file.channels, bundle, calibrations, options)
    for piece in file.pieces():
        yield from pipeline.push(piece.counts)


def recording_readings(folder: Path, model: str | None, calibrations: Sequence[Calibration]) -> Iterator[Reading]:
    """As they were. With `model` or `calibrations`, those stand in for the recording's own."""
    beginning, _ = read_beginning(folder)
    cuff_bundle = None if beginning.cuff_model is None else load_bundle(model_folder(folder, beginning.cuff_model))
    options = Options(expiry_s=beginning.expiry_s, cuff_bundle=cuff_bundle, cuff_on_ppg_arm=beginning.cuff_on_ppg_arm)
    restored = (
        []
        if model or calibrations
        else [CalibrationPoint(p.calibration, np.array(p.anchor, np.float64)) for p in beginning.pairings]
    )
    bundle = load_bundle(model or model_folder(folder, beginning.model))
    pipeline = Pipeline(beginning.channels, bundle, calibrations or beginning.calibrations, options, restored)
    for event in read_events(folder, beginning.channels):
        if isinstance(event, dict):
            yield from pipeline.push(event)
        elif isinstance(event, Calibration) and not calibrations:
            pipeline.history.add(event)
        elif isinstance(event, Path) and model is None:
            pipeline.switch(load_bundle(event))
