"""The console's 24 lines of 79 columns. The 80th stays empty, because writing there wraps some terminals."""

import math
from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, RATE_HZ
from sphygmo_edge.console.charts import Floats, large_text, line_chart
from sphygmo_edge.console.view import STATUS_WORDS, WAVEFORM_S, View, clock_text, number_text, pressure_text
from sphygmo_edge.reading import Reading, Status

Trend = Sequence[tuple[float | None, float | None]]
"""SBP and DBP of each reading."""
WIDTH, HEIGHT = 79, 24
TREND_READINGS = 3600
_MARGIN = 5
_CHART_WIDTH, _CHART_HEIGHT = WIDTH - _MARGIN, 7
_SWEEP_SAMPLES = 50 * RATE_HZ
_TREND_SPANS_S = (120, 300, 900, TREND_READINGS)
_WAVE_TITLES = {"ppg": "PPG", "ecg": "ECG", "pressure": "Pressure waveform from the network"}


def lay_out(view: View, trend: Trend, unicode: bool) -> list[str]:
    source = "SIMULATED PATIENT" if view.true_mmhg else view.source
    lines = [
        _spread(f"Sphygmo  {view.model}  {source}", "not a medical device"),
        *_numbers(view, unicode),
        *(_sweep(view, unicode) if view.sweep else _waveforms(view, unicode)),
        *_trend(trend, unicode),
        f"Cuff reading, as 120/80, then Enter: {view.typing}_" if view.typing is not None else view.notice,
        _spread(
            f"{'m measure  s stop  ' * view.has_cuff}c type a reading  q quit",
            f"lost {view.link.lost_samples}  bad frames {view.link.bad_frames}",
        ),
    ]
    return [line[:WIDTH].rstrip() for line in lines]


def _spread(left: str, right: str) -> str:
    return f"{left[: WIDTH - len(right) - 1]:<{WIDTH - len(right)}}{right}"


def _rule(title: str, unicode: bool) -> str:
    dash = "─" if unicode else "-"
    return f"{dash * 2} {title} ".ljust(WIDTH, dash)


def _numbers(view: View, unicode: bool) -> list[str]:
    reading = view.reading or Reading(t_s=0, status=Status.WARMING_UP)
    pressure = pressure_text(reading.sbp_mmhg, reading.dbp_mmhg)
    large = large_text(pressure) if unicode else ["", f"   {' '.join(pressure)}", ""]
    age_s = reading.calibration_age_s
    beside = [
        f"{f'SBP/DBP {pressure} mmHg':<24}{reading.category or ''}",
        f"{f'MAP     {number_text(reading.map_mmhg)} mmHg':<24}"
        + (f"true value {pressure_text(*view.true_mmhg)}" if view.true_mmhg else ""),
        f"{f'Pulse   {number_text(reading.pulse_bpm)} /min':<24}"
        + ("not calibrated" if age_s is None else f"calibrated {clock_text(age_s)} ago"),
    ]
    signal = STATUS_WORDS[reading.status] if view.reading else "waiting for the sensor"
    return [
        _rule(clock_text(reading.t_s), unicode),
        *(f" {digits:<29}{words}" for digits, words in zip(large, beside, strict=True)),
        _spread(f" Signal: {signal}{'; irregular rhythm' * bool(reading.irregular)}", _intervals(reading)),
    ]


def _intervals(reading: Reading) -> str:
    if reading.sbp_low_mmhg is None:
        return ""
    bounds = (reading.sbp_low_mmhg, reading.sbp_high_mmhg, reading.dbp_low_mmhg, reading.dbp_high_mmhg)
    return "90 %: {}-{} / {}-{}".format(*map(number_text, bounds))


def _sweep(view: View, unicode: bool) -> list[str]:
    cuff_mmhg = np.concatenate(view.sweep) / CUFF_COUNTS_PER_MMHG
    padded_mmhg = np.pad(cuff_mmhg, (0, max(_SWEEP_SAMPLES - len(cuff_mmhg), 0)), constant_values=np.nan)
    title = _rule(f"Cuff sweep: {cuff_mmhg[-1]:.0f} mmHg, keep still", unicode)
    return [title, *_labelled_chart([padded_mmhg], 0, 20 * math.ceil(cuff_mmhg.max() / 20), unicode)]


def _labelled_chart(series: Sequence[Floats], low_mmhg: int, high_mmhg: int, unicode: bool) -> list[str]:
    chart = line_chart(series, low_mmhg, high_mmhg, _CHART_WIDTH, _CHART_HEIGHT, unicode)
    labels = {0: high_mmhg, _CHART_HEIGHT // 2: (low_mmhg + high_mmhg) // 2, _CHART_HEIGHT - 1: low_mmhg}
    return [f"{labels.get(i, ''):>{_MARGIN - 1}} {row}" for i, row in enumerate(chart)]


def _waveforms(view: View, unicode: bool) -> list[str]:
    """The sensor's signal and, while there is a pressure, the waveform that it is read from."""
    measuring = view.reading is not None and view.reading.status == Status.OK
    sensed = [name for name in ("ppg", "ecg") if name in view.waveforms]
    names = [*sensed[:1], "pressure"] if measuring and "pressure" in view.waveforms else sensed
    lines = []
    for name in names:
        wave = np.concatenate(view.waveforms[name], dtype=np.float64)
        chart = line_chart([wave], wave.min(), wave.max(), _CHART_WIDTH, 3, unicode)
        lines += [
            _rule(f"{_WAVE_TITLES[name]}, {WAVEFORM_S} s", unicode),
            *(" " * _MARGIN + row for row in chart),
        ]
    return lines + [""] * (8 - len(lines))


def _trend(trend: Trend, unicode: bool) -> list[str]:
    span_s = next(span_s for span_s in _TREND_SPANS_S if span_s >= len(trend))
    title = _rule(f"SBP and DBP, {span_s // 60} min", unicode)
    pressures_mmhg = np.full((span_s, 2), np.nan)
    pressures_mmhg[: len(trend)] = np.array(trend, np.float64).reshape(-1, 2)
    if np.isnan(pressures_mmhg).all():
        return [title] + [""] * _CHART_HEIGHT
    low_mmhg = 10 * math.floor(np.nanmin(pressures_mmhg) / 10)
    high_mmhg = 10 * math.ceil(np.nanmax(pressures_mmhg) / 10)
    return [title, *_labelled_chart(list(pressures_mmhg.T), low_mmhg, high_mmhg, unicode)]
