"""The pipeline joined to the cuff's schedule, the stored calibration and the wearer's keys."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.console.view import WAVEFORM_S, Display, View, clock_text, pressure_text
from sphygmo_edge.cuff.sweep_detector import SLACK_MMHG
from sphygmo_edge.device.calibration_store import CalibrationStore, storable
from sphygmo_edge.device.cuff_schedule import CuffSchedule
from sphygmo_edge.device.recording import Beginning, Recorder, StoredPoint
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import CalibrationPoint
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.sensors.hub.messages import Command, KeepAlive, ReleaseCuff
from sphygmo_edge.sensors.stream import LinkHealth
from sphygmo_edge.text.calibrations import parse_calibration

DEFAULT_CUFF_EVERY_MIN = 15
_NOTICE_S = 20
_SHOWN_SWEEP_S = 120
_ASK = "this estimate is unsure: take a cuff reading"


@dataclass(frozen=True, kw_only=True)
class Setup:
    bundle: Bundle
    calibrations: Sequence[Calibration] = ()
    options: Options = field(default_factory=Options)
    cuff_every_s: float = DEFAULT_CUFF_EVERY_MIN * 60
    state_folder: Path | None = None
    """Where calibrations are stored, if they are."""
    recorder: Recorder | None = None
    ppg_inverted: bool | None = None
    """Overrides what the sensor says."""
    fallback: Bundle | None = None
    """The model to use if the sensor turns out to have no PPG."""


class Instrument:
    def __init__(self, setup: Setup, source: str, display: Display, send: Callable[[Command], None]) -> None:
        start_estimator(setup.bundle)  # a model of the wrong kind is refused now, not at the first sample
        self._setup, self._display, self._send = setup, display, send
        self.bundle, self._recorder = setup.bundle, setup.recorder
        self._calibrations = list(setup.calibrations)
        self._schedule = CuffSchedule(setup.cuff_every_s)
        self._pipeline: Pipeline | None = None
        self._has_cuff = False
        self._saved: tuple[CalibrationPoint, ...] = ()
        self._dropped: Calibration | None = None
        self._waves: dict[str, deque[Samples]] = {}
        self._sweep: deque[Samples] = deque(maxlen=_SHOWN_SWEEP_S)
        self._view = View(model=setup.bundle.manifest.name, source=source)
        self.read_s = self._notice_until_s = 0
        self._display.show(self._view)

    @property
    def _t_s(self) -> float:
        return self._view.reading.t_s if self._view.reading else 0.0

    def push(self, channels: Sequence[Channel], blocks: Mapping[Signal, Samples], link: LinkHealth) -> None:
        pipeline = self._pipeline = self._pipeline or self._start(channels)
        if self._recorder is not None:
            self._recorder.add_samples(blocks)
        for reading in pipeline.push_in_steps(blocks):
            self.read_s += 1
            if self.read_s >= self._notice_until_s:
                self._view = replace(self._view, notice="")
            if self._has_cuff:
                self._tend_cuff(reading)
            self._ask_wearer(reading, pipeline.history.dropped)
            self._record(reading)
            self._draw_waves(pipeline)
            self._show(replace(self._view, reading=reading, link=link))
            self._send(KeepAlive(self.read_s))
            self._store(pipeline.history.points)

    def mark_stale(self, link: LinkHealth) -> None:
        """The last pressure must not stay on show once the sensor is silent."""
        if self._view.reading is None or self._view.reading.status != Status.STALE:
            self._show(replace(self._view, reading=Reading(t_s=self._t_s, status=Status.STALE), link=link))

    def show_typing(self, typing: str | None) -> None:
        self._show(replace(self._view, typing=typing))

    def calibrate(self, text: str) -> None:
        try:
            calibration = parse_calibration(text, self._t_s)
        except InputError as error:
            self.notify(str(error))
            return
        self.notify(f"calibration {pressure_text(calibration.sbp_mmhg, calibration.dbp_mmhg)} mmHg taken")
        if self._pipeline is None:
            self._calibrations.append(calibration)
        else:
            self._pipeline.history.add(calibration)
            if self._recorder is not None:
                self._recorder.add_calibration(calibration)

    def switch_model(self, bundle: Bundle, warning: str) -> None:
        if bundle.digest == self.bundle.digest:
            return
        try:
            if self._pipeline is not None:
                self._pipeline.switch(bundle)
                if self._recorder is not None:
                    self._recorder.add_model(bundle)
        except InputError as error:
            self.notify(f"staying with {self.bundle.manifest.name}: {error}")
            return
        self.bundle, self._view = bundle, replace(self._view, model=bundle.manifest.name)
        self._waves.pop("pressure", None)
        self.notify(warning or f"now running {bundle.manifest.name}")
        if self._setup.cuff_every_s:
            self._schedule.request()

    def measure(self) -> None:
        self._schedule.request()
        self.notify("the cuff will measure as soon as it has rested" if self._has_cuff else "this sensor has no cuff")

    def release_cuff(self) -> None:
        if self._has_cuff:
            self._send(ReleaseCuff())
            self._schedule.cancel(self._t_s)

    def notify(self, notice: str) -> None:
        self._view, self._notice_until_s = replace(self._view, notice=notice), self.read_s + _NOTICE_S

    def _start(self, channels: Sequence[Channel]) -> Pipeline:
        options, signals = self._setup.options, {channel.signal for channel in channels}
        if self._setup.fallback is not None and Signal.PPG not in signals:
            self.switch_model(self._setup.fallback, f"there is no PPG, so {self._setup.fallback.manifest.name} is used")
        if (inverted := self._setup.ppg_inverted) is not None:
            channels = [replace(c, inverted=inverted) if c.signal == Signal.PPG else c for c in channels]
        self._has_cuff = Signal.CUFF in signals
        self._view = replace(self._view, has_cuff=self._has_cuff)
        if not self._calibrations:
            self._restore()
        pipeline = Pipeline(channels, self.bundle, self._calibrations, options, self._saved)
        if (recorder := self._recorder) is not None:
            beginning = Beginning(
                start=datetime.now().astimezone().isoformat(),
                channels=tuple(channels),
                model=recorder.keep_model(self.bundle),
                cuff_model=None if options.cuff_bundle is None else recorder.keep_model(options.cuff_bundle),
                cuff_on_ppg_arm=options.cuff_on_ppg_arm,
                expiry_s=options.expiry_s,
                calibrations=tuple(self._calibrations),
                pairings=tuple(StoredPoint(p.calibration, storable(p.anchor)) for p in self._saved),
            )
            recorder.begin(beginning)
        return pipeline

    def _restore(self) -> None:
        if self._setup.state_folder is None:
            return
        try:
            self._saved = tuple(CalibrationStore(self._setup.state_folder, self.bundle.digest).load(time.time()))
        except InputError as error:
            self.notify(f"the stored calibration is not used: {error}")
        if self._saved and -(last := self._saved[-1].calibration).t_s < self._setup.options.expiry_s:
            pressure = pressure_text(last.sbp_mmhg, last.dbp_mmhg)
            self.notify(f"using the stored calibration {pressure} of {clock_text(-last.t_s)} ago")

    def _record(self, reading: Reading) -> None:
        if self._recorder is not None:
            self._recorder.add_reading(reading)
            if self._recorder.failure is not None:
                self.notify(f"recording has stopped, and readings go on: {self._recorder.failure}")
                self._recorder = None

    def _tend_cuff(self, reading: Reading) -> None:
        if (sweep := self._schedule.decide(reading)) is not None:
            self._send(sweep)
        if self._schedule.unanswered:
            self.notify("the cuff did not fill: is there a leak, or a loose hose?")
        elif (result := reading.cuff) is not None:
            measured = f"cuff: {pressure_text(result.sbp_mmhg, result.dbp_mmhg)} mmHg, now the calibration"
            self.notify(measured if result.reason is None else f"cuff refused: {result.reason}")

    def _ask_wearer(self, reading: Reading, dropped: Calibration | None) -> None:
        """For a cuff reading that no schedule will take. Doubt comes and goes, so the request stays for a while."""
        scheduled = self._has_cuff and self._setup.cuff_every_s
        if dropped is not None and dropped is not self._dropped:
            pressure = pressure_text(dropped.sbp_mmhg, dropped.dbp_mmhg)
            self.notify(f"calibration {pressure} is not used: there was no good pulse near it")
        elif reading.wants_cuff and reading.status == Status.OK and not scheduled and self._view.notice in ("", _ASK):
            self.notify(_ASK)
        self._dropped = dropped

    def _store(self, points: tuple[CalibrationPoint, ...]) -> None:
        if self._setup.state_folder is not None and points and points is not self._saved:
            self._saved = points
            try:
                CalibrationStore(self._setup.state_folder, self.bundle.digest).save(points, time.time() - self._t_s)
            except InputError as error:
                self.notify(f"the calibration is not stored: {error}")

    def _draw_waves(self, pipeline: Pipeline) -> None:
        if (second := pipeline.second) is None:
            return
        newest = {signal.value: trace.wave_q31 for signal, trace in second.traces.items()}
        if pipeline.pressure_waveform_q31 is not None:
            newest["pressure"] = pipeline.pressure_waveform_q31
        for name, wave in newest.items():
            self._waves.setdefault(name, deque([np.zeros_like(wave)] * WAVEFORM_S, maxlen=WAVEFORM_S)).append(wave)
        if second.cuff is not None and second.cuff.max() > SLACK_MMHG * CUFF_COUNTS_PER_MMHG:
            self._sweep.append(second.cuff)
        elif second.cuff is not None and second.cuff[0] > LEAD_OFF:
            self._sweep.clear()
        waveforms = {name: tuple(seconds) for name, seconds in self._waves.items()}
        self._view = replace(self._view, waveforms=waveforms, sweep=tuple(self._sweep))

    def _show(self, view: View) -> None:
        self._view = view
        self._display.show(view)
