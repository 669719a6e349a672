"""The files that carry the wearer's calibrations across a restart. docs/formats.md describes them."""

import json
import math
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from sphygmo_edge.calibration.excerpts import Excerpt
from sphygmo_edge.calibration.point import CalibrationPoint, Points
from sphygmo_edge.clock import Clock
from sphygmo_edge.cuff_reading import Calibration, moved
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.files import read_capped, write_atomically
from sphygmo_edge.pipeline import Carryover
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 2
CALIBRATIONS_NAME, LAST_WORN_NAME = "calibrations.json", "last-worn.json"
_VERSION_1_NAMES = "calibration-*.json"
_PROBE_NAME = ".write-test"
_MAX_BYTES = 2**25
_SAME_MOMENT_S = 5.0
"""Two wall-clock times this close are taken to be the same."""

T = TypeVar("T")
Numbers = tuple[float | None, ...]


def to_numbers(values: Values) -> Numbers:
    """For JSON, which has no NaN."""
    return tuple(value if math.isfinite(value) else None for value in values.tolist())


def to_values(numbers: Numbers | None) -> Values | None:
    return None if numbers is None else np.array(numbers, np.float64)


@dataclass(frozen=True)
class StoredPoint:
    """The part of a `CalibrationPoint` that both the store and a recording write in this form."""

    calibration: Calibration
    anchor: Numbers
    signature: Numbers | None = None
    unseen_s: float = 0.0

    @classmethod
    def of(cls, point: CalibrationPoint, origin_s: float = 0.0) -> "StoredPoint":
        """The point, with its time counted from `origin_s`."""
        signature = None if point.signature is None else to_numbers(point.signature)
        return cls(moved(point.calibration, -origin_s), to_numbers(point.anchor), signature, point.unseen_s)

    def restored(self, model_digest: str, excerpt: Excerpt | None, older_s: float = 0.0) -> CalibrationPoint:
        calibration, anchor = moved(self.calibration, -older_s), np.array(self.anchor, np.float64)
        return CalibrationPoint(calibration, anchor, model_digest, excerpt, to_values(self.signature), self.unseen_s)


@dataclass(frozen=True)
class _Entry:
    point: StoredPoint
    model_digest: str
    excerpt: Excerpt | None


@dataclass(frozen=True)
class _WriteTime:
    """When a file was written, by both clocks."""

    unix_s: float
    steady_s: float
    boot_id: str | None


@dataclass(frozen=True)
class _Calibrations:
    written: _WriteTime
    entries: tuple[_Entry, ...]


@dataclass(frozen=True)
class _LastWorn:
    written: _WriteTime
    signature: Numbers | None


@dataclass(frozen=True)
class _Version1Entry:
    unix_s: float
    sbp_mmhg: float
    dbp_mmhg: float
    anchor: Numbers


@dataclass(frozen=True)
class _Version1:
    model_digest: str
    calibrations: tuple[_Version1Entry, ...]


class CalibrationStore:
    """One history for the wearer, whatever the model. Times count from the present moment, so they are below zero."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self.path, self._last_worn_path, self._clock = folder / CALIBRATIONS_NAME, folder / LAST_WORN_NAME, clock

    def exists(self) -> bool:
        return os.path.lexists(self.path) or any(self.path.parent.glob(_VERSION_1_NAMES))

    def restore(self, model_digest: str) -> Carryover:
        """What the last run left. Raises `InputError` with the reason if it cannot be believed."""
        if not (points := self.load(model_digest)):
            return Carryover()
        # If this run cannot write here, the last may have taken a newer cuff reading that it could not store.
        probe = self.path.with_name(_PROBE_NAME)
        try:
            write_atomically(probe, b"\n", private=True)
            probe.unlink()
        except (InputError, OSError) as error:
            raise InputError(
                f"{self.path.parent} cannot be written, so a newer one may not have been stored"
            ) from error
        return Carryover(points, *self.load_last_worn())

    def load(self, model_digest: str) -> Points:
        """The points, oldest first. It raises `InputError` if they are damaged, or if their age cannot be known."""
        if not os.path.lexists(self.path):
            return self._load_version_1(model_digest)
        stored = _read(_Calibrations, self.path)
        return tuple(e.point.restored(e.model_digest, e.excerpt, self._age_s(stored.written)) for e in stored.entries)

    def save(self, points: Points, now_s: float) -> None:
        """If the file cannot be replaced, as on a full disk, it is emptied, so that it is not taken for the newest."""
        entries = tuple(_Entry(StoredPoint.of(point, now_s), point.model_digest, point.excerpt) for point in points)
        try:
            _write(self.path, _Calibrations(self._now(), entries))
        except InputError:
            with suppress(OSError):
                self.path.write_bytes(b"")
            raise

    def load_last_worn(self) -> tuple[float, Values | None]:
        """How long ago the sensor was last on the wearer, and the signature of the pulse then."""
        if os.path.lexists(self._last_worn_path):
            stored = _read(_LastWorn, self._last_worn_path)
            return self._age_s(stored.written), to_values(stored.signature)
        if os.path.lexists(self.path):
            return self._age_s(_read(_Calibrations, self.path).written), None
        return 0.0, None  # Version 1 kept neither.

    def save_last_worn(self, ago_s: float, signature: Values | None) -> None:
        now = self._now()
        then = _WriteTime(now.unix_s - ago_s, now.steady_s - ago_s, now.boot_id)
        _write(self._last_worn_path, _LastWorn(then, None if signature is None else to_numbers(signature)))

    def _now(self) -> _WriteTime:
        return _WriteTime(self._clock.unix_s(), self._clock.steady_s(), self._clock.boot_id)

    def _age_s(self, then: _WriteTime) -> float:
        """By whichever clock says more. A clock that was not set when the file was written was slow, which is safe."""
        now = self._now()
        same_boot = then.boot_id is not None and then.boot_id == now.boot_id
        if not same_boot and not self._clock.is_set():
            raise InputError("its age is not known, because the clock has not been set since the last boot")
        if now.unix_s < then.unix_s - _SAME_MOMENT_S:
            raise InputError("its age is not known, because the clock has been set back")
        return max(now.unix_s - then.unix_s, now.steady_s - then.steady_s if same_boot else 0.0, 0.0)

    def _load_version_1(self, model_digest: str) -> Points:
        """Version 1 had a file for each model, and no signal. Here they are merged into one history, by time."""
        points: list[CalibrationPoint] = []
        for path in sorted(self.path.parent.glob(_VERSION_1_NAMES)):
            stored = _read(_Version1, path)
            for old in stored.calibrations:
                calibration = Calibration(-self._age_s(_WriteTime(old.unix_s, 0, None)), old.sbp_mmhg, old.dbp_mmhg)
                points.append(StoredPoint(calibration, old.anchor).restored(stored.model_digest, None))
        # A switch of model copied the newest calibration into the next model's file. Of such twins, one is kept:
        # this model's own, or else a tracker's, which has the longest anchor and which any tracker can use.
        points.sort(key=lambda point: (point.model_digest != model_digest, -len(point.anchor)))
        kept: list[CalibrationPoint] = []
        for point in points:
            if all(abs(point.calibration.t_s - one.calibration.t_s) > _SAME_MOMENT_S for one in kept):
                kept.append(point)
        return tuple(sorted(kept, key=lambda point: point.calibration.t_s))


def _read(shape: type[T], path: Path) -> T:
    try:
        document = json.loads(read_capped(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or could not be written") from error
    return build(shape, strip_version(document, FORMAT_VERSION, str(path)), str(path))


def _write(path: Path, content: _Calibrations | _LastWorn) -> None:
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **asdict(content)}), private=True)
