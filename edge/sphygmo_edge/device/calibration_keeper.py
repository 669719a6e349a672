"""Keeps the wearer's calibrations with their signal, so that they outlive a change of model and a restart.

One rule holds throughout: an older calibration never takes the place of a newer one. If the newest cannot be used,
none is, and the wearer is asked for a cuff reading.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from sphygmo_edge.calibration.excerpts import FULL_S, Excerpt, RecentSignal
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.device.alarms import Alarms
from sphygmo_edge.device.timekeeper import Timekeeper
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import CalibrationPoint, Values
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.storage.calibration_store import CalibrationStore, Entry, Numbers, StoredPoint, to_numbers

_ALARM = "calibration_not_stored"
_SAVE_EVERY_S = 60
"""How often the time of last wear is written, and a write that failed is tried again."""
_OWN_PRESSURE_COLUMNS = 3
"""Every model but the tracker has an anchor of this length: its own SBP, DBP and MAP."""


@dataclass(frozen=True)
class Restored:
    """What the last run left: its points, how long ago the sensor was last worn, and the pulse's signature then."""

    points: tuple[StoredPoint, ...] = ()
    break_s: float = 0.0
    signature: Numbers | None = None


@dataclass
class _Kept:
    point: CalibrationPoint
    excerpt: Excerpt | None
    growing: bool = False
    """Whether the excerpt still waits for the signal that follows the calibration's pulses."""


class CalibrationKeeper:
    """Mirrors the pipeline's calibration points. Without a `store`, they are kept in memory alone."""

    def __init__(self, store: CalibrationStore | None, timekeeper: Timekeeper, alarms: Alarms) -> None:
        self._store, self._time, self._alarms = store, timekeeper, alarms
        self._recent = RecentSignal(())
        self._kept: list[_Kept] = []
        self._entries: list[Entry] = []
        """Those whose points have been handed to a pipeline, until it has them."""
        self._points: Sequence[CalibrationPoint] = ()
        self._model_digest = ""
        self._t_s = 0.0
        self._superseded = self._unsaved = False
        self._steps = timekeeper.steps
        self._saved_at_s = -math.inf
        self._worn_s: float | None = None
        """The elapsed time at which the sensor was last on the wearer."""
        self._signature: Callable[[], Values | None] = lambda: None

    def restore(self, bundle: Bundle) -> Restored:
        """The stored calibrations, for this model. It raises `InputError` with the reason if they cannot be used."""
        if self._store is None or not (entries := self._store.load(bundle.digest)):
            return Restored()
        break_s, signature = self._store.load_last_worn()
        if not (points := self._hand_out(entries, bundle)):
            raise InputError(f"too little signal was stored with it for model {bundle.manifest.name}")
        return Restored(points, break_s, signature)

    def present(self) -> Restored:
        """What a restart at this moment would find, with the times of this run."""
        break_s = 0.0 if self._worn_s is None else self._time.elapsed_s - self._worn_s
        signature = None if (values := self._signature()) is None else to_numbers(values)
        return Restored(tuple(StoredPoint.of(kept.point) for kept in self._kept), break_s, signature)

    def points_for(self, bundle: Bundle) -> tuple[StoredPoint, ...]:
        """The calibrations in force, for another model."""
        self._grow(finish=True)
        return self._hand_out(self._as_entries(), bundle)

    def begin(self, channels: Sequence[Channel]) -> None:
        self._recent = RecentSignal(channels)

    def adopt(self, pipeline: Pipeline, bundle: Bundle) -> None:
        """The pipeline has taken the points that were handed out."""
        excerpts = {entry.point.calibration: entry.excerpt for entry in self._entries}
        self._points, self._model_digest, self._signature = pipeline.history.points, bundle.digest, pipeline.signature
        self._kept = [_Kept(point, excerpts.get(point.calibration)) for point in self._points]
        self._entries = []

    def add_samples(self, blocks: Mapping[Signal, Samples]) -> None:
        self._recent.add(blocks)

    def note_cuff_reading(self) -> None:
        """Until this reading has been paired with pulses, a restart must not bring back those before it."""
        if not self._superseded:
            self._superseded = True
            self._save()

    def follow(self, pipeline: Pipeline, reading: Reading | None) -> None:
        """Call this after each reading, and with `None` after a skip."""
        interrupted = reading is None or reading.status == Status.CUFF_SWEEP
        changed = interrupted and self._grow(finish=True)
        self._t_s = self._t_s if reading is None else reading.t_s
        if pipeline.history.points is not self._points:
            self._mirror(pipeline.history.points)
            changed = True
        changed |= self._grow(finish=False)
        if reading is not None and pipeline.worn:
            self._worn_s = self._time.elapsed_s
        if changed:
            self._save()

    def tick(self) -> None:
        """Write what is due. After a step of the clock, the stored times are put right."""
        stepped, self._steps = self._time.steps != self._steps, self._time.steps
        if stepped and self._kept:
            self._save()
        elif self._time.elapsed_s - self._saved_at_s >= _SAVE_EVERY_S:
            self._save(calibrations=self._unsaved)

    def close(self) -> None:
        self._save(calibrations=self._grow(finish=True) or self._unsaved)

    def _hand_out(self, entries: Sequence[Entry], bundle: Bundle) -> tuple[StoredPoint, ...]:
        """Those of the newest entries that this model can use, down to the first that it cannot."""
        self._entries, points = list(entries), []
        for entry in reversed(entries):
            if (anchor := _anchor_for(entry, bundle)) is None:
                break
            points.append(replace(entry.point, anchor=anchor))
        return tuple(reversed(points))

    def _mirror(self, points: Sequence[CalibrationPoint]) -> None:
        # A skip makes new points with new times, but each keeps its anchor.
        known = {id(kept.point.anchor): kept for kept in self._kept}
        self._points, self._kept = points, []
        for point in points:
            if (kept := known.get(id(point.anchor))) is None:
                kept, self._superseded = _Kept(point, self._excerpt(point), growing=True), False
            self._kept.append(replace(kept, point=point))

    def _excerpt(self, point: CalibrationPoint) -> Excerpt | None:
        return None if point.span_s is None else self._recent.excerpt(point.span_s, self._t_s)

    def _grow(self, finish: bool) -> bool:
        """Complete each excerpt whose signal has all come or, with `finish`, every one. Return whether any was."""
        ready = [
            kept
            for kept in self._kept
            if kept.growing and (finish or kept.point.span_s is None or self._t_s >= kept.point.span_s[0] + FULL_S + 2)
        ]
        for kept in ready:
            kept.excerpt, kept.growing = self._excerpt(kept.point) or kept.excerpt, False
        return bool(ready)

    def _as_entries(self) -> list[Entry]:
        return [Entry(StoredPoint.of(kept.point), self._model_digest, kept.excerpt) for kept in self._kept]

    def _save(self, calibrations: bool = True) -> None:
        self._saved_at_s = self._time.elapsed_s
        if self._store is None:
            return
        try:
            if calibrations:
                entries = [] if self._superseded else self._as_entries()
                self._store.save([entry.older_by(self._time.now_s) for entry in entries])
            if self._worn_s is not None and self._kept:
                self._store.save_last_worn(self._time.elapsed_s - self._worn_s, self._signature())
        except InputError as error:
            self._unsaved = calibrations
            self._alarms.set(_ALARM, f"the calibration is not stored, so a restart will need another: {error}")
        else:
            self._unsaved = False
            self._alarms.clear(_ALARM)


def _anchor_for(entry: Entry, bundle: Bundle) -> Numbers | None:
    """A tracker's anchor holds measures of the pulse, which mean the same to every tracker."""
    among_trackers = bundle.manifest.kind == "tracker" and len(entry.point.anchor) > _OWN_PRESSURE_COLUMNS
    if entry.model_digest == bundle.digest or among_trackers:
        return entry.point.anchor
    anchor = None if entry.excerpt is None else entry.excerpt.anchor_for(bundle)
    return None if anchor is None else to_numbers(anchor)
