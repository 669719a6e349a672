"""The bench's stand-in for a sensor: a thread that writes a source's samples into a wire, as that sensor's bytes."""

import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from sphygmo_edge.errors import Refusal
from sphygmo_edge.sensors.hub.frames import FrameFinder
from sphygmo_edge.sensors.hub.messages import AskHello, KeepAlive, ReleaseCuff, StartSweep, decode
from sphygmo_host.bench.device_file import FlowControl
from sphygmo_host.bench.encoders import Encoder, HubEncoder
from sphygmo_host.bench.faults import SILENT, Fault, Kind, Saboteur
from sphygmo_host.bench.sources import CuffedSource, PlayedSignals
from sphygmo_host.bench.wires import Wire

ANSWER_S = 30
"""How long a device may take to answer."""
_FRAME_MS = 200
_POLL_S, _QUICK_POLL_S = 0.05, 0.0002
_PATIENCE_S = 0.3
"""Around a fault the host may never confirm a second, so it is waited for only this long."""
_PIECE_BYTES = 16
"""Without flow control, this much is sent at a time. It fits a small UART's FIFO."""
_LEAD_S, _FIRST_LEAD_S = 2, 16
"""When its readings set the pace, a device is played this far beyond the newest, and this far before the first."""


class _Stopped(Exception):
    pass


@dataclass(frozen=True)
class Pacing:
    """What holds the player back, besides its speed."""

    flow_control: FlowControl = "line"
    commands_hub: bool = True
    is_busy: Callable[[], bool] = lambda: False
    """Whether bytes wait to be read at either end. At full speed the next frame waits too, so that delays are true."""


class Player:
    """Plays a source at `speed` times real time. A speed of 0 is as fast as the host reads.

    As our hub, to a host that commands it, it starts when it is asked for a hello, and obeys the commands for the cuff.
    It plays each second only once the host has confirmed the one before, so that a fast replay gives the same readings
    as one in real time. Otherwise it starts when `go` is set, and `pacing` says what holds it back.
    """

    def __init__(
        self,
        wire: Wire,
        source: PlayedSignals,
        encoder: Encoder,
        speed: float,
        faults: Sequence[Fault] = (),
        seed: int = 0,
        pacing: Pacing | None = None,
    ) -> None:
        self._wire, self._source, self._encoder, self._speed = wire, source, encoder, speed
        self._faults = {t_s: fault for fault in faults for t_s in range(fault.start_s, fault.end_s)}
        self._saboteur, self._finder, self._pacing = Saboteur(seed), FrameFinder(), pacing or Pacing()
        self.is_confirmed = self._pacing.commands_hub and isinstance(encoder, HubEncoder)
        self.says_goodbye = True
        """A goodbye makes `sphygmo run` exit. Turn it off for a real board, which should go on running."""
        self.duration_s, self.read_s = source.duration_s, 0
        self.answered_s = 0.0
        """The time of the device's newest reading, which whoever reads them sets."""
        self._messages: deque[tuple[float, Wire, bytes]] = deque()
        self._due_at, self._lag_s = 0.0, 0
        self._sent: tuple[float, float | None] = (0.0, None)
        """The record's time of the newest sample sent, and when that was by the clock."""
        self.go, self.stop, self.done = threading.Event(), threading.Event(), threading.Event()

    @property
    def sent_s(self) -> float:
        return self._sent[0]

    def played_s(self) -> float:
        """The record's time now, as if it had gone on in real time since the newest sample was sent."""
        sent_s, sent_at = self._sent
        return sent_s + (0 if sent_at is None else time.monotonic() - sent_at)

    def send_at(self, t_s: float, message: bytes, wire: Wire) -> None:
        """Have a message sent between two frames, once the samples up to `t_s` have been. Give them in order."""
        self._messages.append((t_s, wire, message))

    def play(self) -> None:
        with suppress(_Stopped):
            try:
                self._wait_for_go()
                self._due_at = time.monotonic()
                for second in range(self.duration_s):
                    self._play_second(second, self._faults.get(second))
            except Refusal:
                self.says_goodbye = False
                raise
            finally:
                self.send(self._encoder.end() if self.says_goodbye else b"")

    def _wait_for_go(self) -> None:
        if self.is_confirmed:
            self._listen_until(self.go.is_set)
        while not self.go.wait(_POLL_S):
            self._sleep(0)

    def _play_second(self, second: int, fault: Fault | None) -> None:
        if fault is not None and fault.kind in (*SILENT, Kind.RESET):
            self._source.between(second * 1000, (second + 1) * 1000)
            if second == fault.start_s:
                self._fall_silent(fault)
            return
        for start_ms in range(second * 1000, (second + 1) * 1000, _FRAME_MS):
            while self._messages and self._messages[0][0] * 1000 <= start_ms:
                _, wire, message = self._messages.popleft()
                self.send(message, wire)
            counts = self._source.between(start_ms, start_ms + _FRAME_MS)
            counts = self._saboteur.spoil_samples(fault, start_ms, self._source.channels, counts)
            self._send_frame(start_ms, self._saboteur.spoil_bytes(fault, self._encoder.encode(start_ms, counts)))
        if self.is_confirmed:
            self._await_confirmation(second + 1)
        elif self._pacing.flow_control == "readings":
            self._await_reading(second + 1)

    def _send_frame(self, start_ms: int, data: bytes) -> None:
        """Without flow control the bytes trickle evenly, and after a hold-up they catch up at twice their pace."""
        trickles = self._pacing.flow_control == "none"
        pieces = [data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES)] if trickles else []
        piece_s = _FRAME_MS / 1000 / max(len(pieces), 1)
        for number, piece in enumerate(pieces or [data], start=1):
            wait_s = piece_s / self._speed if self._speed else 0
            self._wait(wait_s, at_least_s=wait_s / 2 * trickles)
            self.send(piece, up_to_s=start_ms / 1000 + number * piece_s)

    def _await_confirmation(self, t_s: int) -> None:
        shaken = any(second in self._faults for second in range(t_s - 4, t_s))
        give_up_at = time.monotonic() + (_PATIENCE_S if shaken else ANSWER_S)
        self._listen_until(lambda: self.read_s >= t_s or time.monotonic() > give_up_at)
        if self.read_s < t_s and not shaken:
            raise Refusal(f"the device did not confirm second {t_s}; does another program read its port?")

    def _await_reading(self, t_s: int) -> None:
        """A device that does not catch up within a second is taken to lag by one more, so it gets real time."""

        def is_behind() -> bool:
            return t_s - self._lag_s > (self.answered_s + _LEAD_S if self.answered_s else _FIRST_LEAD_S)

        self._hold_while(is_behind, patience_s=1)
        self._lag_s += is_behind()

    def _fall_silent(self, fault: Fault) -> None:
        if fault.kind == Kind.RESET:
            self._wait(1 / self._speed if self._speed else 0)
            self.send(self._encoder.restart(fault.end_s * 1000))
            return
        self._due_at = time.monotonic()
        self._wait(1)  # what was sent is read before the plug is pulled
        if fault.kind == Kind.UNPLUG:
            self._wire.unplug()
        self._wait(fault.end_s - fault.start_s - 1.7)
        if fault.kind == Kind.UNPLUG:
            self._wire.plug_in()
        self._wait(0.7)  # time for the device to open the port again

    def _wait(self, duration_s: float, at_least_s: float = 0) -> None:
        self._due_at += duration_s
        self._sleep(max(self._due_at - time.monotonic(), at_least_s))

    def _sleep(self, duration_s: float) -> None:
        if self.stop.wait(duration_s):
            raise _Stopped

    def _hold_while(self, holds: Callable[[], bool], patience_s: float) -> None:
        began_at = time.monotonic()
        while holds() and (waited_s := time.monotonic() - began_at) < patience_s:
            self._sleep(max(_QUICK_POLL_S, waited_s / 10))

    def _listen_until(self, done: Callable[[], bool]) -> None:
        while not done():
            self._sleep(0)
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

    def send(self, data: bytes, wire: Wire | None = None, up_to_s: float | None = None) -> None:
        """`up_to_s` is the record's time of the last sample in the data."""
        wire, give_up_at = wire or self._wire, time.monotonic() + ANSWER_S
        while data:
            self._sleep(0)
            if not select.select([], [wire], [], _POLL_S)[1]:
                if time.monotonic() > give_up_at:
                    raise Refusal(f"the device took no input for {ANSWER_S} s, after {self.sent_s:.0f} s of the record")
                continue
            if up_to_s is not None:
                self._hold_while(self._pacing.is_busy, _PATIENCE_S / 3)
                self._sent = (up_to_s, time.monotonic())
            try:
                data = data[os.write(wire.fileno(), data) :]
            except BlockingIOError:
                continue
            except OSError as error:
                raise Refusal(f"{wire.device} was closed after {self.sent_s:.0f} s of the record") from error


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
