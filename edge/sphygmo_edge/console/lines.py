"""Readings as lines, for pipes and logs."""

import re
from collections.abc import Callable

from sphygmo_edge.console.charts import qr_lines
from sphygmo_edge.console.line_formats import LineFormat
from sphygmo_edge.console.view import SIMULATION_WORDS, View, printable


class LineDisplay:
    """Gives `write` one line for each reading. Alarms, notices and damage on the sensor's line go to `warn`."""

    def __init__(
        self, write: Callable[[str], None], warn: Callable[[str], None], line_format: LineFormat, draws_qr: bool = False
    ) -> None:
        self._write, self._warn, self._format, self._draws_qr = write, warn, line_format, draws_qr
        self._last = View(model="", source="")

    def show(self, view: View) -> None:
        last, self._last = self._last, view
        for words in _news(last, view):
            self._warn(f"{printable(words)}\n")
        if view.page is not None and view.page != last.page:
            code = qr_lines(view.page.qr) if view.page.qr and self._draws_qr else []
            self._warn("\n".join([*code, f"the page is at {view.page.url}", ""]))
        if view.reading is not None and view.reading is not last.reading:
            self._write(self._format(view.reading, view.true_mmhg))


def _is_new(words: str, before: str | None) -> bool:
    """An alarm is told again when its cause changes, but not each time that a number in it does."""
    return before is None or re.sub(r"\d+", "", words) != re.sub(r"\d+", "", before)


def _news(last: View, view: View) -> list[str]:
    news = [f"ALARM: {words}" for name, words in view.alarms.items() if _is_new(words, last.alarms.get(name))]
    news += [f"the alarm {name} is over" for name in last.alarms if name not in view.alarms]
    news += [now for before, now in ((last.advice, view.advice), (last.notice, view.notice)) if now and now != before]
    if view.true_mmhg is not None and last.true_mmhg is None:
        news.append(SIMULATION_WORDS)
    if view.link.lost_samples > last.link.lost_samples or view.link.bad_frames > last.link.bad_frames:
        news.append(f"so far {view.link.lost_samples} samples lost, {view.link.bad_frames} bad frames")
    return news
