"""A recording: everything that went into the pipeline, in order, so that it gives the same readings again.

This module has the format and its reader, and `recorder` writes it. docs/formats.md describes the folder.
"""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from itertools import accumulate, chain, repeat
from pathlib import Path

import numpy as np

from sphygmo_edge.calibration.excerpts import Excerpt
from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, Calibration, moved
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.logs.lines import read_lines
from sphygmo_edge.pipeline import Carryover, Options, Pipeline
from sphygmo_edge.schema import build, strip_version
from sphygmo_edge.storage.calibration_store import Numbers, StoredPoint, to_values

FORMAT_VERSION = 3
JOURNAL_NAME, READINGS_NAME = "journal.jsonl", "readings.jsonl"
MAX_LINE_CHARACTERS = 2**20
_MAX_HEADER_CHARACTERS = 2**25
"""The first line may hold a minute of signal for each stored calibration."""
_OLD_CORRECTION_S = 150
"""Before version 3, a reading that was entered replaced any other within this time. Its replay still does."""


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
    excerpts: tuple[Excerpt | None, ...] = ()
    """The signal of each of `pairings`, from which another model makes its anchors. Version 2 has none."""
    format_version: int = FORMAT_VERSION

    def pipeline(self, bundle: Bundle, cuff_bundle: Bundle | None) -> Pipeline:
        """The instrument and a replay both start here, so that they cannot differ. A replay may bring another model."""
        if self.cuff_sd_mmhg is not None and len(self.cuff_sd_mmhg) != 2:
            raise InputError("the cuff's error must be two numbers, systolic and diastolic")
        options = Options(
            expiry_s=self.expiry_s,
            cuff_bundle=cuff_bundle,
            cuff_on_ppg_arm=self.cuff_on_ppg_arm,
            cuff_sd_mmhg=None if self.cuff_sd_mmhg is None else (self.cuff_sd_mmhg[0], self.cuff_sd_mmhg[1]),
            check_wearer=self.format_version > 1,
        )
        digest = bundle.digest if model_name(bundle) == self.model else self.model
        excerpts = chain(self.excerpts, repeat(None))
        points = tuple(point.restored(digest, excerpt) for point, excerpt in zip(self.pairings, excerpts, strict=False))
        carryover = Carryover(points, self.break_s, to_values(self.signature))
        return Pipeline(self.channels, bundle, self.calibrations, options, carryover)


@dataclass(frozen=True)
class Skip:
    """Time that passed, and that no sample counted."""

    skip_s: float


@dataclass(frozen=True)
class Switch:
    """A change of model."""

    model: str
    pairings: tuple[StoredPoint, ...] | None = None
    """Only version 2 has the points that were made for the new model, since it lacks the signal to make them again."""

    def apply(self, pipeline: Pipeline, bundle: Bundle) -> None:
        points = None if self.pairings is None else tuple(one.restored(bundle.digest, None) for one in self.pairings)
        pipeline.switch(bundle, points)


JournalEvent = dict[Signal, Samples] | CuffEntry | Withdrawal | Skip | Switch
Timed = RecordingHeader | CuffEntry | Withdrawal | Skip | Switch


def counted_from(origin_s: int, entry: Timed) -> Timed:
    """The same entry for a recording whose first sample was taken `origin_s` after the instrument's first."""
    match entry:
        case RecordingHeader(calibrations=calibrations, pairings=points):
            return replace(
                entry,
                calibrations=tuple(moved(calibration, -origin_s) for calibration in calibrations),
                pairings=tuple(replace(point, calibration=moved(point.calibration, -origin_s)) for point in points),
            )
        case CuffEntry(calibration, from_s):
            from_s = None if from_s is None else from_s - origin_s
            return replace(entry, calibration=moved(calibration, -origin_s), pulses_from_s=from_s)
        case Withdrawal(t_s=t_s) if t_s is not None:
            return replace(entry, t_s=t_s - origin_s)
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
    if isinstance(entry, Withdrawal):
        named = {"sbp_mmhg": entry.sbp_mmhg, "dbp_mmhg": entry.dbp_mmhg, "t_s": entry.t_s}
        return json.dumps({"withdrawn": named}) + "\n"
    return json.dumps(asdict(entry)) + "\n"


def is_recording(path: Path) -> bool:
    return (path / JOURNAL_NAME).is_file()


def read_header(folder: Path) -> tuple[RecordingHeader, datetime]:
    """The journal's first line, and the time of the first sample by the device's clock."""
    where = str(folder / JOURNAL_NAME)
    try:
        document = json.loads(next(read_lines(folder / JOURNAL_NAME, _MAX_HEADER_CHARACTERS), ""))
        header = build(RecordingHeader, strip_version(document, FORMAT_VERSION, where), where)
        return replace(header, format_version=document["format_version"]), datetime.fromisoformat(header.start)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is empty or damaged") from error


def read_events(folder: Path, channels: Sequence[Channel]) -> Iterator[JournalEvent]:
    """The journal after its first line. A last line that a power cut left unfinished is passed over."""
    skips_s: list[float] = []
    for number, line in enumerate(read_lines(folder / JOURNAL_NAME, _MAX_HEADER_CHARACTERS), start=1):
        if number == 1 or not line.endswith("\n"):
            continue
        where = f"{folder / JOURNAL_NAME}, line {number}"
        try:
            event: JournalEvent
            match entry := json.loads(line):
                case {"samples": dict(blocks)} if blocks.keys() <= {channel.signal for channel in channels}:
                    event = {
                        Signal(s): np.frombuffer(base64.b64decode(b, validate=True), "<i4") for s, b in blocks.items()
                    }
                case {"calibration": _}:
                    event = build(CuffEntry, {"corrects_within_s": _OLD_CORRECTION_S} | entry, where)
                case {"withdrawn": withdrawn}:
                    event = _also_before(skips_s, build(Withdrawal, withdrawn, where))
                case {"skip_s": _}:
                    event = build(Skip, entry, where)
                    skips_s.append(event.skip_s)
                case {"model": _}:
                    event = build(Switch, entry, where)
                case _:
                    raise ValueError
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{where} is damaged") from error
        yield event


def _also_before(skips_s: Sequence[float], withdrawal: Withdrawal) -> Withdrawal:
    """A withdrawal has the reading's present time, and the reading's own line the time that it had before any skip."""
    if (t_s := withdrawal.t_s) is None:
        return withdrawal
    return replace(withdrawal, other_times_s=tuple(t_s + aged_s for aged_s in accumulate(reversed(skips_s))))
