"""The live loop: it waits for samples, keys and requests, and hands each to the instrument."""

import select
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from sphygmo_edge.console.keyboard import WITHDRAW_KEY, Action, Chunk, Key, Typed
from sphygmo_edge.console.terminal import Terminal
from sphygmo_edge.console.view import Display
from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.device.hooks import EnteredReading, Hooks, Notice, Request, Stop, Withdraw
from sphygmo_edge.device.instrument import Instrument, Setup
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.delegate import load_for_board
from sphygmo_edge.logs.calibrations import parse_calibration
from sphygmo_edge.sensors.source import POLL_S, Source
from sphygmo_edge.update.console_protocol import ConsoleReceiver
from sphygmo_edge.update.receiving import receive_payload
from sphygmo_edge.update.slots import Slots

_SENSOR_ALARM = "sensor_problem"
_TICK_S = 0.2
"""While samples pour in, the work that time alone brings is done no more often than this."""


@dataclass(frozen=True)
class Flashable:
    """Where flashed models arrive, and the board that they must fit."""

    slots: Slots
    board: Board

    def load(self) -> tuple[Bundle, str]:
        """The model in use, and a warning for the user or ""."""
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
        source: Source,
        terminal: Terminal,
        flashable: Flashable | None = None,
        wrap: Callable[[Display], Display] = lambda display: display,
    ) -> None:
        """`wrap` may put something between the instrument and the terminal, as the demo does."""
        self._setup, self._source, self._terminal, self._flashable = setup, source, terminal, flashable
        self._clock, self._inbox = setup.hooks.clock, setup.hooks.inbox
        self._display = wrap(terminal)
        self.instrument = Instrument(setup, source.device, self._display, source.send)
        self._receiver = ConsoleReceiver(self._receive, terminal.reply)
        self._stamp = flashable.slots.stamp() if flashable else None
        self._note = ""
        self._ticked_s = self._clock.steady_s()
        self._on_bench = self._quit = False

    def run(self) -> None:
        """Until the samples end or the user quits. However it ends, the cuff is let go."""
        try:
            while not self._source.stream.ended and not self._quit:
                self.step()
        finally:
            self.instrument.close()
        if not self._quit and self._source.stream.channels is None:
            raise InputError(self._source.stream.problem or f"{self._source.device} ended without any samples")

    def step(self, wait_s: float = POLL_S) -> None:
        """One turn of the loop. Keys and requests come before samples, so that nothing starts after a stop."""
        keys = self._terminal.keyboard.descriptors()
        ready = select.select([*self._source.descriptors(), *keys, self._inbox.fileno()], [], [], wait_s)[0]
        if set(keys) & set(ready):
            self._take_keys()
        for request in self._inbox.take():
            self._obey(request)
        if self._quit:
            return
        for signal, counts in self._source.poll():
            stream = self._source.stream
            self._hear_sensor()
            self.instrument.push(stream.channels or (), {signal: counts}, stream.health, stream.cuff_status)
        self._hear_sensor()
        if (now_s := self._clock.steady_s()) - self._ticked_s >= _TICK_S:
            self._ticked_s = now_s
            self._look_for_model()
            self.instrument.tick(self._source.stream.health)
            self._terminal.tick(now_s)
            self.instrument.presenter.change(typing=self._terminal.keyboard.typing)

    def _hear_sensor(self) -> None:
        stream = self._source.stream
        self._setup.hooks.alarms.mirror([_SENSOR_ALARM], {_SENSOR_ALARM: stream.problem} if stream.problem else {})
        if stream.note != self._note:
            self._note = stream.note
            self.instrument.notify(stream.note)

    def _look_for_model(self) -> None:
        """A switch can take seconds on a small board, in which no key is read. So it waits for the cuff to be slack."""
        if self.instrument.cuff_is_busy:
            return
        if self._flashable is not None and (stamp := self._flashable.slots.stamp()) != self._stamp:
            self._stamp = stamp
            self.instrument.switch_model(*self._flashable.load())

    def _receive(self, payload: bytes) -> str:
        if self._flashable is None:
            raise InputError("this monitor was started with a fixed model, and takes no other")
        return receive_payload(payload, self._flashable.slots, self._flashable.board)

    def _take_keys(self) -> None:
        actions = self._terminal.keyboard.read(self._clock.steady_s())
        presenter = self.instrument.presenter
        presenter.show_link(Key.LINK in actions and not presenter.view.shows_page)
        for action in actions:
            self._obey(action)
        self.instrument.presenter.change(typing=self._terminal.keyboard.typing)

    def _obey(self, order: Action | Request) -> None:
        match order:
            case Key.QUIT:
                self._quit = True
            case Key.STOP | Stop():
                self.instrument.release_cuff()
            case Key.MEASURE:
                self.instrument.measure()
            case Key.MAYBE_BENCH if self._has_something_to_lose():
                self.instrument.notify("Ctrl-N is for a bench, and is ignored")
            case Key.BENCH | Key.MAYBE_BENCH:
                self._start_bench()
            case Typed(text):
                self._take_line(text)
            case EnteredReading() if not self._on_bench:
                self.instrument.calibration.enter(order)
            case Withdraw() if not self._on_bench:
                self.instrument.calibration.withdraw(order)
            case Notice(text):
                self.instrument.notify(text)
            case Chunk(line):
                self._receiver.take(line)

    def _take_line(self, text: str) -> None:
        """Obey what was typed: "120/80", "120/80 check", "x", "x 120/80", or a bench's "120/80@40"."""
        text = text.strip()
        numbers = text.removeprefix(WITHDRAW_KEY).removesuffix(Role.CHECK)
        try:
            cuff = None if text == WITHDRAW_KEY else parse_calibration(numbers, 0.0)
        except InputError as error:
            self.instrument.notify(str(error))
            return
        if cuff is None or text.startswith(WITHDRAW_KEY):
            self.instrument.calibration.withdraw(None if cuff is None else Withdraw(cuff.sbp_mmhg, cuff.dbp_mmhg))
        elif text.endswith(Role.CHECK):
            self.instrument.calibration.enter(EnteredReading(cuff.sbp_mmhg, cuff.dbp_mmhg, "console", role=Role.CHECK))
        elif "@" in text:
            self.instrument.calibration.schedule(cuff)
        else:
            self.instrument.calibration.enter(EnteredReading(cuff.sbp_mmhg, cuff.dbp_mmhg, "console"))

    def _has_something_to_lose(self) -> bool:
        return not self._on_bench and (self.instrument.read_s > 0 or self._setup.recorder is not None)

    def _start_bench(self) -> None:
        """Time starts again and readings come as JSON. A record is nobody's arm, so nothing of it is stored."""
        self.instrument.close()
        self._source.restart()
        self._terminal.switch_to_json()
        ended = "; the recording has ended" if self._setup.recorder is not None else ""
        self._setup = replace(
            self._setup,
            bundle=self.instrument.bundle,
            calibrations=(),
            state_folder=None,
            recorder=None,
            hooks=Hooks(clock=self._clock, inbox=self._inbox),
        )
        self.instrument = Instrument(self._setup, self._source.device, self._display, self._source.send)
        self.instrument.notify(f"a bench has taken over, and nothing is stored until the next start{ended}")
        self._on_bench = True
