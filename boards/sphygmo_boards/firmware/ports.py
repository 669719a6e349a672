"""The two ways to the host: the UART pins, and the board's own USB port. Neither ever makes the hub's loop wait."""

import select
import sys

import micropython
from machine import UART
from wire import CommandReader

_BYTES_PER_POLL = 64
_CTRL_C = b"\x03"
_SESSION_MS = 10_000
CHUNK_BYTES = 32
"""Writing to USB waits if there is no room, and polling says only that there is some. A Pico's buffer empties by
multiples of this size, so if it is filled by them too, some room means enough. An ESP32 sends this much in 3 ms."""
_CHUNKS_PER_FLUSH = 3
_MAX_BACKLOG_BYTES = 2048


class UartPort:
    def __init__(self, uart: UART) -> None:
        self._uart, self._reader = uart, CommandReader()

    def send(self, frame: bytes) -> None:
        self._uart.write(frame)

    def poll(self, elapsed_ms: int) -> list[tuple[int, bytes]]:
        """Return the commands that have arrived."""
        data = self._uart.read(min(self._uart.any(), _BYTES_PER_POLL)) if self._uart.any() else None
        return self._reader.feed(data) if data else self._reader.wait(elapsed_ms)


class UsbPort:
    """This port is also MicroPython's prompt (the REPL), which mpremote uses.

    So the hub sends nothing on it until a host sends a command. A command may hold the byte of Ctrl-C, which would
    stop the program. So MicroPython's own Ctrl-C is turned off, and one that is part of no command is obeyed here.
    """

    def __init__(self) -> None:
        self._reader = CommandReader()
        self._unheard_ms = _SESSION_MS
        self.backlog = b""
        """What waits to be sent."""
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable.register(sys.stdout, select.POLLOUT)
        micropython.kbd_intr(-1)

    def send(self, frame: bytes) -> None:
        """A frame that the host is too slow to take is dropped, which the host sees from the next counter."""
        if self._unheard_ms < _SESSION_MS and len(self.backlog) < _MAX_BACKLOG_BYTES:
            self.backlog += frame

    def flush(self) -> None:
        """Send a little of the backlog. Called at every second tick, this carries nearly four times the stream."""
        for _ in range(_CHUNKS_PER_FLUSH):
            if len(self.backlog) < CHUNK_BYTES or not self._writable.poll(0):
                break
            sys.stdout.buffer.write(self.backlog[:CHUNK_BYTES])
            self.backlog = self.backlog[CHUNK_BYTES:]

    def poll(self, elapsed_ms: int) -> list[tuple[int, bytes]]:
        """Return the commands that have arrived. Ctrl-C raises as it usually does."""
        data = b""
        # What mpremote sends after its Ctrl-C must stay unread, for the REPL.
        while len(data) < _BYTES_PER_POLL and self._readable.poll(0):
            data += sys.stdin.buffer.read(1)
            if data[-1] == _CTRL_C[0]:
                break
        commands = self._reader.feed(data) if data else self._reader.wait(elapsed_ms)
        # mpremote sends a carriage return first. While a host is talking, a lone Ctrl-C is a damaged command.
        if data and self._reader.stray.endswith(_CTRL_C if self._unheard_ms == _SESSION_MS else b"\r" + _CTRL_C):
            raise KeyboardInterrupt
        self._unheard_ms = 0 if commands else min(self._unheard_ms + elapsed_ms, _SESSION_MS)
        return commands
