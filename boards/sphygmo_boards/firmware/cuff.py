"""The pump and the valve: pump up, let down in steps, let go.

The valve must be normally open, so that it opens when power or the program is lost. Steps need no
proportional valve and no tuning.
"""

from time import ticks_diff, ticks_ms

from machine import WDT, Pin
from safety import HIGHEST_TOP_MMHG, Guard

_IDLE, _PUMPING, _HOLDING, _STEPPING = range(4)
_HOLD_MS = 2200
"""Long enough for two beats."""
_BOTTOM_MMHG = 35
_WATCHDOG_MS = 400
"""In this time a pump that is left running adds about 10 mmHg."""


class Cuff:
    def __init__(self, pump: Pin, valve: Pin, guard: Guard) -> None:
        self._pump, self._valve, self._guard = pump, valve, guard
        self._watchdog: WDT | None = None
        self._target_mmhg = self._step_mmhg = 0.0
        self.release()

    def release(self) -> None:
        self._enter(_IDLE)

    def start(self, top_mmhg: int, rate_mmhg_per_s: float) -> None:
        if self._state != _IDLE or not self._guard.allow_start():
            return
        # A watchdog cannot be stopped. Starting it only now leaves a fresh hub open to mpremote.
        self._watchdog = self._watchdog or WDT(timeout=_WATCHDOG_MS)
        self._target_mmhg = min(top_mmhg, HIGHEST_TOP_MMHG)
        self._step_mmhg = min(max(rate_mmhg_per_s, 2), 6) * _HOLD_MS / 1000
        self._enter(_PUMPING)

    def tick(self, pressure_mmhg: float | None) -> None:
        if pressure_mmhg is not None:
            self._guard.note_pressure(pressure_mmhg)
        if self._state != _IDLE and self._guard.must_release(self._state == _PUMPING):
            self.release()
        if self._watchdog is not None:
            self._watchdog.feed()
        if pressure_mmhg is None:
            return
        if self._state == _PUMPING and pressure_mmhg >= self._target_mmhg:
            self._enter(_HOLDING)
        elif self._state == _HOLDING and ticks_diff(ticks_ms(), self._since_ms) >= _HOLD_MS:
            self._target_mmhg -= self._step_mmhg
            self._enter(_STEPPING if self._target_mmhg >= _BOTTOM_MMHG else _IDLE)
        elif self._state == _STEPPING and pressure_mmhg <= self._target_mmhg:
            self._enter(_HOLDING)

    def _enter(self, state: int) -> None:
        self._pump.value(state == _PUMPING)
        self._valve.value(state in (_PUMPING, _HOLDING))
        self._state, self._since_ms = state, ticks_ms()
