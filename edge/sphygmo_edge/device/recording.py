"""A recording: everything that went into the pipeline, in order, so that it gives the same readings again.

docs/formats.md describes the folder. Its two files are only ever appended to, so a power cut costs their last lines.
"""

import base64
import json
import os
import queue
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.reading import Reading
from sphygmo_edge.schema import build, strip_version
from sphygmo_edge.text.lines import read_lines
from sphygmo_edge.update.payload import bundle_files

FORMAT_VERSION = 1
JOURNAL_NAME, READINGS_NAME = "journal.jsonl", "readings.jsonl"
_MAX_LINE_CHARACTERS = 2**20
_MAX_WAITING = 5000


@dataclass(frozen=True)
class StoredPoint:
    calibration: Calibration
    anchor: tuple[float | None, ...]


@dataclass(frozen=True)
class Beginning:
    """The journal's first line. Models are named by their folder inside the recording."""

    start: str
    channels: tuple[Channel, ...]
    model: str
    cuff_model: str | None
    cuff_on_ppg_arm: bool
    expiry_s: float
    calibrations: tuple[Calibration, ...]
    pairings: tuple[StoredPoint, ...]


Event = dict[Signal, Samples] | Calibration | Path
"""Samples, a calibration that was typed, or the folder of a model that was switched to."""


class Recorder:
    """A thread writes and flushes to the medium. After the first failure it stops, and `failure` says why."""

    def __init__(self, folder: Path) -> None:
        if (folder / JOURNAL_NAME).exists():
            raise InputError(f"{folder} already holds a recording; give another folder")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._files = [(folder / name).open("ab", buffering=0) for name in (JOURNAL_NAME, READINGS_NAME)]
        except OSError as error:
            raise InputError(f"cannot record in {folder}: {error.strerror}") from error
        self._folder = folder
        self._lines: tuple[list[str], list[str]] = ([], [])
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        self.failure: str | None = None

    def keep_model(self, bundle: Bundle) -> str:
        name, files = f"model-{bundle.digest[:12]}", bundle_files(bundle)

        def write() -> None:
            for file, content in files.items():
                write_atomically(self._folder / name / file, content)

        self._jobs.put(write)
        return name

    def begin(self, beginning: Beginning) -> None:
        self._note({"format_version": FORMAT_VERSION, **asdict(beginning)})

    def add_samples(self, blocks: Mapping[Signal, Samples]) -> None:
        self._note({"samples": {s: base64.b64encode(c.astype("<i4").tobytes()).decode() for s, c in blocks.items()}})

    def add_calibration(self, calibration: Calibration) -> None:
        self._note({"calibration": asdict(calibration)})

    def add_model(self, bundle: Bundle) -> None:
        self._note({"model": self.keep_model(bundle)})

    def add_reading(self, reading: Reading) -> None:
        self._lines[1].append(json_line(reading))
        self._flush()

    def close(self) -> None:
        self._flush()
        self._jobs.put(None)
        self._thread.join()
        for file in self._files:
            file.close()
        if (self._folder / JOURNAL_NAME).is_file() and not (self._folder / JOURNAL_NAME).stat().st_size:
            (self._folder / JOURNAL_NAME).unlink()

    def _note(self, entry: dict[str, Any]) -> None:
        self._lines[0].append(json.dumps(entry) + "\n")

    def _flush(self) -> None:
        texts, self._lines = ["".join(lines).encode() for lines in self._lines], ([], [])

        def write() -> None:
            for file, text in zip(self._files, texts, strict=True):
                while text:
                    text = text[file.write(text) :]

        if self._jobs.qsize() > _MAX_WAITING:
            self.failure = self.failure or "the disk does not keep up"
        if self.failure is None:
            self._jobs.put(write)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                if self.failure is None:
                    job()
                    for file in self._files if self._jobs.qsize() < 2 else ():
                        os.fsync(file.fileno())
            except (OSError, InputError) as error:
                self.failure = getattr(error, "strerror", None) or str(error)


def is_recording(path: Path) -> bool:
    return (path / JOURNAL_NAME).is_file()


def read_beginning(folder: Path) -> tuple[Beginning, datetime]:
    where = str(folder / JOURNAL_NAME)
    try:
        document = json.loads(next(read_lines(folder / JOURNAL_NAME, _MAX_LINE_CHARACTERS), ""))
        beginning = build(Beginning, strip_version(document, FORMAT_VERSION, where), where)
        return beginning, datetime.fromisoformat(beginning.start)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is empty or damaged") from error


def model_folder(recording: Path, name: str) -> Path:
    return recording / Path(name).name


def read_events(folder: Path, channels: Sequence[Channel]) -> Iterator[Event]:
    """A last line that a power cut left unfinished is passed over."""
    for number, line in enumerate(read_lines(folder / JOURNAL_NAME, _MAX_LINE_CHARACTERS), start=1):
        if number == 1 or not line.endswith("\n"):
            continue
        where = f"{folder / JOURNAL_NAME}, line {number}"
        try:
            event: Event
            match json.loads(line):
                case {"samples": dict(blocks)} if blocks.keys() <= {channel.signal for channel in channels}:
                    event = {
                        Signal(s): np.frombuffer(base64.b64decode(b, validate=True), "<i4") for s, b in blocks.items()
                    }
                case {"calibration": fields}:
                    event = build(Calibration, fields, where)
                case {"model": str(name)}:
                    event = model_folder(folder, name)
                case _:
                    raise ValueError
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{where} is damaged") from error
        yield event
