"""The report's files: one self-contained HTML page, and its figures as JSON."""

import base64
import io
import json
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from sphygmo_edge.files import write_atomically
from sphygmo_host.report.plots import draw_all
from sphygmo_host.report.tables import conditions_table, grades_table, people_table, summary_table
from sphygmo_host.table import Table
from sphygmo_train.scoring.scoreboard import Scoreboard, ScoredRecord

FORMAT_VERSION = 1
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #222 }
h2 { font-size: 1.05em; margin-top: 1.8em } img { max-width: 100% } table { border-collapse: collapse }
th, td { padding: 0.2em 0.8em; border-bottom: 1px solid #ddd; text-align: right; white-space: pre }
th:first-child, td:first-child { text-align: left } .notes { color: #555; font-size: 0.93em }
"""


def scoreboard_json(board: Scoreboard) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **asdict(board)})


def write_report(
    folder: Path, board: Scoreboard, records: Sequence[ScoredRecord], with_real_cuff: Scoreboard | None = None
) -> Path:
    """Write report.html and scores.json, and give the page's path.

    `with_real_cuff` is of the same records. It heads the page, and goes into scores-real-cuff.json.
    """
    headline = [] if with_real_cuff is None else [summary_table(with_real_cuff)]
    title = escape(f"Sphygmo: {board.model}")
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
        f"<h1>{title}</h1><p>Not a medical device. A window without an answer is scored as the baseline.</p>",
        *map(_table_html, (*headline, summary_table(board), grades_table(board), conditions_table(board))),
        *(_figure_html(name, figure) for name, figure in draw_all(board, records)),
        _table_html(people_table(board)),
        "</html>\n",
    ]
    write_atomically(folder / "scores.json", scoreboard_json(board) + "\n")
    if with_real_cuff is not None:
        write_atomically(folder / "scores-real-cuff.json", scoreboard_json(with_real_cuff) + "\n")
    write_atomically(folder / "report.html", "\n".join(parts))
    return folder / "report.html"


def _table_html(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    notes = f"<p class=notes>{escape(' '.join(table.notes))}</p>" if table.notes else ""
    return f"<h2>{escape(table.title)}</h2><table>{row('th', table.header)}{body}</table>{notes}"


def _figure_html(name: str, figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    picture = base64.b64encode(content.getvalue()).decode()
    return f'<h2>{escape(name)}</h2><img alt="{escape(name)}" src="data:image/png;base64,{picture}">'
