"""Readings as plain or JSON lines, for pipes and logs."""

import json
import sys
from typing import TextIO

from sphygmo_edge.console.view import View, clock_text, number_text, pressure_text
from sphygmo_edge.reading import Reading


def json_line(reading: Reading, true_mmhg: tuple[float, float] | None = None) -> str:
    fields = vars(reading) | {"cuff": reading.cuff and vars(reading.cuff), "category": reading.category}
    if true_mmhg is not None:
        fields |= {"simulated": True, "true_sbp_mmhg": true_mmhg[0], "true_dbp_mmhg": true_mmhg[1]}
    return json.dumps(fields)


def plain_line(reading: Reading, true_mmhg: tuple[float, float] | None = None) -> str:
    line = (
        f"{clock_text(reading.t_s):>7}  {pressure_text(reading.sbp_mmhg, reading.dbp_mmhg):>7} mmHg"
        f"  MAP {number_text(reading.map_mmhg):>3}  pulse {number_text(reading.pulse_bpm):>3}"
        f"  {reading.category or reading.status:<20}"
    )
    return line.rstrip() if true_mmhg is None else f"{line}  simulated {pressure_text(*true_mmhg)}"


class LineDisplay:
    """One line for each reading. Notices and damage on the line go to standard error."""

    def __init__(self, out: TextIO, as_json: bool) -> None:
        self._out = out
        self._format = json_line if as_json else plain_line
        self._last = View(model="", source="")

    def show(self, view: View) -> None:
        last, self._last = self._last, view
        if view.notice and view.notice != last.notice:
            print(view.notice, file=sys.stderr)
        if (view.link.lost_samples, view.link.bad_frames) != (last.link.lost_samples, last.link.bad_frames):
            print(
                f"so far {view.link.lost_samples} samples lost, {view.link.bad_frames} bad frames",
                file=sys.stderr,
            )
        if view.reading is not None and view.reading is not last.reading:
            print(self._format(view.reading, view.true_mmhg), file=self._out, flush=True)
