"""Lines of numbers, as Arduino sketches print them for the Serial Plotter. They are read as a log file's are."""

from collections.abc import Iterable, Sequence

import numpy as np

from sphygmo_edge.channels import MISSING, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import MAX_LINE_CHARACTERS
from sphygmo_edge.logs.live import LiveLog, open_live_log
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.logs.sampling import Values
from sphygmo_edge.sensors.stream import MAX_GAP_MS, Blocks, LinkHealth, Stream
from sphygmo_edge.signals.channel_detection import MIN_JUDGED_S

_LISTENING_S = 6
_FIRST_TRIED_LINES, _MAX_HELD_LINES, _MAX_HELD_CHARACTERS = 512, 25_000, 2**22
_PIECE_LINES, _DESPIKED_SAMPLES = 256, 20
_MAX_LAG_MS = 20_000


class PlotterStream(Stream):
    """It holds back the first few seconds, to measure the rate and to see what the columns hold."""

    def __init__(self, hints: Hints) -> None:
        super().__init__()
        self._hints = hints
        self._partial = b""
        self._held: list[tuple[float, str]] = []
        self._held_characters, self._due_lines, self._due_s = 0, self._first_due_lines(), _LISTENING_S
        self._log: LiveLog | None = None

    @property
    def health(self) -> LinkHealth:
        if self._log is None:
            return LinkHealth()
        garbled, sampler = self._log.parser.garbled_lines, self._log.sampler
        return LinkHealth(self._lost_samples, garbled, restarts=sampler.resets, uncounted_s=sampler.uncounted_s)

    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        *whole, partial = (self._partial + data.replace(b"\0", b"")).replace(b"\r", b"\n").split(b"\n")
        self._partial = partial[-MAX_LINE_CHARACTERS:]
        lines = iter([line.decode(errors="replace") + "\n" for line in whole if 0 < len(line) <= MAX_LINE_CHARACTERS])
        while self._log is None and (line := next(lines, None)):
            self._held.append((now_s, line))
            self._held_characters += len(line)
            waited = len(self._held) > 50 and now_s - self._held[0][0] >= self._due_s
            full = len(self._held) >= _MAX_HELD_LINES or self._held_characters >= _MAX_HELD_CHARACTERS
            if waited or full or len(self._held) >= self._due_lines:
                yield from self._settle(last_try=full)
        yield from self._read(list(lines))

    def resume(self, silence_ms: int) -> Blocks:
        """The silence gives the length of the gap, so the timestamps must not add it again."""
        if self._log is not None:
            yield from self._give_values(self._log.sampler.start_again())
        yield from super().resume(silence_ms)

    def finish(self) -> Blocks:
        if self._log is None and self._held:
            yield from self._settle(last_try=True)
        if self._log is not None:
            yield from self._give_values(self._log.sampler.finish())

    def _first_due_lines(self) -> int:
        return round(_LISTENING_S * self._hints.rate_hz) + 10 if self._hints.rate_hz else _FIRST_TRIED_LINES

    def _settle(self, last_try: bool) -> Blocks:
        """Start reading, if the held lines are enough. If they cannot be used, say why and listen again."""
        heard_s = self._held[-1][0] - self._held[0][0]
        try:
            needed_s = MIN_JUDGED_S if last_try else _LISTENING_S - 0.5
            self._log = open_live_log(self._held, self._hints, needed_s, MAX_GAP_MS / 1000)
            if self._log is None and not last_try:
                self._due_lines = len(self._held) * 3 // 2
                self._due_s = max(self._due_s, round(heard_s) + 1)
                return
            if self._log is None:
                raise InputError(f"they hold less than {MIN_JUDGED_S} s of signal")
        except InputError as error:
            if heard_s < _LISTENING_S and not last_try:
                self._due_lines = 2 * len(self._held)
                return
            self.problem = f"the sensor's lines cannot be used: {error}"
        held, self._held, self._held_characters = self._held, [], 0
        self._due_lines, self._due_s = self._first_due_lines(), _LISTENING_S
        if self._log is not None:
            self._begin([column.channel for column in self._log.columns])
            self.problem, self.note = "", self._log.note
            yield from self._read([line for _, line in held[self._log.first_row :]])

    def _read(self, lines: Sequence[str]) -> Blocks:
        for start in range(0, len(lines), _PIECE_LINES):
            assert self._log is not None
            rows = self._log.parser.parse(lines[start : start + _PIECE_LINES])
            yield from self._give_values(self._log.sampler.process(rows))

    def _give_values(self, pieces: Iterable[Values]) -> Blocks:
        """Each channel is kept on time by the rows' own times, so one may run some seconds ahead of another."""
        assert self._log is not None
        for values in pieces:
            if changed := self._log.reconsider(values):
                self.note = changed
            for column in self._log.columns:
                signal, counts = Signal(column.role), column.counts(values[column.source.index])
                if not len(counts):
                    continue
                self.given[signal] += len(counts)
                self._lost_samples += int(np.count_nonzero(counts == MISSING))
                if signal == Signal.PPG:
                    parts = np.split(counts, range(_DESPIKED_SAMPLES, len(counts), _DESPIKED_SAMPLES))
                    counts = self._log.blank(np.concatenate([self._despiker.process(part) for part in parts]))
                yield signal, counts
            yield from self._fill_until(self._lead_ms() - _MAX_LAG_MS)
