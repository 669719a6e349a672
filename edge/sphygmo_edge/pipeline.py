"""The core: samples go in and readings come out. It has no I/O and no clock, and counts time in samples."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from sphygmo_edge.calibration.history import CalibrationHistory
from sphygmo_edge.calibration.interval import (
    ExertionSinceCuff,
    widen_for_exertion,
    widen_for_unseen_time,
    widen_to_hold,
)
from sphygmo_edge.calibration.outlier_check import OutlierCheck
from sphygmo_edge.calibration.wearer import Event, WearerCheck
from sphygmo_edge.category import SteadyCategory
from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.cuff.methods import method_of
from sphygmo_edge.cuff.sweep_detector import SweepDetector
from sphygmo_edge.cuff_reading import Calibration, checked_cuff_sd, is_plausible
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import CalibrationPoint, Observation, Pressure, Query, Values
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.reading import Reading, Status, unchecked_reading
from sphygmo_edge.signals.path import Second, SignalPath
from sphygmo_edge.signals.pulse_rate import Pulse, PulseMeter
from sphygmo_edge.signals.trace import OK, PPG

DEFAULT_EXPIRY_H = 12
DOUBT_MARGIN_MMHG = 28.0
"""A systolic interval wider than plus or minus this asks for the cuff."""
_DOUBT_MOVE_MMHG = 25
"""For a model without an interval, so does a move of this size from the calibration."""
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


@dataclass(slots=True)
class _Draft:
    """What is known of one second, as it passes from step to step."""

    second: Second
    status: Status
    pulse: Pulse | None
    cuff: CuffResult | None = None
    cuff_mmhg: float | None = None
    calibration: Calibration | None = None
    window: list[Observation] | None = None
    """The observations that the model is asked about, if it is asked."""
    points: Sequence[CalibrationPoint] = ()
    cuff_dropped: bool = False
    contradicted: Pressure | None = None
    exertion: float = 0.0


class Pipeline:
    """The steps from samples to readings, for one wearer.

    `points` are calibration points from an earlier run, with times below zero. That run ended `break_s` ago, with a
    pulse of this `signature`; without one, the newest point's is taken. They give no pressure until the pulse has
    been recognized.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        bundle: Bundle,
        calibrations: Iterable[Calibration] = (),
        options: Options | None = None,
        points: Iterable[CalibrationPoint] = (),
        break_s: float = 0.0,
        signature: Values | None = None,
    ) -> None:
        self._options = options or Options()
        self._signals = {channel.signal for channel in channels}
        self._use(bundle)
        self._origin_s = 0
        """The seconds that had passed when the estimator started."""
        self._fresh_from_s = 0.0
        """Observations before this time come from samples that were taken before a skip."""
        self._pressure: Pressure | None = None
        self._path = SignalPath(channels)
        self._meter = PulseMeter()
        self._cuff = SweepDetector(method_of(self._options.cuff_bundle))
        self._wearer, self._exertion = WearerCheck(), ExertionSinceCuff()
        self._category = SteadyCategory()
        self._good_s = 0
        self.history = CalibrationHistory(
            calibrations, points, self._options.expiry_s, self._judge, self._wearer.latest_signature
        )
        self.second: Second | None = None
        """The second that the last reading was of."""
        self.on_second: Callable[[Second], None] | None = None
        """If set, it is called with each second of clean signal and beats, before that second's reading is given."""
        if self.history.points and self._options.check_wearer:
            self._note(
                self._wearer.resume(self.history.points[-1].signature if signature is None else signature, break_s)
            )

    @property
    def pressure_waveform_q31(self) -> Samples | None:
        return self._estimator.waveform_q31

    @property
    def worn(self) -> bool:
        """Whether the last second showed the sensor to be on the wearer, with no break left to judge."""
        return self._wearer.worn

    def signature(self) -> Values | None:
        """What the wearer's pulse last looked like. Give it to the next run, which checks the wearer by it."""
        return self._wearer.signature()

    def skip(self, duration_s: float) -> None:
        """Count time that passed without samples, as when the sensor is unplugged. It may be infinite, for not known.

        The readings' `t_s` does not jump. The calibrations become that much older, and it counts as a break.
        """
        if not duration_s >= 0:
            raise InputError(f"the time skipped cannot be {duration_s} s")
        t_s = self.second.t_s if self.second else 0.0
        self._fresh_from_s, self._good_s = t_s + _STRADDLING_S, 0
        self.history.skip(duration_s, t_s)
        if self._options.check_wearer:
            self._note(self._wearer.skip(duration_s))

    def switch(self, bundle: Bundle, points: Sequence[CalibrationPoint] | None = None) -> None:
        """Go on with another model, from calibration points that were made for it.

        Without `points`, it starts from the last pressure, which counts as a calibration as old as the newest one.
        """
        self._use(bundle)
        carried = self.history.points[-1].calibration if self.history.points and points is None else None
        self._origin_s, self._good_s = math.ceil(self.second.t_s) if self.second else 0, 0
        self.history.hand_over(self._judge, points or ())
        if carried is not None and not self._wearer.comparing:
            last = self._pressure or carried
            self.history.carry_over(Calibration(carried.t_s, last.sbp_mmhg, last.dbp_mmhg), self._origin_s)

    def _use(self, bundle: Bundle) -> None:
        for signal in bundle.manifest.signals:
            if signal not in self._signals:
                raise InputError(f"model {bundle.manifest.name} needs the {signal.upper()}, which is not there")
        self._estimator = start_estimator(bundle)
        self._judge = OutlierCheck(self._estimator, self._options.cuff_sd_mmhg or self._estimator.assumed_cuff_sd_mmhg)
        self._model, self._needed = bundle.manifest.name, bundle.manifest.signals

    def push(self, blocks: Mapping[Signal, Samples]) -> Iterator[Reading]:
        """Take samples and give a reading for each whole second. Seconds are read in batches, which is faster."""
        return chain.from_iterable(map(self._read, self._path.push_batches(blocks)))

    def push_in_steps(self, blocks: Mapping[Signal, Samples]) -> Iterator[Reading]:
        """As `push`, but after each reading `second`, `history` and the waveform are still those of that reading."""
        return (self._read([second])[0] for second in self._path.push(blocks))

    def _read(self, seconds: Sequence[Second]) -> list[Reading]:
        self.second = seconds[-1]
        if self.on_second is not None:
            for second in seconds:
                self.on_second(second)
        drafts = list(map(self._sense, seconds))
        observed = self._observe(seconds, [draft.status is OK for draft in drafts])
        for i, draft in enumerate(drafts):
            if self._options.check_wearer:
                ppg = draft.second.traces[PPG] if PPG in self._needed else None
                if events := self._wearer.process(ppg, draft.status, draft.second.activity):
                    self._note(events)
            self._consult_history(draft, observed[i])
        answers = iter(self._ask([draft for draft in drafts if draft.window]))
        return [self._finish(draft, next(answers) if draft.window else None) for draft in drafts]

    def _ask(self, drafts: list[_Draft]) -> list[Pressure | None]:
        nows = self._estimator.summarize_windows([draft.window or [] for draft in drafts])
        sd_mmhg = self._judge.cuff_sd_mmhg
        queries = [Query(nows[i], draft.points, draft.second.t_s, sd_mmhg) for i, draft in enumerate(drafts)]
        return self._estimator.pressures(queries)

    def _sense(self, second: Second) -> _Draft:
        if second.cuff is None:
            return _Draft(second, self._signal_status(second), self._meter.process(second.traces, False))
        cuff = self._cuff.process(second.cuff)
        squeezed = self._cuff.disturbs_arm and self._options.cuff_on_ppg_arm
        status = Status.CUFF_SWEEP if squeezed and PPG in self._needed else self._signal_status(second)
        return _Draft(second, status, self._meter.process(second.traces, squeezed), cuff, self._cuff.pressure_mmhg)

    def _observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        """An estimator counts time from its own start, so after a switch of model the times are moved to and fro."""
        if not (origin_s := self._origin_s):
            return self._estimator.observe(seconds, goods)
        observed = self._estimator.observe([_since(origin_s, second) for second in seconds], goods)
        return [[Observation(seen.t_s + origin_s, seen.values) for seen in second] for second in observed]

    def _signal_status(self, second: Second) -> Status:
        for signal in self._needed:
            if second.traces[signal].status is not OK:
                return second.traces[signal].status
        return OK

    def _note(self, events: list[Event]) -> None:
        for event in events:
            self.history.note(event)

    def _consult_history(self, draft: _Draft, observations: list[Observation]) -> None:
        """Give the second's observations to the history, and take the window for the model or else say why not."""
        history, t_s, good = self.history, draft.second.t_s, draft.status is OK
        if draft.cuff is not None and draft.cuff.sbp_mmhg is not None and draft.cuff.dbp_mmhg is not None:
            history.add(Calibration(t_s, draft.cuff.sbp_mmhg, draft.cuff.dbp_mmhg))
        if observations and (not good or observations[0].t_s < self._fresh_from_s):
            observations = [seen for seen in observations if good and seen.t_s >= self._fresh_from_s]
        if history.advance(observations, t_s):
            self._exertion.note_cuff()
        draft.exertion = self._exertion.process(draft.second.activity.exertion)
        draft.calibration = history.points[-1].calibration if history.points else None
        self._good_s = self._good_s + 1 if good else 0
        if not good:
            return
        if draft.second.activity.moving:  # this second's beats are good, but a reading is made from the last 8 s
            draft.status = Status.MOVEMENT
        elif not history.points and not self._options.absolute:
            draft.status = Status.CALIBRATING if history.is_waiting(t_s) else history.lacking
        elif self._wearer.comparing and history.predates_break:
            draft.status = Status.WARMING_UP
        elif (window := history.window(t_s)) is None:
            draft.status = Status.WARMING_UP if self._good_s <= _FIRST_BEATS_S else Status.POOR_SIGNAL
        else:
            draft.window, draft.points = window, history.points
            draft.cuff_dropped, draft.contradicted = history.dropped is not None, history.contradicted

    def _finish(self, draft: _Draft, pressure: Pressure | None) -> Reading:
        status, pulse, calibration, t_s = draft.status, draft.pulse, draft.calibration, draft.second.t_s
        if draft.window and pressure is None:
            status = Status.UNCALIBRATED
        elif pressure is not None and not is_plausible(pressure.sbp_mmhg, pressure.dbp_mmhg):
            status, pressure = Status.OUT_OF_RANGE, None
        elif pressure is not None:
            self._pressure = pressure = _widened(pressure, draft)
        doubted = draft.cuff_dropped or draft.contradicted is not None or _doubts(pressure, calibration)
        values = {
            "t_s": t_s,
            "status": status,
            "pulse_bpm": pulse.rate_bpm if pulse else None,
            "irregular": pulse.irregular if pulse else None,
            "calibration_age_s": _tenths(t_s - calibration.t_s) if calibration else None,
            "wants_cuff": doubted or status in _NEEDS_CALIBRATION,
            "model": self._model,
            "cuff_mmhg": draft.cuff_mmhg,
            "cuff": draft.cuff,
            "category": None,
            "activity_g": draft.second.activity.level_g,
        }
        if pressure is not None:
            self._add_pressure(values, pressure, t_s, calibration)
        return unchecked_reading(values)

    def _add_pressure(
        self, values: dict[str, object], pressure: Pressure, t_s: float, calibration: Calibration | None
    ) -> None:
        sbp_mmhg = values["sbp_mmhg"] = _tenths(pressure.sbp_mmhg)
        dbp_mmhg = values["dbp_mmhg"] = _tenths(pressure.dbp_mmhg)
        values["map_mmhg"], margins_mmhg = _tenths(pressure.map_mmhg), None
        if pressure.sbp_margin_mmhg is not None and pressure.dbp_margin_mmhg is not None:
            values["sbp_low_mmhg"] = _tenths(pressure.sbp_mmhg - pressure.sbp_margin_mmhg)
            values["dbp_low_mmhg"] = _tenths(pressure.dbp_mmhg - pressure.dbp_margin_mmhg)
            sbp_high_mmhg = values["sbp_high_mmhg"] = _tenths(pressure.sbp_mmhg + pressure.sbp_margin_mmhg)
            dbp_high_mmhg = values["dbp_high_mmhg"] = _tenths(pressure.dbp_mmhg + pressure.dbp_margin_mmhg)
            margins_mmhg = sbp_high_mmhg - sbp_mmhg, dbp_high_mmhg - dbp_mmhg
        values["category"] = self._category.update(t_s, (sbp_mmhg, dbp_mmhg), margins_mmhg, calibration)


def _widened(pressure: Pressure, draft: _Draft) -> Pressure:
    if not draft.points:
        return pressure
    newest = draft.points[-1]
    pressure = widen_for_unseen_time(pressure, newest.unseen_s)
    if draft.exertion:
        pressure = widen_for_exertion(pressure, draft.exertion)
    return pressure if draft.contradicted is None else widen_to_hold(pressure, newest.calibration, draft.contradicted)


def _since(origin_s: int, second: Second) -> Second:
    """The same second, with its time and its beats counted from `origin_s`."""
    traces = {s: replace(t, beats=[beat - origin_s * RATE_HZ for beat in t.beats]) for s, t in second.traces.items()}
    return replace(second, t_s=second.t_s - origin_s, traces=traces)


def _doubts(pressure: Pressure | None, calibration: Calibration | None) -> bool:
    """Whether the estimate is unsure enough to ask for the cuff."""
    if pressure is None or calibration is None:
        return False
    if pressure.sbp_margin_mmhg is not None:
        return pressure.sbp_margin_mmhg > DOUBT_MARGIN_MMHG
    return abs(pressure.sbp_mmhg - calibration.sbp_mmhg) > _DOUBT_MOVE_MMHG


def _tenths(value: float) -> float:
    """Rounds to one decimal. `round` does that by way of text, at six times the cost."""
    return (value * 10 + 0.5) // 1 / 10
