"""Running a bundle over an index's records, the way the device would."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.inference.manifest import Manifest
from sphygmo_edge.pipeline import Options
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.cache import cached
from sphygmo_train.data.index import Entry
from sphygmo_train.data.records import load_record
from sphygmo_train.data.reference import Floats, ideal_calibrations, reference_windows
from sphygmo_train.data.workers import Workers
from sphygmo_train.scoring.replay import replay_record
from sphygmo_train.scoring.scoreboard import ScoredRecord
from sphygmo_train.scoring.scores import Windows, align_windows

MEAN_SCORES = ("training_mean_sbp_mmhg", "training_mean_dbp_mmhg")


@dataclass(frozen=True)
class Evaluation:
    model: str
    every_min: float | None
    """Infinite for one calibration, and `None` for none."""
    signals: tuple[Signal, ...]
    mean_mmhg: tuple[float, ...] | None

    @property
    def protocol(self) -> str:
        if self.every_min is None:
            return "not calibrated"
        return "calibrated once" if math.isinf(self.every_min) else f"calibrated every {self.every_min:g} min"


def score_records(evaluation: Evaluation, entries: Sequence[Entry], workers: Workers) -> list[ScoredRecord]:
    scored = workers.map(partial(_score_record, evaluation, load_bundle(evaluation.model).digest), entries, "scoring")
    return [ScoredRecord(entry.path.name, entry.person, windows) for entry, windows in scored]


def _score_record(evaluation: Evaluation, digest: str, entry: Entry) -> Windows:
    def compute() -> Arrays:
        record = load_record(entry.path)
        truth_mmhg = reference_windows(record.require_arterial("scoring"))
        absolute = evaluation.every_min is None
        calibrations = [] if evaluation.every_min is None else ideal_calibrations(truth_mmhg, evaluation.every_min)
        options = Options(absolute=absolute, expiry_s=math.inf)
        readings = replay_record(record.only(evaluation.signals), load_bundle(evaluation.model), calibrations, options)
        return vars(align_windows(truth_mmhg, calibrations, readings, evaluation.mean_mmhg if absolute else None))

    windows = Windows(**cached(entry.path, f"scored 2 {replace(evaluation, model=digest)}", compute))
    if not len(windows):
        raise InputError(f"record {entry.path.name} has too little believable arterial pressure to score")
    return windows


def recorded_mean_mmhg(manifest: Manifest) -> tuple[float, ...] | None:
    """The training mean, if the model was trained on an index."""
    return tuple(manifest.scores[name] for name in MEAN_SCORES) if manifest.scores.keys() >= set(MEAN_SCORES) else None


def training_mean_mmhg(entries: Sequence[Entry], workers: Workers) -> tuple[float, ...]:
    """SBP and DBP over the believable windows of these records."""
    totals = sum(sums for _, sums in workers.map(_pressure_sums, entries, "training mean"))
    sbp_mmhg, dbp_mmhg, count = np.asarray(totals).tolist()
    return round(sbp_mmhg / max(count, 1), 1), round(dbp_mmhg / max(count, 1), 1)


def _pressure_sums(entry: Entry) -> Floats:
    def compute() -> Arrays:
        windows_mmhg = reference_windows(load_record(entry.path).require_arterial("the training mean"))
        return {"sums": np.append(np.nansum(windows_mmhg, axis=0), np.isfinite(windows_mmhg[:, 0]).sum())}

    return cached(entry.path, "pressure sums", compute)["sums"]
