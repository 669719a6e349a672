"""Samples in, readings out. No I/O and no clock: time is counted in samples."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from sphygmo_edge.calibration import Calibration, checked_cuff_sd, is_plausible
from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.cuff.methods import method_of
from sphygmo_edge.cuff.sweep_detector import SweepDetector
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.calibration_history import CalibrationHistory
from sphygmo_edge.estimators.estimator import CalibrationPoint, Observation, Pressure, Query
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.signals.path import Second, SignalPath
from sphygmo_edge.signals.pulse_rate import Pulse, PulseMeter

DEFAULT_EXPIRY_H = 12
DOUBT_MARGIN_MMHG = 28.0
"""A systolic interval wider than plus or minus this asks for the cuff."""
_DOUBT_MOVE_MMHG = 25
"""For a model without an interval, so does a move of this size from the calibration."""
_FIRST_BEATS_S = 5
"""How long good signal may go without an estimate and still count as warming up."""
_NEEDS_CALIBRATION = (Status.UNCALIBRATED, Status.CALIBRATION_EXPIRED, Status.OUT_OF_RANGE)


@dataclass(frozen=True, kw_only=True)
class Options:
    expiry_s: float = DEFAULT_EXPIRY_H * 3600
    cuff_bundle: Bundle | None = None
    """Without one, sweeps are read by maximum amplitude."""
    cuff_on_ppg_arm: bool = True
    absolute: bool = False
    """Report the model's own pressure when there is no calibration. For scoring only: it is far off."""
    cuff_sd_mmhg: tuple[float, float] | None = None
    """The standard deviation of the cuff's error, systolic and diastolic. `None` is the cuff that the model assumes."""

    def __post_init__(self) -> None:
        if self.cuff_sd_mmhg is not None:
            checked_cuff_sd(self.cuff_sd_mmhg)


@dataclass
class _Draft:
    """What is known of one second, as it passes from step to step."""

    t_s: float
    status: Status
    pulse: Pulse | None
    cuff: CuffResult | None
    cuff_mmhg: float | None
    calibration: Calibration | None = None
    query: Query | None = None
    cuff_dropped: bool = False


class Pipeline:
    def __init__(
        self,
        channels: Sequence[Channel],
        bundle: Bundle,
        calibrations: Iterable[Calibration] = (),
        options: Options | None = None,
        points: Iterable[CalibrationPoint] = (),
    ) -> None:
        self._options = options or Options()
        self._signals = {channel.signal for channel in channels}
        self._use(bundle)
        self._origin_s = 0
        """The seconds that had passed when the estimator started."""
        self._pressure: Pressure | None = None
        self._path = SignalPath(channels)
        self._meter = PulseMeter()
        self._cuff = SweepDetector(method_of(self._options.cuff_bundle))
        self._good_s = 0
        self.history = CalibrationHistory(calibrations, points, self._options.expiry_s)
        self.second: Second | None = None
        """The one that the last reading was of."""

    @property
    def pressure_waveform_q31(self) -> Samples | None:
        return self._estimator.waveform_q31

    def switch(self, bundle: Bundle) -> None:
        """Go on with another model. It starts from the last pressure, which counts as no newer than the calibration."""
        self._use(bundle)
        carried = self.history.points[-1].calibration if self.history.points else None
        if carried is not None and self._pressure is not None:
            carried = Calibration(carried.t_s, self._pressure.sbp_mmhg, self._pressure.dbp_mmhg)
        self._origin_s, self._good_s = math.ceil(self.second.t_s) if self.second else 0, 0
        self.history.hand_over(carried, self._origin_s)

    def _use(self, bundle: Bundle) -> None:
        for signal in bundle.manifest.signals:
            if signal not in self._signals:
                raise InputError(f"model {bundle.manifest.name} needs the {signal.upper()}, which is not there")
        self._estimator = start_estimator(bundle)
        self._model, self._needed = bundle.manifest.name, bundle.manifest.signals

    def push(self, blocks: Mapping[Signal, Samples]) -> Iterator[Reading]:
        """Seconds that wait together are read together, which is faster and gives the same readings."""
        return chain.from_iterable(map(self._read, self._path.push_batches(blocks)))

    def push_in_steps(self, blocks: Mapping[Signal, Samples]) -> Iterator[Reading]:
        """As `push`, but after each reading `second`, `history` and the waveform are still those of that reading."""
        return (self._read([second])[0] for second in self._path.push(blocks))

    def _read(self, seconds: Sequence[Second]) -> list[Reading]:
        self.second = seconds[-1]
        drafts = list(map(self._sense, seconds))
        observed = self._observe(seconds, [draft.status == Status.OK for draft in drafts])
        for draft, observations in zip(drafts, observed, strict=True):
            self._consult_history(draft, observations)
        answers = iter(self._estimator.pressures([draft.query for draft in drafts if draft.query]))
        return [self._finish(draft, next(answers) if draft.query else None) for draft in drafts]

    def _sense(self, second: Second) -> _Draft:
        cuff = None if second.cuff is None else self._cuff.process(second.cuff)
        squeezed = self._cuff.disturbs_arm and self._options.cuff_on_ppg_arm
        status = Status.CUFF_SWEEP if squeezed and Signal.PPG in self._needed else self._signal_status(second)
        return _Draft(second.t_s, status, self._meter.process(second.traces, squeezed), cuff, self._cuff.pressure_mmhg)

    def _observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        """An estimator counts time and samples from its own start."""
        if not (origin_s := self._origin_s):
            return self._estimator.observe(seconds, goods)
        observed = self._estimator.observe([_since(origin_s, second) for second in seconds], goods)
        return [[Observation(seen.t_s + origin_s, seen.values) for seen in second] for second in observed]

    def _signal_status(self, second: Second) -> Status:
        for signal in self._needed:
            if second.traces[signal].status != Status.OK:
                return second.traces[signal].status
        return Status.OK

    def _consult_history(self, draft: _Draft, observations: list[Observation]) -> None:
        history, t_s, good = self.history, draft.t_s, draft.status == Status.OK
        if draft.cuff is not None and draft.cuff.sbp_mmhg is not None and draft.cuff.dbp_mmhg is not None:
            history.add(Calibration(t_s, draft.cuff.sbp_mmhg, draft.cuff.dbp_mmhg))
        history.advance(observations if good else (), t_s, self._estimator.summarize)
        draft.calibration = history.points[-1].calibration if history.points else None
        self._good_s = self._good_s + 1 if good else 0
        if not good:
            return
        if not history.points and not self._options.absolute:
            lacking = Status.CALIBRATION_EXPIRED if history.expired else Status.UNCALIBRATED
            draft.status = Status.CALIBRATING if history.is_waiting(t_s) else lacking
        elif (now := history.current(t_s, self._estimator.summarize)) is None:
            draft.status = Status.WARMING_UP if self._good_s <= _FIRST_BEATS_S else Status.POOR_SIGNAL
        else:
            draft.query, draft.cuff_dropped = Query(now, history.points, t_s), history.dropped is not None

    def _finish(self, draft: _Draft, pressure: Pressure | None) -> Reading:
        status, pulse, calibration = draft.status, draft.pulse, draft.calibration
        if draft.query and pressure is None:
            status = Status.UNCALIBRATED
        elif pressure is not None and not is_plausible(pressure.sbp_mmhg, pressure.dbp_mmhg):
            status, pressure = Status.OUT_OF_RANGE, None
        self._pressure = pressure or self._pressure
        return Reading(
            t_s=draft.t_s,
            **_pressure_fields(pressure),
            pulse_bpm=pulse.rate_bpm if pulse else None,
            irregular=pulse.irregular if pulse else None,
            status=status,
            calibration_age_s=round(draft.t_s - calibration.t_s, 1) if calibration else None,
            wants_cuff=status in _NEEDS_CALIBRATION or draft.cuff_dropped or _doubts(pressure, calibration),
            model=self._model,
            cuff_mmhg=draft.cuff_mmhg,
            cuff=draft.cuff,
        )


def _since(origin_s: int, second: Second) -> Second:
    traces = {s: replace(t, beats=[beat - origin_s * RATE_HZ for beat in t.beats]) for s, t in second.traces.items()}
    return replace(second, t_s=second.t_s - origin_s, traces=traces)


def _doubts(pressure: Pressure | None, calibration: Calibration | None) -> bool:
    if pressure is None or calibration is None:
        return False
    if pressure.sbp_margin_mmhg is not None:
        return pressure.sbp_margin_mmhg > DOUBT_MARGIN_MMHG
    return abs(pressure.sbp_mmhg - calibration.sbp_mmhg) > _DOUBT_MOVE_MMHG


def _pressure_fields(pressure: Pressure | None) -> dict[str, float]:
    if pressure is None:
        return {}
    fields = {"sbp_mmhg": pressure.sbp_mmhg, "dbp_mmhg": pressure.dbp_mmhg, "map_mmhg": pressure.map_mmhg}
    for name, margin_mmhg in (("sbp", pressure.sbp_margin_mmhg), ("dbp", pressure.dbp_margin_mmhg)):
        if margin_mmhg is not None:
            fields[f"{name}_low_mmhg"] = fields[f"{name}_mmhg"] - margin_mmhg
            fields[f"{name}_high_mmhg"] = fields[f"{name}_mmhg"] + margin_mmhg
    return {name: round(value, 1) for name, value in fields.items()}
