"""A sensor's bytes from standard input, so that any program can be the sensor."""

import os
import select
import time
from collections.abc import Callable

from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.hub.messages import Command
from sphygmo_edge.sensors.recognising import Recogniser
from sphygmo_edge.sensors.stream import Blocks, Stream

STANDARD_INPUT = "-"
_BLOCK_BYTES = 4096


class Pipe:
    """The bytes may come at any speed, so time is counted in samples alone. The stream ends where the input does."""

    device = "standard input"

    def __init__(self, make_stream: Callable[[], Stream], descriptor: int = 0) -> None:
        try:
            os.fstat(descriptor)
        except OSError:
            raise InputError("standard input is closed") from None
        self._make_stream, self._descriptor = make_stream, descriptor
        self.stream = self._new_stream()

    def descriptors(self) -> list[int]:
        return [self._descriptor]

    def poll(self) -> Blocks:
        if not select.select([self._descriptor], [], [], 0)[0]:
            return
        data = os.read(self._descriptor, _BLOCK_BYTES)
        yield from self.stream.feed(data, time.monotonic()) if data else self.stream.finish()
        if isinstance(recogniser := self.stream, Recogniser) and recogniser.found is not None:
            self.stream = recogniser.found
            self.stream.takes_commands = False
            for at_s, held in recogniser.held:
                yield from self.stream.feed(held, at_s)
            yield from () if data else self.stream.finish()
        self.stream.ended |= not data

    def send(self, command: Command) -> None:
        """There is no way back to the sender."""

    def restart(self) -> None:
        self.stream = self._new_stream()

    def _new_stream(self) -> Stream:
        stream = self._make_stream()
        stream.takes_commands = False
        return stream

    def close(self) -> None:
        """Standard input stays open."""
