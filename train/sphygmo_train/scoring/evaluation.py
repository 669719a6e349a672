"""Running a bundle over an index's records, the way the device would."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG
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
from sphygmo_train.scoring.cuff_errors import with_cuff_errors
from sphygmo_train.scoring.replay import replay_record
from sphygmo_train.scoring.scoreboard import Scoreboard, ScoredRecord, make_scoreboard
from sphygmo_train.scoring.scores import Windows, align_windows

MEAN_SCORES = ("training_mean_sbp_mmhg", "training_mean_dbp_mmhg")


@dataclass(frozen=True)
class Evaluation:
    """What is scored, and how it is calibrated."""

    model: str
    """A shipped model's name, or the path of a bundle."""
    every_min: float | None
    """The time between calibrations. It is infinite for a single one, and `None` for none."""
    signals: tuple[Signal, ...]
    """The signals that the model may see."""
    mean_mmhg: tuple[float, ...] | None
    """The training mean of SBP and DBP, which is the baseline when there is no calibration."""
    cuff_sd_mmhg: tuple[float, float] = IDEAL_CUFF_SD_MMHG
    """The calibrations get seeded errors with this SD, and the model is told so."""

    @property
    def protocol(self) -> str:
        if self.every_min is None:
            return "not calibrated"
        when = "once" if math.isinf(self.every_min) else f"every {self.every_min:g} min"
        if not any(self.cuff_sd_mmhg):
            return f"calibrated {when} by an ideal cuff"
        return "calibrated {} by a cuff that errs by an SD of {:g} / {:g} mmHg".format(when, *self.cuff_sd_mmhg)


def evaluate_model(
    evaluation: Evaluation, entries: Sequence[Entry], workers: Workers, remarks: Sequence[str] = ()
) -> tuple[Scoreboard, list[ScoredRecord]]:
    """The scoreboard, and the records behind it. `remarks` are added to its description of the protocol."""
    records, words = score_records(evaluation, entries, workers), [evaluation.protocol, *remarks]
    if len(records) < len(entries):
        words.append(f"{len(entries) - len(records)} of {len(entries)} records left out")
    name = load_bundle(evaluation.model).manifest.name
    cuff_sd_mmhg = None if evaluation.every_min is None else evaluation.cuff_sd_mmhg
    return make_scoreboard(name, ", ".join(words), records, evaluation.mean_mmhg, cuff_sd_mmhg), records


def score_records(evaluation: Evaluation, entries: Sequence[Entry], workers: Workers) -> list[ScoredRecord]:
    """Replay each record with the model. A record that cannot be scored is reported and left out."""
    scored = workers.map(partial(_score_record, evaluation, load_bundle(evaluation.model).digest), entries, "scoring")
    return [ScoredRecord(entry.path.name, entry.person, windows) for entry, windows in scored]


def _score_record(evaluation: Evaluation, digest: str, entry: Entry) -> Windows:
    def compute() -> Arrays:
        record = load_record(entry.path)
        truth_mmhg = reference_windows(record.require_arterial("scoring"))
        absolute = evaluation.every_min is None
        calibrations = [] if evaluation.every_min is None else ideal_calibrations(truth_mmhg, evaluation.every_min)
        calibrations = with_cuff_errors(calibrations, evaluation.cuff_sd_mmhg, entry.path.name)
        options = Options(absolute=absolute, expiry_s=math.inf, cuff_sd_mmhg=evaluation.cuff_sd_mmhg)
        readings = replay_record(record.only(evaluation.signals), load_bundle(evaluation.model), calibrations, options)
        return vars(align_windows(truth_mmhg, calibrations, readings, evaluation.mean_mmhg if absolute else None))

    windows = Windows(**cached(entry.path, f"scored 3 {replace(evaluation, model=digest)}", compute))
    if not len(windows):
        raise InputError(f"record {entry.path.name} has too little believable arterial pressure to score")
    return windows


def recorded_mean_mmhg(manifest: Manifest) -> tuple[float, ...] | None:
    """The training mean, if the model was trained on an index."""
    return tuple(manifest.scores[name] for name in MEAN_SCORES) if manifest.scores.keys() >= set(MEAN_SCORES) else None


def training_mean_mmhg(entries: Sequence[Entry], workers: Workers) -> tuple[float, ...]:
    """The mean SBP and DBP over the believable windows of these records."""
    totals = sum(sums for _, sums in workers.map(_pressure_sums, entries, "training mean"))
    sbp_mmhg, dbp_mmhg, count = np.asarray(totals).tolist()
    return round(sbp_mmhg / max(count, 1), 1), round(dbp_mmhg / max(count, 1), 1)


def _pressure_sums(entry: Entry) -> Floats:
    def compute() -> Arrays:
        windows_mmhg = reference_windows(load_record(entry.path).require_arterial("the training mean"))
        return {"sums": np.append(np.nansum(windows_mmhg, axis=0), np.isfinite(windows_mmhg[:, 0]).sum())}

    return cached(entry.path, "pressure sums", compute)["sums"]
