"""Lines of numbers, as Arduino sketches print them for the Serial Plotter."""

from dataclasses import replace

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.stream import Blocks, LinkHealth, Stream
from sphygmo_edge.text.columns import Column, plan_columns
from sphygmo_edge.text.layout import find_layout
from sphygmo_edge.text.lines import MAX_LINE_CHARACTERS
from sphygmo_edge.text.log import RowParser
from sphygmo_edge.text.roles import TIME, Hints, role_of_name
from sphygmo_edge.text.timing import measure_pace, tidy_rate_hz

_LISTENING_S = 6
_MAX_HELD_LINES = 12_000
_PIECE_LINES = 20


class PlotterStream(Stream):
    """It holds back the first few seconds, to measure the rate and to see what the columns hold."""

    def __init__(self, hints: Hints) -> None:
        super().__init__()
        self._hints = hints
        self._partial = b""
        self._held: list[tuple[float, str]] = []
        self._parser: RowParser | None = None
        self._columns: list[Column] = []

    @property
    def health(self) -> LinkHealth:
        return LinkHealth(self._lost_samples, self._parser.garbled_lines if self._parser else 0)

    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        *whole, partial = (self._partial + data).replace(b"\r", b"\n").split(b"\n")
        self._partial = partial[-MAX_LINE_CHARACTERS:]
        lines = [line.decode("ascii", "replace") + "\n" for line in whole if line]
        if self._parser is None:
            self._held += [(now_s, line) for line in lines]
            lines = self._settle() if self._has_heard_enough() else []
        for start in range(0, len(lines) if self._parser else 0, _PIECE_LINES):
            rows = self._parser.parse(lines[start : start + _PIECE_LINES]) if self._parser else np.zeros((0, 0))
            for column in self._columns:
                values = rows[:, column.index]
                yield from self._give(
                    column.channel.signal, column.counts(values[~np.isnan(values) | (not column.sparse)])
                )

    def _has_heard_enough(self) -> bool:
        if self._hints.rate_hz is not None:
            return len(self._held) >= _LISTENING_S * self._hints.rate_hz
        return len(self._held) >= _MAX_HELD_LINES or (
            len(self._held) > 50 and self._held[-1][0] - self._held[0][0] >= _LISTENING_S
        )

    def _settle(self) -> list[str]:
        """The lines heard so far; none, and it listens again, if they show no signal yet."""
        held, self._held = self._held, []
        times_s, lines = np.array([t_s for t_s, _ in held]), [line for _, line in held]
        try:
            layout = find_layout(lines[:400])
            parser, hints = RowParser(layout), self._hints
            head = parser.parse(lines[layout.first_row :])
            if hints.rate_hz is None and TIME not in (*map(role_of_name, layout.names), *(hints.columns or ())):
                hints = replace(hints, rate_hz=tidy_rate_hz(measure_pace(times_s[layout.first_row :]).rate_hz))
            columns = [
                c for c in plan_columns(layout.names, head, parser.clock_index, hints, None).columns if c.role != "abp"
            ]
            if not columns:
                raise InputError("no column looks like a PPG or an ECG; name them with --columns")
            self._begin([column.channel for column in columns])
        except InputError as error:
            self.note = f"the sensor's lines cannot be used yet: {error}"
            return []
        self._parser, self._columns, self.note = RowParser(layout), columns, "; ".join(map(str, columns))
        return lines[layout.first_row :]
