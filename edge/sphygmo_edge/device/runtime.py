"""The live loop: bytes from a sensor and keys from a person, into the instrument."""

import select
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from sphygmo_edge.console.keyboard import Chunk, Key, Typed
from sphygmo_edge.console.terminal import Terminal
from sphygmo_edge.console.view import Display
from sphygmo_edge.device.instrument import Instrument, Setup
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.delegate import load_for_board
from sphygmo_edge.sensors.link import POLL_S, Link
from sphygmo_edge.update.console_protocol import ConsoleReceiver
from sphygmo_edge.update.receiving import receive_payload
from sphygmo_edge.update.slots import Slots

_STALE_S = 3.0


@dataclass(frozen=True)
class Flashable:
    """Where flashed models arrive, and the board that they must fit."""

    slots: Slots
    board: Board

    def load(self) -> tuple[Bundle, str]:
        """With any warning."""
        warnings = []

        def load_one(model: str | Path) -> Bundle:
            bundle, warning = load_for_board(model, self.board)
            warnings.append(warning)
            return bundle

        bundle, warning = self.slots.load(load_one)
        return bundle, warning or warnings[-1]


class Runtime:
    def __init__(
        self,
        setup: Setup,
        link: Link,
        terminal: Terminal,
        flashable: Flashable | None = None,
        wrap: Callable[[Display], Display] = lambda display: display,
    ) -> None:
        """`wrap` may put something between the instrument and the terminal."""
        self._setup, self._link, self._terminal, self._flashable = setup, link, terminal, flashable
        self._display = wrap(terminal)
        self.instrument = Instrument(setup, link.device, self._display, link.send)
        self._receiver = ConsoleReceiver(self._receive, terminal.reply)
        self._stamp = flashable.slots.stamp() if flashable else None
        self._note = ""

    def run(self) -> None:
        """Until the stream says goodbye or the user quits. However it ends, the cuff is let go."""
        read_at = looked_at = time.monotonic()
        try:
            while not self._link.stream.ended:
                if self._take_samples():
                    read_at = time.monotonic()
                elif time.monotonic() - read_at > _STALE_S:
                    self.instrument.mark_stale(self._link.stream.health)
                if time.monotonic() - looked_at >= 1:
                    looked_at = time.monotonic()
                    self._look_for_model()
                keys = self._terminal.keyboard.descriptors()
                ready = (
                    []
                    if self._link.stream.ended
                    else select.select([*self._link.descriptors(), *keys], [], [], POLL_S)[0]
                )
                if set(ready) & set(keys) and not self._take_keys():
                    return
        finally:
            self.instrument.release_cuff()

    def _take_samples(self) -> bool:
        """Whether they completed a reading."""
        read_s, stream = self.instrument.read_s, self._link.stream
        for signal, counts in self._link.poll():
            self._pass_on_note()
            self.instrument.push(stream.channels or (), {signal: counts}, stream.health)
        self._pass_on_note()
        return self.instrument.read_s > read_s

    def _pass_on_note(self) -> None:
        if self._link.stream.note != self._note:
            self._note = self._link.stream.note
            self.instrument.notify(self._note)
            self.instrument.show_typing(self._terminal.keyboard.typing)

    def _look_for_model(self) -> None:
        if self._flashable is not None and (stamp := self._flashable.slots.stamp()) != self._stamp:
            self._stamp = stamp
            self.instrument.switch_model(*self._flashable.load())

    def _receive(self, payload: bytes) -> str:
        if self._flashable is None:
            raise InputError("this monitor was started with a fixed model, and takes no other")
        return receive_payload(payload, self._flashable.slots, self._flashable.board)

    def _take_keys(self) -> bool:
        """Whether to go on."""
        for action in self._terminal.keyboard.read():
            match action:
                case Key.QUIT:
                    return False
                case Key.MEASURE:
                    self.instrument.measure()
                case Key.STOP:
                    self.instrument.release_cuff()
                case Key.BENCH:
                    self._start_bench()
                case Typed(text):
                    self.instrument.calibrate(text)
                case Chunk(line):
                    self._receiver.take(line)
        self.instrument.show_typing(self._terminal.keyboard.typing)
        return True

    def _start_bench(self) -> None:
        """Time starts again and readings come as JSON. A record is nobody's arm, so nothing of it is stored."""
        self.instrument.release_cuff()
        self._link.restart()
        self._terminal.switch_to_json()
        setup = replace(self._setup, bundle=self.instrument.bundle, calibrations=(), state_folder=None, recorder=None)
        self.instrument = Instrument(setup, self._link.device, self._display, self._link.send)
