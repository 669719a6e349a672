"""The console as a whole: its display, its keys, and a way to answer a host that talks to it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from sphygmo_edge.console.background_writer import BackgroundWriter, open_writer
from sphygmo_edge.console.keyboard import Keyboard, open_keyboard
from sphygmo_edge.console.layout import HEIGHT, WIDTH
from sphygmo_edge.console.line_formats import LineFormat, json_line, plain_line
from sphygmo_edge.console.lines import LineDisplay
from sphygmo_edge.console.screen import Screen
from sphygmo_edge.console.view import View


class Terminal:
    def __init__(
        self, out: BackgroundWriter, errors: BackgroundWriter, keyboard: Keyboard, display: Screen | LineDisplay
    ) -> None:
        self._out, self._errors, self._display = out, errors, display
        self.keyboard = keyboard

    def show(self, view: View) -> None:
        self._display.show(view)

    def switch_to_json(self) -> None:
        self.close()
        self._display = LineDisplay(self._out.write, self._errors.write, json_line)

    def reply(self, text: str) -> None:
        """To the terminal that the keys come from, which is not standard output when that is piped."""
        (self._out if self._out.stream.isatty() else self._errors).write(text)

    def close(self) -> None:
        if isinstance(self._display, Screen):
            self._display.close()


def _fits_screen(out: TextIO) -> bool:
    """A serial terminal reports a size of zero, and is taken to be 80×24."""
    if not out.isatty() or os.environ.get("TERM") == "dumb":
        return False
    columns, rows = os.get_terminal_size(out.fileno())
    return (columns or WIDTH) >= WIDTH and (rows or HEIGHT) >= HEIGHT


def _can_show_unicode(out: TextIO) -> bool:
    """Python writes UTF-8 even in the C locale, so the locale and the terminal's type are asked as well."""
    locale = os.environ.get("LC_ALL") or os.environ.get("LC_CTYPE") or os.environ.get("LANG") or ""
    hardware_terminal = os.environ.get("TERM", "").startswith(("vt", "linux", "ansi"))
    return all("utf" in name.lower() for name in (locale, out.encoding)) and not hardware_terminal


@contextmanager
def open_terminal(line_format: LineFormat | None, ascii_only: bool) -> Iterator[Terminal]:
    """Without a `line_format`: the screen on a terminal that can hold it, else plain lines."""
    full_screen = line_format is None and _fits_screen(sys.stdout)
    with (
        open_writer(sys.stderr) as errors,
        open_writer(sys.stdout) as out,
        open_keyboard(sys.stdin, single_keys=full_screen) as keyboard,
    ):
        lines = LineDisplay(out.write, errors.write, line_format or plain_line)
        terminal = Terminal(
            out,
            errors,
            keyboard,
            Screen(out, not ascii_only and _can_show_unicode(sys.stdout)) if full_screen else lines,
        )
        try:
            yield terminal
        finally:
            terminal.close()
