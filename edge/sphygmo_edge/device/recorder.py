"""Writes a recording. Its two files are only ever appended to, so a power cut costs no more than their last lines."""

import os
import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sphygmo_edge.channels import Samples, Signal
from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.device.recording import (
    JOURNAL_NAME,
    READINGS_NAME,
    Beginning,
    Entered,
    Skip,
    Switch,
    journal_line,
    model_name,
)
from sphygmo_edge.device.recording_folder import earlier_recordings, new_recording, remove_recording
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import open_privately, write_atomically
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.reading import Reading
from sphygmo_edge.update.payload import bundle_files

DEFAULT_LIMIT_MB = 2000
_MAX_WAITING = 5000
_MAX_UNFLUSHED_LINES = 2000


class Recorder:
    """A thread writes, so that a slow card never holds up a reading. At the first failure it stops for good.

    To stay within `limit_mb`, it removes the oldest recordings under `root`. If this one alone reaches it, it stops.
    """

    def __init__(self, root: Path, limit_mb: float = DEFAULT_LIMIT_MB) -> None:
        try:
            self.folder = new_recording(root, datetime.now())
            self._earlier = earlier_recordings(root, self.folder)
            paths = [self.folder / name for name in (JOURNAL_NAME, READINGS_NAME)]
            self._files = [open(path, "xb", buffering=0, opener=open_privately) for path in paths]  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot record in {root}: {error.strerror}") from error
        self.failure: str | None = None
        """Why it has stopped, if it has."""
        self._root, self._limit_mb = root, limit_mb
        self._free_bytes = limit_mb * 1e6 - sum(size for _, size in self._earlier)
        self._journal_lines: list[str] = []
        self._begun = False
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def keep_model(self, bundle: Bundle) -> None:
        """Copy the model into the recording, so that a replay does not depend on what is installed."""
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

    def add(self, entry: Beginning | Entered | Skip | Switch | Mapping[Signal, Samples]) -> None:
        """The entry reaches the disk with the next reading."""
        if self.failure is None:
            self._journal_lines.append(journal_line(entry))
            self._begun = True
        if len(self._journal_lines) > _MAX_UNFLUSHED_LINES:
            self._flush("")

    def add_reading(self, reading: Reading) -> None:
        self._flush(json_line(reading))

    def close(self) -> None:
        """A start that got no samples leaves nothing behind."""
        self._flush("")
        self._jobs.put(None)
        self._thread.join()
        for file in self._files:
            file.close()
        if not self._begun:
            with suppress(OSError):
                remove_recording(self.folder, self._root)

    def _flush(self, reading_line: str) -> None:
        texts, self._journal_lines = ["".join(self._journal_lines).encode(), reading_line.encode()], []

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
