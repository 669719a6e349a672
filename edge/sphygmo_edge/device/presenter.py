"""What the wearer is shown: builds each view, and tells the display and the listeners."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from sphygmo_edge.calibration.interval import POSTURE
from sphygmo_edge.channels import Samples
from sphygmo_edge.checks import SENSOR_SILENT
from sphygmo_edge.console.view import WAVEFORM_S, Display, View
from sphygmo_edge.cuff.zero import SLACK_MMHG
from sphygmo_edge.device.hooks import AlarmChange, CuffWithdrawn, Event, Hooks
from sphygmo_edge.device.timekeeper import Timekeeper
from sphygmo_edge.pipeline import SecondResult
from sphygmo_edge.reading import Reading, Status

_NOTICE_S = 20
_LINK_S = 60
"""How long the QR code is shown at the start."""
_SHOWN_SWEEP_S = 120
_UNSURE = "this estimate is unsure: take a cuff reading"
_TILTED = "the arm has turned since the cuff reading, so the interval is wider: keep the sensor at the heart's height"
_UNSURE_S = 20
"""Doubt comes and goes from second to second, so the request for a cuff reading stays for this long."""


class Presenter:
    def __init__(self, view: View, display: Display, hooks: Hooks, timekeeper: Timekeeper) -> None:
        self._display, self._hooks, self._time = display, hooks, timekeeper
        self.view = replace(view, page=hooks.page, shows_page=bool(hooks.page and hooks.page.qr))
        self._link_until_s: float | None = _LINK_S
        self._waves: dict[str, deque[Samples]] = {}
        self._sweep: deque[Samples] = deque(maxlen=_SHOWN_SWEEP_S)
        self._noticed = (0.0, 0.0)
        """When the notice was given, by the readings' time and by the clock. It passes when either has moved on."""
        self._unsure_until_s = 0.0
        self._show()

    @property
    def t_s(self) -> float:
        return self.view.reading.t_s if self.view.reading else 0.0

    def tell(self, event: Event) -> None:
        for listener in self._hooks.listeners:
            listener(event)

    def change(self, **fields: Any) -> None:
        """Show the view with these fields, if that changes anything."""
        if any(getattr(self.view, name) != value for name, value in fields.items()):
            self._show(**fields)

    def notify(self, notice: str) -> None:
        if notice:
            self._noticed = (self.t_s, self._time.elapsed_s)
            self.change(notice=notice)

    def show_link(self, shown: bool) -> None:
        self._link_until_s = None
        self.change(shows_page=shown and self.view.page is not None)

    def show_withdrawal(self, withdrawn: CuffWithdrawn) -> None:
        self.tell(withdrawn)
        if withdrawn.rested_s:
            from_s = self._time.now_s - withdrawn.age_s
            self._show(withdrawn_span_s=(from_s, from_s + withdrawn.rested_s))

    def show_result(self, result: SecondResult, cuff_is_automatic: bool, **fields: Any) -> Reading:
        """Return the reading as it was shown, with its time and its alarms."""
        alarms = self._hear_alarms()
        reading = replace(result.reading, time=self._time.time_of(result.reading.t_s), alarms=tuple(alarms))
        if reading.t_s - self._noticed[0] >= _NOTICE_S:
            fields["notice"] = ""
        advice = self._advice(reading, result.cuff_problem, cuff_is_automatic)
        self.tell(reading)
        self._show(reading=reading, alarms=alarms, advice=advice, **self._charts(result), **fields)
        return reading

    def tick(self, stale: bool, **fields: Any) -> None:
        """Bring the view up to date between readings. No pressure stays on show once the sensor is `stale`."""
        if self._link_until_s is not None and self._time.elapsed_s >= self._link_until_s:
            self.show_link(False)
        if self._time.elapsed_s - self._noticed[1] >= _NOTICE_S:
            fields["notice"] = ""
        alarms, last = self._hear_alarms(), self.view.reading
        if stale and (last is None or last.status != Status.STALE or last.alarms != tuple(alarms)):
            reading = Reading(t_s=self.t_s, status=Status.STALE, alarms=tuple(alarms), time=self._time.time_now())
            reading = replace(reading, refused_by=SENSOR_SILENT.name)
            self._waves.clear()
            self._sweep.clear()
            self.tell(reading)
            fields |= {"reading": reading, "waveforms": {}, "sweep": ()}
            self._show(alarms=alarms, page=self._hooks.page, **fields)
        else:
            self.change(alarms=alarms, page=self._hooks.page, **fields)

    def _show(self, **fields: Any) -> None:
        self.view = replace(self.view, **fields)
        self._display.show(self.view)
        self.tell(self.view)

    def _hear_alarms(self) -> dict[str, str]:
        """The alarms in force. The caller must show them, since the listeners are told of each change here."""
        before, now = self.view.alarms, self._hooks.alarms.active
        for name in sorted(before.keys() ^ now.keys()):
            self.tell(AlarmChange(self._time.time_now(), name, (before | now)[name], active=name in now))
        return now

    def _advice(self, reading: Reading, problem: str | None, cuff_is_automatic: bool) -> str:
        if reading.wants_cuff and reading.status == Status.OK and not cuff_is_automatic:
            self._unsure_until_s = reading.t_s + _UNSURE_S
        elif reading.calibration_age_s is None or reading.calibration_age_s < _UNSURE_S:
            self._unsure_until_s = 0.0
        if problem or reading.t_s < self._unsure_until_s:
            return problem or _UNSURE
        return _TILTED if reading.widened_by == POSTURE else ""

    def _charts(self, result: SecondResult) -> dict[str, Any]:
        reading, second = result.reading, result.second
        newest = {signal.value: trace.wave_q31 for signal, trace in second.traces.items()}
        if result.pressure_wave_q31 is not None:
            newest["pressure"] = result.pressure_wave_q31
        for name, wave in newest.items():
            if name not in self._waves:
                self._waves[name] = deque([np.zeros_like(wave)] * WAVEFORM_S, maxlen=WAVEFORM_S)
            self._waves[name].append(wave)
        if second.cuff is not None and reading.cuff_mmhg is not None:
            if reading.cuff_mmhg > SLACK_MMHG:
                self._sweep.append(second.cuff)
            else:
                self._sweep.clear()
        return {"waveforms": {name: tuple(self._waves[name]) for name in newest}, "sweep": tuple(self._sweep)}
