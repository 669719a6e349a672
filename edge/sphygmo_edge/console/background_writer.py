"""Output that does not make the instrument wait, so that a stalled terminal cannot hold up the cuff."""

import os
import select
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from sphygmo_edge.errors import InputError

_MAX_BACKLOG_BYTES = 2**21
_PARTING_S = 0.5


class BackgroundWriter:
    """A thread does the writing. While nobody reads, text piles up to a limit, and then the oldest is dropped.

    A `patient` writer waits for the reader instead. That suits a replay, in which nothing is lost by waiting.
    """

    def __init__(self, stream: TextIO, patient: bool = False) -> None:
        self.stream, self._patient = stream, patient
        self.dropped = 0
        """How many pieces of text were never written, because the reader was too slow."""
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._writing = False
        self._changed = threading.Condition()
        self._is_terminal = stream.isatty()
        self._failure: OSError | None = None
        threading.Thread(target=self._drain, daemon=True).start()

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def write(self, text: str) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._patient or self._backlog_bytes < _MAX_BACKLOG_BYTES // 2)
            self._backlog.append(text.encode(self.stream.encoding, errors="replace"))
            self._backlog_bytes += len(self._backlog[-1])
            while self._backlog_bytes > _MAX_BACKLOG_BYTES:
                self._backlog_bytes -= len(self._backlog.popleft())
                self.dropped += 1
            self._changed.notify_all()

    def raise_if_failed(self) -> None:
        """Raise `BrokenPipeError` if a pipe's reader has left, and `InputError` if a file could not be written.

        A terminal that has hung up is passed over, since a signal tells of that.
        """
        if isinstance(self._failure, BrokenPipeError):
            raise self._failure
        if self._failure is not None and not self._is_terminal:
            raise InputError(f"cannot write the readings to standard output: {self._failure.strerror}")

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
            while data:
                try:
                    data = data[os.write(self.stream.fileno(), data) :]
                except BlockingIOError:  # Whoever started us left the descriptor non-blocking.
                    select.select([], [self.stream], [])
                except OSError as error:
                    self._failure, data = error, b""


@contextmanager
def open_writer(stream: TextIO, patient: bool = False) -> Iterator[BackgroundWriter]:
    """At the end a file or pipe gets all that was written. A terminal or an interrupted run waits only briefly."""
    writer = BackgroundWriter(stream, patient)
    try:
        yield writer
        writer.wait_until_written(_PARTING_S if stream.isatty() and not patient else None)
    finally:
        writer.wait_until_written(_PARTING_S)
