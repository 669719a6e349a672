"""Decides when the calibrations are written, so that a restart never finds older ones than the wearer last gave."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sphygmo_edge.calibration.point import Points
from sphygmo_edge.errors import InputError
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.storage.calibration_store import CalibrationStore
from sphygmo_edge.storage.withdrawal_requests import WithdrawalRequest, read_withdrawal_requests

_SAVE_EVERY_S = 60
"""How often the time of last wear is written, and a write that failed is tried again."""
_LOOK_EVERY_S = 2


class CalibrationSaver:
    """`report` is told after each write why it failed, or `None` if it did not."""

    def __init__(self, store: CalibrationStore, report: Callable[[str | None], None]) -> None:
        self.store, self._report = store, report
        self._wanted: Points | None = ()
        """What the file should hold. `None` is nothing, because of a newer reading that has no pulses yet."""
        self._unsaved = False
        self._saved_at_s = self._looked_at_s = -math.inf
        self._obeyed: list[Path] = []

    def save_again(self) -> None:
        """The clock has been stepped, so the stored times must be put right."""
        if self._wanted:
            self._unsaved, self._saved_at_s = True, -math.inf

    def withdrawal_requests(self, elapsed_s: float) -> list[WithdrawalRequest]:
        """Those that other programs have left since the last look. Their files go after the next good write."""
        if elapsed_s - self._looked_at_s < _LOOK_EVERY_S:
            return []
        self._looked_at_s = elapsed_s
        new = {p: one for p, one in read_withdrawal_requests(self.store.path.parent).items() if p not in self._obeyed}
        if new:
            self._obeyed += new
            self._unsaved, self._saved_at_s = True, -math.inf
        return list(new.values())

    def update(
        self,
        pipeline: Pipeline | None,
        outdated: bool,
        now_s: float,
        elapsed_s: float,
        break_s: float | None,
        last: bool,
    ) -> None:
        """Write whatever is due.

        Args:
            pipeline: It has the points, once the first samples have come.
            outdated: Whether a newer cuff reading has yet to reach the pipeline.
            now_s: The present, on the points' time axis.
            elapsed_s: The time since the start of the program.
            break_s: How long ago the sensor was last on the wearer, or `None` if it has not been in this run.
            last: Whether the program is about to end.
        """
        points = () if pipeline is None else pipeline.points
        wanted = None if outdated or (pipeline is not None and pipeline.points_are_outdated) else points
        if wanted is not self._wanted:
            self._wanted, self._unsaved = wanted, True
        elif not last and elapsed_s - self._saved_at_s < _SAVE_EVERY_S:
            return
        self._saved_at_s = elapsed_s
        try:
            if self._unsaved:
                self.store.save(wanted or (), now_s)
                self._unsaved = False
            if pipeline is not None and points and break_s is not None:
                self.store.save_last_worn(break_s, pipeline.signature())
        except InputError as error:
            self._report(str(error))
            return
        self._report(None)
        with suppress(OSError):
            while self._obeyed:
                self._obeyed[-1].unlink(missing_ok=True)
                self._obeyed.pop()
