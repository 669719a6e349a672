"""The full-screen console, in VT100 codes. Only changed lines are sent, to spare a serial line."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from sphygmo_edge.console.layout import HEIGHT, TREND_READINGS, WIDTH, lay_out
from sphygmo_edge.console.lines import LineDisplay
from sphygmo_edge.console.view import Display, View
from sphygmo_edge.reading import Reading

_CLEAR, _HIDE_CURSOR, _SHOW_CURSOR = "\x1b[2J", "\x1b[?25l", "\x1b[?25h"
_REPAINT_EVERY = 30
"""Every so many frames all lines are sent, for a serial terminal that was attached late."""


class Screen:
    def __init__(self, out: TextIO, unicode: bool) -> None:
        self._out, self._unicode = out, unicode
        self._trend: deque[Reading] = deque(maxlen=TREND_READINGS)
        self._shown: list[str] = []
        self._frames = 0

    def show(self, view: View) -> None:
        if view.reading is not None and not (self._trend and self._trend[-1] is view.reading):
            self._trend.append(view.reading)
        lines = lay_out(view, self._trend, self._unicode)
        repaint = self._frames % _REPAINT_EVERY == 0
        changes = "".join(
            f"\x1b[{row + 1};1H{line}\x1b[K" for row, line in enumerate(lines) if repaint or line != self._shown[row]
        )
        self._out.write(changes if self._unicode else changes.encode("ascii", errors="replace").decode())
        self._out.flush()
        self._shown, self._frames = lines, self._frames + 1


def fits_screen(out: TextIO) -> bool:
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
def open_display(out: TextIO, *, as_json: bool, ascii_only: bool) -> Iterator[Display]:
    """The screen on a terminal that can hold it, else lines. The last screen stays on show afterwards."""
    if as_json or not fits_screen(out):
        yield LineDisplay(out, as_json)
        return
    out.write(_CLEAR + _HIDE_CURSOR)
    try:
        yield Screen(out, unicode=not ascii_only and _can_show_unicode(out))
    finally:
        with suppress(OSError):
            out.write(f"\x1b[{HEIGHT};1H{_SHOW_CURSOR}\n")
            out.flush()
