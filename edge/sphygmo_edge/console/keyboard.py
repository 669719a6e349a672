"""Keys from the terminal, without waiting for them."""

import os
import string
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import TextIO

from sphygmo_edge.update.console_protocol import STX

_MAX_TYPED, _MAX_CHUNK = 30, 4000


class Key(StrEnum):
    QUIT = "q"
    MEASURE = "m"
    STOP = "s"
    BENCH = "\x0e"
    """Ctrl-N, which a bench sends to start a record."""


@dataclass(frozen=True)
class Typed:
    text: str


@dataclass(frozen=True)
class Chunk:
    """A line of a flash."""

    line: str


Action = Key | Typed | Chunk


class Keyboard:
    """A digit or `c` starts a calibration, Enter ends it and Escape drops it. A `Key` acts at any time."""

    def __init__(self, descriptor: int | None = None) -> None:
        self._descriptor = descriptor
        self.typing: str | None = None
        self._chunk: str | None = None

    def descriptors(self) -> list[int]:
        return [] if self._descriptor is None else [self._descriptor]

    def read(self) -> list[Action]:
        keys = b""
        if self._descriptor is not None:
            with suppress(OSError):
                keys = os.read(self._descriptor, 4096)
        if not keys:
            self._descriptor = None
        return self.press(keys.decode("ascii", errors="ignore"))

    def press(self, keys: str) -> list[Action]:
        actions: list[Action] = []
        for key in keys.lower():
            if key == STX:
                self._chunk, self.typing = "", None
                continue
            if self._chunk is not None:
                if key in string.hexdigits and len(self._chunk) < _MAX_CHUNK:
                    self._chunk += key
                elif key in "\r\n":
                    actions.append(Chunk(self._chunk))
                    self._chunk = None
                continue
            if key == "\x1b":  # also the start of an arrow key, whose other bytes mean nothing here
                self.typing = None
                break
            if key in tuple(Key):
                actions.append(Key(key))
            elif self.typing is None:
                self.typing = "" if key == "c" else key if key.isdigit() else None
            elif key in "\r\n":
                actions += [Typed(self.typing)] if self.typing else []
                self.typing = None
            elif key in "\b\x7f":
                self.typing = self.typing[:-1]
            elif key.isprintable():
                self.typing = (self.typing + key)[:_MAX_TYPED]
        return actions


@contextmanager
def open_keyboard(stdin: TextIO | None, single_keys: bool) -> Iterator[Keyboard]:
    """Only a terminal in whose foreground we run is read. Without `single_keys` it keeps its own line editing."""
    if stdin is None or not stdin.isatty() or not _in_foreground(stdin.fileno()):
        yield Keyboard()
        return
    saved = termios.tcgetattr(stdin)
    try:
        if single_keys:
            tty.setcbreak(stdin, termios.TCSANOW)
        yield Keyboard(stdin.fileno())
    finally:
        with suppress(termios.error):
            termios.tcsetattr(stdin, termios.TCSANOW, saved)


def _in_foreground(descriptor: int) -> bool:
    try:
        return os.tcgetpgrp(descriptor) == os.getpgrp()
    except OSError:  # not our controlling terminal, so job control does not apply
        return True
