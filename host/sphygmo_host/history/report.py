"""The history as a printed summary, and as one self-contained page like an ambulatory blood-pressure report."""

import textwrap
from collections.abc import Sequence
from html import escape
from importlib.resources import files

import numpy as np

from sphygmo_host.history import wording
from sphygmo_host.history.charts import TimeAxis, draw_trend
from sphygmo_host.history.figures import Coverage, DayAndNight, Night, find_coverage, find_means
from sphygmo_host.history.minute_series import DAY_S, MinuteSeries
from sphygmo_host.history.wording import Section

_DISCLAIMER = "Sphygmo is not a medical device, and this is not a diagnosis."
_KEY = (
    '<p class="key"><span class="sbp">━ estimated systolic</span><span class="dbp">━ estimated diastolic</span>'
    "<span>◆ cuff reading</span><span>The bands are the 90 % intervals. {} A gap had no reading.</span></p>"
)


def summary_text(series: MinuteSeries, night: Night) -> str:
    parts = [f"{wording.span_text(series)}\n"]
    for section in (wording.means_section(find_means(series, night), night), *_details(series, find_coverage(series))):
        notes = textwrap.fill(" ".join(section.notes), 79)
        parts.append(f"{section.table}\n{notes}\n" if notes else str(section.table))
    return "\n".join([*parts, _DISCLAIMER])


def report_html(series: MinuteSeries, night: Night) -> str:
    means, coverage = find_means(series, night), find_coverage(series)
    span, days = escape(wording.span_text(series)), wording.days_section(series, night)
    tiles = (
        _mean_tile("Cuff", means.cuff),
        _mean_tile("Estimated", means.estimated),
        _tile("Pulse", wording.mean_text(means.pulse.whole), "/min"),
        _tile("Time with a pressure", f"{100 * coverage.pressure_s / max(coverage.total_s, 1):.0f}", "%"),
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Blood pressure, {span}</title>",
            f"<style>{files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
            f"<header><h1>Blood pressure</h1><p>{span}</p><p>{_DISCLAIMER}</p></header>",
            f'<div class="tiles">{"".join(tiles)}</div>',
            *_trends(series, night, coverage),
            _section(wording.means_section(means, night)),
            f'<div class="beside">{"".join(map(_section, _details(series, coverage)))}</div>',
            _section(days) if days else "",
            "</html>\n",
        ]
    )


def _details(series: MinuteSeries, coverage: Coverage) -> list[Section]:
    optional = (wording.activity_section(series), wording.alarms_section(series))
    return [wording.check_section(series), wording.coverage_section(coverage), *filter(None, optional)]


def _trends(series: MinuteSeries, night: Night, coverage: Coverage) -> list[str]:
    """By the clock where that is possible, and by the time worn if most readings have no usable date."""
    timelines = {}
    dated_s = series.worn_s.sum() - coverage.undated_s
    if not np.isnan(series.local_s).all():
        whole = TimeAxis.by_clock(series, night)
        if whole.end_s - whole.start_s >= dated_s / 2:
            timelines["Trend"] = whole
        if whole.end_s - whole.start_s > 2 * DAY_S:
            timelines["The last 24 hours"] = TimeAxis.by_clock(series, night, DAY_S)
    if not timelines or coverage.undated_s > dated_s:
        timelines["Trend, by the time worn"] = TimeAxis.by_time_worn(series)
    return [
        f'<section><h2>{title}</h2><div class="wide">{draw_trend(series, timeline)}</div>'
        f"{_KEY.format('Nights are shaded.' if timeline.night else 'Times are hours and minutes worn.')}</section>"
        for title, timeline in timelines.items()
    ]


def _mean_tile(name: str, means: DayAndNight) -> str:
    return _tile(f"{name}, {'24-hour mean' if means.spans_both else 'mean'}", wording.mean_text(means.whole), "mmHg")


def _tile(name: str, value: str, unit: str) -> str:
    return f"<p>{name}<br><b>{value.replace(' ', '')}</b> {unit}</p>"


def _section(section: Section) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    table = section.table
    rows = row("th", table.header) + "".join(row("td", cells) for cells in table.rows)
    notes = f'<p class="note">{escape(" ".join(section.notes))}</p>' if section.notes else ""
    return f'<section><h2>{escape(table.title)}</h2><div class="wide"><table>{rows}</table></div>{notes}</section>'
