"""Scores as a table for the terminal, and as files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from matplotlib.figure import Figure

from sphygmo_edge.console.lines import json_line
from sphygmo_edge.files import write_atomically
from sphygmo_edge.reading import Reading
from sphygmo_train.figures import save_figure
from sphygmo_train.reference import WINDOW_S
from sphygmo_train.scores import Errors, Score, Windows


def _pair(values: Sequence[float], digits: int = 1) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values)


def score_table(model: str, scores: Mapping[str, Score]) -> str:
    def row(label: str, errors: Errors, rest: str = "") -> str:
        measures = "".join(f"{_pair(pair):>14}" for pair in (errors.mae_mmhg, errors.me_mmhg, errors.sd_mmhg))
        return f"  {label:<18}{measures}{rest}"

    lines = [f"{'SBP / DBP, mmHg':<20}{'MAE':>14}{'mean error':>14}{'SD':>14}{'skill':>16}"]
    for name, score in scores.items():
        lines.append(f"{name}: {score.windows} windows of {WINDOW_S} s, coverage {score.coverage:.2f}")
        lines += [
            row(model, score.model, f"{_pair(score.skill, 2):>16}"),
            row("calibration held", score.held),
        ]
    return "\n".join(lines)


def write_record_report(folder: Path, name: str, model: str, readings: Sequence[Reading], windows: Windows) -> None:
    write_atomically(folder / f"{name}.jsonl", "".join(json_line(reading) + "\n" for reading in readings))
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes = figure.subplots()
    minutes = (windows.t_s + WINDOW_S / 2) / 60
    axes.plot(minutes, windows.truth_mmhg, "k.", label=["arterial line", None])
    axes.plot(minutes, windows.held_mmhg, "--", color="grey", label=["calibration held", None])
    axes.plot(minutes, windows.answer_mmhg, color="tab:red", label=[model, None])
    axes.set(xlabel="min", ylabel="SBP and DBP, mmHg")
    axes.set_title(name, parse_math=False)
    axes.legend()
    save_figure(figure, folder / f"{name}.png")


def write_scores(folder: Path, model: str, scores: Mapping[str, Score], total: Score) -> None:
    records = {name: asdict(score) for name, score in scores.items()}
    document = {"format_version": 1, "model": model, "records": records, "all": asdict(total)}
    write_atomically(folder / "scores.json", json.dumps(document, indent=2) + "\n")
