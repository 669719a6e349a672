"""The console as a whole: its display, its keys, its bell, and a way to answer a host that talks to it."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TextIO

from sphygmo_edge.console.background_writer import BackgroundWriter, open_writer
from sphygmo_edge.console.keyboard import Keyboard, open_keyboard
from sphygmo_edge.console.layout import LEAST_COLUMNS, LEAST_ROWS
from sphygmo_edge.console.line_formats import LineFormat, json_line, plain_line
from sphygmo_edge.console.lines import LineDisplay
from sphygmo_edge.console.screen import Screen
from sphygmo_edge.console.view import URGENT_ALARMS, View

_BELL = "\a"
_RING_EVERY_S = 5
"""An urgent alarm goes on ringing. Any other rings once."""
_MAX_COLUMNS, _MAX_ROWS = 300, 100


class Terminal:
    def __init__(
        self, out: BackgroundWriter, errors: BackgroundWriter, keyboard: Keyboard, display: Screen | LineDisplay
    ) -> None:
        self._out, self._errors, self._display = out, errors, display
        self.keyboard = keyboard
        self._alarms: set[str] = set()
        self._rung_s = -math.inf
        self._told_of_drops = False

    def show(self, view: View) -> None:
        self._display.show(view)
        if view.alarms.keys() - self._alarms:
            self._ring()
        self._alarms = set(view.alarms)

    def tick(self, now_s: float) -> None:
        """Call this at least once a second, with the time on a steady clock. It raises if the output has failed."""
        self._out.raise_if_failed()
        self.keyboard.forget_unfinished(now_s)
        if isinstance(self._display, Screen):
            self._display.refresh()
        if not self._alarms & URGENT_ALARMS:
            self._rung_s = now_s
        elif now_s - self._rung_s >= _RING_EVERY_S:
            self._rung_s = now_s
            self._ring()
        if self._out.dropped and not self._told_of_drops:
            self._told_of_drops = True
            self._errors.write(
                "warning: nothing has read the output for a long time, so its oldest lines are dropped\n"
            )

    def switch_to_json(self) -> None:
        self.close()
        self._display = LineDisplay(self._out.write, self._errors.write, json_line)

    def reply(self, text: str) -> None:
        """Write to the terminal that the keys come from, which is not standard output when that is piped."""
        (self._out if self._out.stream.isatty() else self._errors).write(text)

    def close(self) -> None:
        if isinstance(self._display, Screen):
            self._display.close()

    def _ring(self) -> None:
        """Lines on standard output stay free of anything but readings, and so does a log file."""
        if isinstance(self._display, Screen):
            self._out.write(_BELL)
        elif self._errors.stream.isatty():
            self._errors.write(_BELL)


def _size(out: TextIO) -> tuple[int, int]:
    """Columns and rows. A serial terminal reports zeros, and is taken to be 80×24."""
    try:
        columns, rows = os.get_terminal_size(out.fileno())
    except OSError:  # The terminal has hung up.
        columns = rows = 0
    return min(columns or LEAST_COLUMNS, _MAX_COLUMNS), min(rows or LEAST_ROWS, _MAX_ROWS)


def _can_show_unicode(out: TextIO) -> bool:
    """Python writes UTF-8 even in the C locale, so the locale and the terminal's type are asked as well."""
    locale = os.environ.get("LC_ALL") or os.environ.get("LC_CTYPE") or os.environ.get("LANG") or ""
    hardware_terminal = os.environ.get("TERM", "").startswith(("vt", "linux", "ansi"))
    return all("utf" in name.lower() for name in (locale, out.encoding)) and not hardware_terminal


@contextmanager
def open_terminal(line_format: LineFormat | None, ascii_only: bool, piped_sensor: bool = False) -> Iterator[Terminal]:
    """Without a `line_format`, a terminal gets the full screen and anything else gets plain lines.

    With a `piped_sensor`, standard input carries samples and not keys. Those samples can wait, so no line is dropped.
    """
    full_screen = line_format is None and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    unicode = not ascii_only and _can_show_unicode(sys.stdout)
    with (
        open_writer(sys.stderr) as errors,
        open_writer(sys.stdout, patient=piped_sensor) as out,
        open_keyboard(None if piped_sensor else sys.stdin, echo=not full_screen) as keyboard,
    ):
        display = (
            Screen(out, unicode, partial(_size, sys.stdout))
            if full_screen
            else LineDisplay(out.write, errors.write, line_format or plain_line, unicode and sys.stderr.isatty())
        )
        terminal = Terminal(out, errors, keyboard, display)
        try:
            yield terminal
        finally:
            terminal.close()
    out.raise_if_failed()
