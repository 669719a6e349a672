"""Rows of a table to evenly sampled signals, one for each column."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.clock import RowClock
from sphygmo_edge.logs.regridding import Pace, Placer, measure_pace
from sphygmo_edge.logs.roles import column_label
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.timing import Timing

Values = dict[int, Floats]
"""Evenly spaced samples, by the index of their column."""
_FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Candidate:
    """A column that may hold a signal."""

    index: int
    name: str
    role: str | None
    hinted: bool
    """Whether the user gave its role. Otherwise the role is only what the name suggests."""
    pace: Pace
    group: int | None
    """`None` if every row should have a value. Otherwise an empty cell is no sample at all, rather than a lost one,
    and the columns that are filled on the same rows share this number."""

    @property
    def label(self) -> str:
        return column_label(self.index, self.name)


def find_sources(
    names: Sequence[str], head: Floats, timing: Timing, roles: Mapping[int, tuple[str | None, bool]]
) -> list[Candidate]:
    """Those of the columns in `roles` that hold numbers, each with its own rate. `head` is the first rows."""
    if timing.column is None:
        times_s, row_pace = np.arange(len(head)) / timing.rate_hz, Pace(timing.rate_hz)
    else:
        times_s, head = RowClock(timing, timing.column, longest_gap_s=3600).process(head)
        row_pace = measure_pace(times_s)
    sources: list[Candidate] = []
    groups: dict[bytes, int] = {}
    for index, (role, hinted) in roles.items():
        name, filled = names[index], ~np.isnan(head[:, index])
        if filled.sum() < _FEWEST_SAMPLES:
            continue
        adjacent = np.mean(np.diff(np.flatnonzero(filled)) == 1)
        if adjacent >= (0.6 if timing.column is None else 0.9):
            sources.append(Candidate(index, name, role, hinted, row_pace, None))
            continue
        try:
            pace = measure_pace(times_s[filled])
        except InputError:
            continue
        sources.append(Candidate(index, name, role, hinted, pace, groups.setdefault(filled.tobytes(), index)))
    return sources


class Sampler:
    def __init__(self, timing: Timing, sources: Sequence[Candidate], longest_gap_s: float | None = None) -> None:
        self._clock = None if timing.column is None else RowClock(timing, timing.column, longest_gap_s)
        groups: dict[int | None, list[Candidate]] = {}
        for source in sources:
            groups.setdefault(source.group, []).append(source)
        self._indexes = [[source.index for source in group] for group in groups.values()]
        self._sparse = [group is not None for group in groups]
        self._paces = [group[0].pace for group in groups.values()]
        self._placers = list(map(Placer, self._paces, map(len, self._indexes)))

    @property
    def resets(self) -> int:
        return self._clock.resets if self._clock else 0

    @property
    def uncounted_s(self) -> float:
        return self._clock.uncounted_s if self._clock else 0.0

    def process(self, rows: Floats) -> Iterator[Values]:
        """A gap in time comes out as NaN. A long one comes in several pieces, so that it takes little memory."""
        times_s, rows = self._clock.process(rows) if self._clock else (np.zeros(len(rows)), rows)
        if not len(rows):
            return
        streams = []
        for indexes, sparse, placer in zip(self._indexes, self._sparse, self._placers, strict=True):
            cells = rows[:, indexes]
            kept = ~np.isnan(cells).all(axis=1) if sparse else slice(None)
            streams.append(
                placer.process(times_s[kept], cells[kept], times_s[-1]) if self._clock else iter([cells[kept]])
            )
        yield from self._by_column(streams)

    def finish(self) -> Iterator[Values]:
        """The rows that were still held back."""
        pairs = zip(self._placers, self._indexes, strict=True)
        return self._by_column([p.process(np.zeros(0), np.zeros((0, len(some))), math.inf) for p, some in pairs])

    def start_again(self) -> Iterator[Values]:
        """As `finish`, after which the next row follows without a gap, whatever its stamp."""
        yield from self.finish()
        self._placers = list(map(Placer, self._paces, map(len, self._indexes)))
        if self._clock is not None:
            self._clock.start_again()

    def _by_column(self, streams: Sequence[Iterator[Floats]]) -> Iterator[Values]:
        for blocks in zip_longest(*streams):
            yield {
                index: np.zeros(0) if block is None else block[:, place]
                for indexes, block in zip(self._indexes, blocks, strict=True)
                for place, index in enumerate(indexes)
            }
