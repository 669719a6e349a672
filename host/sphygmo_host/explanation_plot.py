"""One reading's workings as a picture: the waves and the model on the left, and the checks on the right."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sphygmo_edge.channels import RATE_HZ
from sphygmo_host.explanation import Explanation, Wave
from sphygmo_train.figures import save_figure

_REFUSED = "#b3261e"
_LINES = 32
"""The right side has room for at least this many lines."""


def draw(explanation: Explanation, path: Path) -> None:
    inputs = explanation.network_inputs
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    figure.suptitle(explanation.headline(), parse_math=False)
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(2, 1))[0]
    panels = iter(left.subplots(2 * len(explanation.waves) + bool(inputs), squeeze=False).ravel())
    for signal, wave in explanation.waves.items():
        raw, filtered = next(panels), next(panels)
        _draw_wave(signal.upper(), wave, raw, filtered)
        for axes in (raw, filtered):
            _mark_seconds(explanation, axes)
        filtered.set_xlabel("s; the explained second is boxed, and seconds without a pressure are shaded", fontsize=8)
    if inputs:
        _draw_inputs(explanation, next(panels))
    _draw_tables(explanation, right.subplots())
    save_figure(figure, path)


def _draw_wave(name: str, wave: Wave, raw: Axes, filtered: Axes) -> None:
    raw.plot(wave.start_s + np.arange(len(wave.raw_counts)) / wave.raw_rate_hz, wave.raw_counts, color="0.3", lw=0.8)
    raw.set_ylabel(f"raw {name},\ncounts")
    raw.ticklabel_format(useOffset=False)
    t_s = wave.start_s + np.arange(len(wave.filtered)) / RATE_HZ
    filtered.plot(t_s, wave.filtered, lw=1)
    filtered.plot(wave.beats_s, np.interp(wave.beats_s, t_s, wave.filtered), "o", color="C1", ms=4)
    filtered.set_ylabel(f"filtered {name},\nand its beats")
    filtered.ticklabel_format(useOffset=False)


def _mark_seconds(explanation: Explanation, axes: Axes) -> None:
    ends_s = [math.ceil(result.reading.t_s) for result in explanation.results]
    for end_s, result in zip(ends_s, explanation.results, strict=True):
        if result.reading.refused_by:
            axes.axvspan(end_s - 1, end_s, color=_REFUSED, alpha=0.08, lw=0)
    axes.axvspan(ends_s[-1] - 1, ends_s[-1], fill=False, lw=1.5)
    axes.set_xlim(ends_s[0] - 1, ends_s[-1] + 0.05)


def _draw_inputs(explanation: Explanation, axes: Axes) -> None:
    """The inputs lie side by side, each in the same width."""
    inputs = explanation.network_inputs
    for place, values in enumerate(inputs.values()):
        axes.plot(np.linspace(place + 0.05, place + 0.95, values.size), values.ravel(), ".-", ms=2, lw=0.6)
    axes.set_xticks(np.arange(len(inputs)) + 0.5, list(inputs), parse_math=False)
    axes.set_ylabel("the network's\ninputs")


def _draw_tables(explanation: Explanation, axes: Axes) -> None:
    lines: list[tuple[Sequence[str], str, str]] = [(("check", "value", "limit", "result"), "k", "bold")]
    lines += [(row.cells(), "0.2" if row.passed else _REFUSED, "normal") for row in explanation.checks]
    if (cuffs := explanation.guess_table()).rows:
        lines += [((), "k", "normal"), (("cuff reading at, s", "mmHg", "move", "weight"), "k", "bold")]
        lines += [(row, "0.2", "normal") for row in cuffs.rows]
    axes.set(xlim=(0, 1), ylim=(max(len(lines), _LINES), -1))
    axes.set_axis_off()
    for place, (cells, color, weight) in enumerate(lines):
        for x, cell in zip((0, 0.36, 0.54, 0.78), cells, strict=False):
            axes.text(x, place, cell, color=color, weight=weight, fontsize=9, in_layout=False)
