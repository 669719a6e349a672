"""A scoreboard's plots. Each comes as a pair, for SBP and for DBP."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sphygmo_host.report.markup import PLOT_INCHES
from sphygmo_host.report.tables import baseline_name, cuff_words
from sphygmo_train.data.reference import WINDOW_S, ReferenceKind
from sphygmo_train.scoring.scoreboard import Scoreboard, ScoredRecord, grouped
from sphygmo_train.scoring.scores import MOVED_MMHG
from sphygmo_train.scoring.windows import Windows

T = TypeVar("T")
_MAX_TRENDS, _MAX_BOXES, _LEAST_TREND_CHECKS = 5, 20, 3
_AGE_UNITS_S = {"days": 86_400, "hours": 3600, "minutes": 60}


def draw_all(board: Scoreboard, records: Sequence[ScoredRecord]) -> Iterator[tuple[str, list[Figure], list[str]]]:
    """Each pair of plots, with its title before it and its notes after."""
    windows, cuff = Windows.join([record.windows for record in records]), cuff_words(board)
    shown = _spread([record for record in records if len(record.windows) >= _LEAST_TREND_CHECKS], _MAX_TRENDS)
    for number, record in enumerate(shown, start=1):
        some = f"Trend {number} of {len(shown)}, spread over the {len(records)} records; pairs.csv has them all."
        draw = partial(_trend, record, baseline_name(board))
        yield f"Trend of {record.name}, {cuff}", _both(record.windows, draw), [some] * (len(shown) < len(records))
    yield f"Bland–Altman, {cuff}", _both(windows, _bland_altman), []
    yield f"Regression, {cuff}", _both(windows, _regression), []
    if board.people > 1:
        people = dict(_spread(list(grouped(records, lambda record: record.person).items()), _MAX_BOXES))
        some = f"These are {len(people)} of the {board.people} people; the table below has them all."
        yield (
            f"Errors by person, {cuff}",
            _both(windows, partial(_boxes, people)),
            [some] * (len(people) < board.people),
        )
    if board.score.smoothed:
        yield f"Four-quadrant plot of the change since calibration, {cuff}", _both(windows, _four_quadrant), []
    if board.by_age:
        aged = windows.take(np.isfinite(windows.age_s))
        yield f"Error against time since calibration, {cuff}", _both(aged, _ageing), []


def _spread(items: list[T], most: int) -> list[T]:
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def _both(windows: Windows, draw: Callable[[Axes, Windows, int], None]) -> list[Figure]:
    figures = []
    for side, name in enumerate(("SBP", "DBP")):
        figures.append(Figure(figsize=PLOT_INCHES, layout="constrained"))
        axes = figures[-1].subplots()
        axes.set_title(name, fontsize=11)
        draw(axes, windows, side)
    return figures


def _dots(axes: Axes, x: np.typing.ArrayLike, y: np.typing.ArrayLike) -> None:
    axes.plot(x, y, ".", markersize=4, markeredgewidth=0, alpha=min(max(300 / np.size(x), 0.12), 0.9))


def _trend(record: ScoredRecord, baseline: str, axes: Axes, windows: Windows, side: int) -> None:
    pressures = (windows.truth_mmhg, windows.held_mmhg, windows.answer_mmhg, windows.low_mmhg, windows.high_mmhg)
    columns = np.array([windows.t_s / 60, *(mmhg[:, side] for mmhg in pressures)])
    if record.reference is ReferenceKind.CUFF:
        minutes, truth, held, answer, low, high = columns
        axes.vlines(minutes, low, high, color="tab:red", alpha=0.2, linewidth=5)
        axes.plot(minutes, held, "_", color="grey", markersize=12, label=baseline)
        axes.plot(minutes, answer, ".", color="tab:red", label="model")
        axes.plot(minutes, truth, "kD", markersize=4, label="cuff")
    else:
        gaps = np.flatnonzero(np.diff(windows.t_s) > WINDOW_S) + 1
        minutes, truth, held, answer, low, high = np.insert(columns, gaps, np.nan, axis=1)
        axes.fill_between(minutes, low, high, color="tab:red", alpha=0.12, linewidth=0)
        axes.plot(minutes, held, "--", color="grey", linewidth=1, label=baseline)
        axes.plot(minutes, answer, color="tab:red", linewidth=1, label="model")
        axes.plot(minutes, truth, "k.", markersize=3 if len(windows) < 300 else 1, label="reference")
    axes.set(xlabel="minutes", ylabel=f"{axes.get_title()}, mmHg", title="")
    axes.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=3, frameon=False, columnspacing=1, handlelength=1)


def _bland_altman(axes: Axes, windows: Windows, side: int) -> None:
    ours, truth = windows.scored_mmhg[:, side], windows.truth_mmhg[:, side]
    _dots(axes, (ours + truth) / 2, ours - truth)
    mean, reach = (ours - truth).mean(), 1.96 * (ours - truth).std()
    axes.axhline(mean, color="k", linewidth=1, label=f"mean {mean:z.1f}")
    axes.axhline(mean - reach, color="k", linestyle=":", label=f"± 1.96 SD: {reach:.1f}")
    axes.axhline(mean + reach, color="k", linestyle=":")
    axes.set(xlabel="mean of model and reference, mmHg", ylabel="model − reference, mmHg")
    axes.legend()


def _regression(axes: Axes, windows: Windows, side: int) -> None:
    ours, truth = windows.scored_mmhg[:, side], windows.truth_mmhg[:, side]
    _dots(axes, truth, ours)
    centre = (float(truth.mean()), float(ours.mean()))
    axes.axline((centre[0], centre[0]), slope=1, color="k", linestyle=":", label="equal")
    if np.ptp(truth):
        slope = float(np.mean((truth - centre[0]) * ours) / truth.var())
        axes.axline(centre, slope=slope, color="tab:red", label=f"slope {slope:z.2f}")
    axes.set(xlabel="reference, mmHg", ylabel="model, mmHg")
    axes.legend()


def _boxes(people: dict[str, Windows], axes: Axes, _: Windows, side: int) -> None:
    axes.boxplot([(part.scored_mmhg - part.truth_mmhg)[:, side] for part in people.values()], showfliers=False)
    names = [name if len(name) <= 12 else f"…{name[-11:]}" for name in people]
    axes.set_xticks(range(1, len(names) + 1), names, rotation=90, fontsize=9, parse_math=False)
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set(ylabel="error, mmHg")


def _four_quadrant(axes: Axes, windows: Windows, side: int) -> None:
    ours, truth = ((mmhg - windows.held_mmhg)[:, side] for mmhg in (windows.scored_mmhg, windows.truth_mmhg))
    _dots(axes, truth, ours)
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.axline((0, 0), slope=1, color="k", linestyle=":")
    if (moved := np.abs(truth) >= MOVED_MMHG).any():
        agreeing = np.mean(ours[moved] * truth[moved] > 0)
        axes.set_title(f"{axes.get_title()}: right way in {agreeing:.0%} of large moves", fontsize=11)
    axes.set(xlabel="true change, mmHg", ylabel="model's change, mmHg")


def _ageing(axes: Axes, windows: Windows, side: int) -> None:
    groups = np.array_split(np.argsort(windows.age_s, kind="stable"), min(12, max(len(windows) // 5, 1)))
    unit = next((name for name, unit_s in _AGE_UNITS_S.items() if windows.age_s.max() > 3 * unit_s), "minutes")
    ages = [windows.age_s[group].mean() / _AGE_UNITS_S[unit] for group in groups]
    for name, mmhg, colour in (
        ("model", windows.scored_mmhg, "tab:red"),
        ("calibration held", windows.held_mmhg, "grey"),
    ):
        axes.plot(
            ages,
            [np.abs(mmhg - windows.truth_mmhg)[group, side].mean() for group in groups],
            "o-",
            color=colour,
            label=name,
        )
    axes.set(xlabel=f"{unit} since calibration", ylabel="MAE, mmHg", ylim=(0, None))
    axes.legend()
