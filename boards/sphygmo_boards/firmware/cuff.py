"""The pump and the valve: pump the cuff up, let it down in steps, and let it go.

The valve must be normally open, so that it opens when power or the program is lost. Going down in steps needs
only a valve that is open or shut, and no tuning.
"""

import safety
from machine import WDT, Pin

# What the hub tells the host that it is doing. These numbers go on the wire.
READY, RESTING, PUMPING, MEASURING, UNFIT = range(5)

_IDLE, _PUMPING, _HOLDING, _STEPPING = range(4)
_HOLD_MS = 2200
"""Long enough for two beats."""
_LONGEST_STEP_MS = 6000
_BOTTOM_MMHG = 35
_WATCHDOG_MS = 400
"""In this time a pump that is left running adds about 10 mmHg."""
_REPL_WATCHDOGS_MS = (3_600_000, 8000)
"""An ESP32 accepts the first. A Pico accepts little more than the second."""


class Cuff:
    def __init__(self, pump: Pin, valve: Pin) -> None:
        self._pump, self._valve = pump, valve
        self._guard = safety.Guard()
        self._watchdog: WDT | None = None
        self._waiting: tuple[int, float] | None = None
        self._target_mmhg = self._step_mmhg = 0.0
        self._reason, self._answers = safety.NONE, 0
        self._enter(_IDLE)

    @property
    def is_sweeping(self) -> bool:
        return self._state != _IDLE

    def status(self) -> tuple[int, int, int, int]:
        """What it is doing, why it last refused or released, how often it has done so, and the seconds of rest left."""
        reason, refusal = self._reason, self._guard.refusal()
        if self._state != _IDLE:
            activity = PUMPING if self._state == _PUMPING else MEASURING
        elif refusal in (safety.NONE, safety.NOT_RESTED):
            activity = RESTING if refusal else READY
        else:
            activity, reason = UNFIT, refusal
        return activity, reason, self._answers, self._guard.rest_s

    def note_host(self) -> None:
        self._guard.note_host()

    def release(self, reason: int = safety.ASKED) -> None:
        """Stop the pump, open the valve, and forget any request that waits."""
        if self._state != _IDLE:
            self._answer(reason)
        self._waiting = None
        self._enter(_IDLE)

    def start(self, top_mmhg: int, rate_mmhg_per_s: float) -> None:
        """A request during the rest waits for its end, because version 0.1.0 of the host cannot be told to wait."""
        if self._state != _IDLE:
            return
        refusal = self._guard.refusal()
        self._waiting = (top_mmhg, rate_mmhg_per_s) if refusal == safety.NOT_RESTED else None
        if refusal:
            self._answer(refusal)
            return
        # A watchdog cannot be stopped. Starting it only now leaves a fresh hub open to mpremote.
        self._watchdog = self._watchdog or WDT(timeout=_WATCHDOG_MS)
        self._target_mmhg = min(top_mmhg, safety.HIGHEST_TOP_MMHG)
        self._step_mmhg = min(max(rate_mmhg_per_s, 2), 6) * _HOLD_MS / 1000
        self._guard.begin_sweep()
        self._enter(_PUMPING)

    def tick(self, elapsed_ms: int, sensed_mmhg: float | None) -> None:
        """Take each of the sensor's answers, or `None` if it gave none, with the time since the last."""
        self._guard.advance(elapsed_ms, sensed_mmhg, self._state != _IDLE)
        self._state_ms += elapsed_ms
        if self._state != _IDLE:
            self._sweep()
        elif self._guard.host_is_lost:
            self._waiting = None
        elif self._waiting is not None and self._guard.refusal() != safety.NOT_RESTED:
            self.start(*self._waiting)
        if self._watchdog is not None:
            self._watchdog.feed()

    def hand_over_to_repl(self) -> None:
        """Let the cuff go, and slow the watchdog as far as the board allows, since nothing will feed it."""
        self.release()
        for timeout_ms in _REPL_WATCHDOGS_MS if self._watchdog else ():
            try:
                WDT(timeout=timeout_ms)
                return
            except ValueError:
                pass

    def _sweep(self) -> None:
        mmhg, reason = self._guard.pressure_mmhg, self._guard.reason_to_release(self._state == _PUMPING)
        if reason:
            self.release(reason)
        elif self._state == _PUMPING:
            if mmhg >= self._target_mmhg:
                self._enter(_HOLDING)
        elif self._state == _STEPPING:
            if mmhg <= self._target_mmhg:
                self._enter(_HOLDING)
            elif self._state_ms >= _LONGEST_STEP_MS:
                self.release(safety.NO_FALL)
        elif self._state_ms >= _HOLD_MS:
            self._target_mmhg -= self._step_mmhg
            if self._target_mmhg < _BOTTOM_MMHG:
                self.release(safety.FINISHED)
            else:
                self._enter(_STEPPING)

    def _answer(self, reason: int) -> None:
        self._reason, self._answers = reason, (self._answers + 1) % 256

    def _enter(self, state: int) -> None:
        self._pump.value(state == _PUMPING)
        self._valve.value(state in (_PUMPING, _HOLDING))
        self._state, self._state_ms = state, 0
