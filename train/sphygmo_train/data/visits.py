"""When each of a person's records began, on one clock."""

from sphygmo_edge.errors import InputError
from sphygmo_train.data.index import Entry

UNKNOWN_GAP_S = 100 * 365 * 86_400.0
"""Visits whose starts are not known are put this far apart, which no true gap can be mistaken for."""
_OVERLAP_S = 60
"""A start that was written to the minute can fall this far within the visit before."""


class VisitClock:
    """It is given one person's visits in order, and counts seconds from the first."""

    def __init__(self) -> None:
        self._last: tuple[Entry, float, int] | None = None

    def start_s(self, entry: Entry, duration_s: int) -> float:
        start_s = 0.0
        if self._last is not None:
            before, before_s, lasted_s = self._last
            since_s = UNKNOWN_GAP_S
            if entry.start_s is not None and before.start_s is not None:
                since_s = entry.start_s - before.start_s
            if since_s < lasted_s - _OVERLAP_S:
                raise InputError(f"by the column start, it begins before the end of {before.name}, the same person's")
            start_s = before_s + max(since_s, lasted_s)
        self._last = entry, start_s, duration_s
        return start_s
