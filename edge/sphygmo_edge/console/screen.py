"""The full-screen console, in VT100 codes. Only changed lines are sent, to spare a serial line."""

from collections import deque

from sphygmo_edge.console.background_writer import BackgroundWriter
from sphygmo_edge.console.layout import HEIGHT, TREND_READINGS, lay_out
from sphygmo_edge.console.view import View
from sphygmo_edge.reading import Reading

_CLEAR, _HIDE_CURSOR, _SHOW_CURSOR = "\x1b[2J", "\x1b[?25l", "\x1b[?25h"
_REPAINT_EVERY = 30
"""Every so many frames all lines are sent, for a serial terminal that was attached late."""


class Screen:
    def __init__(self, out: BackgroundWriter, unicode: bool) -> None:
        self._out, self._unicode = out, unicode
        self._trend: deque[tuple[float | None, float | None]] = deque(maxlen=TREND_READINGS)
        self._reading: Reading | None = None
        self._shown: list[str] = []
        self._frames = 0

    def show(self, view: View) -> None:
        """A frame is skipped while earlier ones are still waiting to be read."""
        if view.reading is not None and view.reading is not self._reading:
            self._reading = view.reading
            self._trend.append((view.reading.sbp_mmhg, view.reading.dbp_mmhg))
        if self._out.is_behind:
            return
        lines = lay_out(view, self._trend, self._unicode)
        repaint = self._frames % _REPAINT_EVERY == 0
        changes = "".join(
            f"\x1b[{row + 1};1H{line}\x1b[K" for row, line in enumerate(lines) if repaint or line != self._shown[row]
        )
        changes = changes if self._unicode else changes.encode("ascii", errors="replace").decode()
        self._out.write((_CLEAR + _HIDE_CURSOR) * (not self._frames) + changes)
        self._shown, self._frames = lines, self._frames + 1

    def close(self) -> None:
        """The last frame stays on show, but for its line of keys."""
        self._out.write(f"\x1b[{HEIGHT};1H\x1b[K{_SHOW_CURSOR}")
