"""The one place that tells the hub to fill or to release the cuff, and that watches whether it does.

The hub enforces the cuff's limits by itself, whatever it is told. This is the second line of defence, and the one
that can tell the wearer. docs/hub.md describes the alarms.
"""

import math
from collections import deque
from collections.abc import Callable
from enum import StrEnum

from sphygmo_edge.console.view import duration_text
from sphygmo_edge.cuff.sweep_detector import disturbs_sweep
from sphygmo_edge.cuff.zero import SLACK_MMHG
from sphygmo_edge.cuff_result import Cause, CuffResult
from sphygmo_edge.device.cuff_plan import ClockPair, CuffPlan
from sphygmo_edge.reading import Reading
from sphygmo_edge.sensors.hub.cuff_status import REASON_WORDS, CuffActivity, CuffStatus, Reason
from sphygmo_edge.sensors.hub.messages import Command, ReleaseCuff, StartSweep

CUFF_ALARMS = ("cuff_stuck", "cuff_unseen", "cuff_below_range", "cuff_offset", "cuff_fault")
"""The most urgent comes first."""

REST_S = 32
"""The cuff must be slack for 30 s between sweeps; two more cover the rounding to whole seconds."""
FILL_S = 10
"""A hub that has not filled the cuff in this time, and does not say that it is pumping, has ignored the request."""
EMPTY_S = 15
"""A released cuff must be slack within this time."""
LONGEST_SWEEP_S = 165
UNSEEN_S = 5
"""A sweep is ended when its pressure has been unknown for this long."""
OVER_PRESSURE_MMHG = 290
STALL_S, STALL_MMHG = 10, 6
"""A sweep is ended when its pressure moves less than this in this time. A working one falls about 40 mmHg."""
STILL_S = 8
"""A sweep starts only once the wearer has been still for this long."""
_MAX_IGNORED = 3
_WHOLE_SWEEP_S = 25
"""The lowest sweep takes 30 s. A shorter one was cut off, and does not show that its top was too low."""
_TRAPPED_AIR_MMHG = (60, 400)
"""A level pressure outside this range, in a cuff that we did not fill, is more likely the sensor's error."""
_RATE_MMHG_PER_S = 4.0
_AT_REST = (CuffActivity.READY, CuffActivity.RESTING)
_NO_FAULT = (Reason.NONE, Reason.FINISHED, Reason.ASKED, Reason.NOT_RESTED, Reason.HOST_LOST)


class CuffState(StrEnum):
    IDLE = "idle"
    """The cuff is slack, and the arm has rested."""
    ASKED = "asked"
    """The hub has been asked for a sweep, and the cuff is still slack."""
    SWEEPING = "sweeping"
    RELEASING = "releasing"
    """The valve should be open, and the cuff has not yet been seen slack."""
    RESTING = "resting"
    STUCK = "stuck"
    """The cuff has not emptied in time."""
    HALTED = "halted"
    """The cuff is slack after a fault, or a pressure too low to read. Only a request starts another sweep."""
    QUIT = "quit"


_MEASURING = (CuffState.ASKED, CuffState.SWEEPING)
_EMPTYING = (CuffState.RELEASING, CuffState.STUCK)
_SLACK = (CuffState.IDLE, CuffState.RESTING, CuffState.HALTED)


class CuffController:
    def __init__(
        self, every_s: float, send: Callable[[Command], None], notify: Callable[[str], None], clock: Callable[[], float]
    ) -> None:
        """`clock` gives seconds that never step, and that go on while the computer sleeps."""
        self._plan, self._send, self._notify, self._clock = CuffPlan(every_s), send, notify, clock
        self.state = CuffState.IDLE
        self._reading_at = ClockPair(0, clock())
        self._entered_s = self._seen_s = 0.0
        """When the state was entered, and when the pressure was last known. All times are the samples'."""
        self._busy_s = self._released_s = self._moved_s = -math.inf
        """When the rest began or was last disturbed, a release was last repeated, and the wearer last moved."""
        self._recent_mmhg: deque[float] = deque(maxlen=STALL_S + 1)
        self._hub: CuffStatus | None = None
        self._asked_s: float | None = None
        """When the sweep under way was asked for. It is `None` for a squeeze that we did not ask for."""
        self._cut_short = self._halted = self._told_of_rest = self._told_to_be_still = self._doubted = False
        self._fault = self._fault_alarm = ""
        """The words and the alarm of what has halted the cuff. A cuff that was stuck is halted without any."""
        self._ignored = 0
        """How many requests in a row have left the cuff slack."""

    @property
    def alarms(self) -> dict[str, str]:
        """The alarms that hold now, each with a sentence for the wearer."""
        alarms, mmhg = {}, self._recent_mmhg[-1] if self._recent_mmhg else 0
        if self.state == CuffState.STUCK:
            alarms["cuff_stuck"] = "the cuff does not empty: take it off now"
        elif self.state == CuffState.RELEASING and self._now_s - max(self._seen_s, self._entered_s) >= UNSEEN_S:
            alarms["cuff_unseen"] = "the cuff's pressure was lost in mid-sweep: take the cuff off if it is tight"
        never_filled = self._asked_s is None and self._is_level()
        if mmhg < -SLACK_MMHG or (never_filled and not _TRAPPED_AIR_MMHG[0] <= mmhg <= _TRAPPED_AIR_MMHG[1]):
            alarms["cuff_offset"] = f"the cuff's sensor reads {mmhg:.0f} mmHg at rest, too far off to zero: check it"
        if self._fault:
            alarms[self._fault_alarm] = f"{self._fault} (the cuff waits until you press m on the console)"
        elif self.state in _SLACK and self._hub is not None and self._hub.activity == CuffActivity.UNFIT:
            name = "cuff_offset" if self._hub.reason in (Reason.NOT_SLACK, Reason.OFFSET) else "cuff_fault"
            alarms[name] = f"the hub will not fill the cuff: {REASON_WORDS[self._hub.reason]}"
        return alarms

    @property
    def due_in_s(self) -> int | None:
        """The time until the next sweep. It is `None` during one, and if only a request will bring one."""
        due_s = self._plan.due_in_s(self._now, self._doubted)
        if due_s is None or self.state not in (CuffState.IDLE, CuffState.RESTING):
            return None
        return math.ceil(max(due_s, self._busy_s + REST_S - self._now_s, self._hub.rest_s if self._hub else 0))

    @property
    def waits_for_stillness(self) -> bool:
        """Whether a sweep is due, and only the wearer's movement holds it up."""
        return self.due_in_s == 0 and self._has_moved

    @property
    def halt_reason(self) -> str:
        """Why no sweep starts until the wearer asks for one, or "" if the cuff is not halted."""
        return self._fault or ("the cuff did not empty in time" if self._halted else "")

    def request(self) -> None:
        """The wearer asks for a sweep. This lifts a halt, but not while the cuff is stuck."""
        if self.state in (*_MEASURING, CuffState.STUCK, CuffState.QUIT):
            self._notify("the cuff is measuring" if self.state in _MEASURING else "the cuff cannot measure now")
            return
        self._halted, self._fault = False, ""
        self._plan.request(self._now)
        self._notify("the cuff will measure as soon as it has rested and you are still")

    def note_calibration(self, age_s: float) -> None:
        """A cuff reading of this age came from elsewhere. The next automatic sweep is one interval after it."""
        self._plan.note_calibration(self._now, age_s)

    def stop(self) -> None:
        """Release the cuff now. No automatic sweep follows for a whole interval."""
        self._send(ReleaseCuff())
        self._plan.stop(self._now)
        if self.state in _MEASURING:
            self._enter(CuffState.RELEASING)
            self._notify("stopping the cuff")
        elif (due_s := self.due_in_s) is not None:
            self._notify(f"the next sweep is put off, and is due in {duration_text(due_s)}")

    def quit(self) -> None:
        """Release the cuff, and never fill it again."""
        self._send(ReleaseCuff())
        self._enter(CuffState.QUIT)

    def observe(self, reading: Reading, hub: CuffStatus | None = None) -> None:
        """Take each reading, and the hub's newest status if its firmware sends one."""
        self._reading_at = ClockPair(reading.t_s, self._clock())
        self._doubted = reading.wants_cuff
        self._hear(hub)
        if disturbs_sweep(reading.activity_g):
            self._moved_s = reading.t_s
            if self.state in _MEASURING:
                self._release("stopping the cuff, because you moved")
        if reading.cuff_mmhg is not None:
            self._seen_s = reading.t_s
            self._recent_mmhg.append(reading.cuff_mmhg)
            if reading.cuff_mmhg > SLACK_MMHG:
                self._watch_squeeze(reading.cuff_mmhg)
            else:
                self._watch_slack(reading)
        self.tick()

    def tick(self) -> None:
        """Act on time passing. Call it at least once a second, above all while no readings come."""
        if self.state in _MEASURING and self._now_s - self._seen_s >= UNSEEN_S:
            self._release("stopping the cuff, because its pressure is unknown")
        if self.state in _EMPTYING and self._now_s != self._released_s:
            self._released_s = self._now_s
            self._send(ReleaseCuff())  # It is sent every second, since a command can be lost on the wire.

    @property
    def _now(self) -> ClockPair:
        """The whole seconds since the last reading are added to the samples' time, so that a silence counts."""
        wall_s = self._clock()
        return ClockPair(self._reading_at.samples_s + int(wall_s - self._reading_at.wall_s), wall_s)

    @property
    def _now_s(self) -> float:
        return self._now.samples_s

    @property
    def _has_moved(self) -> bool:
        return self._now_s - self._moved_s < STILL_S

    def _enter(self, state: CuffState) -> None:
        self.state, self._entered_s = state, self._now_s

    def _release(self, notice: str) -> None:
        self._cut_short = True
        self._enter(CuffState.RELEASING)
        self._notify(notice)

    def _halt(self, fault: str, alarm: str = "cuff_fault") -> None:
        self._halted, self._fault, self._fault_alarm = True, fault, alarm

    def _is_level(self) -> bool:
        recent = self._recent_mmhg
        return len(recent) > STALL_S and min(recent) > SLACK_MMHG and max(recent) - min(recent) < STALL_MMHG

    def _hear(self, hub: CuffStatus | None) -> None:
        """A hub remembers why it last let go, so a fault still latches after this program has been restarted."""
        before, self._hub = self._hub, hub
        if hub is None or (hub.answers == before.answers if before else hub.activity not in _AT_REST):
            return
        words = f"the hub stopped the cuff: {REASON_WORDS[hub.reason]}"
        if hub.reason not in _NO_FAULT:
            self._halt(words)
        if before is None or self.state not in _MEASURING:
            return
        if hub.reason == Reason.FINISHED:
            self._enter(CuffState.RELEASING)
        else:
            self._release(words)

    def _watch_squeeze(self, mmhg: float) -> None:
        """A squeeze that we did not ask for is watched as a sweep. After a stop or a fault, it is released."""
        self._busy_s, self._ignored = self._now_s, 0
        if self.state in (*_SLACK, CuffState.ASKED):
            self._enter(CuffState.RELEASING if self._halted or self._plan.stopped else CuffState.SWEEPING)
        overdue = self._now_s - self._entered_s >= EMPTY_S or mmhg >= OVER_PRESSURE_MMHG
        if self.state == CuffState.RELEASING and overdue:
            self._halted = True
            self._enter(CuffState.STUCK)
        elif self.state != CuffState.SWEEPING:
            return
        elif mmhg >= OVER_PRESSURE_MMHG:
            self._halt(f"the cuff reached {mmhg:.0f} mmHg, which is too high")
            self._release(self._fault)
        elif self._is_level() or self._now_s - self._entered_s >= LONGEST_SWEEP_S:
            self._release("stopping the cuff, because its pressure was not coming down")

    def _watch_slack(self, reading: Reading) -> None:
        """Settle the sweep that has just ended, if any, and then start the next if it is due."""
        if self.state == CuffState.QUIT:
            return
        if self.state == CuffState.ASKED:
            pumping = self._hub is not None and self._hub.activity == CuffActivity.PUMPING
            if self._now_s - self._entered_s < (LONGEST_SWEEP_S if pumping else FILL_S):
                return
            self._note_no_fill()
        elif reading.cuff is not None:
            self._note_result(reading.cuff)
        elif self.state not in _SLACK:
            if self._now_s - self._busy_s < 2:
                return  # A sweep's result comes with the first second that is slack throughout, which is the next.
            if self._asked_s is not None:
                self._plan.note_failure(self._now)
        if self.state not in _SLACK:
            self._busy_s, self._asked_s = self._now_s, None
            if self._halted and not self._fault:
                self._notify("the cuff is slack again; it will not fill until you press m on the console")
            elif self._plan.stopped and (reading.cuff is None or reading.cuff.sbp_mmhg is None):
                self._notify("the cuff is stopped")
        rested = self._now_s - self._busy_s >= REST_S
        self.state = CuffState.HALTED if self._halted else CuffState.IDLE if rested else CuffState.RESTING
        if self.state == CuffState.IDLE and self._plan.due_in_s(self._now, self._doubted) == 0:
            self._start_sweep()

    def _note_no_fill(self) -> None:
        """Firmware that sends no status ignores a request for 30 s after a reset, so the first is no fault."""
        self._plan.note_failure(self._now)
        self._ignored += 1
        if self._ignored < _MAX_IGNORED:
            self._notify("the cuff did not fill; the hub may be resting after a reset, and will be asked again")
        else:
            self._halt("the cuff did not fill: is there a leak, or a loose hose?")

    def _note_result(self, result: CuffResult) -> None:
        if result.sbp_mmhg is not None and result.dbp_mmhg is not None:
            self._plan.note_success(result.sbp_mmhg)
            if self._asked_s is None:
                self._plan.note_calibration(self._now, 0)
            self._notify(f"cuff: {result.sbp_mmhg:.0f}/{result.dbp_mmhg:.0f} mmHg, now the calibration")
            return
        if not self._plan.stopped and not self._cut_short:
            self._notify(f"cuff refused: {result.reason}")
        if self._asked_s is not None:
            whole = not self._cut_short and self._now_s - self._asked_s >= _WHOLE_SWEEP_S
            self._plan.note_failure(self._now, too_low=whole and result.status == Cause.BELOW_SYSTOLE)
            if whole and result.status == Cause.BELOW_RANGE:
                self._plan.note_below_range()
                self._halt("the pressure is below what the sweep can read: check it another way", "cuff_below_range")

    def _start_sweep(self) -> None:
        if self._hub is not None and self._hub.activity == CuffActivity.RESTING and not self._told_of_rest:
            self._told_of_rest = True
            self._notify(f"the hub is resting the arm; the cuff will measure in {self._hub.rest_s} s")
        if self.waits_for_stillness and not self._told_to_be_still:
            self._told_to_be_still = True
            self._notify("the cuff will measure once you are still")
        hub_is_ready = self._hub is None or self._hub.activity == CuffActivity.READY
        if self.alarms or self._has_moved or not hub_is_ready:
            return
        self._plan.note_start(self._now)
        self._asked_s, self._cut_short = self._now_s, False
        self._told_of_rest = self._told_to_be_still = False
        self._enter(CuffState.ASKED)
        self._send(StartSweep(self._plan.top_mmhg, _RATE_MMHG_PER_S))
