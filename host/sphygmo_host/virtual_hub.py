"""A sensor hub played into a pseudo-terminal."""

import os
import select
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from sphygmo_edge.hub.frames import FrameFinder
from sphygmo_edge.hub.messages import (
    MAX_BLOCK_SAMPLES,
    AskHello,
    Block,
    Goodbye,
    Hello,
    KeepAlive,
    ReleaseCuff,
    StartSweep,
    decode,
    encode,
)
from sphygmo_host.sources import CuffedSource, Source

_FRAME_MS = 200
_POLL_S = 0.05


class _Stopped(Exception):
    pass


class _Player:
    """Starts when asked for a hello, and plays each second once the host has read the one before.

    That lock step makes a replay the same at every speed.
    """

    def __init__(self, descriptor: int, source: Source, speed: float, stop: threading.Event) -> None:
        self._descriptor, self._source, self._speed, self._stop = descriptor, source, speed, stop
        self._finder = FrameFinder()
        self._asked = False
        self._read_s = 0

    def play(self) -> None:
        with suppress(_Stopped):
            try:
                self._listen_until(lambda: self._asked)
                started_at = time.monotonic()
                for second in range(self._source.duration_s):
                    self._play_second(second, started_at)
            finally:
                self._send(encode(Goodbye()))

    def _play_second(self, second: int, started_at: float) -> None:
        channels = tuple(self._source.channels)
        self._send(encode(Hello(1, channels, tuple(c.samples_before(second * 1000) for c in channels))))
        for start_ms in range(second * 1000, (second + 1) * 1000, _FRAME_MS):
            if self._speed and self._stop.wait(
                started_at + (start_ms + _FRAME_MS) / 1000 / self._speed - time.monotonic()
            ):
                raise _Stopped
            counts = self._source.between(start_ms, start_ms + _FRAME_MS)
            blocks = (
                Block(c.signal, c.samples_before(start_ms) + i, counts[c.signal][i : i + MAX_BLOCK_SAMPLES])
                for c in channels
                for i in range(0, len(counts[c.signal]), MAX_BLOCK_SAMPLES)
            )
            self._send(b"".join(map(encode, blocks)))
        self._listen_until(lambda: self._read_s > second)

    def _listen_until(self, done: Callable[[], bool]) -> None:
        while not done():
            if self._stop.is_set():
                raise _Stopped
            if select.select([self._descriptor], [], [], _POLL_S)[0]:
                for frame in self._finder.feed(os.read(self._descriptor, 4096)):
                    match decode(frame):
                        case AskHello():
                            self._asked = True
                        case KeepAlive(read_s):
                            self._read_s = read_s
                        case StartSweep() | ReleaseCuff() as command if isinstance(self._source, CuffedSource):
                            self._source.obey(command)

    def _send(self, data: bytes) -> None:
        while data:
            if self._stop.is_set():
                raise _Stopped
            if select.select([], [self._descriptor], [], _POLL_S)[1]:
                with suppress(BlockingIOError):
                    data = data[os.write(self._descriptor, data) :]


@contextmanager
def virtual_hub(source: Source, speed: float) -> Iterator[str]:
    """Gives the device name to open. A `speed` of 1 is real time, and 0 is as fast as the host reads."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    stop = threading.Event()
    failures: list[Exception] = []

    def play() -> None:
        try:
            _Player(ours, source, speed, stop).play()
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        stop.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
    if failures:
        raise failures[0]
