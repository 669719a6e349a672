"""The lines of the full-screen console. The charts take whatever room the numbers and the messages leave."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, RATE_HZ
from sphygmo_edge.console.charts import PLAIN, REVERSED, Floats, large_text, line_chart, qr_lines
from sphygmo_edge.console.keyboard import WITHDRAW_KEY
from sphygmo_edge.console.view import (
    SIMULATION_WORDS,
    STATUS_WORDS,
    WAVEFORM_S,
    PageLink,
    View,
    clock_text,
    duration_text,
    interval_text,
    interval_words,
    number_text,
    pressure_text,
    printable,
)
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.signals.activity import describe_activity

Trend = Sequence[tuple[float | None, float | None]]
"""SBP and DBP of each reading."""
LEAST_COLUMNS, LEAST_ROWS = 80, 24
TREND_READINGS = 3600
_LABEL_COLUMNS = 5
_MESSAGE_ROWS = 2
_LEAST_CHART_ROWS = 3
_SWEEP_SAMPLES = 50 * RATE_HZ
_TREND_SPANS_S = (120, 300, 900, TREND_READINGS)
_WAVE_TITLES = {"ppg": "PPG", "ecg": "ECG", "pressure": "Pressure waveform from the network"}
_SWEEP_WORDS = {"sweeping": "keep still", "stuck": "take the cuff off"}
_NO_READING = Reading(t_s=0, status=Status.WARMING_UP)


@dataclass(frozen=True)
class Layout:
    columns: int
    rows: int
    unicode: bool

    @property
    def _width(self) -> int:
        """The last column stays empty, because writing there makes some terminals wrap."""
        return max(self.columns - 1, 1)

    def lines(self, view: View, trend: Trend) -> list[str]:
        """One line for each row. Alarms come first, so that nothing can push them off the screen."""
        alarms = [
            f"{REVERSED}{line:<{self._width}}{PLAIN}"
            for words in view.alarms.values()
            for line in self._wrap(f"ALARM: {words}")
        ]
        if self.columns < LEAST_COLUMNS or self.rows < LEAST_ROWS:
            return _fill([*alarms, *self._too_small(view)], self.rows)
        source = "SIMULATED PATIENT" if view.true_mmhg else view.source
        top = [self._spread(f"Sphygmo  {view.model}  {source}", "not a medical device"), *alarms]
        top += [SIMULATION_WORDS] if view.true_mmhg else []
        if view.shows_page and view.page is not None and not view.sweep:
            top += self._wrap(_summary(view))
            return [*_fill(top + self._page(view.page, self.rows - len(top) - 1), self.rows - 1), self._keys(view)]
        top += self._numbers(view)
        messages = self._messages(view)
        messages = [""] * (_MESSAGE_ROWS - len(messages)) + messages
        room = max(self.rows - len(top) - len(messages) - 1, 0)
        upper_rows = (room + 1) // 2
        charts = _fill((self._sweep if view.sweep else self._waveforms)(view, upper_rows), upper_rows)
        charts += _fill(self._trend(trend, room - upper_rows), room - upper_rows)
        return [*_fill([*top, *charts, *messages], self.rows - 1), self._keys(view)]

    def _wrap(self, text: str) -> list[str]:
        return textwrap.wrap(printable(text), self._width, break_on_hyphens=False) if text else []

    def _spread(self, left: str, right: str) -> str:
        room = self._width - len(right)
        return f"{printable(left)[: room - bool(right)]:<{room}}{right}".rstrip()

    def _rule(self, title: str) -> str:
        dash = "─" if self.unicode else "-"
        return f"{dash * 2} {title} ".ljust(self._width, dash)

    def _too_small(self, view: View) -> list[str]:
        size = f"This terminal is too small: it is {self.columns}x{self.rows}, and the charts need 80x24."
        simulation = SIMULATION_WORDS if view.true_mmhg else ""
        words = [*self._wrap(_summary(view)), *self._wrap(size), *self._wrap(simulation)]
        return [*words, *self._messages(view), *self._wrap(_key_words(view))]

    def _messages(self, view: View) -> list[str]:
        if view.typing is not None:
            prompt = f"Cuff reading, as 120/80, then Enter: {view.typing}_"
            if view.typing.startswith(WITHDRAW_KEY):
                prompt = f"Enter withdraws the last cuff reading; or name one, as 120/80: {view.typing[1:]}_"
            elif not view.advice:
                return [*self._wrap("Keep the sensor at the height of your heart."), *self._wrap(prompt)]
            return [*self._wrap(view.advice), *self._wrap(prompt)]
        link = f"the page is at {view.page.url}" if view.page is not None and not view.page.qr else ""
        return [*self._wrap(view.advice), *self._wrap(view.notice or link)]

    def _keys(self, view: View) -> str:
        return self._spread(_key_words(view), f"lost {view.link.lost_samples}  bad frames {view.link.bad_frames}")

    def _page(self, page: PageLink, rows: int) -> list[str]:
        link = self._wrap(page.url)
        code = qr_lines(page.qr) if page.qr and self.unicode else []
        if code and len(code) + len(link) <= rows:
            return [*code, *link]
        why_not = "a larger terminal" if code else "a terminal that shows Unicode"
        return ["", "Open this link on a phone" + (f" (its QR code needs {why_not}):" if page.qr else ":"), *link]

    def _numbers(self, view: View) -> list[str]:
        reading = view.reading or _NO_READING
        pressure = pressure_text(reading.sbp_mmhg, reading.dbp_mmhg)
        large = large_text(pressure) if self.unicode else ["", f"   {' '.join(pressure)}", ""]
        age_s = reading.calibration_age_s
        category = "" if reading.sbp_mmhg is None else reading.category or "no clear category"
        beside = [
            f"{f'SBP/DBP {pressure} mmHg':<24}{category}",
            f"{f'MAP     {number_text(reading.map_mmhg)} mmHg':<24}"
            + (f"true value {pressure_text(*view.true_mmhg)}" if view.true_mmhg else ""),
            f"{f'Pulse   {number_text(reading.pulse_bpm)} /min':<24}"
            + ("not calibrated" if age_s is None else f"calibrated {duration_text(age_s)} ago"),
        ]
        heading = [clock_text(reading.t_s)]
        if reading.activity_g is not None:
            heading.append(f"activity: {describe_activity(reading.activity_g)}")
        if reading.irregular:
            heading.append("irregular rhythm")
        if view.cuff_state == "halted":
            heading.append("cuff halted: press m")
        elif view.cuff_waits_for_stillness:
            heading.append("keep still for the cuff")
        elif view.cuff_due_in_s is not None:
            heading.append(f"next sweep in {duration_text(view.cuff_due_in_s)}")
        return [
            self._rule("   ".join(heading)),
            *(f" {digits:<29}{words}".rstrip() for digits, words in zip(large, beside, strict=True)),
            self._spread(f" Signal: {_signal_words(view)}", interval_words(reading)),
        ]

    def _sweep(self, view: View, rows: int) -> list[str]:
        cuff_mmhg = np.concatenate(view.sweep) / CUFF_COUNTS_PER_MMHG
        padded_mmhg = np.pad(cuff_mmhg, (0, max(_SWEEP_SAMPLES - len(cuff_mmhg), 0)), constant_values=np.nan)
        now_mmhg = number_text(view.reading.cuff_mmhg if view.reading else None)
        title = self._rule(f"Cuff sweep: {now_mmhg} mmHg, {_SWEEP_WORDS.get(view.cuff_state, 'emptying')}")
        return [title, *self._labelled_chart([padded_mmhg], 0, 20 * math.ceil(cuff_mmhg.max() / 20), rows - 1)]

    def _labelled_chart(self, series: Sequence[Floats], low_mmhg: int, high_mmhg: int, rows: int) -> list[str]:
        if rows < _LEAST_CHART_ROWS:
            return []
        chart = line_chart(series, low_mmhg, high_mmhg, self._width - _LABEL_COLUMNS, rows, self.unicode)
        middle = rows // 2
        middle_mmhg = high_mmhg - (high_mmhg - low_mmhg) * (middle + 0.5) / rows
        labels = {0: high_mmhg, middle: 5 * round(middle_mmhg / 5)}
        labels[rows - 1] = low_mmhg
        return [f"{labels.get(i, ''):>{_LABEL_COLUMNS - 1}} {row}".rstrip() for i, row in enumerate(chart)]

    def _waveforms(self, view: View, rows: int) -> list[str]:
        """The sensor's signals or, for a model that makes a pressure waveform, the first of them and that waveform."""
        measuring = view.reading is not None and view.reading.status == Status.OK
        sensed = [name for name in ("ppg", "ecg") if name in view.waveforms]
        names = [*sensed[:1], "pressure"] if measuring and "pressure" in view.waveforms else sensed
        names = names[: rows // _LEAST_CHART_ROWS]
        lines = []
        for i, name in enumerate(names):
            wave = np.concatenate(view.waveforms[name], dtype=np.float64)
            height = (rows + len(names) - 1 - i) // len(names) - 1
            chart = line_chart([wave], wave.min(), wave.max(), self._width - _LABEL_COLUMNS, height, self.unicode)
            lines.append(self._rule(f"{_WAVE_TITLES[name]}, {WAVEFORM_S} s"))
            lines += [(" " * _LABEL_COLUMNS + row).rstrip() for row in chart]
        return lines

    def _trend(self, trend: Trend, rows: int) -> list[str]:
        span_s = next(span_s for span_s in _TREND_SPANS_S if span_s >= len(trend))
        title = self._rule(f"SBP and DBP, {span_s // 60} min")
        pressures_mmhg = np.full((span_s, 2), np.nan)
        pressures_mmhg[: len(trend)] = np.array(trend, np.float64).reshape(-1, 2)
        if np.isnan(pressures_mmhg).all():
            return [title]
        low_mmhg = 10 * math.floor(np.nanmin(pressures_mmhg) / 10)
        high_mmhg = 10 * math.ceil(np.nanmax(pressures_mmhg) / 10)
        return [title, *self._labelled_chart(list(pressures_mmhg.T), low_mmhg, high_mmhg, rows - 1)]


def _fill(lines: list[str], rows: int) -> list[str]:
    return (lines + [""] * rows)[:rows]


def _signal_words(view: View) -> str:
    if "sensor_problem" in view.alarms:
        return "the sensor cannot be used: see the alarm"
    return STATUS_WORDS[view.reading.status] if view.reading else "waiting for the sensor"


def _summary(view: View) -> str:
    """The reading in one line, for when there is no room for more."""
    reading = view.reading or _NO_READING
    interval = interval_text(reading) or interval_words(reading)
    pressure = f"{pressure_text(reading.sbp_mmhg, reading.dbp_mmhg)} mmHg{interval and f' ({interval})'}"
    return f"{pressure}, pulse {number_text(reading.pulse_bpm)}; signal: {_signal_words(view)}"


def _key_words(view: View) -> str:
    keys = ["m measure", "s stop"] if view.has_cuff else []
    if view.page is None:
        return "  ".join([*keys, "c type a reading", "x withdraw one", "q quit"])
    return "  ".join([*keys, "c calibrate", "x withdraw", "w charts" if view.shows_page else "w link", "q quit"])
