"""A sensor on a port that may fall silent, be unplugged, and come back."""

import time
from collections.abc import Callable
from contextlib import suppress

from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.hub.messages import AskHello, Command, encode
from sphygmo_edge.sensors.port import Port, lasting_name
from sphygmo_edge.sensors.source import POLL_S as POLL_S
from sphygmo_edge.sensors.stream import Blocks, Stream

_SILENCE_S = 2.0


class Link:
    def __init__(self, device: str, baud: int, make_stream: Callable[[], Stream]) -> None:
        """The port must be there now; after that it is opened again as often as need be."""
        self._port: Port | None = Port(device, baud)
        self.device, self._names, self._baud = device, dict.fromkeys((lasting_name(device), device)), baud
        self._make_stream = make_stream
        self.stream = make_stream()
        self._heard_at: float | None = None
        self._tried_at = -POLL_S

    def restart(self) -> None:
        """Forget the stream so far: time starts again."""
        self.stream, self._heard_at = self._make_stream(), None

    def descriptors(self) -> list[int]:
        return [] if self._port is None else [self._port.fileno()]

    def send(self, command: Command) -> None:
        if self._port is not None and self.stream.takes_commands:
            self._port.write(encode(command))

    def poll(self) -> Blocks:
        now_s = time.monotonic()
        silent = self._heard_at is None or now_s - self._heard_at > _SILENCE_S
        if (silent or self._port is None or self.stream.channels is None) and now_s - self._tried_at >= POLL_S:
            self._tried_at = now_s
            self._reopen()
            self.send(AskHello())
        try:
            data = b"" if self._port is None else self._port.read()
        except InputError:
            self.close()
            return
        if not data:
            return
        if silent and self._heard_at is not None:
            yield from self.stream.resume(round(1000 * (now_s - self._heard_at)))
        yield from self.stream.feed(data, now_s)
        self._heard_at = time.monotonic()  # after the work, which is not silence

    def _reopen(self) -> None:
        for name in self._names:
            with suppress(InputError):
                self._port = self._port or Port(name, self._baud)

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
        self._port = None
