"""The figures as tables and sentences, which the summary prints and the report lays out."""

from collections import defaultdict
from datetime import datetime
from operator import itemgetter

from sphygmo_edge.console.view import duration_text, printable
from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.history.cuff_check import FEW_CHECKS, CheckScore
from sphygmo_edge.history.reader import StoredAlarm, StoredCuffReading
from sphygmo_edge.reading import Status
from sphygmo_host.history.digest import Digest
from sphygmo_host.history.figures import DIP_HOURS, DayAndNight, Mean
from sphygmo_host.table import Table, pair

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


def span_text(digest: Digest) -> str:
    if not digest.utc_offsets_s:
        return f"{duration_text(digest.worn_s)} of readings without a date"
    first, last = (digest.local_time(round(unix_s)) for unix_s in (digest.by_clock.start_s, digest.by_clock.end_s))
    day = "" if last.date() == first.date() else f"{last:%a} {last.day} {last:%b %Y} "
    return f"{first:%a} {first.day} {first:%b %Y} {_clock_text(digest, first)} to {day}{_clock_text(digest, last)}"


def mean_text(mean: Mean | None) -> str:
    return _NONE if mean is None else pair(mean.values, digits=0)


def means_table(digest: Digest) -> Table:
    def row(name: str, cuff: Mean | None, estimated: Mean | None, pulse: Mean | None) -> list[str]:
        cuff_count = f"{cuff.amount:.0f}" if cuff else ""
        estimated_time = duration_text(estimated.amount) if estimated else ""
        return [name, mean_text(cuff), cuff_count, mean_text(estimated), estimated_time, mean_text(pulse)]

    cuff, estimated, pulse = digest.whole.cuff.means(), digest.whole.estimated.means(), digest.whole.pulse.means()
    wholes = {name: kind.whole for name, kind in (("cuff", cuff), ("estimate", estimated)) if kind.whole}
    is_a_day = wholes and all(mean.is_of_24_hours for mean in wholes.values())
    rows = [row("24 hours" if is_a_day else "All readings", cuff.whole, estimated.whole, pulse.whole)]
    notes = [_models_text(digest)] if digest.model_s else []
    if covered := [f"the {name} covers {mean.hours}" for name, mean in wholes.items() if mean.hours is not None]:
        notes.append(
            "Means are weighted by the hour: each hour of the clock counts alike, however many readings it has."
        )
        notes.append(f"Of the 24 hours, {' and '.join(covered)}.")
    if len(covered) < len(wholes):
        notes.append("A mean that takes in readings without a date is a plain one.")
    if digest.utc_offsets_s:
        rows += [
            row("Day", cuff.day, estimated.day, pulse.day),
            row("Night", cuff.night, estimated.night, pulse.night),
            ["Night-time dip", _dip_text(cuff), "", _dip_text(estimated), "", ""],
        ]
        notes.append(f"The night is {digest.night}.")
        if estimated.spans_both:
            notes.append("Judge the dip by the cuff: the estimate's can be too small or too large.")
        if not (cuff.spans_both and estimated.spans_both):
            notes.append(f"A dip needs readings in {DIP_HOURS} hours of both the day and the night.")
    header = ("", "Cuff", "Readings", "Estimated", "Time", "Pulse")
    return Table("Means, systolic / diastolic in mmHg", header, rows, notes)


def check_table(score: CheckScore | None) -> Table:
    title, header = "How well does it work on me?", ("Against the next cuff reading", "Systolic / diastolic")
    rows = [["Cuff readings after a calibration", str(score.count if score else 0)]]
    if score is None:
        advice = "Take a cuff reading while a pressure is on show: each one tests the estimate just before it."
        return Table(title, header, rows, [advice])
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
    return Table(title, header, rows, notes)


def coverage_table(digest: Digest) -> Table:
    without_s: defaultdict[str, float] = defaultdict(float)
    for status, seconds in digest.without_pressure_s.items():
        without_s[f"No pressure: {_REASONS.get(status, _OTHER_REASON)}"] += seconds
    parts = [("A pulse", digest.pulse_s), ("A pressure", digest.pressure_s)]
    parts += sorted(without_s.items(), key=itemgetter(1), reverse=True)
    parts += [("No pressure: switched off, or no sensor", digest.off_s)] * bool(digest.off_s)
    rows = [[name, duration_text(s), f"{digest.percent_of_span(s):.0f} %"] for name, s in parts]
    undated = f"{duration_text(digest.undated_s)} of readings have no date, because the device's clock was not set."
    return Table("Time with a reading", ("", "Time", "Share"), rows, [undated] * (0 < digest.undated_s < digest.worn_s))


def activity_table(digest: Digest) -> Table:
    by_level = sorted(digest.activities.items(), key=lambda item: item[1][1] / item[1][0])
    rows = [
        [word.capitalize(), duration_text(worn_s), f"{beats / pulse_s:.0f}" if pulse_s else _NONE]
        for word, (worn_s, _, pulse_s, beats) in by_level
    ]
    return Table("Activity", ("", "Time", "Pulse"), rows)


def alarms_table(digest: Digest) -> Table:
    def lasted(alarm: StoredAlarm) -> str:
        if alarm.time and alarm.ended:
            return duration_text(max((alarm.ended - alarm.time).total_seconds(), 0))
        return "no end" if alarm.time else _NONE

    rows = [
        [printable(alarm.name).replace("_", " ").capitalize(), _time_text(digest, alarm.time), lasted(alarm)]
        for alarm in digest.alarms
    ]
    notes = ["One with no end is still in force, or the program stopped first."] * any("no end" in row for row in rows)
    if digest.alarm_counts.total() > len(rows):
        counts = ", ".join(f"{count} × {printable(name)}" for name, count in digest.alarm_counts.most_common())
        notes.append(f"These are the last {len(rows)}. In all: {counts}.")
    return Table("Alarms", ("", "Began", "Lasted"), rows, notes)


def cuff_table(digest: Digest, most: int | None = None) -> Table:
    def when(cuff: StoredCuffReading) -> str:
        if cuff.time is None and not digest.utc_offsets_s:
            return f"after {duration_text(max(cuff.after_id - round(digest.by_count.start_s), 0))}"
        return _time_text(digest, cuff.time)

    listed = list(digest.cuff_readings)[-most if most else 0 :]
    rows = [
        [when(cuff), pair(cuff.check.cuff_mmhg, digits=0), cuff.withdrawn or "check" * (cuff.check.role == Role.CHECK)]
        for cuff in listed
    ]
    notes = ["A check tests the estimate, and does not calibrate it."] * any("check" in row for row in rows)
    if any(cuff.withdrawn for cuff in listed):
        notes.append("A withdrawn or corrected reading counts nowhere, nor do the estimates that rested on it.")
    if digest.cuff_reading_count > len(rows):
        notes.append(f"These are the last {len(rows)} of {digest.cuff_reading_count}; --export cuff gives them all.")
    return Table("Cuff readings, in mmHg", ("Time", "Systolic / diastolic", "Note"), rows, notes)


def period_tables(digest: Digest) -> list[Table]:
    """The cuff and the estimate for each day or month. A single day has none."""
    if len(digest.periods) <= 2:
        return []
    cuff_rows, estimated_rows = [], []
    year = " %Y" * (min(digest.periods).year != max(digest.periods).year)
    for day, period in sorted(digest.periods.items()):
        name = f"{day:%b %Y}" if digest.by_month else f"{day:%a} {day.day} {day:%b{year}}"
        cuff, estimated = period.cuff.means(), period.estimated.means()
        cuff_cells, estimated_cells = ([mean_text(m.day), mean_text(m.night), _dip_text(m)] for m in (cuff, estimated))
        cuff_rows.append([name, *cuff_cells, f"{cuff.whole.amount if cuff.whole else 0:.0f}"])
        time = duration_text(estimated.whole.amount if estimated.whole else 0)
        estimated_rows.append([name, *estimated_cells, time, mean_text(period.pulse.means().whole)])
    each, header = "month by month" if digest.by_month else "day by day", ("", "Day", "Night", "Dip")
    notes = ["A night counts with the day before it."]
    return [
        Table(f"Cuff, {each}", (*header, "Readings"), cuff_rows, notes),
        Table(f"Estimated, {each}", (*header, "Time", "Pulse"), estimated_rows, notes),
    ]


def _models_text(digest: Digest) -> str:
    if len(digest.model_s) == 1:
        return f"The estimates are those of the model {printable(*digest.model_s)}."
    each = ", ".join(f"{printable(name)} ({duration_text(seconds)})" for name, seconds in digest.model_s.items())
    return f"The estimates are those of these models: {each}."


def _time_text(digest: Digest, time: datetime | None) -> str:
    if time is None:
        return "no date"
    is_near = digest.utc_offsets_s and digest.local_time(digest.by_clock.end_s).year == time.year
    return f"{time.day} {time:%b}{'' if is_near else f' {time.year}'} {_clock_text(digest, time)}"


def _clock_text(digest: Digest, time: datetime) -> str:
    """Near a change of the clock a time can occur twice, so there it has its offset from UTC."""
    near_a_change = any(abs(time.timestamp() - since_s) <= 2 * 3600 for since_s, _ in digest.utc_offsets_s[1:])
    return f"{time:%H:%M}" + f" {time:%Z}".removesuffix(":00") * near_a_change


def _dip_text(means: DayAndNight) -> str:
    return _NONE if means.dip_percent is None else f"{pair(means.dip_percent, digits=0)} %"
