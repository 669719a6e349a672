"""Keys from the terminal, without waiting for them.

The same line carries a person's keys, a flash's chunks and a bench's commands. Whatever else is under way, `s` stops
the cuff and `q` quits. Nothing that is typed by accident inflates the cuff.
"""

import math
import os
import re
import string
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import TextIO

from sphygmo_edge.update.console_protocol import STX

_ESCAPE, _CTRL_N, _CTRL_U = "\x1b", "\x0e", "\x15"
_SPECIAL_KEY = re.compile(r"\x1b(\[[0-9;]*[A-Z~]|O[A-Z])")
"""What an arrow or a function key sends. It means nothing here."""
WITHDRAW_KEY = "x"
_MAX_TYPED, _MAX_CHUNK = 40, 4000
_STRAY_CHUNK = 3
"""After Ctrl-B, this many digits and then a key that no flash sends show that a person is typing."""
_BURST_S = 2.0
"""A host sends a chunk, or the keys that start a bench, without a pause as long as this."""
_FORGOTTEN_S = 120
"""A cuff reading that is left half typed for this long is dropped."""


class Key(StrEnum):
    QUIT = "q"
    MEASURE = "m"
    STOP = "s"
    LINK = "w"
    BENCH = _CTRL_N + "!"
    """What a bench sends to start a record."""
    MAYBE_BENCH = _CTRL_N
    """What the bench of version 0.1.0 sends, before calibrations with their times. It may also be a slip."""


@dataclass(frozen=True)
class Typed:
    """A line that should be a cuff reading, or the withdrawal of one."""

    text: str


@dataclass(frozen=True)
class Chunk:
    """A line of a flash."""

    line: str


Action = Key | Typed | Chunk


class Keyboard:
    """A digit or `c` starts a cuff reading, and `x` the withdrawal of one. Enter ends it, and Escape drops it."""

    def __init__(self, descriptor: int | None = None) -> None:
        self._descriptor = descriptor
        self.typing: str | None = None
        """The cuff reading so far, while one is being typed."""
        self._chunk: str | None = None
        self._pressed_s = self._ctrl_n_s = -math.inf

    def descriptors(self) -> list[int]:
        return [] if self._descriptor is None else [self._descriptor]

    def read(self, now_s: float) -> list[Action]:
        """Call this once the descriptor is readable. A terminal that has gone away is not read again."""
        keys = b""
        if self._descriptor is not None:
            with suppress(OSError):
                keys = os.read(self._descriptor, 4096)
        if not keys:
            self._descriptor = None
        return self.press(keys.decode("ascii", errors="ignore"), now_s)

    def forget_unfinished(self, now_s: float) -> None:
        if now_s - self._pressed_s > _BURST_S:
            self._chunk = None
        if now_s - self._pressed_s > _FORGOTTEN_S:
            self.typing = None

    def press(self, keys: str, now_s: float = 0.0) -> list[Action]:
        """What these keys, which arrived together at `now_s` on a steady clock, ask for."""
        self.forget_unfinished(now_s)
        self._pressed_s, keys = now_s, _SPECIAL_KEY.sub("", keys).lower()
        actions: list[Action] = []
        for i, key in enumerate(keys):
            before, after = keys[i - 1 : i], keys[i + 1 : i + 2]
            if key == STX:
                self._chunk = ""
            elif self._chunk is None:
                actions += self._take_key(key, in_word=before.isalpha() or after.isalpha())
            else:
                actions += self._take_in_chunk(self._chunk, key, in_burst=after != "" and after in string.hexdigits)
        return actions

    def _take_in_chunk(self, chunk: str, key: str, in_burst: bool) -> list[Action]:
        if key in string.hexdigits:
            self._chunk = (chunk + key)[:_MAX_CHUNK]
            return []
        if len(chunk) <= _STRAY_CHUNK:
            self._chunk = None
            return [action for one in chunk + key for action in self._take_key(one, in_word=in_burst)]
        if key in "\r\n":
            self._chunk = None
            return [Chunk(chunk)]
        # A flash was cut off, or noise has hit its line. Noise is followed at once by more digits, and must not quit.
        return [Key(key)] if key == Key.STOP or (key == Key.QUIT and not in_burst) else []

    def _take_key(self, key: str, in_word: bool) -> list[Action]:
        """An `m` that comes in a burst with other letters is part of a word, such as a pasted "mmHg"."""
        after_ctrl_n = self._pressed_s - self._ctrl_n_s < _BURST_S
        if key in (Key.STOP, Key.QUIT):
            return [Key(key)]
        if key == _CTRL_N:
            self._ctrl_n_s, self.typing = self._pressed_s, None
            return [Key.MAYBE_BENCH]
        if key in "!@" and after_ctrl_n:
            self._ctrl_n_s = -math.inf
            return [Key.BENCH, *self._take_key(key, in_word)]
        if self.typing is None:
            self.typing = "" if key == "c" else key if key.isdigit() or key == WITHDRAW_KEY else None
            return [Key(key)] if key in (Key.MEASURE, Key.LINK) and not in_word else []
        if key in "\r\n":
            text, self.typing = self.typing, None
            return [Typed(text)] if text.strip() else []
        if key in (_ESCAPE, _CTRL_U):
            self.typing = None
        elif key in "\b\x7f":
            self.typing = self.typing[:-1]
        elif key.isprintable():
            self.typing = (self.typing + key)[:_MAX_TYPED]
        return []


@contextmanager
def open_keyboard(stdin: TextIO | None, echo: bool) -> Iterator[Keyboard]:
    """Each key acts at once, without Enter. Only a terminal in whose foreground we run is read.

    Ctrl-S, Ctrl-Z and Ctrl-\\ are turned off. They would freeze an old pressure on the screen, or leave the cuff with
    nobody to release it but the hub.
    """
    if stdin is None or not stdin.isatty() or not _in_foreground(stdin.fileno()):
        yield Keyboard()
        return
    saved = termios.tcgetattr(stdin)
    input_modes, output_modes, control_modes, local_modes, *speeds, characters = termios.tcgetattr(stdin)
    input_modes &= ~termios.IXON
    local_modes &= ~(termios.ICANON | termios.IEXTEN | (0 if echo else termios.ECHO))
    characters[termios.VMIN], characters[termios.VTIME] = 1, 0
    characters[termios.VSUSP] = characters[termios.VQUIT] = bytes([os.fpathconf(stdin.fileno(), "PC_VDISABLE")])
    try:
        modes = [input_modes, output_modes, control_modes, local_modes, *speeds, characters]
        termios.tcsetattr(stdin, termios.TCSANOW, modes)
        yield Keyboard(stdin.fileno())
    finally:
        with suppress(termios.error):
            termios.tcsetattr(stdin, termios.TCSANOW, saved)


def _in_foreground(descriptor: int) -> bool:
    try:
        return os.tcgetpgrp(descriptor) == os.getpgrp()
    except OSError:  # It is not our controlling terminal, so job control does not apply.
        return True
