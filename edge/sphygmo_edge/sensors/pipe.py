"""A sensor's bytes from standard input, so that any program can be the sensor."""

import os
import select
import time
from collections.abc import Callable

from sphygmo_edge.sensors.hub.messages import Command
from sphygmo_edge.sensors.stream import Blocks, Stream

STANDARD_INPUT = "-"
_BLOCK_BYTES = 4096


class Pipe:
    """The bytes may come at any speed, so time is counted in samples alone. The stream ends where the input does."""

    device = "standard input"

    def __init__(self, make_stream: Callable[[], Stream], descriptor: int = 0) -> None:
        self._make_stream, self._descriptor = make_stream, descriptor
        self.restart()

    def descriptors(self) -> list[int]:
        return [self._descriptor]

    def poll(self) -> Blocks:
        if not select.select([self._descriptor], [], [], 0)[0]:
            return
        if data := os.read(self._descriptor, _BLOCK_BYTES):
            yield from self.stream.feed(data, time.monotonic())
        else:
            self.stream.ended = True

    def send(self, command: Command) -> None:
        """There is no way back to the sender."""

    def restart(self) -> None:
        self.stream = self._make_stream()
        self.stream.takes_commands = False

    def close(self) -> None:
        """Standard input stays open."""
