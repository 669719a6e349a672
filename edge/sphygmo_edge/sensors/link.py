"""A sensor on a serial port, which may fall silent, be unplugged, and come back."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle

import numpy as np

from sphygmo_edge.channels import MISSING, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.hub.messages import AskHello, Command, encode
from sphygmo_edge.sensors.pace import PaceWatch
from sphygmo_edge.sensors.port import AnyPort, lasting_name, open_port
from sphygmo_edge.sensors.recognising import BACKLOG_BYTES, Recogniser
from sphygmo_edge.sensors.source import POLL_S
from sphygmo_edge.sensors.stream import Blocks, Stream

_SILENCE_S = 2.0


class Link:
    """The port must be there at the start. After that it is opened again as often as need be.

    With `measures_rate`, the stream must keep pace with the clock. While it does not, its PPG and ECG are given as
    `MISSING`, and its `problem` says why. `other_bauds` are tried in turn while the bytes make no sense.
    """

    def __init__(
        self,
        device: str,
        baud: int,
        make_stream: Callable[[], Stream],
        *,
        measures_rate: bool = False,
        other_bauds: Sequence[int] = (),
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._port: AnyPort | None = open_port(device, baud)
        self.device, self._names, self.baud = device, dict.fromkeys((lasting_name(device), device)), baud
        # The expected baud rate gets every second turn, since a board that is starting up also sends nonsense.
        self._bauds = cycle([each for other in other_bauds for each in (other, baud)] or [baud])
        self._make_stream, self._clock = make_stream, clock
        self._tried_at = float("-inf")
        self._start(measures_rate)

    def restart(self) -> None:
        """Forget the stream so far, so that time starts again. What follows is a replay, at any speed."""
        self._start(measures_rate=False)

    def _start(self, measures_rate: bool) -> None:
        self.stream, self._measures_rate = self._make_stream(), measures_rate
        if isinstance(self.stream, Recogniser):
            self.stream.measures_rate = measures_rate
        self._watch: PaceWatch | None = None
        self._heard_at: float | None = None
        self._was_silent = self._counts_losses = False

    def descriptors(self) -> list[int]:
        return [] if self._port is None else [self._port.fileno()]

    def send(self, command: Command) -> None:
        if self._port is not None and self.stream.takes_commands:
            self._port.write(encode(command))

    def poll(self) -> Blocks:
        data = self._read()
        now_s = self._clock()
        # Only an empty port is silence. If we were too busy to look, the bytes have waited for us.
        self._was_silent |= not data and self._heard_at is not None and now_s - self._heard_at > _SILENCE_S - POLL_S
        if (self._was_silent or not self._port or not self.stream.channels) and now_s - self._tried_at >= POLL_S:
            self._tried_at = now_s
            self._reopen()
            self.send(AskHello())
        if not data:
            return
        if self._was_silent and self._heard_at is not None and now_s - self._heard_at > _SILENCE_S:
            if self._watch is not None:
                self._watch.interrupt()
            yield from self.stream.resume(round(1000 * (now_s - self._heard_at)))
        self._heard_at, self._was_silent = now_s, False
        for signal, counts in self._decode(data, now_s):
            refused = self._watch is not None and self._watch.problem and signal in (Signal.PPG, Signal.ECG)
            yield signal, np.full_like(counts, MISSING) if refused else counts
        if self._measures_rate and self.stream.channels is not None and len(data) < BACKLOG_BYTES:
            self._check_pace(now_s)

    def _read(self) -> bytes:
        try:
            return b"" if self._port is None else self._port.read()
        except InputError:
            self.close()
            return b""

    def _decode(self, data: bytes, now_s: float) -> Blocks:
        yield from self.stream.feed(data, now_s)
        if isinstance(recogniser := self.stream, Recogniser):
            if recogniser.found is not None:
                self.stream = recogniser.found
                self._counts_losses = recogniser.sensor is not None and recogniser.sensor.counts_losses
                for at_s, held in recogniser.held:
                    yield from self.stream.feed(held, at_s)
            elif recogniser.is_garbled and self._port is not None and (baud := next(self._bauds)) != self.baud:
                self.baud = baud
                self._port.set_baud(baud)
                recogniser.try_again()

    def _check_pace(self, now_s: float) -> None:
        watch = self._watch = self._watch or PaceWatch(numbered=self._counts_losses)
        before = watch.problem
        watch.add(now_s, self.stream.signal_s)
        if watch.problem != before:
            self.stream.problem = watch.problem

    def _reopen(self) -> None:
        for name in self._names:
            with suppress(InputError):
                self._port = self._port or open_port(name, self.baud)

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
        self._port = None
