"""What a wearer can do with cuff readings in a live run: enter, correct and withdraw them, and find them stored."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from sphygmo_edge.calibration.point import CORRECTION_S, Withdrawal
from sphygmo_edge.console.view import pressure_text
from sphygmo_edge.cuff_reading import Calibration, Role, moved
from sphygmo_edge.device.entered_readings import CuffReadings, withdrawal_of
from sphygmo_edge.device.hooks import CuffWithdrawn, EnteredReading, Hooks, Withdraw
from sphygmo_edge.device.presenter import Presenter
from sphygmo_edge.device.timekeeper import STALE_S, Timekeeper
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Carryover, Pipeline, points_for
from sphygmo_edge.storage.calibration_saver import CalibrationSaver
from sphygmo_edge.storage.calibration_store import CalibrationStore
from sphygmo_edge.storage.withdrawal_requests import WithdrawalRequest, request_withdrawal

_STORE_ALARM = "calibration_not_stored"
_NOT_USED = "the stored calibration is not used"


class CalibrationControls:
    """It keeps no readings of its own. They wait in `arrivals` for the sensor, and then belong to the pipeline."""

    def __init__(
        self,
        arrivals: CuffReadings,
        state_folder: Path | None,
        hooks: Hooks,
        time: Timekeeper,
        presenter: Presenter,
        record: Callable[[Withdrawal], None],
    ) -> None:
        self._arrivals, self._folder, self._hooks, self._time = arrivals, state_folder, hooks, time
        self._presenter, self._notify, self._record = presenter, presenter.notify, record
        store = None if state_folder is None else CalibrationStore(state_folder, hooks.clock)
        self._saver = None if store is None else CalibrationSaver(store, self._report_store)
        self._pipeline: Pipeline | None = None
        self._stored: tuple[Carryover, float] | None = None
        """What the last run left, and the elapsed time at which it was read."""
        self._clock_steps = 0
        self._worn_s: float | None = None
        """The elapsed time at which the sensor was last on the wearer."""

    def restore(self, bundle: Bundle) -> Carryover:
        """The stored calibrations, with anchors for this model."""
        stored, read_at_s = self._read_store(bundle.digest)
        since_s = self._time.elapsed_s - read_at_s
        points = [replace(point, calibration=moved(point.calibration, -since_s)) for point in stored.points]
        if not (usable := points_for(bundle, points)) and points:
            self._notify(f"{_NOT_USED}: too little signal was stored with it for model {bundle.manifest.name}")
            return Carryover()
        return replace(stored, points=usable, break_s=stored.break_s + since_s)

    def _read_store(self, model_digest: str = "") -> tuple[Carryover, float]:
        """It is read only once, since a reading that is entered before the first samples empties the file."""
        if self._stored is None:
            stored = Carryover()
            try:
                stored = self._saver.store.restore(model_digest) if self._saver else stored
            except InputError as error:
                self._notify(f"{_NOT_USED}: {error}")
            self._stored = stored, self._time.elapsed_s
        return self._stored

    def attach(self, pipeline: Pipeline) -> None:
        """The first samples have come, and the pipeline has been made."""
        self._pipeline = pipeline
        self._obey_withdrawal_requests()

    def note_worn(self) -> None:
        self._worn_s = self._time.elapsed_s

    def tick(self) -> None:
        self._obey_withdrawal_requests()
        self.save()

    def schedule(self, calibration: Calibration) -> None:
        """Take a cuff reading that states its own time, as a bench's do."""
        self._arrivals.schedule(calibration)
        self._notify(f"calibration {_shown(calibration)} mmHg taken, as of {calibration.t_s:g} s after the start")

    def enter(self, entered: EnteredReading) -> None:
        self._time.tick()
        if self._pipeline is None and entered.role == Role.CALIBRATE:
            self._read_store()
        words = f"{_shown(entered)} mmHg"
        words = f"check {words} noted" if entered.role == Role.CHECK else f"calibration {words} taken"
        if (slip := self._arrivals.slip_before(entered, self._presenter.t_s)) is not None:
            self._take_back(slip, "corrected")
            words += f", in place of {_shown(slip)}"
        away = self._pipeline is None or self._time.silent_s > STALE_S
        self._arrivals.enter(entered, self._presenter.t_s, away)
        self._notify(f"{words}; it waits for the sensor" if away and entered.role == Role.CALIBRATE else words)
        self.save()

    def withdraw(self, request: Withdraw | None) -> None:
        """Take a cuff reading back: the one that is named, or else the last."""
        self._time.tick()
        if request is None or request.age_s is None:
            known = [one for one in self._known_readings() if request is None or _shown(one) == _shown(request)]
            if not known:
                self._notify("no such cuff reading is in use; `sphygmo history --withdraw` takes back an older one")
                return
            request = min(known, key=lambda one: one.age_s or 0.0)
        self._take_back(request, "withdrawn")
        self.save()

    def _known_readings(self) -> list[Withdraw]:
        """Each cuff reading that could be taken back, as the request that would do so."""
        in_use = self._pipeline.calibrations if self._pipeline else []
        aged = [Withdraw(cuff.sbp_mmhg, cuff.dbp_mmhg, self._time.now_s - cuff.t_s) for cuff in in_use]
        return aged + self._arrivals.waiting()

    def _take_back(self, request: Withdraw, reason: Literal["corrected", "withdrawn"]) -> None:
        """The reading may be waiting for the sensor, in the pipeline, or still in the last run's store."""
        sbp_mmhg, dbp_mmhg, age_s, now_s = request.sbp_mmhg, request.dbp_mmhg, request.age_s, self._time.now_s
        withdrawal, rested_s = withdrawal_of(request, now_s), 0.0
        was_held = self._arrivals.withdraw(request)
        if not was_held and self._pipeline is not None:
            paired = [point.calibration for point in self._pipeline.points]
            if (gone := withdrawal.find(self._pipeline.calibrations)) is not None:
                withdrawal, age_s = replace(withdrawal, t_s=gone.t_s), now_s - gone.t_s
                if gone in paired:
                    rested_s = min((later.t_s for later in paired if later.t_s > gone.t_s), default=now_s) - gone.t_s
            if self._pipeline.withdraw(withdrawal):
                self._record(withdrawal)
        elif not was_held and reason == "withdrawn" and self._folder is not None:
            with suppress(InputError):  # A folder that cannot be written is not believed at the start.
                unix_s = self._hooks.clock.unix_s() - (age_s or 0.0)
                request_withdrawal(self._folder, WithdrawalRequest(sbp_mmhg, dbp_mmhg, unix_s))
        withdrawn = CuffWithdrawn(self._time.time_now(), sbp_mmhg, dbp_mmhg, age_s or 0.0, rested_s, reason)
        self._presenter.show_withdrawal(withdrawn)
        if reason == "withdrawn":
            self._notify(f"cuff reading {_shown(request)} withdrawn")

    def _obey_withdrawal_requests(self) -> None:
        if self._saver is None or self._pipeline is None:
            return
        clock = self._hooks.clock
        for left in self._saver.withdrawal_requests(self._time.elapsed_s):
            age_s = clock.unix_s() - left.unix_s if left.unix_s is not None and clock.is_set() else None
            request = Withdraw(left.sbp_mmhg, left.dbp_mmhg, age_s)
            if age_s is not None and (back_s := self._time.set_back_s):  # It may be that much older than its date says.
                same = [one for one in self._known_readings() if replace(one, age_s=age_s) == request]
                fitting = [one for one in same if -STALE_S <= (one.age_s or 0.0) - age_s <= back_s + CORRECTION_S]
                request = min(fitting, key=lambda one: one.age_s or 0.0, default=request)
            self._take_back(request, "withdrawn")

    @property
    def break_s(self) -> float | None:
        """How long ago the sensor was last on the wearer, if it has been in this run."""
        return None if self._worn_s is None else self._time.elapsed_s - self._worn_s

    def save(self, last: bool = False) -> None:
        """Write whatever is due or, with `last`, all that there is."""
        if self._saver is None:
            return
        if self._time.steps != self._clock_steps:
            self._clock_steps = self._time.steps
            self._saver.save_again()
        time, outdated = self._time, self._arrivals.are_held
        self._saver.update(self._pipeline, outdated, time.now_s, time.elapsed_s, self.break_s, last)

    def _report_store(self, failure: str | None) -> None:
        words = f"the calibration is not stored, so a restart will need another: {failure}"
        self._hooks.alarms.mirror([_STORE_ALARM], {_STORE_ALARM: words} if failure else {})


def _shown(cuff: Calibration | EnteredReading | Withdraw) -> str:
    """A cuff may give tenths, but the wearer knows a reading by the whole numbers that were shown."""
    return pressure_text(cuff.sbp_mmhg, cuff.dbp_mmhg)
