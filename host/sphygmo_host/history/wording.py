"""The figures as tables and sentences, which the summary prints and the report lays out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.history.cuff_check import FEW_CHECKS, score_checks
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.activity import describe_activity
from sphygmo_host.history.figures import MIN_HOURS, Coverage, DayAndNight, Mean, Means, Night, find_means
from sphygmo_host.history.minute_series import DAY_S, MinuteSeries, wall_clock
from sphygmo_host.table import Table, pair

_LISTED_ALARMS = 20
_NONE = "-"
_NEEDS_CUFF = (Status.UNCALIBRATED, Status.CALIBRATION_EXPIRED, Status.PULSE_CHANGED, Status.OUT_OF_RANGE)
_REASONS: dict[str, str] = {
    Status.MOVEMENT: "moving",
    Status.CUFF_SWEEP: "the cuff was measuring",
    Status.WARMING_UP: "starting up",
    Status.CALIBRATING: "starting up",
    **dict.fromkeys(_NEEDS_CUFF, "waiting for a cuff reading"),
}
_OTHER_REASON = "no good signal"


@dataclass(frozen=True)
class Section:
    table: Table
    notes: tuple[str, ...] = ()


def duration_text(duration_s: float) -> str:
    hours, minutes = divmod(round(duration_s / 60), 60)
    if duration_s < 60:
        return f"{duration_s:.0f} s"
    return f"{hours} h" if hours >= 48 or not minutes else f"{hours} h {minutes} min" if hours else f"{minutes} min"


def span_text(series: MinuteSeries) -> str:
    if np.isnan(series.local_s).all():
        return f"{duration_text(series.worn_s.sum())} of readings without a date"
    first, last = wall_clock(np.nanmin(series.local_s)), wall_clock(np.nanmax(series.local_s))
    end = f"{last:%H:%M}" if last.date() == first.date() else f"{last:%a} {last.day} {last:%b %Y %H:%M}"
    return f"{first:%a} {first.day} {first:%b %Y %H:%M} to {end}"


def mean_text(mean: Mean | None) -> str:
    return _NONE if mean is None else pair(mean.values, digits=0)


def means_section(means: Means, night: Night) -> Section:
    def row(name: str, cuff: Mean | None, estimated: Mean | None, pulse: Mean | None) -> list[str]:
        cuff_count = f"{cuff.amount:.0f}" if cuff else ""
        estimated_time = duration_text(estimated.amount) if estimated else ""
        return [name, mean_text(cuff), cuff_count, mean_text(estimated), estimated_time, mean_text(pulse)]

    kinds = (means.cuff, means.estimated, means.pulse)
    if means.estimated.spans_both or means.cuff.spans_both:
        whole = row("24 hours", *(kind.whole if kind.spans_both else None for kind in kinds))
    else:
        whole = row("All readings", *(kind.whole for kind in kinds))
    rows = [
        whole,
        row("Day", *(kind.day for kind in kinds)),
        row("Night", *(kind.night for kind in kinds)),
        ["Night-time dip", _dip_text(means.cuff), "", _dip_text(means.estimated), "", ""],
    ]
    notes = [
        f"The night is {night}.",
        "The estimate follows only part of a change, so it understates the dip: judge the dip by the cuff.",
    ]
    if not (means.cuff.spans_both and means.estimated.spans_both):
        notes.append(f"A 24-hour mean or a dip needs readings in {MIN_HOURS} hours of both the day and the night.")
    header = ("", "Cuff", "Readings", "Estimated", "Time", "Pulse")
    return Section(Table("Means, systolic / diastolic in mmHg", header, rows), tuple(notes))


def check_section(series: MinuteSeries) -> Section:
    score = score_checks(cuff.check for cuff in series.cuff_readings)
    title, header = "How well does it work on me?", ("Against the next cuff reading", "Systolic / diastolic")
    rows = [["Cuff readings after a calibration", str(score.count if score else 0)]]
    if score is None:
        advice = "Take a cuff reading while a pressure is on show: each one tests the estimate just before it."
        return Section(Table(title, header, rows), (advice,))
    rows += [
        ["Those that had an estimate", f"{100 * score.coverage:.0f} %"],
        ["Mean error of the estimate", f"{pair(score.estimate_error_mmhg)} mmHg"],
        ["Mean error of the calibration held", f"{pair(score.held_error_mmhg)} mmHg"],
    ]
    if score.hit_rate is not None:
        rows.append(["Inside the 90 % interval", f"{pair((100 * rate for rate in score.hit_rate), digits=0)} %"])
    notes = [
        '"Calibration held" just repeats the previous cuff reading. The estimate helps only if its error is smaller.',
        "Where there was no estimate, the calibration held is scored in its place.",
        "A cuff has an error of its own, which is part of these figures.",
    ]
    if score.count < FEW_CHECKS:
        notes.insert(0, f"With fewer than {FEW_CHECKS} tests, these figures are mostly chance.")
    return Section(Table(title, header, rows), tuple(notes))


def coverage_section(coverage: Coverage) -> Section:
    without_s: dict[str, float] = {}
    for status, seconds in coverage.without_s.items():
        reason = _REASONS.get(status, _OTHER_REASON)
        without_s[reason] = without_s.get(reason, 0) + seconds
    parts = [("A pulse", coverage.pulse_s), ("A pressure", coverage.pressure_s)]
    parts += [(f"No pressure: {reason}", seconds) for reason, seconds in without_s.items()]
    parts += [("No pressure: switched off, or no sensor", coverage.off_s)] * bool(coverage.off_s)
    rows = [[name, duration_text(s), f"{100 * s / max(coverage.total_s, 1):.0f} %"] for name, s in parts]
    undated = f"{duration_text(coverage.undated_s)} of readings have no date, because the device's clock was not set."
    return Section(Table("Time with a reading", ("", "Time", "Share"), rows), (undated,) * bool(coverage.undated_s))


def activity_section(series: MinuteSeries) -> Section | None:
    """Gives None without an accelerometer."""
    known = ~np.isnan(series.activity_g)
    if not known.any():
        return None
    levels_g, which = np.unique(series.activity_g[known], return_inverse=True)
    names = np.array(list(map(describe_activity, levels_g.tolist())))
    rows = []
    for name in dict.fromkeys(names.tolist()):
        chosen = np.flatnonzero(known)[(names == name)[which]]
        pulse_s = series.pulse_s[chosen]
        pulse = f"{np.nansum(series.pulse_bpm[chosen] * pulse_s) / pulse_s.sum():.0f}" if pulse_s.any() else _NONE
        rows.append([name.capitalize(), duration_text(series.worn_s[chosen].sum()), pulse])
    return Section(Table("Activity", ("", "Time", "Pulse"), rows))


def alarms_section(series: MinuteSeries) -> Section | None:
    if not series.alarms:
        return None
    rows = [
        [
            alarm.name.replace("_", " ").capitalize(),
            f"{alarm.time:%Y-%m-%d %H:%M}" if alarm.time else _NONE,
            duration_text(max((alarm.ended - alarm.time).total_seconds(), 0)) if alarm.time and alarm.ended else _NONE,
        ]
        for alarm in series.alarms[-_LISTED_ALARMS:]
    ]
    counts = ", ".join(f"{count} × {name}" for name, count in Counter(a.name for a in series.alarms).most_common())
    note = f"These are the last {_LISTED_ALARMS}. In all: {counts}."
    return Section(Table("Alarms", ("", "Began", "Lasted"), rows), (note,) * (len(series.alarms) > _LISTED_ALARMS))


def days_section(series: MinuteSeries, night: Night) -> Section | None:
    """Gives None for a single day. A day begins when the night ends, so that no night is cut in two."""
    days, cuff_days = ((local_s - night.end_s) // DAY_S for local_s in (series.local_s, series.cuff_local_s))
    rows = []
    for day in np.unique(days[~np.isnan(days)]):
        means, date = find_means(series, night, days == day, cuff_days == day), wall_clock(day * DAY_S)
        cells = [f"{date:%a} {date.day} {date:%b}"]
        for kind in (means.cuff, means.estimated):
            cells += [mean_text(kind.day), mean_text(kind.night), _dip_text(kind)]
        rows.append([*cells, mean_text(means.pulse.whole), duration_text(series.pressure_s[days == day].sum())])
    header = ("", "Cuff: day", "night", "dip", "Estimated: day", "night", "dip", "Pulse", "With a pressure")
    note = "Each row is a day and the night that follows it."
    return Section(Table("Day by day", header, rows), (note,)) if len(rows) > 2 else None


def _dip_text(means: DayAndNight) -> str:
    return _NONE if means.dip_percent is None else f"{pair(means.dip_percent, digits=0)} %"
