"""Builds a self-contained HTML page that reads well on a phone and on A4. Every report uses it, and its one style.

Each function takes plain text, which it escapes, and gives markup. It needs nothing beyond the base install.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

from sphygmo_host.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DISCLAIMER = "Sphygmo is not a medical device, and this is not a diagnosis."
PLOT_INCHES = (4.2, 3.0)
"""A plot of this size fills a phone's width or half a page's, and its text stays legible on both."""
_PLOT_DPI, _UNBROKEN_ROWS, _LONG_CELL = 170, 20, 28


def page(title: str, subtitle: str, parts: Iterable[str]) -> str:
    """`parts` are markup, from the functions below."""
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}, {escape(subtitle)}</title>",
        f"<style>{files(__package__).joinpath('style.css').read_text('utf-8')}</style>",
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p><p>{DISCLAIMER}</p></header>",
    ]
    return "\n".join([*head, *parts, "</html>\n"])


def section(title: str, content: str, notes: Sequence[str] = (), may_break: bool = False) -> str:
    """`content` is markup. On paper, the title stays with it."""
    under = f'<p class="note">{escape(" ".join(notes))}</p>' if notes else ""
    return f"<section{' class=long' * may_break}><h2>{escape(title)}</h2>{content}{under}</section>"


def banner(lines: Sequence[str], kind: str = "plain") -> str:
    """The first line stands out. `kind` is its colour: "plain", "passed", "failed" or "warning"."""
    first, *others = map(escape, lines)
    return f'<div class="banner {kind}"><p><b>{first}</b></p>{"".join(f"<p>{line}</p>" for line in others)}</div>'


def tiles(figures: Iterable[tuple[str, str, str]]) -> str:
    """Large figures in a row. Each is a name, a value and a unit."""
    cells = (f"<p>{escape(n)}<br><b>{escape(v.replace(' ', ''))}</b> {escape(unit)}</p>" for n, v, unit in figures)
    return f'<div class="tiles">{"".join(cells)}</div>'


def table(content: Table) -> str:
    """Cells wrap, so that no column is cut off. A pair such as "5.3 / 2.8" breaks only after its stroke."""
    prose = [any(len(row[i]) > _LONG_CELL for row in content.rows) for i in range(len(content.header))]

    def row(tag: str, cells: Sequence[str]) -> str:
        texts = (escape(cell).replace(" / ", "&nbsp;/ ") for cell in cells)
        marked = (f"<{tag}{' class=prose' * long}>{text}</{tag}>" for text, long in zip(texts, prose, strict=True))
        return f"<tr>{''.join(marked)}</tr>"

    rows = f"<thead>{row('th', content.header)}</thead>{''.join(row('td', cells) for cells in content.rows)}"
    long = len(content.rows) > _UNBROKEN_ROWS
    return section(content.title, f'<div class="wide"><table>{rows}</table></div>', content.notes, long)


def plots(title: str, figures: Iterable["Figure"], notes: Sequence[str] = ()) -> str:
    """Plots of `PLOT_INCHES`, side by side on a wide page and one under the other on a phone."""
    images = []
    for figure in figures:
        figure.savefig(content := io.BytesIO(), format="png", dpi=_PLOT_DPI)
        picture = base64.b64encode(content.getvalue()).decode()
        images.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{picture}">')
    return section(title, f'<div class="plots">{"".join(images)}</div>', notes)
