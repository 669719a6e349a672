"""The bench's stand-in for a sensor: a thread that writes a source's samples into a wire, as that sensor's bytes."""

import os
import select
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from sphygmo_edge.errors import Refusal
from sphygmo_edge.sensors.hub.frames import FrameFinder
from sphygmo_edge.sensors.hub.messages import AskHello, KeepAlive, ReleaseCuff, StartSweep, decode
from sphygmo_host.bench.encoders import Encoder, HubEncoder
from sphygmo_host.bench.faults import SILENT, Fault, Kind, Saboteur
from sphygmo_host.bench.sources import CuffedSource, PlayedSignals
from sphygmo_host.bench.wires import Wire

ANSWER_S = 30
"""How long a runtime may take to answer."""
_FRAME_MS = 200
_POLL_S = 0.05
_PATIENCE_S = 0.3
"""Around a fault the host may never confirm a second, so it is waited for only this long."""


class _Stopped(Exception):
    pass


class Player:
    """Plays a source at `speed` times real time. A speed of 0 is as fast as the host reads.

    As our hub, it starts when it is asked for a hello, and obeys the commands for the cuff. It plays each second only
    once the host has confirmed the one before, so that a fast replay gives the same readings as one in real time.
    Other sensors take no commands. They start when `go` is set, and only the line's buffer holds them back.
    """

    def __init__(
        self,
        wire: Wire,
        source: PlayedSignals,
        encoder: Encoder,
        speed: float,
        faults: Sequence[Fault] = (),
        seed: int = 0,
    ) -> None:
        self._wire, self._source, self._encoder, self._speed = wire, source, encoder, speed
        self._faults = {t_s: fault for fault in faults for t_s in range(fault.start_s, fault.end_s)}
        self._saboteur, self._finder = Saboteur(seed), FrameFinder()
        self.says_goodbye = True
        """A goodbye makes `sphygmo run` exit. Turn it off for a real board, which should go on running."""
        self.read_s = 0
        self._due_at = 0.0
        self.go, self.stop, self.done = threading.Event(), threading.Event(), threading.Event()

    def play(self) -> None:
        with suppress(_Stopped):
            try:
                self._listen_until(self.go.is_set)
                self._due_at = time.monotonic()
                for second in range(self._source.duration_s):
                    self._play_second(second, self._faults.get(second))
            finally:
                self._send(self._encoder.end() if self.says_goodbye else b"")

    def _play_second(self, second: int, fault: Fault | None) -> None:
        if fault is not None and fault.kind in (*SILENT, Kind.RESET):
            self._source.between(second * 1000, (second + 1) * 1000)
            if second == fault.start_s:
                self._fall_silent(fault)
            return
        for start_ms in range(second * 1000, (second + 1) * 1000, _FRAME_MS):
            self._wait(_FRAME_MS / 1000 / self._speed if self._speed else 0)
            counts = self._source.between(start_ms, start_ms + _FRAME_MS)
            counts = self._saboteur.spoil_samples(fault, start_ms, self._source.channels, counts)
            self._send(self._saboteur.spoil_bytes(fault, self._encoder.encode(start_ms, counts)))
        if isinstance(self._encoder, HubEncoder):
            shaken = any(t_s in self._faults for t_s in range(second - 3, second + 1))
            give_up_at = time.monotonic() + (_PATIENCE_S if shaken else ANSWER_S)
            self._listen_until(lambda: self.read_s > second or time.monotonic() > give_up_at)
            if self.read_s <= second and not shaken:
                raise Refusal(f"the runtime did not confirm second {second + 1}; does another program read its port?")

    def _fall_silent(self, fault: Fault) -> None:
        if fault.kind == Kind.RESET:
            self._wait(1 / self._speed if self._speed else 0)
            self._send(self._encoder.restart(fault.end_s * 1000))
            return
        self._due_at = time.monotonic()
        self._wait(1)  # what was sent is read before the plug is pulled
        if fault.kind == Kind.UNPLUG:
            self._wire.unplug()
        self._wait(fault.end_s - fault.start_s - 1.7)
        if fault.kind == Kind.UNPLUG:
            self._wire.plug_in()
        self._wait(0.7)  # time for the runtime to open the port again

    def _wait(self, duration_s: float) -> None:
        self._due_at += duration_s
        if self.stop.wait(max(self._due_at - time.monotonic(), 0)):
            raise _Stopped

    def _listen_until(self, done: Callable[[], bool]) -> None:
        while not done():
            if self.stop.is_set():
                raise _Stopped
            if not select.select([self._wire], [], [], _POLL_S)[0]:
                continue
            for frame in self._finder.feed(os.read(self._wire.fileno(), 4096)):
                match decode(frame):
                    case AskHello():
                        self.go.set()
                    case KeepAlive(read_s):
                        self.read_s = read_s
                    case StartSweep() | ReleaseCuff() as command if isinstance(self._source, CuffedSource):
                        self._source.obey(command)

    def _send(self, data: bytes) -> None:
        while data:
            if self.stop.is_set():
                raise _Stopped
            if select.select([], [self._wire], [], _POLL_S)[1]:
                with suppress(BlockingIOError):
                    data = data[os.write(self._wire.fileno(), data) :]


@contextmanager
def playing(player: Player) -> Iterator[None]:
    """Play on a thread for as long as the block lasts. An error on that thread is raised when the block ends."""
    failures: list[Exception] = []

    def play() -> None:
        try:
            player.play()
        except Exception as error:
            failures.append(error)
        player.done.set()

    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    try:
        yield
    finally:
        player.stop.set()
        thread.join()
    if failures:
        raise failures[0]
