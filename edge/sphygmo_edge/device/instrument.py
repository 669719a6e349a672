"""The wiring of the live instrument: the core, the cuff, the stores, and what the wearer is shown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.clock import iso_time
from sphygmo_edge.console.view import Display, View, duration_text, pressure_text
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.device.calibration_controls import CalibrationControls
from sphygmo_edge.device.cuff_controller import CUFF_ALARMS, CuffController, CuffState
from sphygmo_edge.device.entered_readings import CuffReadings
from sphygmo_edge.device.hooks import CuffReading, Hooks
from sphygmo_edge.device.presenter import Presenter
from sphygmo_edge.device.timekeeper import STALE_S, Timekeeper
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import Bundle, load_bundle
from sphygmo_edge.pipeline import Carryover, Options, Pipeline, SecondResult
from sphygmo_edge.reading import Status
from sphygmo_edge.sensors.hub.cuff_status import CuffStatus
from sphygmo_edge.sensors.hub.messages import Command, KeepAlive
from sphygmo_edge.sensors.stream import LinkHealth
from sphygmo_edge.storage.calibration_store import StoredPoint, to_numbers
from sphygmo_edge.storage.recorder import Recorder
from sphygmo_edge.storage.recording import RecordingHeader, Skip, Switch, Timed, model_name

DEFAULT_CUFF_EVERY_MIN = 15
_LONGEST_BURST_S = 8.0
"""A band's accelerometer comes in bursts, and readings wait for it while the other samples flow."""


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
    """Overrides what the sensor says of its polarity."""
    fallbacks: Sequence[str] = ()
    """The models to try, in turn, if the sensor turns out to lack a signal that `bundle` needs."""
    hooks: Hooks = field(default_factory=Hooks)


class Instrument:
    def __init__(self, setup: Setup, source: str, display: Display, send: Callable[[Command], None]) -> None:
        start_estimator(setup.bundle)  # A model of the wrong kind is refused now, and not at the first sample.
        self._setup, self._send, self._alarms, clock = setup, send, setup.hooks.alarms, setup.hooks.clock
        self.bundle = setup.bundle
        self._time = Timekeeper(clock)
        self.presenter = Presenter(
            View(model=self.bundle.manifest.name, source=source), display, setup.hooks, self._time
        )
        self.notify = self.presenter.notify
        self._cuff = CuffController(setup.cuff_every_s, send, self.notify, clock.steady_s)
        self._cuff_readings = CuffReadings(setup.calibrations, self._time, self._announce)
        self.calibration = CalibrationControls(
            self._cuff_readings, setup.state_folder, setup.hooks, self._time, self.presenter, self._record
        )
        self._cuff_is_waiting = False
        self._pipeline: Pipeline | None = None
        self._channels: tuple[Channel, ...] = ()
        self.read_s = 0
        """The number of readings so far."""
        self._read_at_s = 0.0

    def push(
        self,
        channels: Sequence[Channel],
        blocks: Mapping[Signal, Samples],
        link: LinkHealth,
        hub: CuffStatus | None = None,
    ) -> None:
        """Take samples, and show each reading that they complete."""
        self._time.tick()
        silent_s, resumed_at_s = self._time.silent_s, self._time.samples_s
        pipeline = self._pipeline or self._start(channels)
        if self._time.count(blocks):
            self._catch_up(pipeline, link, silent_s, resumed_at_s)
        self._record(blocks)
        for result in pipeline.process(blocks):
            self._take_result(result, link, hub)
            if pipeline.worn:
                self.calibration.note_worn()
        self.calibration.save()
        self._part_recording(pipeline)

    def tick(self, link: LinkHealth) -> None:
        """Act on time passing. Call it at least once a second, above all while the sensor is silent."""
        self._time.tick()
        self._cuff.tick()
        self.calibration.tick()
        self._gather_alarms()
        waited_s = self._time.elapsed_s - self._read_at_s
        stale = waited_s > STALE_S and (self._time.silent_s > STALE_S or waited_s > _LONGEST_BURST_S)
        self.presenter.tick(stale, **self._cuff_fields(), **({"link": link} if stale else {}))

    def switch_model(self, bundle: Bundle, warning: str) -> None:
        if bundle.digest == self.bundle.digest:
            return
        try:
            if self._pipeline is not None:
                self._pipeline.switch(bundle)
                self._record(Switch(model_name(bundle)), bundle)
        except InputError as error:
            self.notify(f"staying with {self.bundle.manifest.name}: {error}")
            return
        self.bundle = bundle
        self.presenter.change(model=bundle.manifest.name)
        self.notify(warning or f"now running {bundle.manifest.name}")

    @property
    def cuff_is_busy(self) -> bool:
        return self._cuff.state in (CuffState.ASKED, CuffState.SWEEPING, CuffState.RELEASING)

    def measure(self) -> None:
        if self.presenter.view.has_cuff:
            self._cuff.request()
        else:
            self.notify("there is no cuff to measure with: type a reading from another one")

    def release_cuff(self) -> None:
        self._cuff.stop()

    def close(self) -> None:
        """Let the cuff go for good, and then write what is still to be stored."""
        self._cuff.quit()
        self._time.tick()
        if self._pipeline is not None:
            self._pipeline.complete_excerpts()
        self.calibration.save(last=True)

    def _start(self, channels: Sequence[Channel]) -> Pipeline:
        setup, options, signals = self._setup, self._setup.options, {channel.signal for channel in channels}
        self._fall_back(signals)
        if setup.ppg_inverted is not None:
            channels = [replace(c, inverted=setup.ppg_inverted) if c.signal == Signal.PPG else c for c in channels]
        carryover = (
            Carryover()
            if setup.calibrations or self._cuff_readings.scheduled
            else self.calibration.restore(self.bundle)
        )
        self._channels = tuple(channels)
        header = self._header(self._cuff_readings.at_start(), carryover)
        pipeline = self._pipeline = header.pipeline(self.bundle, options.cuff_bundle)
        self._record(header, self.bundle, options.cuff_bundle)
        self._time.tick()
        self._time.start(channels)
        self.calibration.attach(pipeline)
        stored = pipeline.points[-1].calibration if pipeline.points and not self._cuff_readings.are_held else None
        if stored is not None and (age_s := -stored.t_s) < options.expiry_s:
            self._cuff.note_calibration(age_s)
            self._cuff_readings.remember(stored, age_s)
            pressure = pressure_text(stored.sbp_mmhg, stored.dbp_mmhg)
            self.notify(f"using the stored calibration {pressure} of {duration_text(age_s)} ago")
        self.presenter.change(has_cuff=Signal.CUFF in signals)
        return pipeline

    def _header(self, calibrations: tuple[Calibration, ...], carryover: Carryover) -> RecordingHeader:
        options = self._setup.options
        return RecordingHeader(
            start=iso_time(self._setup.hooks.clock.unix_s()),
            channels=self._channels,
            model=model_name(self.bundle),
            cuff_model=None if options.cuff_bundle is None else model_name(options.cuff_bundle),
            cuff_on_ppg_arm=options.cuff_on_ppg_arm,
            expiry_s=options.expiry_s,
            calibrations=calibrations,
            pairings=tuple(map(StoredPoint.of, carryover.points)),
            excerpts=tuple(point.excerpt for point in carryover.points),
            cuff_sd_mmhg=options.cuff_sd_mmhg,
            break_s=carryover.break_s,
            signature=None if carryover.signature is None else to_numbers(carryover.signature),
        )

    def _fall_back(self, signals: set[Signal]) -> None:
        """A flash cannot know the sensor. If the monitor refused to start, no other flash could reach its console."""
        if missing := [signal for signal in self.bundle.manifest.signals if signal not in signals]:
            for bundle in map(load_bundle, self._setup.fallbacks):
                if signals.issuperset(bundle.manifest.signals):
                    self.switch_model(bundle, f"there is no {missing[0].upper()}, so {bundle.manifest.name} is used")
                    return

    def _catch_up(self, pipeline: Pipeline, link: LinkHealth, silent_s: float, resumed_at_s: float) -> None:
        """Before real samples go in, the core learns of the time that it missed and of cuff readings entered since."""
        points = pipeline.points
        expires_s = points[-1].calibration.t_s + self._setup.options.expiry_s if points else math.inf
        if missed_s := self._time.take_missed_s(link.uncounted_s, spare_s=expires_s - self._time.samples_s):
            self._record(Skip(missed_s))
            pipeline.skip(missed_s)
        for entry in self._cuff_readings.release(silent_s, missed_s, resumed_at_s):
            self._record(entry)
            pipeline.calibrate(entry)

    def _take_result(self, result: SecondResult, link: LinkHealth, hub: CuffStatus | None) -> None:
        reading, self._cuff_is_waiting = result.reading, result.cuff_is_waiting
        self.read_s, self._read_at_s = self.read_s + 1, self._time.elapsed_s
        self._cuff_readings.note(reading)
        if has_cuff := self.presenter.view.has_cuff:
            self._cuff.observe(reading, hub)
        self._gather_alarms()
        automatic = has_cuff and self._setup.cuff_every_s > 0 and self._cuff.state != CuffState.HALTED
        shown = self.presenter.show_result(result, automatic, link=link, **self._cuff_fields())
        if self._setup.recorder is not None:
            self._setup.recorder.add_reading(shown)
        # A cuff reading that waits for usable pulses may need the light to change first.
        pairing = self._cuff_is_waiting and reading.status in (Status.OK, Status.CALIBRATING)
        self._send(KeepAlive(self.read_s, hold_light=pairing or self.cuff_is_busy))

    def _cuff_fields(self) -> dict[str, Any]:
        if not self.presenter.view.has_cuff:
            return {}
        return {
            "cuff_state": self._cuff.state,
            "cuff_due_in_s": self._cuff.due_in_s,
            "cuff_waits_for_stillness": self._cuff.waits_for_stillness,
            "cuff_halt_reason": self._cuff.halt_reason,
        }

    def _announce(self, cuff_reading: CuffReading) -> None:
        if cuff_reading.role == Role.CALIBRATE:
            if cuff_reading.source != "hub":
                self._cuff.note_calibration(cuff_reading.age_s)
            self._time.forget_lead()
        self.presenter.tell(cuff_reading)

    def _record(self, entry: Timed | Mapping[Signal, Samples], *models: Bundle | None) -> None:
        if (recorder := self._setup.recorder) is not None:
            recorder.keep_models(*models)
            recorder.add(entry)

    def _part_recording(self, pipeline: Pipeline) -> None:
        """A new recording waits until the channels are in step, and for a cuff reading that is under way."""
        recorder = self._setup.recorder
        if recorder is None or not recorder.wants_next or self._time.samples_s - self.presenter.t_s > STALE_S:
            return
        if not self.cuff_is_busy and not self._cuff_is_waiting:
            carryover = Carryover(pipeline.points, self.calibration.break_s or 0.0, pipeline.signature())
            recorder.start_next(self._header(self._cuff_readings.scheduled, carryover))
            recorder.keep_models(self.bundle, self._setup.options.cuff_bundle)

    def _gather_alarms(self) -> None:
        self._alarms.mirror(CUFF_ALARMS, self._cuff.alarms)
        if self._setup.recorder is not None and (failure := self._setup.recorder.failure) is not None:
            self._alarms.set("recording_stopped", f"recording has stopped, and readings go on: {failure}")
