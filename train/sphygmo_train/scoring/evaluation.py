"""Running bundles over an index's records, the way the device would."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from tqdm import tqdm

from sphygmo_edge.channels import ACC_SIGNALS, Signal
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle, load_bundle
from sphygmo_edge.inference.manifest import Manifest
from sphygmo_edge.pipeline import Options
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.cache import cached
from sphygmo_train.data.index import Entry
from sphygmo_train.data.reference import Floats, Reference, ReferenceKind
from sphygmo_train.data.reference_files import load_reference
from sphygmo_train.data.visits import UNKNOWN_GAP_S, VisitClock
from sphygmo_train.data.workers import Workers
from sphygmo_train.readers.opening import open_signals
from sphygmo_train.readers.signal_file import Piece, SignalFile
from sphygmo_train.scoring.cuff_errors import calibrations_for
from sphygmo_train.scoring.replay import Wearer, replay_file
from sphygmo_train.scoring.scoreboard import Scoreboard, ScoredRecord, make_scoreboard
from sphygmo_train.scoring.windows import Windows, line_up

MEAN_SCORES = ("training_mean_sbp_mmhg", "training_mean_dbp_mmhg")


@dataclass(frozen=True)
class Evaluation:
    """What is scored, and how it is calibrated."""

    model: str
    """A shipped model's name, or the path of a bundle."""
    every_min: float | None = 15
    """The time between the calibrations that are drawn. It is infinite for a single one, and `None` for none."""
    signals: tuple[Signal, ...] = (Signal.PPG, Signal.ECG)
    """The signals that the model may see. An accelerometer is always given."""
    mean_mmhg: tuple[float, ...] | None = None
    """The training mean of SBP and DBP, which is the baseline when there is no calibration."""
    cuff_sd_mmhg: tuple[float, float] = IDEAL_CUFF_SD_MMHG
    """The calibrations that are drawn get seeded errors with this SD, and the model is told so."""
    study_cuff_sd_mmhg: tuple[float, float] = REAL_CUFF_SD_MMHG
    """What the model is told of a study's own cuff readings, to which nothing is added."""
    study_every_min: float = 0
    """Of a study's own calibrations, only those this far apart are used."""
    expires: bool = True
    """Whether a calibration ends as on the device: by its age, by a long break, or when the pulse has changed."""

    def protocol(self, references: set[ReferenceKind]) -> str:
        if self.every_min is None:
            return "not calibrated"
        ways = []
        if references - {ReferenceKind.CUFF}:
            erring = "a cuff that errs by an SD of {:g} / {:g} mmHg".format(*self.cuff_sd_mmhg)
            when = "once" if math.isinf(self.every_min) else f"every {self.every_min:g} min"
            ways.append(f"{when} by {erring if any(self.cuff_sd_mmhg) else 'an ideal cuff'}")
        if ReferenceKind.CUFF in references:
            apart = f", at least {self.study_every_min:g} min apart" * bool(self.study_every_min)
            once = math.isinf(self.study_every_min)
            ways.append("by each person's first cuff reading" if once else f"by the study's own cuff readings{apart}")
        return f"calibrated {' or '.join(ways)}" + ", with the device's expiry set aside" * (not self.expires)


@dataclass
class Scored:
    """What came of one evaluation."""

    evaluation: Evaluation
    records: list[ScoredRecord] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The cause, by record."""
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Scored") -> None:
        self.records += other.records
        self.left_out |= other.left_out
        self.warnings += other.warnings

    def scoreboard(self, name: str, listed: int, remarks: Sequence[str] = ()) -> Scoreboard:
        """`listed` is the number of records that were tried. `remarks` are added to the words on the protocol."""
        if not self.records:
            cause = next(iter([*self.left_out.values(), *self.warnings]), "no cuff reading has the role check")
            raise InputError(f"none of the records could be used: {cause}")
        evaluation, references = self.evaluation, {record.reference for record in self.records}
        words = [evaluation.protocol(references), *remarks]
        words += [f"{len(self.left_out)} of {listed} records left out"] * bool(self.left_out)
        sd_mmhg = evaluation.study_cuff_sd_mmhg if references == {ReferenceKind.CUFF} else evaluation.cuff_sd_mmhg
        calibrated = evaluation.every_min is not None
        board = make_scoreboard(
            name, ", ".join(words), self.records, evaluation.mean_mmhg, sd_mmhg if calibrated else None
        )
        return replace(board, left_out=self.left_out, warnings=self.warnings)


def score_study(evaluations: Sequence[Evaluation], entries: Sequence[Entry], workers: Workers) -> list[Scored]:
    """Read each record once, and replay it for each evaluation. One that cannot be scored is named and left out."""
    totals, said = list(map(Scored, evaluations)), set()
    for parts in workers.map_people(partial(_score_person, evaluations), entries, "scoring"):
        for total, part in zip(totals, parts, strict=True):
            total.add(part)
            lines = [f"left out: {name}: {cause}" for name, cause in part.left_out.items()]
            for line in (*lines, *(f"warning: {warning}" for warning in part.warnings)):
                if line not in said:
                    said.add(line)
                    tqdm.write(line, file=sys.stderr)
    return totals


def score_records(evaluation: Evaluation, entries: Sequence[Entry], workers: Workers) -> list[ScoredRecord]:
    if not (records := score_study([evaluation], entries, workers)[0].records):
        raise InputError("none of the records could be used")
    return records


def _score_person(evaluations: Sequence[Evaluation], visits: Sequence[Entry]) -> list[Scored]:
    bundles = {model: load_bundle(model) for model in {evaluation.model for evaluation in evaluations}}
    results, clock = list(map(Scored, evaluations)), VisitClock()
    wearers: dict[Evaluation, Wearer] = {}
    for entry in visits:
        try:
            file = _in_memory(open_signals(entry.path))
            reference = load_reference(file, entry.path)
            start_s = 0.0 if reference.is_continuous else clock.start_s(entry, reference.duration_s)
        except InputError as error:
            for result in results:
                result.left_out[entry.name] = str(error)
            continue
        done: dict[Evaluation, Windows] = {}
        for result in results:
            plan, bundle = result.evaluation, bundles[result.evaluation.model]
            if not reference.is_continuous:
                # Evaluations that differ only in the cuff that they imitate are then the same.
                plan = replace(plan, cuff_sd_mmhg=plan.study_cuff_sd_mmhg)
            try:
                if plan not in done:
                    wearer = wearers.setdefault(plan, Wearer(bundle, _options(plan), 60 * plan.study_every_min))
                    done[plan] = _score_record(plan, bundle, _seen(file, plan), reference, wearer, start_s)
            except InputError as error:
                result.left_out[entry.name] = str(error)
                continue
            result.warnings += [*reference.warnings, *_unscored_checks(entry, reference, done[plan])]
            if len(done[plan]):
                result.records.append(
                    ScoredRecord(entry.name, entry.person, done[plan], reference.kind, entry.test, reference.alignment)
                )
    return results


def _score_record(
    plan: Evaluation, bundle: Bundle, file: SignalFile, reference: Reference, wearer: Wearer, start_s: float
) -> Windows:
    """A continuous reference gives its own calibrations, so only a visit with cuff readings goes on from the last."""
    calibrations = [] if plan.every_min is None else calibrations_for(reference, plan.every_min, plan.cuff_sd_mmhg)
    mean_mmhg = plan.mean_mmhg if plan.every_min is None else None
    if reference.is_continuous:
        readings = replay_file(file, bundle, calibrations, _options(plan))
        if not len(windows := line_up(reference, calibrations, readings, plan.cuff_sd_mmhg, mean_mmhg)):
            raise InputError(f"its {reference.kind} has too little believable pressure to score")
        return windows
    readings = wearer.visit(file, start_s, reference.duration_s, calibrations)
    windows = line_up(reference, wearer.calibrations, readings, plan.cuff_sd_mmhg, mean_mmhg)
    return replace(windows, age_s=np.where(windows.age_s > UNKNOWN_GAP_S / 2, np.nan, windows.age_s))


def _unscored_checks(entry: Entry, reference: Reference, windows: Windows) -> list[str]:
    early = len(reference.checks) - len(windows)
    if early <= 0 or reference.typed:
        return []
    return [f"{early} of the checks in {entry.name} come before the person's first calibration, and are not scored"]


def _options(plan: Evaluation) -> Options:
    options = Options(absolute=plan.every_min is None, cuff_sd_mmhg=plan.cuff_sd_mmhg)
    return options if plan.expires else replace(options, expiry_s=math.inf, check_wearer=False)


def _in_memory(file: SignalFile) -> SignalFile:
    return replace(file, pieces=list(file.pieces()).__iter__)


def _seen(file: SignalFile, plan: Evaluation) -> SignalFile:
    """The record with only the signals that the model may see."""
    seen = {*plan.signals, *ACC_SIGNALS}
    pieces = [Piece({s: counts for s, counts in piece.counts.items() if s in seen}) for piece in file.pieces()]
    return replace(file, channels=[c for c in file.channels if c.signal in seen], pieces=pieces.__iter__)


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
        windows_mmhg = load_reference(open_signals(entry.path), entry.path).windows_mmhg
        return {"sums": np.append(np.nansum(windows_mmhg, axis=0), np.isfinite(windows_mmhg[:, 0]).sum())}

    return cached(entry.path, "pressure sums", compute)["sums"]
