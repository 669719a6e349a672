"""A scoreboard's plots. Each has SBP on the left and DBP on the right."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sphygmo_train.data.reference import WINDOW_S
from sphygmo_train.scoring.scoreboard import MOVED_MMHG, Scoreboard, ScoredRecord
from sphygmo_train.scoring.scores import Windows

_MAX_TRENDS, _MAX_BOXES = 6, 40


def draw_all(board: Scoreboard, records: Sequence[ScoredRecord]) -> Iterator[tuple[str, Figure]]:
    windows = Windows.join([record.windows for record in records])
    for record in records[:: -(-len(records) // _MAX_TRENDS)]:
        yield f"Trend of {record.name}", _trend(record.windows)
    yield "Bland–Altman", _both(windows, _bland_altman)
    yield "Regression", _both(windows, _regression)
    people = list(board.by_person)[:: -(-board.people // _MAX_BOXES)]
    parts = [Windows.join([record.windows for record in records if record.person == name]) for name in people]
    yield "Errors by person", _both(windows, lambda axes, _, side: _boxes(axes, people, parts, side))
    if board.by_age:
        yield "Four-quadrant plot of the change since calibration", _both(windows, _four_quadrant)
        yield "Error against time since calibration", _both(windows, _ageing)


def _both(windows: Windows, draw: Callable[[Axes, Windows, int], None]) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for side, (axes, name) in enumerate(zip(figure.subplots(1, 2), ("SBP", "DBP"), strict=True)):
        axes.set_title(name)
        draw(axes, windows, side)
    return figure


def _dots(axes: Axes, x: np.typing.ArrayLike, y: np.typing.ArrayLike) -> None:
    axes.plot(x, y, ".", markersize=4, markeredgewidth=0, alpha=min(max(300 / np.size(x), 0.12), 0.9))


def _trend(windows: Windows) -> Figure:
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots()
    gaps = np.flatnonzero(np.diff(windows.t_s) > WINDOW_S) + 1
    minutes, held, answer, margin = (
        np.insert(values, gaps, np.nan, axis=0)
        for values in (
            (windows.t_s + WINDOW_S / 2) / 60,
            windows.held_mmhg,
            windows.answer_mmhg,
            (windows.high_mmhg - windows.low_mmhg) / 2,
        )
    )
    axes.plot((windows.t_s + WINDOW_S / 2) / 60, windows.truth_mmhg, "k.", markersize=3, label=["arterial line", None])
    axes.plot(minutes, held, "--", color="grey", label=["baseline", None])
    axes.plot(minutes, answer, color="tab:red", linewidth=1, label=["model", None])
    for middle, half in zip(answer.T, margin.T, strict=True):
        axes.fill_between(minutes, middle - half, middle + half, color="tab:red", alpha=0.12, linewidth=0)
    axes.set(xlabel="min", ylabel="SBP and DBP, mmHg")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _bland_altman(axes: Axes, windows: Windows, side: int) -> None:
    ours, truth = windows.scored_mmhg[:, side], windows.truth_mmhg[:, side]
    _dots(axes, (ours + truth) / 2, ours - truth)
    mean, reach = (ours - truth).mean(), 1.96 * (ours - truth).std()
    axes.axhline(mean, color="k", linewidth=1, label=f"mean {mean:z.1f}")
    axes.axhline(mean - reach, color="k", linestyle=":", label=f"± 1.96 SD: {reach:.1f}")
    axes.axhline(mean + reach, color="k", linestyle=":")
    axes.set(xlabel="mean of model and arterial line, mmHg", ylabel="model − arterial line, mmHg")
    axes.legend()


def _regression(axes: Axes, windows: Windows, side: int) -> None:
    ours, truth = windows.scored_mmhg[:, side], windows.truth_mmhg[:, side]
    _dots(axes, truth, ours)
    centre = (float(truth.mean()), float(ours.mean()))
    axes.axline((centre[0], centre[0]), slope=1, color="k", linestyle=":", label="equal")
    if np.ptp(truth):
        slope = float(np.mean((truth - centre[0]) * ours) / truth.var())
        axes.axline(centre, slope=slope, color="tab:red", label=f"slope {slope:z.2f}")
    axes.set(xlabel="arterial line, mmHg", ylabel="model, mmHg")
    axes.legend()


def _boxes(axes: Axes, names: Sequence[str], parts: Sequence[Windows], side: int) -> None:
    axes.boxplot([(part.scored_mmhg - part.truth_mmhg)[:, side] for part in parts], showfliers=False)
    axes.set_xticks(range(1, len(names) + 1), [name[:20] for name in names], rotation=90, fontsize=7, parse_math=False)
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
        axes.set_title(f"{axes.get_title()}: right direction in {agreeing:.0%} of moves of {MOVED_MMHG} mmHg")
    axes.set(xlabel="true change, mmHg", ylabel="model's change, mmHg")


def _ageing(axes: Axes, windows: Windows, side: int) -> None:
    groups = np.array_split(np.argsort(windows.age_s, kind="stable"), min(12, len(windows)))
    minutes = [windows.age_s[group].mean() / 60 for group in groups]
    for name, mmhg, colour in (
        ("model", windows.scored_mmhg, "tab:red"),
        ("calibration held", windows.held_mmhg, "grey"),
    ):
        axes.plot(
            minutes,
            [np.abs(mmhg - windows.truth_mmhg)[group, side].mean() for group in groups],
            "o-",
            color=colour,
            label=name,
        )
    axes.set(xlabel="minutes since calibration", ylabel="MAE, mmHg", ylim=(0, None))
    axes.legend()
