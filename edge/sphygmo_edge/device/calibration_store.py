"""Calibrations kept across a restart. docs/formats.md describes the file."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import CalibrationPoint, Values
from sphygmo_edge.files import read_capped, write_atomically
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 1
_MAX_BYTES = 2**20


@dataclass(frozen=True)
class _Entry:
    unix_s: float
    sbp_mmhg: float
    dbp_mmhg: float
    anchor: tuple[float | None, ...]


@dataclass(frozen=True)
class _Stored:
    model_digest: str
    calibrations: tuple[_Entry, ...]


def storable(anchor: Values) -> tuple[float | None, ...]:
    """JSON has no NaN."""
    return tuple(None if math.isnan(value) else value for value in anchor.tolist())


def default_state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sphygmo"


class CalibrationStore:
    """One file for each model, because an anchor means something only to the model that made it.

    `zero_unix_s` is the wall-clock time at which the readings' `t_s` is zero.
    """

    def __init__(self, folder: Path, model_digest: str) -> None:
        self.path = folder / f"calibration-{model_digest[:12]}.json"
        self._model_digest = model_digest

    def load(self, zero_unix_s: float) -> list[CalibrationPoint]:
        """One from the future is left out: the clock has been set back, so its age is not known."""
        if not self.path.exists():
            return []
        try:
            document = json.loads(read_capped(self.path, _MAX_BYTES))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path} is damaged") from error
        stored = build(_Stored, strip_version(document, FORMAT_VERSION, str(self.path)), str(self.path))
        return [
            CalibrationPoint(
                Calibration(entry.unix_s - zero_unix_s, entry.sbp_mmhg, entry.dbp_mmhg),
                np.array(entry.anchor, np.float64),
            )
            for entry in stored.calibrations
            if stored.model_digest == self._model_digest and entry.unix_s <= zero_unix_s
        ]

    def save(self, points: Sequence[CalibrationPoint], zero_unix_s: float) -> None:
        entries = tuple(
            _Entry(
                zero_unix_s + point.calibration.t_s,
                point.calibration.sbp_mmhg,
                point.calibration.dbp_mmhg,
                storable(point.anchor),
            )
            for point in points
        )
        write_atomically(
            self.path, json.dumps({"format_version": FORMAT_VERSION, **asdict(_Stored(self._model_digest, entries))})
        )
