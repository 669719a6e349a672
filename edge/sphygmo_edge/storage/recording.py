"""A recording: everything that went into the pipeline, in order, so that it gives the same readings again.

This module has the format and its reader, and `recorder` writes it. docs/formats.md describes the folder.
"""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.logs.lines import read_lines
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.schema import build, strip_version
from sphygmo_edge.storage.calibration_store import Numbers, StoredPoint, to_values

FORMAT_VERSION = 2
JOURNAL_NAME, READINGS_NAME = "journal.jsonl", "readings.jsonl"
MAX_LINE_CHARACTERS = 2**20


@dataclass(frozen=True)
class RecordingHeader:
    """The journal's first line: all that the pipeline started from. Models are named by their folders beside it."""

    start: str
    channels: tuple[Channel, ...]
    model: str
    cuff_model: str | None
    cuff_on_ppg_arm: bool
    expiry_s: float
    calibrations: tuple[Calibration, ...]
    pairings: tuple[StoredPoint, ...]
    """The calibration points that were restored from the last run."""
    cuff_sd_mmhg: tuple[float, ...] | None = IDEAL_CUFF_SD_MMHG
    """Version 1 has none of the fields from here on. It assumed an ideal cuff."""
    break_s: float = 0.0
    signature: Numbers | None = None
    format_version: int = FORMAT_VERSION

    def pipeline(self, bundle: Bundle, cuff_bundle: Bundle | None) -> Pipeline:
        """The instrument and a replay both start here, so that they cannot differ."""
        if self.cuff_sd_mmhg is not None and len(self.cuff_sd_mmhg) != 2:
            raise InputError("the cuff's error must be two numbers, systolic and diastolic")
        options = Options(
            expiry_s=self.expiry_s,
            cuff_bundle=cuff_bundle,
            cuff_on_ppg_arm=self.cuff_on_ppg_arm,
            cuff_sd_mmhg=None if self.cuff_sd_mmhg is None else (self.cuff_sd_mmhg[0], self.cuff_sd_mmhg[1]),
            check_wearer=self.format_version > 1,
        )
        points = [point.restored() for point in self.pairings]
        return Pipeline(
            self.channels, bundle, self.calibrations, options, points, self.break_s, to_values(self.signature)
        )


@dataclass(frozen=True)
class Entered:
    """A cuff reading that was entered while the instrument ran."""

    calibration: Calibration
    pulses_from_s: float | None = None
    """If the sensor was away when it was entered, it may be paired only with the pulses from this time on."""


@dataclass(frozen=True)
class Skip:
    """Time that passed, and that no sample counted."""

    skip_s: float


@dataclass(frozen=True)
class Switch:
    """A change of model, with the calibration points that were made for the new one. Version 1 has no points."""

    model: str
    pairings: tuple[StoredPoint, ...] | None = None

    def apply(self, pipeline: Pipeline, bundle: Bundle) -> None:
        pipeline.switch(bundle, None if self.pairings is None else [point.restored() for point in self.pairings])


Event = dict[Signal, Samples] | Entered | Skip | Switch
Timed = RecordingHeader | Entered | Skip | Switch


def counted_from(origin_s: int, entry: Timed) -> Timed:
    """The same entry for a recording whose first sample was taken `origin_s` after the instrument's first."""

    def moved(calibration: Calibration) -> Calibration:
        return replace(calibration, t_s=calibration.t_s - origin_s)

    def all_moved(points: Sequence[StoredPoint]) -> tuple[StoredPoint, ...]:
        return tuple(replace(point, calibration=moved(point.calibration)) for point in points)

    match entry:
        case RecordingHeader(calibrations=calibrations, pairings=points):
            return replace(entry, calibrations=tuple(map(moved, calibrations)), pairings=all_moved(points))
        case Entered(calibration, from_s):
            return Entered(moved(calibration), None if from_s is None else from_s - origin_s)
        case Switch(model, points) if points:
            return Switch(model, all_moved(points))
    return entry


def model_name(bundle: Bundle) -> str:
    """The name of the folder that holds a recording's copy of this model."""
    return f"model-{bundle.digest[:12]}"


def model_folder(recording: Path, name: str) -> Path:
    return recording / Path(name).name


def journal_line(entry: Timed | Mapping[Signal, Samples]) -> str:
    if isinstance(entry, Mapping):
        samples = {signal: base64.b64encode(c.astype("<i4").tobytes()).decode() for signal, c in entry.items()}
        return json.dumps({"samples": samples}) + "\n"
    return json.dumps(asdict(entry)) + "\n"


def is_recording(path: Path) -> bool:
    return (path / JOURNAL_NAME).is_file()


def read_header(folder: Path) -> tuple[RecordingHeader, datetime]:
    """The journal's first line, and the time of the first sample by the device's clock."""
    where = str(folder / JOURNAL_NAME)
    try:
        document = json.loads(next(read_lines(folder / JOURNAL_NAME, MAX_LINE_CHARACTERS), ""))
        header = build(RecordingHeader, strip_version(document, FORMAT_VERSION, where), where)
        return replace(header, format_version=document["format_version"]), datetime.fromisoformat(header.start)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is empty or damaged") from error


def read_events(folder: Path, channels: Sequence[Channel]) -> Iterator[Event]:
    """The journal after its first line. A last line that a power cut left unfinished is passed over."""
    for number, line in enumerate(read_lines(folder / JOURNAL_NAME, MAX_LINE_CHARACTERS), start=1):
        if number == 1 or not line.endswith("\n"):
            continue
        where = f"{folder / JOURNAL_NAME}, line {number}"
        try:
            event: Event
            match entry := json.loads(line):
                case {"samples": dict(blocks)} if blocks.keys() <= {channel.signal for channel in channels}:
                    event = {
                        Signal(s): np.frombuffer(base64.b64decode(b, validate=True), "<i4") for s, b in blocks.items()
                    }
                case {"calibration": _}:
                    event = build(Entered, entry, where)
                case {"skip_s": _}:
                    event = build(Skip, entry, where)
                case {"model": _}:
                    event = build(Switch, entry, where)
                case _:
                    raise ValueError
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{where} is damaged") from error
        yield event
