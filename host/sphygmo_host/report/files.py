"""A result's files: the page, the scores as JSON, and every scored pair as CSV."""

import csv
import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from sphygmo_edge.console.line_formats import spreadsheet_cell
from sphygmo_edge.files import write_atomically
from sphygmo_host.report import markup
from sphygmo_host.report.result import FORMAT_VERSION, Result, shortened

PAGE_NAME, SCORES_NAME, REAL_CUFF_NAME, PAIRS_NAME = "report.html", "scores.json", "scores-real-cuff.json", "pairs.csv"
_PRESSURES = {
    "reference": "truth_mmhg",
    "scored": "scored_mmhg",
    "estimate": "answer_mmhg",
    "low": "low_mmhg",
    "high": "high_mmhg",
    "held": "held_mmhg",
    "smoothed": "smoothed_mmhg",
}
"""The pairs of columns in pairs.csv, and the fields of `Windows` that they show."""
_PAIRS_HEADER = (
    *("model", "cuff", "record", "person", "test", "t_s", "age_s"),
    *(f"{name}_{side}_mmhg" for name in _PRESSURES for side in ("sbp", "dbp")),
)
_MARKS = {
    PAGE_NAME: b"ot a medical device",
    SCORES_NAME: b'"protocol": ',
    REAL_CUFF_NAME: b'"protocol": ',
    PAIRS_NAME: ",".join(_PAIRS_HEADER).encode(),
}
"""What each of our files holds near its start, by which an earlier run's is told from the user's own."""
_HEAD_BYTES = 20_000


def write_report(folder: Path, result: Result, folder_names: tuple[str, ...] = ()) -> Path:
    """Write a result's files, remove those that an earlier run left, and give the page's path.

    With several models, the page compares them, and each has a report in a folder of its own, named in `folder_names`.
    """
    contents = {PAGE_NAME: page_html(result)} | ({PAIRS_NAME: pairs_csv(result)} if result.models else {})
    if len(result.models) > 1:
        for name, model in zip(folder_names, result.models, strict=True):
            own = [check for check in result.checks if check.record in (model.run.subject, model.headline.subject)]
            write_report(folder / name, replace(result, models=[model], checks=own))
    elif result.models:
        [model] = result.models
        contents[SCORES_NAME] = result.json_of(model) + "\n"
        if model.with_real_cuff is not None:
            real = {"format_version": FORMAT_VERSION, **asdict(model.with_real_cuff.board)}
            contents[REAL_CUFF_NAME] = json.dumps(real) + "\n"
    for name, content in contents.items():
        write_atomically(folder / name, content)
    _remove_ours(folder, kept=set(contents))
    for inner in folder.iterdir():
        if re.match(r"\d+-", inner.name) and inner.name not in folder_names and _is_ours(inner / SCORES_NAME):
            _remove_ours(inner, kept=set())
            with suppress(OSError):
                inner.rmdir()
    return folder / PAGE_NAME


def page_html(result: Result) -> str:
    from sphygmo_host.report.plots import draw_all

    runs, warnings = [model.headline for model in result.models], result.all_warnings
    parts = [markup.banner(result.verdict(), "failed" if result.failures else "passed" if result.checks else "plain")]
    parts += [markup.banner(["Warnings", *shortened(warnings)], "warning")] if warnings else []
    parts += map(markup.table, result.main_tables())
    if len(runs) == 1:
        parts += (markup.plots(*drawn) for drawn in draw_all(runs[0].board, runs[0].records))
    parts += map(markup.table, result.long_tables())
    return markup.page(f"Sphygmo {result.command}", ", ".join(run.board.model for run in runs) or "no scores", parts)


def pairs_csv(result: Result) -> str:
    """A row for each window or cuff reading that was scored, with each model and each cuff."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(_pair_rows(result))
    return text.getvalue()


def _pair_rows(result: Result) -> Iterator[tuple[object, ...]]:
    yield _PAIRS_HEADER
    for run in (run for model in result.models for run in (model.with_real_cuff, model.run) if run):
        sd_mmhg = run.board.cuff_sd_mmhg
        cuff = "none" if sd_mmhg is None else "real" if any(sd_mmhg) else "ideal"
        for record in run.records:
            texts = (run.board.model, cuff, record.name, record.person, record.test)
            labels = [text and spreadsheet_cell(text) for text in texts]
            columns = (getattr(record.windows, name) for name in ("t_s", "age_s", *_PRESSURES.values()))
            for numbers in np.column_stack(list(columns)).round(2).tolist():
                yield (*labels, *("" if number != number else number for number in numbers))


def _is_ours(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return not path.parent.is_symlink() and _MARKS[path.name] in file.read(_HEAD_BYTES)
    return False


def _remove_ours(folder: Path, kept: set[str]) -> None:
    for name in _MARKS.keys() - kept:
        if _is_ours(folder / name):
            (folder / name).unlink()
