"""The full-screen console, in VT100 codes. Only changed lines are sent, to spare a serial line."""

from collections import deque
from collections.abc import Callable

from sphygmo_edge.console.background_writer import BackgroundWriter
from sphygmo_edge.console.layout import LEAST_COLUMNS, LEAST_ROWS, TREND_READINGS, Layout
from sphygmo_edge.console.view import View

_CLEAR, _HIDE_CURSOR, _SHOW_CURSOR = "\x1b[2J", "\x1b[?25l", "\x1b[?25h"
_ENDED = "Ended: the numbers above are no longer live."
_REPAINT_EVERY = 30
"""Every so many frames all lines are sent, for a serial terminal that was attached late."""


class Screen:
    def __init__(
        self,
        out: BackgroundWriter,
        unicode: bool,
        size: Callable[[], tuple[int, int]] = lambda: (LEAST_COLUMNS, LEAST_ROWS),
    ) -> None:
        """`size` gives the terminal's columns and rows, which may change at any time."""
        self._out, self._unicode, self._size = out, unicode, size
        self._trend: deque[tuple[float | None, float | None]] = deque(maxlen=TREND_READINGS)
        self._times_s: deque[float] = deque(maxlen=TREND_READINGS)
        self._view: View | None = None
        self._drawn: View | None = None
        self._layout: Layout | None = None
        self._lines: list[str] = []
        self._frames = 0

    def show(self, view: View) -> None:
        if view.reading is not None and (self._view is None or view.reading is not self._view.reading):
            self._trend.append((view.reading.sbp_mmhg, view.reading.dbp_mmhg))
            self._times_s.append(view.reading.t_s)
        if (span_s := view.withdrawn_span_s) and self._view is not None and span_s != self._view.withdrawn_span_s:
            for i, t_s in enumerate(self._times_s):
                self._trend[i] = (None, None) if span_s[0] <= t_s <= span_s[1] else self._trend[i]
        self._view = view
        self.refresh()

    def refresh(self) -> None:
        """Draw the newest view, if it has not been drawn at this size.

        A frame is put off while earlier ones still wait to be read. So call this often, or a slow terminal could keep
        an old pressure on show.
        """
        if self._view is None or self._out.is_behind:
            return
        layout = Layout(*self._size(), self._unicode)
        resized = layout != self._layout
        if self._view is self._drawn and not resized:
            return
        lines = layout.lines(self._view, self._trend)
        repaint = resized or self._frames % _REPAINT_EVERY == 0
        changes = "".join(
            f"\x1b[{row + 1};1H{line}\x1b[K" for row, line in enumerate(lines) if repaint or line != self._lines[row]
        )
        changes = changes if self._unicode else changes.encode("ascii", errors="replace").decode()
        self._out.write((_CLEAR + _HIDE_CURSOR) * resized + changes)
        self._drawn, self._layout, self._lines, self._frames = self._view, layout, lines, self._frames + 1

    def close(self) -> None:
        """The last frame stays on show, with a last line that keeps it from being taken for a live one."""
        self._out.write(f"\x1b[{len(self._lines) or 1};1H\x1b[K{_ENDED}{_SHOW_CURSOR}\r\n")
