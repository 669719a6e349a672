"""Writes a recording. Its two files are only ever appended to, so a power cut costs no more than their last lines."""

import errno
import os
import queue
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from io import FileIO
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import MISSING, Samples, Signal
from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import open_privately, write_atomically
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.reading import Reading
from sphygmo_edge.storage.recording import (
    JOURNAL_NAME,
    READINGS_NAME,
    RecordingHeader,
    Timed,
    counted_from,
    journal_line,
    model_name,
)
from sphygmo_edge.storage.recording_folder import earlier_recordings, new_recording, remove_recording
from sphygmo_edge.update.payload import bundle_files

DEFAULT_LIMIT_MB = 2000
_RECORDINGS_IN_LIMIT = 4
_SHORTEST_RECORDING_S = 60
_MAX_WAITING = 5000
_MAX_UNFLUSHED_BYTES = 2**16
"""The filling of a long gap is megabytes of samples without a reading, which must not pile up in memory."""


class Recorder:
    """A thread writes, so that a slow card never holds up a reading. At the first failure it stops for good.

    To stay within `limit_mb`, it removes the oldest recordings under `root`. A long run goes on in a new recording
    whenever it has filled a quarter of the limit, so that its own oldest part can be removed in turn.
    """

    def __init__(self, root: Path, limit_mb: float = DEFAULT_LIMIT_MB) -> None:
        self.failure: str | None = None
        """Why it has stopped, if it has."""
        self._root, self._limit_mb = root, limit_mb
        self._files: list[FileIO] = []
        try:
            self._open_next()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(f"cannot record in {root}: {error.strerror}") from error
            self.failure = error.strerror  # A full disk must not keep a wearable from starting.
        self._unflushed = bytearray()
        self._begun = False
        self._counts: Counter[Signal] = Counter()
        """How many samples of each signal the instrument has taken."""
        self._read_s = self._origin_s = self._length_bytes = 0
        """The number of readings so far, how many came before the present recording, and that recording's size."""
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def keep_models(self, *bundles: Bundle | None) -> None:
        """Copy these models into the recording, so that a replay does not depend on what is installed."""
        for bundle in filter(None, bundles):
            self._keep_model(bundle)

    def _keep_model(self, bundle: Bundle) -> None:
        try:
            files = bundle_files(bundle)
        except InputError as error:  # Its slot was flashed again after it had been loaded.
            self.failure = self.failure or str(error)
            return

        def write() -> None:
            self._make_room(sum(map(len, files.values())))
            for name, content in files.items():
                write_atomically(self.folder / model_name(bundle) / name, content)

        self._jobs.put(write)

    def add(self, entry: Timed | Mapping[Signal, Samples]) -> None:
        """The entry reaches the disk with the next reading."""
        if isinstance(entry, Mapping):
            self._counts.update({signal: len(counts) for signal, counts in entry.items()})
        self._add_line(entry if isinstance(entry, Mapping) else counted_from(self._origin_s, entry))

    def add_reading(self, reading: Reading) -> None:
        self._read_s += 1
        self._flush(json_line(replace(reading, t_s=round(reading.t_s - self._origin_s, 3))))

    @property
    def wants_next(self) -> bool:
        """Whether it is time to go on in a new recording."""
        is_full = self._length_bytes >= self._limit_mb * 1e6 / _RECORDINGS_IN_LIMIT
        return is_full and self._read_s - self._origin_s >= _SHORTEST_RECORDING_S and self.failure is None

    def start_next(self, header: RecordingHeader) -> None:
        """Go on in a new recording, which starts where the last reading ended.

        The samples since then are already in the old one. They count as missing here, which keeps the channels in step.
        """
        self._flush("")
        self._jobs.put(self._open_next)
        self._origin_s, self._length_bytes = self._read_s, 0
        self.add(header)
        ahead = {c.signal: self._counts[c.signal] - c.samples_before(1000 * self._origin_s) for c in header.channels}
        self._add_line({signal: np.full(count, MISSING, np.int32) for signal, count in ahead.items() if count > 0})

    def close(self) -> None:
        """A start that got no samples leaves nothing behind."""
        self._flush("")
        self._jobs.put(None)
        self._thread.join()
        for file in self._files:
            file.close()
        if self._files and not self._begun:
            with suppress(OSError):
                remove_recording(self.folder, self._root)

    def _open_next(self) -> None:
        for file in self._files:
            os.fsync(file.fileno())
            file.close()
        self.folder = new_recording(self._root, datetime.now())
        self._earlier = earlier_recordings(self._root, self.folder)
        self._free_bytes = self._limit_mb * 1e6 - sum(size for _, size in self._earlier)
        self._files = [FileIO(self.folder / name, "x", opener=open_privately) for name in (JOURNAL_NAME, READINGS_NAME)]

    def _add_line(self, entry: Timed | Mapping[Signal, Samples]) -> None:
        if self.failure is None:
            self._unflushed += journal_line(entry).encode()
            self._begun = True
        if len(self._unflushed) > _MAX_UNFLUSHED_BYTES:
            self._flush("")

    def _flush(self, reading_line: str) -> None:
        texts, self._unflushed = [self._unflushed, bytearray(reading_line.encode())], bytearray()
        self._length_bytes += sum(map(len, texts))

        def write() -> None:
            self._make_room(sum(map(len, texts)))
            for file, text in zip(self._files, texts, strict=True):
                while text:
                    text = text[file.write(text) :]

        if self._jobs.qsize() > _MAX_WAITING:
            self.failure = self.failure or "the disk does not keep up"
        if self.failure is None:
            self._jobs.put(write)

    def _make_room(self, needed_bytes: int) -> None:
        while self._free_bytes < needed_bytes:
            if not self._earlier:
                raise InputError(f"it has reached the --record-limit of {self._limit_mb:g} MB")
            folder, size = self._earlier.pop(0)
            remove_recording(folder, self._root)
            self._free_bytes += size
        self._free_bytes -= needed_bytes

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                if self.failure is None:
                    job()
                    for file in self._files if self._jobs.qsize() < 2 else ():
                        os.fsync(file.fileno())
            except (OSError, InputError) as error:
                self.failure = getattr(error, "strerror", None) or str(error)
