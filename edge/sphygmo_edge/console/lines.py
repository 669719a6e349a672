"""Readings as lines, for pipes and logs."""

from collections.abc import Callable

from sphygmo_edge.console.line_formats import LineFormat
from sphygmo_edge.console.view import View


class LineDisplay:
    """One line for each reading. Notices and damage on the line go to `warn`."""

    def __init__(self, write: Callable[[str], None], warn: Callable[[str], None], line_format: LineFormat) -> None:
        self._write, self._warn, self._format = write, warn, line_format
        self._last = View(model="", source="")

    def show(self, view: View) -> None:
        last, self._last = self._last, view
        if view.notice and view.notice != last.notice:
            self._warn(f"{view.notice}\n")
        if view.link.lost_samples > last.link.lost_samples or view.link.bad_frames > last.link.bad_frames:
            self._warn(f"so far {view.link.lost_samples} samples lost, {view.link.bad_frames} bad frames\n")
        if view.reading is not None and view.reading is not last.reading:
            self._write(self._format(view.reading, view.true_mmhg))
