"""The history as a printed summary, and as one self-contained page like an ambulatory blood-pressure report."""

import textwrap
from dataclasses import replace

import numpy as np

from sphygmo_host.history import wording
from sphygmo_host.history.charts import TimeAxis, draw_trend
from sphygmo_host.history.figures import Coverage, DayAndNight, Night, find_coverage, find_means
from sphygmo_host.history.minute_series import DAY_S, MinuteSeries
from sphygmo_host.history.wording import Section
from sphygmo_host.report import markup

_KEY = (
    '<p class="key"><span class="sbp">━ estimated systolic</span><span class="dbp">━ estimated diastolic</span>'
    "<span>◆ cuff reading</span><span>The bands are the 90 % intervals. {} A gap had no reading.</span></p>"
)


def summary_text(series: MinuteSeries, night: Night) -> str:
    parts = [f"{wording.span_text(series)}\n"]
    for section in (wording.means_section(find_means(series, night), night), *_details(series, find_coverage(series))):
        notes = textwrap.fill(" ".join(section.notes), 79)
        parts.append(f"{section.table}\n{notes}\n" if notes else str(section.table))
    return "\n".join([*parts, markup.DISCLAIMER])


def report_html(series: MinuteSeries, night: Night) -> str:
    means, coverage = find_means(series, night), find_coverage(series)
    days = wording.days_section(series, night)
    tiles = (
        _mean_tile("Cuff", means.cuff),
        _mean_tile("Estimated", means.estimated),
        ("Pulse", wording.mean_text(means.pulse.whole), "/min"),
        ("Time with a pressure", f"{100 * coverage.pressure_s / max(coverage.total_s, 1):.0f}", "%"),
    )
    parts = [
        markup.tiles(tiles),
        *_trends(series, night, coverage),
        _section(wording.means_section(means, night)),
        f'<div class="beside">{"".join(map(_section, _details(series, coverage)))}</div>',
        _section(days) if days else "",
    ]
    return markup.page("Blood pressure", wording.span_text(series), parts)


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


def _mean_tile(name: str, means: DayAndNight) -> tuple[str, str, str]:
    return f"{name}, {'24-hour mean' if means.spans_both else 'mean'}", wording.mean_text(means.whole), "mmHg"


def _section(section: Section) -> str:
    return markup.table(replace(section.table, notes=section.notes))
