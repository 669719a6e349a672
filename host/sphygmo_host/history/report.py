"""Readings as a printed summary, and as one self-contained page like an ambulatory blood-pressure report."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path

from sphygmo_edge.files import write_atomically
from sphygmo_host.history import wording
from sphygmo_host.history.charts import MAX_SHADED_NIGHTS, draw_trend
from sphygmo_host.history.digest import Digest
from sphygmo_host.history.figures import HourlySums
from sphygmo_host.history.series import DAY_S
from sphygmo_host.report import markup
from sphygmo_host.table import Table

_PRINTED_CUFF_READINGS = 10
_KEY = (
    '<p class="key"><span class="sbp">━ estimated systolic</span><span class="dbp">━ estimated diastolic</span>'
    "<span>◆ cuff reading</span><span>◇ check</span>"
    "<span>Bands are 90 % intervals, and a gap had no reading. {}</span></p>"
)


def summary_text(digest: Digest) -> str:
    parts = [f"{wording.span_text(digest)}\n"]
    for table in (wording.means_table(digest), *_details(digest), wording.cuff_table(digest, _PRINTED_CUFF_READINGS)):
        if table.rows:
            parts.append(str(replace(table, notes=textwrap.wrap(" ".join(table.notes), 79))))
    return "\n".join([*parts, markup.DISCLAIMER])


def write_report(folder: Path, digest: Digest, source: str = "", warnings: Sequence[str] = ()) -> Path:
    """Write the page, which only its owner may read, and give its path. `source` names a file that was read."""
    tiles = (
        _mean_tile("Cuff", digest.whole.cuff),
        _mean_tile("Estimated", digest.whole.estimated),
        ("Pulse", wording.mean_text(digest.whole.pulse.means().whole), "/min"),
        ("Time with a pressure", f"{digest.percent_of_span(digest.pressure_s):.0f}", "%"),
    )
    parts = [
        markup.banner(["Warnings", *warnings], "warning") if warnings else "",
        markup.tiles(tiles),
        *_trends(digest),
        markup.table(_compact(wording.means_table(digest))),
        _beside(_details(digest), "beside"),
        _beside(wording.period_tables(digest), "pair"),
        _cuff_list(_compact(wording.cuff_table(digest))),
    ]
    subtitle = ", ".join(filter(None, [source, wording.span_text(digest)]))
    write_atomically(path := folder / "report.html", markup.page("Blood pressure", subtitle, parts), private=True)
    return path


def _details(digest: Digest) -> list[Table]:
    return [
        wording.check_table(digest.score),
        wording.coverage_table(digest),
        wording.activity_table(digest),
        wording.alarms_table(digest),
    ]


def _compact(table: Table) -> Table:
    """A pair is written as "120/80", which leaves a phone room for every column."""
    return replace(table, rows=[[cell.replace(" / ", "/") for cell in row] for row in table.rows])


def _beside(tables: Iterable[Table], layout: str) -> str:
    return f'<div class="{layout}">{"".join(markup.table(_compact(table)) for table in tables if table.rows)}</div>'


def _trends(digest: Digest) -> list[str]:
    """By the clock where that is possible, and by the time worn if most readings have no usable date."""
    trends = {}
    dated_s, length_s = digest.worn_s - digest.undated_s, digest.by_clock.end_s - digest.by_clock.start_s
    if length_s >= dated_s / 2:  # A replay may have run faster than the clock.
        trends["Trend"] = digest.by_clock
    if length_s > 2 * DAY_S:
        trends["The last 24 hours"] = digest.last_day
    if not trends or digest.undated_s > dated_s:
        trends["Trend, by the time worn"] = digest.by_count
    sections = []
    for title, trend in trends.items():
        has_nights = trend is not digest.by_count and trend.end_s - trend.start_s <= MAX_SHADED_NIGHTS * DAY_S
        words = "Grey shading marks the night." * has_nights
        changes_s = [since_s for since_s, _ in digest.utc_offsets_s[1:] if trend.start_s < since_s < trend.end_s]
        if has_nights and len(changes_s) == 1:
            when = digest.local_time(changes_s[0] + digest.row_s)
            words += f" The clock changed to {when:%Z} on {when.day} {when:%b}."
        sections.append(markup.section(title, draw_trend(digest, trend) + _KEY.format(words)))
    return sections


def _cuff_list(table: Table) -> str:
    """In columns, since a day has up to a hundred readings."""
    items = []
    for time, pressure, mark in (map(escape, row) for row in table.rows):
        tag = "b" if mark in ("", "check") else "s"
        items.append(f"<li><span>{time}</span> <{tag}>{pressure}</{tag}> <i>{mark}</i></li>")
    content = f'<ul class="readings">{"".join(items)}</ul>'
    return markup.section(table.title, content, table.notes, may_break=len(items) > 120) if items else ""


def _mean_tile(name: str, sums: HourlySums) -> tuple[str, str, str]:
    mean = sums.means().whole
    return f"{name}, {'24 h mean' if mean and mean.is_of_24_hours else 'mean'}", wording.mean_text(mean), "mmHg"
