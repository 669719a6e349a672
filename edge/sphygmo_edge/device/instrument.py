"""The wiring of the live instrument: the core, the cuff, the stores, and what the wearer is shown."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from sphygmo_edge.calibration.point import Withdrawal
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.clock import iso_time
from sphygmo_edge.console.view import Display, View, duration_text, pressure_text
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.device.cuff_controller import CUFF_ALARMS, CuffController, CuffState
from sphygmo_edge.device.entered_readings import CuffReadings
from sphygmo_edge.device.hooks import CuffReading, CuffWithdrawn, EnteredReading, Hooks, Withdraw
from sphygmo_edge.device.presenter import Presenter
from sphygmo_edge.device.timekeeper import Timekeeper
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.inference.bundle import Bundle, load_bundle
from sphygmo_edge.pipeline import Carryover, Options, Pipeline, SecondResult, points_for
from sphygmo_edge.reading import Status
from sphygmo_edge.sensors.hub.cuff_status import CuffStatus
from sphygmo_edge.sensors.hub.messages import Command, KeepAlive
from sphygmo_edge.sensors.stream import LinkHealth
from sphygmo_edge.storage.calibration_saver import CalibrationSaver
from sphygmo_edge.storage.calibration_store import CalibrationStore, StoredPoint, to_numbers
from sphygmo_edge.storage.recorder import Recorder
from sphygmo_edge.storage.recording import RecordingHeader, Skip, Switch, Timed, model_name
from sphygmo_edge.storage.withdrawal_requests import WithdrawalRequest, request_withdrawal

DEFAULT_CUFF_EVERY_MIN = 15
_STALE_S = 3.0
_LONGEST_BURST_S = 8.0
"""A band's accelerometer comes in bursts, and readings wait for it while the other samples flow."""
_STORE_ALARM = "calibration_not_stored"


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
        store = None if setup.state_folder is None else CalibrationStore(setup.state_folder, clock)
        self._saver = None if store is None else CalibrationSaver(store, self._report_store)
        self._clock_steps = 0
        self._cuff_is_waiting = False
        self._worn_s: float | None = None
        """The elapsed time at which the sensor was last on the wearer."""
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
            self._worn_s = self._time.elapsed_s if pipeline.worn else self._worn_s
        self._save()
        self._part_recording(pipeline)

    def tick(self, link: LinkHealth) -> None:
        """Act on time passing. Call it at least once a second, above all while the sensor is silent."""
        self._time.tick()
        self._cuff.tick()
        self._obey_withdrawal_requests()
        self._save()
        self._gather_alarms()
        waited_s = self._time.elapsed_s - self._read_at_s
        stale = waited_s > _STALE_S and (self._time.silent_s > _STALE_S or waited_s > _LONGEST_BURST_S)
        self.presenter.tick(stale, **self._cuff_fields(), **({"link": link} if stale else {}))

    def schedule(self, calibration: Calibration) -> None:
        """Take a cuff reading that states its own time, as a bench's do."""
        self._cuff_readings.schedule(calibration)
        pressure = pressure_text(calibration.sbp_mmhg, calibration.dbp_mmhg)
        self.notify(f"calibration {pressure} mmHg taken, as of {calibration.t_s:g} s after the start")

    def enter(self, entered: EnteredReading) -> None:
        self._time.tick()
        words = f"{pressure_text(entered.sbp_mmhg, entered.dbp_mmhg)} mmHg"
        words = f"check {words} noted" if entered.role == Role.CHECK else f"calibration {words} taken"
        if (slip := self._cuff_readings.slip_before(entered, self.presenter.t_s)) is not None:
            self._take_back(slip, "corrected")
            words += f", in place of {pressure_text(slip.sbp_mmhg, slip.dbp_mmhg)}"
        away = self._pipeline is None or self._time.silent_s > _STALE_S
        self._cuff_readings.enter(entered, self.presenter.t_s, away)
        self.notify(f"{words}; it waits for the sensor" if away and entered.role == Role.CALIBRATE else words)
        self._save()

    def withdraw(self, request: Withdraw | None) -> None:
        """Take a cuff reading back: the one that is named, or else the last."""
        self._time.tick()
        if request is None or request.age_s is None:
            named = None if request is None else (request.sbp_mmhg, request.dbp_mmhg)
            known = [one for one in self._known_readings() if named in (None, (one.sbp_mmhg, one.dbp_mmhg))]
            if not known:
                self.notify("no such cuff reading is in use; `sphygmo history --withdraw` takes back an older one")
                return
            request = min(known, key=lambda one: one.age_s or 0.0)
        self._take_back(request, "withdrawn")
        self.notify(f"cuff reading {pressure_text(request.sbp_mmhg, request.dbp_mmhg)} withdrawn")
        self._save()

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
        self._save(last=True)

    def _start(self, channels: Sequence[Channel]) -> Pipeline:
        setup, options, signals = self._setup, self._setup.options, {channel.signal for channel in channels}
        self._fall_back(signals)
        if setup.ppg_inverted is not None:
            channels = [replace(c, inverted=setup.ppg_inverted) if c.signal == Signal.PPG else c for c in channels]
        is_given = self._cuff_readings.scheduled or self._cuff_readings.are_held
        carryover = Carryover() if is_given else self._restore()
        self._channels = tuple(channels)
        header = self._header(self._cuff_readings.at_start(), carryover)
        pipeline = self._pipeline = header.pipeline(self.bundle, options.cuff_bundle)
        self._record(header, self.bundle, options.cuff_bundle)
        self._time.tick()
        self._time.start(channels)
        self._obey_withdrawal_requests()
        if pipeline.points and (age_s := -(stored := pipeline.points[-1].calibration).t_s) < options.expiry_s:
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

    def _restore(self) -> Carryover:
        """The stored calibrations, with anchors for the model in use."""
        try:
            stored = self._saver.store.restore(self.bundle.digest) if self._saver else Carryover()
            if not (points := points_for(self.bundle, stored.points)) and stored.points:
                raise InputError(f"too little signal was stored with it for model {self.bundle.manifest.name}")
        except InputError as error:
            self.notify(f"the stored calibration is not used: {error}")
            return Carryover()
        return replace(stored, points=points)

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

    def _known_readings(self) -> list[Withdraw]:
        """Each cuff reading that could be taken back, as the request that would do so."""
        in_use = self._pipeline.calibrations if self._pipeline else []
        aged = [Withdraw(cuff.sbp_mmhg, cuff.dbp_mmhg, self._time.now_s - cuff.t_s) for cuff in in_use]
        return aged + self._cuff_readings.waiting()

    def _take_back(self, request: Withdraw, reason: Literal["corrected", "withdrawn"]) -> None:
        """The reading may be waiting for the sensor, in the pipeline, or still in the last run's store."""
        sbp_mmhg, dbp_mmhg, age_s, now_s = request.sbp_mmhg, request.dbp_mmhg, request.age_s, self._time.now_s
        withdrawal, rested_s = Withdrawal(sbp_mmhg, dbp_mmhg, None if age_s is None else now_s - age_s), 0.0
        was_held = self._cuff_readings.withdraw(request)
        if not was_held and self._pipeline is not None:
            before = [point.calibration for point in self._pipeline.points]
            self._record(withdrawal)
            self._pipeline.withdraw(withdrawal)
            for gone in set(before) - {point.calibration for point in self._pipeline.points}:
                age_s = now_s - gone.t_s
                rested_s = min((later.t_s for later in before if later.t_s > gone.t_s), default=now_s) - gone.t_s
        elif not was_held and reason == "withdrawn" and self._setup.state_folder is not None:
            with suppress(InputError):  # A folder that cannot be written is not believed at the start.
                unix_s = self._setup.hooks.clock.unix_s() - (age_s or 0.0)
                request_withdrawal(self._setup.state_folder, WithdrawalRequest(sbp_mmhg, dbp_mmhg, unix_s))
        withdrawn = CuffWithdrawn(self._time.time_now(), sbp_mmhg, dbp_mmhg, age_s or 0.0, rested_s, reason)
        self.presenter.show_withdrawal(withdrawn)

    def _obey_withdrawal_requests(self) -> None:
        if self._saver is None or self._pipeline is None:
            return
        clock = self._setup.hooks.clock
        for left in self._saver.withdrawal_requests(self._time.elapsed_s):
            age_s = clock.unix_s() - left.unix_s if left.unix_s is not None and clock.is_set() else None
            self._take_back(Withdraw(left.sbp_mmhg, left.dbp_mmhg, age_s), "withdrawn")

    @property
    def _break_s(self) -> float | None:
        return None if self._worn_s is None else self._time.elapsed_s - self._worn_s

    def _save(self, last: bool = False) -> None:
        if self._saver is None:
            return
        if self._time.steps != self._clock_steps:
            self._clock_steps = self._time.steps
            self._saver.save_again()
        time, outdated = self._time, self._cuff_readings.are_held
        self._saver.update(self._pipeline, outdated, time.now_s, time.elapsed_s, self._break_s, last)

    def _report_store(self, failure: str | None) -> None:
        words = f"the calibration is not stored, so a restart will need another: {failure}"
        self._alarms.mirror([_STORE_ALARM], {_STORE_ALARM: words} if failure else {})

    def _record(self, entry: Timed | Mapping[Signal, Samples], *models: Bundle | None) -> None:
        if (recorder := self._setup.recorder) is not None:
            recorder.keep_models(*models)
            recorder.add(entry)

    def _part_recording(self, pipeline: Pipeline) -> None:
        """A new recording waits until the channels are in step, and for a cuff reading that is under way."""
        recorder = self._setup.recorder
        if recorder is None or not recorder.wants_next or self._time.samples_s - self.presenter.t_s > _STALE_S:
            return
        if not self.cuff_is_busy and not self._cuff_is_waiting:
            carryover = Carryover(pipeline.points, self._break_s or 0.0, pipeline.signature())
            recorder.start_next(self._header(self._cuff_readings.scheduled, carryover))
            recorder.keep_models(self.bundle, self._setup.options.cuff_bundle)

    def _gather_alarms(self) -> None:
        self._alarms.mirror(CUFF_ALARMS, self._cuff.alarms)
        if self._setup.recorder is not None and (failure := self._setup.recorder.failure) is not None:
            self._alarms.set("recording_stopped", f"recording has stopped, and readings go on: {failure}")
