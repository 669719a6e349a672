"""A table's columns on one timeline. The columns that share a clock are a track, and most logs have only one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.clock import MAX_GAPS_H
from sphygmo_edge.logs.roles import Hints, column_label, column_roles, hinted_roles
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.sampling import Candidate, Sampler, Values, find_sources
from sphygmo_edge.logs.table import NumberTable, Track
from sphygmo_edge.logs.timing import find_timing

_HEAD_ROWS, _FEWEST_ROWS = 30_000, 10
_GAP_PIECE_S = 600
_SAME_RATE = 0.005


class TimedTrack:
    """A track whose time is known. Its `sources` are numbered as in the whole table."""

    def __init__(self, whole: NumberTable, track: Track, head: Floats, hints: Hints) -> None:
        self._table, self._places, self._head = track.table, track.places, head
        self.timing = find_timing(track.table, head, Hints(hints.rate_hz) if whole.tracks else hints)
        roles = column_roles(whole.names, hints, () if whole.tracks else self.timing.indexes, whole.roles)
        indexes = {place: index for index, place in track.places.items() if index in roles}
        found = find_sources(track.table.names, head, self.timing, {place: roles[i] for place, i in indexes.items()})
        self.sources = [replace(source, index=indexes[source.index]) for source in found]
        self.late_s = 0.0
        """How long after the earliest track this one begins."""
        self.resets = 0

    def first_values(self, source: Candidate) -> Floats:
        return self._head[:, self._places[source.index]]

    def values(self, sources: Sequence[Candidate]) -> Iterator[Values]:
        for done_s in np.arange(0, self.late_s, _GAP_PIECE_S).tolist():
            yield _gap(sources, min(self.late_s - done_s, _GAP_PIECE_S))
        sampler = Sampler(self.timing, [replace(source, index=self._places[source.index]) for source in sources])

        def pieces() -> Iterator[Values]:
            for rows in self._table.blocks():
                yield from sampler.process(rows)
            yield from sampler.finish()

        for piece in pieces():
            yield {source.index: piece[self._places[source.index]] for source in sources}
        self.resets = sampler.resets


def time_tracks(table: NumberTable, hints: Hints) -> list[TimedTrack]:
    """A track with almost no rows is left out, unless there is no other."""
    tracks = table.tracks or (Track(table, {i: i for i in range(len(table.names))}),)
    heads = [_first_rows(track.table) for track in tracks]
    if (most := max(map(len, heads))) < _FEWEST_ROWS:
        raise InputError(f"it has only {most} rows of numbers")
    timed = [
        TimedTrack(table, t, head, hints) for t, head in zip(tracks, heads, strict=True) if len(head) >= _FEWEST_ROWS
    ]
    if not table.tracks:
        return timed
    for index, role in hinted_roles(table.names, hints).items():
        if role in ("ppg", "ecg") and not any(index in track.places for track in tracks):
            raise InputError(f"the layout gives no time for {column_label(index, table.names[index])}")
    if hints.rate_hz is not None and any(track.timing.notes for track in timed) and len(timed) > 1:
        raise InputError(f"its channels have clocks of their own, which --rate {hints.rate_hz:g} does not fit")
    _line_up(timed)
    return timed


def _first_rows(table: NumberTable) -> Floats:
    blocks = [np.zeros((0, len(table.names)))]
    for block in table.blocks():
        blocks.append(block)
        if sum(map(len, blocks)) >= _HEAD_ROWS:
            break
    return np.vstack(blocks)[:_HEAD_ROWS]


def _line_up(tracks: Sequence[TimedTrack]) -> None:
    """Counts the tracks' times from one origin. Those of nearly one rate, such as three axes, get just the same."""
    firsts_s = {track: track.timing.column.first_s for track in tracks if track.timing.column}
    for track, first_s in firsts_s.items():
        track.late_s = first_s - min(firsts_s.values())
        if track.late_s > MAX_GAPS_H * 3600:
            raise InputError(f"its clocks begin {track.late_s / 3600:.4g} hours apart, so they cannot be one recording")
        paces = [source.pace for other in firsts_s for source in other.sources]
        for i, source in enumerate(track.sources):
            rate_hz = next(pace.rate_hz for pace in paces if abs(pace.rate_hz / source.pace.rate_hz - 1) < _SAME_RATE)
            track.sources[i] = replace(source, pace=replace(source.pace, rate_hz=rate_hz))


def side_by_side(tracks: Sequence[TimedTrack], sources: Sequence[Candidate]) -> Iterator[Values]:
    """The samples of `sources`. The track that is furthest behind is read next, so that little has to wait."""
    own = {track: some for track in tracks if (some := [source for source in sources if source in track.sources])}
    readers, done_s = {track: track.values(some) for track, some in own.items()}, dict.fromkeys(own, 0.0)
    nothing = _gap(sources, 0)
    while readers:
        track = min(done_s, key=lambda track: (done_s[track], track not in readers))
        if track not in readers:  # It has ended, and must not hold up the others.
            piece = _gap(own[track], min(min(done_s[other] for other in readers) - done_s[track] + 0.1, _GAP_PIECE_S))
        elif not (piece := next(readers[track], {})):
            del readers[track]
            continue
        done_s[track] += len(piece[own[track][0].index]) / own[track][0].pace.rate_hz
        yield nothing | piece


def _gap(sources: Sequence[Candidate], seconds: float) -> Values:
    return {source.index: np.full(round(seconds * source.pace.rate_hz), np.nan) for source in sources}
