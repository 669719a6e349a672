"""The core: samples go in and readings come out. It has no I/O and no clock, and counts time in samples."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import Any

from sphygmo_edge import checks
from sphygmo_edge.calibration.excerpts import RecentSignal
from sphygmo_edge.calibration.exertion import ExertionSinceCuff
from sphygmo_edge.calibration.history import CalibrationHistory
from sphygmo_edge.calibration.interval import Basis, Interval, widening_cause
from sphygmo_edge.calibration.outlier_check import OutlierCheck
from sphygmo_edge.calibration.pairing import WAIT_S
from sphygmo_edge.calibration.point import CalibrationPoint, CuffEntry, Points, Withdrawal
from sphygmo_edge.calibration.posture import height_margin_mmhg, tilt_deg
from sphygmo_edge.calibration.wearer import WearerCheck, WearerEvent
from sphygmo_edge.category import SteadyCategory
from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.checks import Failure, Findings
from sphygmo_edge.cuff.methods import method_of
from sphygmo_edge.cuff.sweep_detector import SweepDetector
from sphygmo_edge.cuff_reading import Calibration, checked_cuff_sd, is_plausible
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Guess, Observation, Pressure, Query, Values
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.network import noted_runs
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.signals.path import Second, SignalPath
from sphygmo_edge.signals.pulse_rate import Pulse, PulseMeter
from sphygmo_edge.signals.trace import OK, PPG

DEFAULT_EXPIRY_H = round(checks.CALIBRATION_AGE.limit / 3600)
SHOWN_S = 10
"""The workings of a second hold the raw signal of this many seconds."""
_FIRST_BEATS_S = 5
"""How long good signal may go without an estimate and still count as warming up."""
_STRADDLING_S = 2
"""A pulse that ends this soon after a skip may have begun before it."""
_NEEDS_CALIBRATION = (Status.UNCALIBRATED, Status.CALIBRATION_EXPIRED, Status.PULSE_CHANGED, Status.OUT_OF_RANGE)


@dataclass(frozen=True, kw_only=True)
class Options:
    expiry_s: float = DEFAULT_EXPIRY_H * 3600
    """A calibration older than this is no longer used."""
    cuff_bundle: Bundle | None = None
    """The model that reads the cuff's sweeps. Without one, they are read by the maximum-amplitude method."""
    cuff_on_ppg_arm: bool = True
    """Whether the cuff squeezes the arm that the PPG is on, so that there is no pressure during a sweep."""
    absolute: bool = False
    """Report the model's own pressure when there is no calibration. For scoring only: it is far off."""
    cuff_sd_mmhg: tuple[float, float] | None = None
    """The standard deviation of the cuff's error, systolic and diastolic. `None` is the cuff that the model assumes."""
    check_wearer: bool = True
    """Whether to check the pulse after a break. It is off only to replay a recording of version 0.1.0."""

    def __post_init__(self) -> None:
        if self.cuff_sd_mmhg is not None:
            checked_cuff_sd(self.cuff_sd_mmhg)


@dataclass(frozen=True)
class Carryover:
    """What one run hands to the next. Its points give no pressure until the pulse has been recognized."""

    points: Points = ()
    """Their times are below zero."""
    break_s: float = 0.0
    """How long ago the sensor was last on the wearer."""
    signature: Values | None = None
    """What the pulse looked like then. Without it, the newest point's signature is taken."""


@dataclass(frozen=True)
class Workings:
    """How one reading came about, beyond what its `Second` holds."""

    counts: dict[Signal, Samples]
    """The sensor's own samples of the last seconds."""
    needed: tuple[Signal, ...]
    """The signals whose checks can refuse this model's pressure."""
    findings: Findings
    """The checks of the cuff, its readings and the model."""
    failure: Failure | None
    network_runs: list[dict[str, Values]]
    """The inputs of each run of the model's network in this second."""
    guesses: list[Guess]
    tilt_deg: float | None
    exertion: float


@dataclass(slots=True)
class SecondResult:
    """All that the pipeline made of one second."""

    reading: Reading
    second: Second
    """The clean signals and their beats."""
    pressure_wave_q31: Samples | None
    """For a model that makes a pressure waveform."""
    cuff_problem: str | None
    """Why a cuff reading was given up or is doubted, in words for the wearer."""
    cuff_is_waiting: bool
    """Whether the newest cuff reading still waits for good pulses."""
    workings: Workings | None = None
    """Only for the second that `Pipeline.explain` named."""


@dataclass(slots=True)
class _Draft:
    """What is known of one second, as it passes from step to step."""

    second: Second
    pulse: Pulse | None
    cuff: CuffResult | None = None
    cuff_mmhg: float | None = None
    wave_q31: Samples | None = None
    window: list[Observation] | None = None
    """The observations that the model is asked about, if it is asked."""
    basis: Basis = field(init=False)
    cuff_problem: str | None = None
    cuff_is_waiting: bool = False
    exertion: float = 0.0
    tilt_deg: float | None = None
    query: Query | None = None
    pressure: Pressure | None = None
    findings: Findings = field(default_factory=Findings)
    status: Status = OK
    failure: Failure | None = None
    refused_by: str | None = None

    def refuse(self, failure: Failure, signal: Signal | None = None) -> None:
        self.status, self.failure, self.refused_by = failure.status, failure, failure.check.name_on(signal)

    def result(self, reading: Reading) -> SecondResult:
        return SecondResult(reading, self.second, self.wave_q31, self.cuff_problem, self.cuff_is_waiting)


class Pipeline:
    """The steps from samples to readings, for one wearer."""

    def __init__(
        self,
        channels: Sequence[Channel],
        bundle: Bundle,
        calibrations: Iterable[Calibration] = (),
        options: Options | None = None,
        carryover: Carryover | None = None,
    ) -> None:
        self._options, carryover = options or Options(), carryover or Carryover()
        self._signals = {channel.signal for channel in channels}
        self._use(bundle)
        self.t_s = 0.0
        """The time of the last reading."""
        self._origin_s = 0
        """The seconds that had passed when the estimator started."""
        self._fresh_from_s = 0.0
        """Observations before this time come from samples that were taken before a skip."""
        self._good_s = 0
        self._explained_s: int | None = None
        self._path, self._recent = SignalPath(channels), RecentSignal(channels)
        self._meter = PulseMeter()
        self._cuff = SweepDetector(method_of(self._options.cuff_bundle))
        self._wearer, self._exertion = WearerCheck(), ExertionSinceCuff()
        self._category = SteadyCategory()
        self._history = CalibrationHistory(
            self._check, bundle.digest, self._options.expiry_s, self._recent, self._wearer.latest_signature
        )
        self._history.start_from(points_for(bundle, carryover.points), self._check, bundle.digest)
        if self.points and self._options.check_wearer:
            signature = self.points[-1].signature if carryover.signature is None else carryover.signature
            self._note(self._wearer.resume(signature, carryover.break_s))
        for calibration in sorted(calibrations, key=lambda one: one.t_s):
            self.calibrate(CuffEntry(calibration))

    @property
    def points(self) -> Points:
        """The cuff readings that have been paired with pulses, oldest first. It is a new tuple whenever they change."""
        return self._history.points

    @property
    def points_are_outdated(self) -> bool:
        """Whether a newer cuff reading has found no pulses so far, so that a restart must not bring the points back."""
        return self._history.is_outdated

    @property
    def calibrations(self) -> list[Calibration]:
        """The cuff readings so far, paired or not."""
        return self._history.calibrations

    @property
    def cuff_problem(self) -> str | None:
        return self._history.problem

    @property
    def worn(self) -> bool:
        """Whether the last second showed the sensor to be on the wearer, with no break left to judge."""
        return self._wearer.worn

    def signature(self) -> Values | None:
        """What the wearer's pulse last looked like. Give it to the next run, which checks the wearer by it."""
        return self._wearer.signature()

    def calibrate(self, entry: CuffEntry) -> None:
        """Add a cuff reading. It takes effect at the first reading whose `t_s` is not before its own."""
        self._history.add(entry)

    def withdraw(self, withdrawal: Withdrawal) -> bool:
        """Take a cuff reading back, and return whether there was such a one."""
        return self._history.withdraw(withdrawal)

    def skip(self, duration_s: float) -> None:
        """Count time that passed without samples, as when the sensor is unplugged. It may be infinite, for not known.

        The readings' `t_s` does not jump. The calibrations become that much older, and it counts as a break.
        """
        if not duration_s >= 0:
            raise InputError(f"the time skipped cannot be {duration_s} s")
        self._fresh_from_s, self._good_s = self.t_s + _STRADDLING_S, 0
        self._history.skip(duration_s)
        if self._options.check_wearer:
            self._note(self._wearer.skip(duration_s))

    def complete_excerpts(self) -> None:
        """Give the points all the signal so far, before they are stored for the last time."""
        self._history.complete_excerpts()

    def switch(self, bundle: Bundle, points: Points | None = None) -> None:
        """Go on with another model. It works out its own anchors, unless it is given `points` that have them.

        If it cannot use the newest cuff reading's signal, and that reading is recent, it pairs it with the next pulses.
        """
        self._use(bundle)
        self.complete_excerpts()
        old = self.points
        self._origin_s, self._good_s = math.ceil(self.t_s), 0
        self._history.start_from(points_for(bundle, old) if points is None else points, self._check, bundle.digest)
        is_recent = old and self.t_s - old[-1].calibration.t_s < WAIT_S / 2
        if points is None and is_recent and not self.points and (self.worn or not self._options.check_wearer):
            self.calibrate(CuffEntry(old[-1].calibration, corrects_within_s=0))

    def explain(self, end_s: int | None) -> None:
        """Have the result of the second that ends at this time come with its workings."""
        self._explained_s = end_s

    def process(self, blocks: Mapping[Signal, Samples]) -> Iterator[SecondResult]:
        """Take samples, and give a result for each whole second. Seconds are worked on in batches, which is faster."""
        self._recent.add(blocks)
        read = self._read if self._explained_s is None else self._read_explaining
        return chain.from_iterable(map(read, self._path.push_batches(blocks)))

    def push(self, blocks: Mapping[Signal, Samples]) -> Iterator[Reading]:
        """As `process`, for a caller that wants the readings alone."""
        return (result.reading for result in self.process(blocks))

    def _use(self, bundle: Bundle) -> None:
        for signal in bundle.manifest.signals:
            if signal not in self._signals:
                raise InputError(f"model {bundle.manifest.name} needs the {signal.upper()}, which is not there")
        self._estimator = start_estimator(bundle)
        self._check = OutlierCheck(self._estimator, self._options.cuff_sd_mmhg or self._estimator.assumed_cuff_sd_mmhg)
        self._model, self._needed = bundle.manifest.name, bundle.manifest.signals

    def _read(self, seconds: Sequence[Second]) -> list[SecondResult]:
        drafts = self._prepare(seconds)
        self._ask([draft for draft in drafts if draft.window])
        return [draft.result(self._finish(draft)) for draft in drafts]

    def _read_explaining(self, seconds: Sequence[Second]) -> Iterator[SecondResult]:
        """The explained second is read by itself, so that the runs of the network are its own."""
        for is_explained, group in groupby(seconds, lambda second: math.ceil(second.t_s) == self._explained_s):
            some = list(group)
            yield from map(self._read_with_workings, some) if is_explained else self._read(some)

    def _read_with_workings(self, second: Second) -> SecondResult:
        with noted_runs() as observing:
            [draft] = self._prepare([second])
        with noted_runs() as answering:
            self._ask([draft] if draft.window else [])
        result, end_s = draft.result(self._finish(draft)), math.ceil(second.t_s)
        result.workings = Workings(
            self._recent.between(max(end_s - SHOWN_S, 0), end_s),
            self._needed,
            draft.findings,
            draft.failure,
            answering or observing,
            self._estimator.guesses(draft.query, draft.pressure) if draft.query and draft.pressure else [],
            draft.tilt_deg,
            draft.exertion,
        )
        return result

    def _prepare(self, seconds: Sequence[Second]) -> list[_Draft]:
        """Every step before the model is asked for the pressure."""
        self.t_s = seconds[-1].t_s
        drafts = list(map(self._sense, seconds))
        observed = self._observe(seconds, [draft.status is OK for draft in drafts])
        for draft, wave_q31 in zip(drafts, self._estimator.waves_q31, strict=False):
            draft.wave_q31 = wave_q31
        for draft, observations in zip(drafts, observed, strict=True):
            if self._options.check_wearer:
                ppg = draft.second.traces[PPG] if PPG in self._needed else None
                self._note(self._wearer.process(ppg, draft.status))
            self._tell_history(draft, observations)
            self._choose_window(draft)
        return drafts

    def _sense(self, second: Second) -> _Draft:
        if second.cuff is None:
            draft = _Draft(second, self._meter.process(second.traces, False))
        else:
            cuff = self._cuff.process(second.cuff, second.activity.level_g)
            squeezed = self._cuff.disturbs_arm and self._options.cuff_on_ppg_arm
            draft = _Draft(second, self._meter.process(second.traces, squeezed), cuff, self._cuff.pressure_mmhg)
            if PPG in self._needed and (failure := draft.findings.fails(checks.CUFF_SQUEEZE, squeezed)):
                draft.refuse(failure)
                return draft
        for signal in self._needed:
            if failure := second.traces[signal].failure:
                draft.refuse(failure, signal)
                break
        return draft

    def _observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        """An estimator counts time from its own start, so after a switch of model the times are moved to and fro."""
        if not (origin_s := self._origin_s):
            return self._estimator.observe(seconds, goods)
        observed = self._estimator.observe([_since(origin_s, second) for second in seconds], goods)
        return [[Observation(seen.t_s + origin_s, seen.values) for seen in second] for second in observed]

    def _note(self, events: list[WearerEvent]) -> None:
        for event in events:
            self._history.note(event)

    def _tell_history(self, draft: _Draft, observations: list[Observation]) -> None:
        """Give the second's sweep and good observations to the history, and note what is then in force."""
        history, t_s, good = self._history, draft.second.t_s, draft.status is OK
        if draft.cuff is not None and draft.cuff.sbp_mmhg is not None and draft.cuff.dbp_mmhg is not None:
            history.add(CuffEntry(Calibration(t_s, draft.cuff.sbp_mmhg, draft.cuff.dbp_mmhg), corrects_within_s=0))
        if observations and (not good or observations[0].t_s < self._fresh_from_s):
            observations = [seen for seen in observations if good and seen.t_s >= self._fresh_from_s]
        history.doubts_wearer = self._wearer.comparing
        if history.advance(observations, t_s):
            self._exertion.note_cuff()
        if draft.status is Status.CUFF_SWEEP:  # A squeezed arm's signal is of no use to any model.
            history.complete_excerpts()
        draft.exertion = self._exertion.process(draft.second.activity.exertion)
        draft.basis, draft.cuff_problem, draft.cuff_is_waiting = history.basis, history.problem, history.is_waiting

    def _choose_window(self, draft: _Draft) -> None:
        """Take the observations that the model is to be asked about, or else say why it is not asked."""
        self._good_s = self._good_s + 1 if draft.status is OK else 0
        if draft.status is not OK:
            return
        findings, recent_g = draft.findings, draft.second.activity.recent_g
        # This second's beats are good, but a reading is made from the last 8 s.
        failure = findings.fails(checks.RECENT_ACTIVITY, recent_g) if recent_g else None
        if not failure and not self._options.absolute:
            failure = self._history.hindrance(findings)
        if failure:
            draft.refuse(failure)
        elif too_few := findings.fails(checks.OBSERVATIONS, len(window := self._history.window())):
            is_early = self._good_s <= _FIRST_BEATS_S + self._estimator.warm_up_s
            draft.refuse(too_few._replace(status=Status.WARMING_UP) if is_early else too_few)
        else:
            draft.window = window

    def _ask(self, drafts: list[_Draft]) -> None:
        nows = self._estimator.summarize_windows([draft.window or [] for draft in drafts])
        sd_mmhg = self._check.cuff_sd_mmhg
        queries = [Query(nows[i], draft.basis.sittings, draft.second.t_s, sd_mmhg) for i, draft in enumerate(drafts)]
        for draft, query, pressure in zip(drafts, queries, self._estimator.pressures(queries), strict=True):
            draft.query, draft.pressure = query, pressure
            if pressure is None:
                draft.refuse(Failure.of(checks.CUFF_READINGS, 0))
            elif failure := draft.findings.fails(
                checks.POSSIBLE_PRESSURE, is_plausible(pressure.sbp_mmhg, pressure.dbp_mmhg)
            ):
                draft.refuse(failure)

    def _finish(self, draft: _Draft) -> Reading:
        status, pulse, basis, t_s = draft.status, draft.pulse, draft.basis, draft.second.t_s
        doubted = bool(draft.window) and draft.cuff_problem is not None
        shown: dict[str, Any] = {}
        if (pressure := draft.pressure) is not None and status is OK:
            interval = basis.interval(pressure, t_s, draft.exertion)
            doubted = doubted or basis.is_unsure(pressure, interval)
            # A tilt does not ask for the cuff, since putting the hand back mends it.
            draft.tilt_deg = tilt_deg(basis.gravity_g, draft.second.activity.gravity_g)
            if height_mmhg := height_margin_mmhg(draft.tilt_deg):
                interval = basis.interval(pressure, t_s, draft.exertion, height_mmhg)
            shown = self._pressure_fields(pressure, interval, draft)
            if interval and (height_mmhg or draft.exertion):
                shown["widened_by"] = widening_cause(draft.exertion, height_mmhg)
        return Reading(
            t_s=t_s,
            status=status,
            pulse_bpm=pulse.rate_bpm if pulse else None,
            irregular=pulse.irregular if pulse else None,
            calibration_age_s=round(t_s - basis.newest.calibration.t_s, 1) if basis.newest else None,
            wants_cuff=doubted or status in _NEEDS_CALIBRATION,
            model=self._model,
            cuff_mmhg=draft.cuff_mmhg,
            cuff=draft.cuff,
            activity_g=draft.second.activity.level_g,
            refused_by=draft.refused_by,
            **shown,
        )

    def _pressure_fields(self, pressure: Pressure, interval: Interval | None, draft: _Draft) -> dict[str, Any]:
        """A reading's pressures, interval and category. There is no category while the cuff readings disagree."""
        sbp_mmhg, dbp_mmhg, margins_mmhg = round(pressure.sbp_mmhg, 1), round(pressure.dbp_mmhg, 1), None
        fields: dict[str, Any] = {"sbp_mmhg": sbp_mmhg, "dbp_mmhg": dbp_mmhg, "map_mmhg": round(pressure.map_mmhg, 1)}
        if interval is not None:
            fields |= {name: round(mmhg, 1) for name, mmhg in zip(interval._fields, interval, strict=True)}
            margins_mmhg = interval.margins_mmhg(pressure)
        newest = draft.basis.newest and draft.basis.newest.calibration
        category = self._category.update(draft.second.t_s, (sbp_mmhg, dbp_mmhg), margins_mmhg, newest)
        return fields | {"category": None if draft.basis.rivals else category}


def points_for(bundle: Bundle, points: Sequence[CalibrationPoint]) -> Points:
    """The same points, with anchors that this model can read: the newest, back to the first that it cannot use.

    So an older cuff reading never takes the place of a newer one.
    """
    usable: list[CalibrationPoint] = []
    for point in reversed(points):
        if (anchor := _anchor_for(bundle, point)) is None:
            break
        usable.insert(0, replace(point, anchor=anchor, model_digest=bundle.digest))
    return tuple(usable)


def _anchor_for(bundle: Bundle, point: CalibrationPoint) -> Values | None:
    """What the model makes of the point's pulses. It is `None` if it needs another signal, or more of this one."""
    if point.model_digest == bundle.digest:
        return point.anchor
    if (excerpt := point.excerpt) is None:
        return point.anchor if start_estimator(bundle).can_share(point.anchor) else None
    try:
        pipeline = Pipeline(excerpt.channels, bundle, options=Options(check_wearer=False))
        pipeline.calibrate(CuffEntry(replace(point.calibration, t_s=excerpt.last_pulse_s), excerpt.first_pulse_s - 0.5))
        list(pipeline.process(excerpt.counts()))
    except InputError:
        return None
    return pipeline.points[-1].anchor if pipeline.points else None


def _since(origin_s: int, second: Second) -> Second:
    """The same second, with its time and its beats counted from `origin_s`."""
    traces = {s: replace(t, beats=[beat - origin_s * RATE_HZ for beat in t.beats]) for s, t in second.traces.items()}
    return replace(second, t_s=second.t_s - origin_s, traces=traces)
