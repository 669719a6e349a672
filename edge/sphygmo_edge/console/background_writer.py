"""Output that never makes the instrument wait."""

import os
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_MAX_BACKLOG_BYTES = 2**21
_PARTING_S = 0.5


class BackgroundWriter:
    """A thread does the writing. While nobody reads, text piles up to a limit, and then the oldest is dropped."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._writing = False
        self._changed = threading.Condition()
        self._failure: OSError | None = None
        threading.Thread(target=self._drain, daemon=True).start()

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def write(self, text: str) -> None:
        """Raises `BrokenPipeError` once the reader of a pipe has left. A terminal that hung up is only passed over."""
        if isinstance(self._failure, BrokenPipeError):
            raise self._failure
        with self._changed:
            self._backlog.append(text.encode(self.stream.encoding, errors="replace"))
            self._backlog_bytes += len(self._backlog[-1])
            while self._backlog_bytes > _MAX_BACKLOG_BYTES:
                self._backlog_bytes -= len(self._backlog.popleft())
            self._changed.notify_all()

    def wait_until_written(self, timeout_s: float | None) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._backlog and not self._writing, timeout_s)

    def _drain(self) -> None:
        while True:
            with self._changed:
                self._writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._backlog)
                data, self._writing = self._backlog.popleft(), True
                self._backlog_bytes -= len(data)
            try:
                while data:
                    data = data[os.write(self.stream.fileno(), data) :]
            except OSError as error:
                self._failure = error


@contextmanager
def open_writer(stream: TextIO) -> Iterator[BackgroundWriter]:
    """At the end a file or pipe gets all that was written. A terminal or an interrupted run waits only briefly."""
    writer, timeout_s = BackgroundWriter(stream), _PARTING_S
    try:
        yield writer
        writer.wait_until_written(_PARTING_S if stream.isatty() else None)
    finally:
        writer.wait_until_written(timeout_s)
